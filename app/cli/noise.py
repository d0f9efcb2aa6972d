"""Commands that analyse noise."""

from pathlib import Path
from typing import Annotated

import typer

import trapcard
from trapcard.cli.analyse import Drain, Temperature
from trapcard.cli.shared import Files, Json, app, for_each, number, optional, print_json

Size = Annotated[str | None, typer.Option(metavar="SIZE", help="For Nt and the Hooge parameter.")]


@app.command()
def spectrum(
    files: Files,
    band: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Frequencies to fit.")
    ] = None,
    background: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The set-up's own noise.")
    ] = None,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Values are per root hertz.")
    ] = False,
    dt: Annotated[
        str | None, typer.Option(metavar="T", help="Sampling interval of a time record.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Split spectra or time records into white, flicker and Lorentzian noise."""
    hints = trapcard.Hints(dt=optional(dt, "s", "--dt", positive=True), amplitude=amplitude)
    ends = [number(text, "Hz", "--band") for text in band or ()]
    window = (ends[0], ends[1]) if ends else None
    results, _ = for_each(
        files, lambda path: trapcard.analyse_spectra(path, hints, window, background)
    )
    entries = [result.as_json() for group in results for result in group]
    if as_json:
        print_json(entries)
    else:
        from trapcard.terminal import show_spectra

        show_spectra(entries)


@app.command()
def origin(
    source: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table of vg, vd, id, gm, kf; or a study.")
    ],
    temperature: Temperature = None,
    w: Size = None,
    l: Size = None,
    eot: Size = None,
    vd: Drain = None,
    pmos: Annotated[bool, typer.Option("--pmos", help="Holes, for the subband spacing.")] = False,
    as_json: Json = False,
) -> None:
    """Name the origin of flicker noise, from 4 K up."""
    from trapcard.records import origin_record

    diagnosis = trapcard.analyse_origin(
        source,
        optional(temperature, "K", "--temperature", positive=True),
        w=optional(w, "m", "--w", positive=True),
        l=optional(l, "m", "--l", positive=True),
        eot=optional(eot, "m", "--eot", positive=True),
        polarity="p" if pmos else "n",
        hints=trapcard.Hints(vd=optional(vd, "V", "--vd")),
    )
    if as_json:
        print_json(origin_record(diagnosis))
    else:
        from trapcard.terminal import show_origin

        show_origin(origin_record(diagnosis))
