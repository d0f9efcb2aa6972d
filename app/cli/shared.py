"""What the commands have in common."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from trapcard.common.caveat import Caveat
from trapcard.common.errors import InputError, TrapcardError
from trapcard.common.table import printable
from trapcard.common.units import quantity

CHECK_FAILED, BAD_INPUT = 1, 2
T = TypeVar("T")

app = typer.Typer(
    help="MOSFET measurements in; noise and aging models out, checked by ngspice.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Output folder.")]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes; all cores by default.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of --jobs.")
]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study.toml.")]
CardFile = Annotated[Path, typer.Argument(metavar="CARD", help="A card.json.")]
Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Files or globs.")]


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"trapcard {version('trapcard')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def echo(line: str, err: bool = False) -> None:
    """Print one line, without the control characters that a file's name may hold."""
    typer.echo(printable(line), err=err)


def complain(error: TrapcardError | str) -> None:
    """Print an error as one line."""
    echo(f"error: {error}", err=True)


def print_json(data: object) -> None:
    """Print strict JSON."""
    typer.echo(json.dumps(data, indent=2, allow_nan=False))


def show(*results: object) -> None:
    """Print the summary of each result."""
    from trapcard.cli.terminal import print_blocks
    from trapcard.report.summaries import summary

    for result in results:
        print_blocks(summary(result))


def show_files(files: Sequence[Path], as_json: bool, caveats: Sequence[Caveat] = ()) -> None:
    """Say which files were written, and what speaks against the models in them."""
    if as_json:
        print_json(
            {
                "files": [str(path) for path in files],
                "warnings": [caveat.text for caveat in caveats],
                "caveats": [asdict(caveat) for caveat in caveats],
            }
        )
        return
    for caveat in caveats:
        echo(f"warning: {caveat.text}")
    for path in files:
        echo(f"wrote {path}")


def number(text: str, unit: str, option: str, positive: bool = False) -> float:
    """The value of an option that may carry a unit."""
    try:
        value = quantity(text, unit)
    except ValueError as error:
        raise InputError(
            f"{option}: {error}", "Write a number, with or without its unit."
        ) from None
    if positive and value <= 0:
        raise InputError(f"{option}: {text!r} is not above 0 {unit}", "Correct it.")
    return value


def optional(text: str | None, unit: str, option: str, positive: bool = False) -> float | None:
    """As `number`, for an option that may be left out."""
    return None if text is None else number(text, unit, option, positive)


def paths(patterns: Sequence[str]) -> list[Path]:
    """Expand the globs that a Windows shell leaves alone."""
    from trapcard.common.files import expand

    return [path for text in patterns for path in expand(text, Path()) or [Path(text)]]


def for_each(
    patterns: Sequence[str], work: Callable[[Path], T]
) -> tuple[list[T], list[dict[str, str]]]:
    """Work on every file, naming those that fail. It is an error only if all do."""
    results, failed = [], []
    for path in paths(patterns):
        try:
            results.append(work(path))
        except TrapcardError as error:
            complain(error)
            failed.append({"file": str(path), "error": str(error)})
    if not results:
        raise typer.Exit(BAD_INPUT)
    return results, failed
