"""Commands that analyse single files."""

from typing import Annotated

import typer

import trapcard
from trapcard.cli.shared import Files, Json, app, for_each, number, optional, print_json

Temperature = Annotated[str | None, typer.Option(metavar="T", help="As 300K or 27C.")]
Drain = Annotated[str | None, typer.Option(metavar="V", help="Drain voltage, if in no column.")]
Source = Annotated[str | None, typer.Option(metavar="V", help="Source voltage, if not ground.")]


@app.command()
def dc(
    files: Files,
    temperature: Temperature = None,
    vd: Drain = None,
    vs: Source = None,
    overdrive: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Vg - Vt for the Y-function.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Threshold, swing and Y-function parameters of Id-Vg files."""
    kelvin = optional(temperature, "K", "--temperature", positive=True)
    hints = trapcard.Hints(vd=optional(vd, "V", "--vd"), vs=optional(vs, "V", "--vs"))
    window = [number(text, "V", "--overdrive") for text in overdrive or ()]
    options = trapcard.FitOptions(overdrive=(window[0], window[1]) if window else None)
    results, failed = for_each(
        files, lambda path: trapcard.analyse_dc(path, kelvin, hints, options)
    )
    if as_json:
        print_json({"devices": [result.as_json() for result in results], "failed": failed})
    else:
        from trapcard.terminal import show_transfer

        show_transfer(results)
