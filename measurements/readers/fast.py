"""The quick way through a large, clean text table. Anything irregular is left to `delimited`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.common.files import decode
from trapcard.measurements.readers.delimited import parse, read_delimited
from trapcard.measurements.readers.separators import NO_SEPARATOR, split
from trapcard.measurements.readers.table import RawTable

#: A smaller file is not worth loading Polars for. Of a larger, so many lines show the layout.
_SMALL, _HEAD_LINES = 30_000, 200
#: These are enough if only a row of names stands above the data. They hold the 20 rows by which
#: `delimited` judges a header.
_FEW_LINES = 21
#: A decimal comma is looked for in this many bytes of the data.
_COMMA_BYTES = 2000


@dataclass(frozen=True)
class _Layout:
    """A `sample` of a table's first rows, with `width` cells each, from the byte `start` on."""

    sample: RawTable
    separator: str
    width: int
    start: int

    @property
    def has_only_names(self) -> bool:
        """Whether one line stands above the data, and names every column."""
        is_named = not any(column.is_nameless for column in self.sample.columns)
        return is_named and bool(self.sample.lines[0] == 2)


def read_text(text: str, path: Path) -> RawTable:
    """A text table, in whichever way it allows."""
    return read_fast(text.encode(errors="replace"), path) or read_delimited(text, path)


def read_fast(raw: bytes, path: Path, *, compiled: bool = False) -> RawTable | None:
    """The table, or None if it is small or holds anything but numbers below its header.

    With `compiled`, the same numbers come sooner, once numba is loaded.
    """
    if len(raw) < _SMALL or b"\0" in raw[:200]:
        return None
    lines = raw[:_SMALL].split(b"\n", _HEAD_LINES)[:-1]
    layout = _layout(lines[:_FEW_LINES], path)
    if layout and layout.has_only_names and (table := _read_as(layout, raw, compiled=compiled)):
        return table
    longer = _layout(lines, path)
    return _read_as(longer, raw, compiled=compiled) if longer else None


def _layout(lines: list[bytes], path: Path) -> _Layout | None:
    """What a file's first lines show, if they end in a clean table."""
    try:
        head = decode(b"\n".join(lines), path)
        sample, separator = parse(head, path)
    except InputError:
        return None
    decoded_lines = head.count("\n") + 1 - head.endswith("\n")
    is_whole = len(sample.lines) > 2 and sample.lines[-1] == len(lines) == decoded_lines
    is_clean = not any(column.bad or column.flagged for column in sample.columns)
    if not (separator and is_whole and is_clean and (np.diff(sample.lines) == 1).all()):
        return None
    above = int(sample.lines[0]) - 1
    return _Layout(
        sample=sample,
        separator=separator,
        width=len(split(head.split("\n")[above], separator)),
        start=sum(len(line) + 1 for line in lines[:above]),
    )


def _read_as(layout: _Layout, raw: bytes, *, compiled: bool) -> RawTable | None:
    """The whole table, if all of its rows are like the first ones."""
    if not (values := _numbers(raw, layout, compiled=compiled)):
        return None
    sample, count = layout.sample, len(values[0])
    values += [np.full(count, np.nan)] * (len(sample.columns) - layout.width)
    columns = tuple(replace(own, values=v) for own, v in zip(sample.columns, values, strict=False))
    first = int(sample.lines[0])
    return replace(sample, columns=columns, lines=np.arange(first, first + count))


def _numbers(raw: bytes, layout: _Layout, *, compiled: bool) -> list[Array]:
    """Each column, or none if any cell is no plain number."""
    start = layout.start
    separator = "\t" if layout.separator == NO_SEPARATOR else layout.separator
    comma = separator != "," and b"," in raw[start : start + _COMMA_BYTES]
    if compiled:
        from trapcard.measurements.readers.scanner import scan_columns

        mark = "," if comma else "."
        columns = scan_columns(raw, start, separator=separator, decimal=mark, width=layout.width)
        if columns:
            return columns
    return _by_polars(raw[start:], separator, layout.width, comma=comma)


def _by_polars(body: bytes, separator: str, width: int, *, comma: bool) -> list[Array]:
    import polars as pl

    if separator == " ":
        body = b"\n".join(b" ".join(line.split()) for line in body.split(b"\n"))
    if comma and b"." in body:  # one of the two may group thousands
        return []
    try:
        frame = pl.read_csv(
            body.rstrip(),
            has_header=False,
            separator=separator,
            schema={f"c{k}": pl.Float64 for k in range(width)},
            decimal_comma=comma,
        )
    except pl.exceptions.PolarsError:
        return []
    return [series.to_numpy(writable=True) for series in frame]
