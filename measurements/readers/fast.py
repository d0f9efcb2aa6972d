"""The quick way through a large, clean text table. Anything irregular is left to `delimited`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.errors import InputError
from trapcard.common.files import decode
from trapcard.measurements.readers.delimited import parse
from trapcard.measurements.readers.table import Column, RawTable

_SMALL, _HEAD_LINES = 30_000, 60


def read_fast(raw: bytes, path: Path) -> RawTable | None:
    """The table, or None if it is small or holds anything but numbers below its header."""
    if len(raw) < _SMALL or b"\0" in raw[:200]:
        return None
    import polars as pl

    try:
        head = decode(b"\n".join(raw[:_SMALL].split(b"\n", _HEAD_LINES)[:-1]), path)
        sample, delimiter = parse(head, path)
    except InputError:
        return None
    if (
        sample.notes
        or not len(sample.lines)
        or any(column.bad or column.flagged for column in sample.columns)
    ):
        return None
    first = int(sample.lines[0])
    body = raw[sum(len(line) + 1 for line in raw[:_SMALL].split(b"\n", first)[: first - 1]) :]
    schema = {f"c{k}": pl.Float64 for k in range(len(sample.columns))}
    try:
        if delimiter == " ":
            body = b"\n".join(b" ".join(line.split()) for line in body.split(b"\n"))
        comma = delimiter != "," and b"," in body[:2000]
        if comma and b"." in body:  # one of the two may group thousands
            return None
        frame = pl.read_csv(
            body.rstrip(), has_header=False, separator=delimiter, schema=schema, decimal_comma=comma
        )
    except pl.exceptions.PolarsError:
        return None
    columns = tuple(
        Column(column.header, series.to_numpy(writable=True))
        for column, series in zip(sample.columns, frame, strict=True)
    )
    return replace(sample, columns=columns, lines=np.arange(first, first + frame.height))
