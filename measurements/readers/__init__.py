"""One reader per file format. The format is told from the content, not from the file's name."""

from pathlib import Path

from trapcard.common.files import decode, read_bytes
from trapcard.measurements.readers.arrays import read_arrays
from trapcard.measurements.readers.delimited import read_delimited
from trapcard.measurements.readers.fast import read_fast
from trapcard.measurements.readers.mdm import is_mdm, read_mdm
from trapcard.measurements.readers.table import Table


def read_table(path: Path) -> Table:
    """Read any supported file into named columns."""
    raw = read_bytes(path)
    if table := read_arrays(raw, path):
        return table
    if b"BEGIN_HEADER" not in raw[:4096] and (table := read_fast(raw, path)):
        return table
    text = decode(raw, path)
    return read_mdm(text, path) if is_mdm(text) else read_delimited(text, path)
