"""Commands that analyse noise."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import trapcard
from trapcard.cli.analyse import Temperature
from trapcard.cli.reading import reads_files
from trapcard.cli.shared import (
    CardFile,
    Files,
    Json,
    app,
    echo,
    for_each,
    number,
    optional,
    print_json,
    show,
)

if TYPE_CHECKING:
    from trapcard.measurements.hints import Hints


@app.command()
@reads_files
def spectrum(
    files: Files,
    hints: "Hints",
    band: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Frequencies to fit.")
    ] = None,
    background: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The set-up's own noise.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Split spectra into white, flicker and Lorentzian noise."""
    ends = [number(text, "Hz", "--band") for text in band or ()]
    window = (ends[0], ends[1]) if ends else None
    results, _ = for_each(
        files, lambda path: trapcard.analyse_spectra(path, hints, window, background)
    )
    spectra = [result for group in results for result in group]
    if as_json:
        print_json([result.as_json() for result in spectra])
    else:
        show(*spectra)


@app.command()
@reads_files
def origin(
    source: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table of vg, vd, id, gm, kf; or a study.")
    ],
    hints: "Hints",
    eot: Annotated[
        str | None, typer.Option(metavar="SIZE", help="For Nt and the Hooge parameter.")
    ] = None,
    pmos: Annotated[bool, typer.Option("--pmos", help="Holes, for the subband spacing.")] = False,
    as_json: Json = False,
) -> None:
    """Name the origin of flicker noise, from 4 K up."""
    from trapcard.extraction.records import origin_record

    diagnosis = trapcard.analyse_origin(
        source,
        hints.temperature,
        w=hints.w,
        l=hints.l,
        eot=optional(eot, "m", "--eot", positive=True),
        polarity="p" if pmos else hints.polarity or "n",
        hints=hints,
    )
    if as_json:
        print_json(origin_record(diagnosis))
    else:
        show(diagnosis)


@app.command()
def trnoise(
    card: CardFile,
    vg: Annotated[str, typer.Option(metavar="V")],
    vd: Annotated[str, typer.Option(metavar="V")],
    w: Annotated[str | None, typer.Option(metavar="SIZE")] = None,
    l: Annotated[str | None, typer.Option(metavar="SIZE")] = None,
    temperature: Temperature = None,
    step: Annotated[str, typer.Option(metavar="T", help="Time between noise samples.")] = "1us",
    as_json: Json = False,
) -> None:
    """A trnoise source, and KF and AF for simple models, at one bias."""
    found = trapcard.noise_at(
        card,
        number(vg, "V", "--vg"),
        number(vd, "V", "--vd"),
        w=optional(w, "m", "--w", positive=True),
        l=optional(l, "m", "--l", positive=True),
        temperature=optional(temperature, "K", "--temperature", positive=True),
        step=number(step, "s", "--step", positive=True),
    )
    if as_json:
        print_json(asdict(found))
        return
    echo(
        f"Id = {found.id:.4g} A, Sid = {found.white:.4g} + {found.flicker:.4g}"
        f"/f^{found.gamma:.3g} A²/Hz"
    )
    echo(f"Inoise drain source {found.trnoise}")
    for model, values in found.simple_models.items():
        echo(f"{model}: " + " ".join(f"{name}={value:.4g}" for name, value in values.items()))
    for warning in found.warnings:
        echo(f"warning: {warning}")
