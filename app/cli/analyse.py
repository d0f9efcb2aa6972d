"""Commands that analyse single files."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import trapcard
from trapcard.cli.reading import by_role, reads_files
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

if TYPE_CHECKING:
    from trapcard.measurements.hints import Hints


Temperature = Annotated[str | None, typer.Option(metavar="T", help="As 300K or 27C.")]


@app.command()
@reads_files
def dc(
    files: Files,
    hints: "Hints",
    overdrive: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Vg - Vt for the Y-function.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Threshold, swing and Y-function parameters of Id-Vg files."""
    window = [number(text, "V", "--overdrive") for text in overdrive or ()]
    options = trapcard.FitOptions(overdrive=(window[0], window[1]) if window else None)
    groups, failed = for_each(files, lambda path: trapcard.analyse_dc(path, None, hints, options))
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
@reads_files
def traces(
    files: Files,
    hints: "Hints",
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CSV")] = Path("defects.csv"),
    gm: Annotated[str | None, typer.Option(metavar="G", help="Transconductance, for eta.")] = None,
    transfer: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Id-Vg curve, for eta; --vd picks one.")
    ] = None,
    transfer_columns: Annotated[
        list[str] | None, typer.Option(metavar="id=I2", help="As --columns, for that file.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="mixture is the paper's; wtlp its baseline.")
    ] = Method.markov,
    bins: Annotated[int, typer.Option(min=10, max=2000, help="Histogram bins of wtlp.")] = 100,
    plot: Annotated[bool, typer.Option("--plot", help="Draw each trace beside the CSV.")] = False,
    cycles: Annotated[
        bool,
        typer.Option("--cycles", help="The traces are cycles on one device: track its defects."),
    ] = False,
    no_stress: Annotated[
        bool, typer.Option("--no-stress", help="No stress came before, so there is no BTI.")
    ] = False,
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
        hints=hints,
        transfer_columns=by_role(transfer_columns, "--transfer-columns"),
        method=method.value,
        bins=bins,
        jobs=jobs,
        scheduler=scheduler,
        plot=plot,
        stressed=not no_stress,
        cycles=cycles,
        show_progress=True,
    )
    for failure in report.failed:
        complain(failure["error"])
    if as_json:
        print_json(asdict(report) | {"files": [str(path) for path in report.files]})
    else:
        show(report)
