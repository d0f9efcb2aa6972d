"""Reads ngspice's binary raw files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array


class RawVector(NamedTuple):
    """Its name, and ngspice's word for its kind. One that `is_padded` is shorter than its plot."""

    name: str
    kind: str
    is_padded: bool


class RawPlot(NamedTuple):
    """The results of one analysis. `table` is [point, vector], and may be complex."""

    analysis: str
    vectors: list[RawVector]
    table: Array


def read_plots(path: Path) -> Iterator[RawPlot]:
    """Each plot of a file, up to the first that is empty or cut short."""
    with path.open("rb") as stream:
        while lines := b"".join(iter(lambda: stream.readline() or b"Binary:\n", b"Binary:\n")):
            header = lines.decode(errors="replace")
            fields = dict(re.findall(r"^([\w. ]+): *(.*?)\s*$", header, re.MULTILINE))
            vectors = [
                RawVector(name.lower(), kind, "dims=" in rest)
                for name, kind, rest in re.findall(r"^\t\d+\t(.+)\t(\S+)(.*)", header, re.MULTILINE)
            ]
            count = len(vectors) * int(fields.get("No. Points", 0))
            table = np.fromfile(
                stream, complex if "complex" in fields.get("Flags", "") else float, count
            )
            if not count or table.size < count:
                return
            yield RawPlot(fields.get("Plotname", ""), vectors, table.reshape(-1, len(vectors)))
