"""Commands that analyse single files."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import trapcard
from trapcard.cli.shared import (
    Files,
    Jobs,
    Json,
    Scheduler,
    app,
    complain,
    for_each,
    number,
    optional,
    paths,
    print_json,
    show,
)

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
    groups, failed = for_each(files, lambda path: trapcard.analyse_dc(path, kelvin, hints, options))
    results = [result for group in groups for result in group]
    if as_json:
        print_json({"devices": [result.as_json() for result in results], "failed": failed})
    else:
        show(*results)


class Method(StrEnum):
    """How levels are found."""

    markov = "markov"
    mixture = "mixture"
    wtlp = "wtlp"


@app.command()
def traces(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CSV")] = Path("defects.csv"),
    gm: Annotated[str | None, typer.Option(metavar="G", help="Transconductance, for eta.")] = None,
    transfer: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Id-Vg curve, for eta.")
    ] = None,
    vd: Annotated[str | None, typer.Option(metavar="V", help="Picks the transfer curve.")] = None,
    dt: Annotated[
        str | None, typer.Option(metavar="T", help="Sampling interval, if no column holds times.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="mixture is the paper's; wtlp its baseline.")
    ] = Method.markov,
    bins: Annotated[int, typer.Option(min=10, max=2000, help="Histogram bins of wtlp.")] = 100,
    plot: Annotated[bool, typer.Option("--plot", help="Draw each trace beside the CSV.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Find the BTI defects and RTN traps of current-time traces."""
    report = trapcard.analyse_traces(
        paths(files),
        output,
        gm=optional(gm, "S", "--gm"),
        transfer=transfer,
        hints=trapcard.Hints(
            vd=optional(vd, "V", "--vd"), dt=optional(dt, "s", "--dt", positive=True)
        ),
        method=method.value,
        bins=bins,
        jobs=jobs,
        scheduler=scheduler,
        plot=plot,
        show_progress=True,
    )
    for failure in report.failed:
        complain(failure["error"])
    if as_json:
        print_json(asdict(report) | {"files": [str(path) for path in report.files]})
    else:
        show(report)
