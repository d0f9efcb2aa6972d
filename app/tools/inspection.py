"""Shows how one file is read."""

from pathlib import Path

from trapcard.measurements.columns import Hints
from trapcard.measurements.inspection import Inspection, inspect_tables
from trapcard.measurements.readers import read_tables


def inspect_file(path: Path | str, hints: Hints | None = None) -> Inspection:
    """Read a file as every other command would. It is an error only if it holds no table."""
    return inspect_tables(read_tables(Path(path)), hints or Hints())
