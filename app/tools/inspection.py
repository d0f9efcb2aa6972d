"""Shows how one file is read."""

from pathlib import Path

from trapcard.measurements.hints import Hints
from trapcard.measurements.inspection import Inspection, inspect_tables
from trapcard.measurements.readers import read_tables, with_named_size


def inspect_file(path: Path | str, hints: Hints | None = None) -> Inspection:
    """Read a file as every other command would, and say what was found.

    Parameters
    ----------
    path : any measurement file; its format is told from its content
    hints : what the file leaves unsaid

    Returns
    -------
    Its format, columns and curves. If it is a table with no meaning as it is, `problem` says why;
    it is an error only if it holds no table.

    Examples
    --------
    >>> data = trapcard.write_synthetic_study("lab", devices=0).parent / "synthetic"
    >>> found = trapcard.inspect_file(data / "dc_L90.csv")
    >>> found.kind, [column["quantity"] for column in found.columns]
    ('sweep', ['vg', 'id'])
    """
    return inspect_tables(list(map(with_named_size, read_tables(Path(path)))), hints or Hints())
