"""Prints lines and tables."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from trapcard.common.table import STATES, Table, printable

_STYLES = dict(zip(STATES, ("green", "bold red", "yellow", "yellow"), strict=True))


def _text(cell: str) -> Text:
    """Shown as it is, with no markup."""
    return Text(printable(cell), _STYLES.get(cell, ""))


def print_blocks(blocks: Iterable[str | Table]) -> None:
    """Print each line, and each table that has rows."""
    console = Console()
    console.width = console.width if console.is_terminal else 160
    for block in blocks:
        if isinstance(block, str):
            console.print(_text(block), soft_wrap=True)
        elif block.rows:
            title = _text(block.title) if block.title else None
            grid = Grid(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
            for header in block.headers:
                grid.add_column(_text(header), overflow="fold")
            for row in block.text():
                grid.add_row(*map(_text, row))
            console.print(grid)
            if block.note:
                console.print(_text(f"  {block.note}"), end="\n\n", soft_wrap=True)
