"""Commands that look at a lab's files."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import trapcard
from trapcard.cli.reading import reads_files
from trapcard.cli.shared import Json, app, echo, print_json, show, show_files

if TYPE_CHECKING:
    from trapcard.measurements.hints import Hints


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A folder of instrument files.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="FOLDER/study.toml by default."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing study.")] = False,
    as_json: Json = False,
) -> None:
    """Draft a study from the files in a folder."""
    draft = trapcard.draft_study(folder, output, force)
    if as_json:
        print_json(asdict(draft) | {"files": [str(path) for path in draft.files]})
        return
    show_files(draft.files, False)
    echo(f"to fill in: {', '.join(draft.unknown)}")
    if draft.skipped:
        echo(f"files not used: {len(draft.skipped)}; the study says why")
    echo(f"then: trapcard run {draft.files[0]}")


@app.command()
@reads_files
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    hints: "Hints",
    as_json: Json = False,
) -> None:
    """Show how a file is read: format, curves, and why each column has its role."""
    found = trapcard.inspect_file(file, hints)
    if as_json:
        print_json(asdict(found))
    else:
        show(found)
