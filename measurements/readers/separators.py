"""Finds a text table's separator, and its first row of data, from the rows of numbers alone."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from trapcard.common.units import NUMBER
from trapcard.measurements.readers.cells import read_cell
from trapcard.measurements.readers.clocks import is_clock

#: A spreadsheet's error cell also starts with "#", but its row is data.
COMMENT = re.compile(r"\s*(?:#(?!DIV/0|N/A|REF\b|VALUE!|NUM!|NAME\?|NULL!)|!|%|//)")
#: The later ones also occur within cells, so each counts only if those before it fail.
SEPARATORS = ("\t", ";", "|", ",", " ")
#: The separator of a file with one column.
NO_SEPARATOR = "\n"
_SEVERAL_NUMBERS = re.compile(rf"{NUMBER}(?:[\s;|]+{NUMBER})+")
_LOOSE_UNIT = re.compile(r"(?<=\d) (?=[fpnumkµ]?(?:V|A|s|Hz)(?:\s|$))")
#: Settings above a table may look like a row of it, but not like this many in a row.
_RUN = 3


class Body(NamedTuple):
    """Where the data are: their `first` line, and the columns that are `numeric`."""

    separator: str
    first: int
    numeric: list[int]


def split(line: str, separator: str) -> list[str]:
    """The trimmed cells of a line."""
    if separator == NO_SEPARATOR:
        return [line.strip(' \t,;"')]
    if '"' not in line:
        if separator == " ":
            return _LOOSE_UNIT.sub("", line).split()
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, or a time."""
    value = read_cell(cell)[0]
    return is_clock(cell) if value is None else not math.isnan(value)


def _numeric(line: str, separator: str) -> list[int]:
    """The places of a line's numbers. None count if the separator leaves several in one cell."""
    cells = [] if COMMENT.match(line) else split(line, separator)
    places = [k for k, cell in enumerate(cells) if is_number(cell)]
    others = (cell for cell in cells if not is_number(cell))
    return [] if any(_SEVERAL_NUMBERS.fullmatch(cell[:200]) for cell in others) else places


def find_body(lines: Sequence[str]) -> Body | None:
    """None if the lines hold no rows of numbers."""
    separators = list(filter("".join(lines).__contains__, SEPARATORS))
    numeric = {own: [_numeric(line, own) for line in lines] for own in (*separators, NO_SEPARATOR)}
    counts = {own: sum(len(row) > 1 for row in numeric[own]) for own in separators}
    most, single = max(counts.values(), default=0), sum(map(bool, numeric[NO_SEPARATOR]))
    if most and 2 * most > single:
        separator = next(own for own, count in counts.items() if 2 * count > most)
        return _first_run(separator, lines, [row * (len(row) > 1) for row in numeric[separator]])
    if single < _RUN:
        return None
    # One column of numbers, which may stand beside empty ones
    beside = (own for own in separators if own != " " and own in lines[-1])
    separator = next(beside, NO_SEPARATOR)
    return _first_run(separator, lines, numeric[separator]) if any(numeric[separator]) else None


def _first_run(separator: str, lines: Sequence[str], rows: Sequence[list[int]]) -> Body:
    """The first rows in a row that are like the longest such run: as wide, and led alike."""

    def shape(k: int) -> tuple[int, int] | None:
        return (rows[k][0], len(split(lines[k], separator))) if rows[k] else None

    kept = [k for k, line in enumerate(lines) if not COMMENT.match(line)]
    runs = [(key, list(run)) for key, run in groupby(kept, shape) if key]
    usual, longest = max(runs, key=lambda own: len(own[1]))
    least = min(_RUN, len(longest))
    run = next(run for key, run in runs if key == usual and len(run) >= least)
    return Body(separator, run[0], sorted({place for k in run for place in rows[k]}))
