"""Commands that look at a lab's files."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import trapcard
from trapcard.cli.analyse import Drain, Source
from trapcard.cli.shared import Json, app, echo, optional, print_json, show, show_files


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
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    vd: Drain = None,
    vs: Source = None,
    as_json: Json = False,
) -> None:
    """Show how a file is read: format, columns, units and curves."""
    found = trapcard.inspect_file(
        file, trapcard.Hints(vd=optional(vd, "V", "--vd"), vs=optional(vs, "V", "--vs"))
    )
    if as_json:
        print_json(asdict(found))
    else:
        show(found)
