"""The quick way through a large, clean text table. Anything irregular is left to `delimited`."""

from dataclasses import replace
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


def read_text(text: str, path: Path) -> RawTable:
    """A text table, in whichever way it allows."""
    return read_fast(text.encode(errors="replace"), path) or read_delimited(text, path)


def read_fast(raw: bytes, path: Path) -> RawTable | None:
    """The table, or None if it is small or holds anything but numbers below its header."""
    if len(raw) < _SMALL or b"\0" in raw[:200]:
        return None
    lines = raw[:_SMALL].split(b"\n", _HEAD_LINES)[:-1]
    try:
        head = decode(b"\n".join(lines), path)
        sample, separator = parse(head, path)
    except InputError:
        return None
    is_whole = len(sample.lines) > 2 and sample.lines[-1] == len(lines) == head.count(
        "\n"
    ) + 1 - head.endswith("\n")
    is_clean = not any(column.bad or column.flagged for column in sample.columns)
    if not (separator and is_whole and is_clean and (np.diff(sample.lines) == 1).all()):
        return None
    first = int(sample.lines[0])
    width = len(split(head.split("\n")[first - 1], separator))
    body = raw[sum(len(line) + 1 for line in lines[: first - 1]) :]
    if not (values := _numbers(body, separator, width)):
        return None
    count = len(values[0])
    values += [np.full(count, np.nan)] * (len(sample.columns) - width)
    columns = tuple(replace(own, values=v) for own, v in zip(sample.columns, values, strict=False))
    return replace(sample, columns=columns, lines=np.arange(first, first + count))


def _numbers(body: bytes, separator: str, width: int) -> list[Array]:
    """Each column, or none if any cell is no plain number."""
    import polars as pl

    if separator == " ":
        body = b"\n".join(b" ".join(line.split()) for line in body.split(b"\n"))
    comma = separator != "," and b"," in body[:2000]
    if comma and b"." in body:  # one of the two may group thousands
        return []
    try:
        frame = pl.read_csv(
            body.rstrip(),
            has_header=False,
            separator="\t" if separator == NO_SEPARATOR else separator,
            schema={f"c{k}": pl.Float64 for k in range(width)},
            decimal_comma=comma,
        )
    except pl.exceptions.PolarsError:
        return []
    return [series.to_numpy(writable=True) for series in frame]
