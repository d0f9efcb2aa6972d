"""Text tables separated by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trapcard.common.errors import InputError
from trapcard.common.units import unit_scale
from trapcard.measurements.readers.cells import count_numbers, read_column
from trapcard.measurements.readers.statements import with_statements
from trapcard.measurements.readers.table import RawTable

_MAX_COLUMNS = 5000
#: A spreadsheet's error cell also starts with "#", but its row is data.
_COMMENT = re.compile(r"\s*(?:#(?!DIV/0|N/A|REF\b|VALUE!|NUM!|NAME\?|NULL!)|!|%|//)")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LOOK_AHEAD = 2000


def read_delimited(text: str, path: Path) -> RawTable:
    """Find the delimiter, the header and the first data row, then read every row."""
    return parse(text, path)[0]


def parse(text: str, path: Path) -> tuple[RawTable, str]:
    """The table, and its delimiter."""
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|\"'")]
    delimiter, first = find_layout([line for _, line in lines[:_LOOK_AHEAD]], path)
    body = [(k, line) for k, line in lines[first:] if not _COMMENT.match(line)]
    rows = [(k, split(line, delimiter)) for k, line in body]
    headers = find_headers([line for _, line in lines[:first]], rows[0][1], delimiter)
    above = [line for _, line in lines[:first] if split(line.lstrip("#!%/ "), delimiter) != headers]
    return with_statements(tabulate(path, "text table", headers, rows), above), delimiter


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line."""
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def find_layout(lines: Sequence[str], path: Path) -> tuple[str, int]:
    """The delimiter that yields the most rows of numbers, and the index of the first such row."""
    best, best_rows = (",", 0), 0
    for delimiter in filter("".join(lines).__contains__, _DELIMITERS):
        rows = [[] if _COMMENT.match(line) else split(line, delimiter) for line in lines]
        counts = np.array([count_numbers(cells) for cells in rows], dtype=int)
        numeric = np.flatnonzero(counts >= 2)
        if len(numeric) > best_rows:
            width = np.bincount([len(rows[k]) for k in numeric]).argmax()
            # Settings above a table may look like a row of it, but not like a run of them.
            whole = [k for k in numeric.tolist() if len(rows[k]) == width]
            first = next(
                (a for a, b in zip(whole, whole[2:], strict=False) if b - a <= 3), whole[0]
            )
            # Damaged rows at the top are still data: the header is the last row with no number.
            above = first
            while (
                above
                and counts[above - 1]
                and len(rows[above - 1]) >= width - 1
                and not _names(rows[above - 1])
            ):
                above -= 1
            headed = above and len(rows[above - 1]) >= width - 1
            best, best_rows = (delimiter, int(above if headed else first)), len(numeric)
    if not best_rows:
        cause = "holds no rows of numbers" if lines else "is empty"
        raise InputError(cause, "Expected a header row, then at least two columns of data.", path)
    return best


def _names(cells: Sequence[str]) -> bool:
    """Whether a row with a number in it is still mostly names."""
    return 2 * count_numbers(cells) < sum(map(bool, cells))


def find_headers(above: Sequence[str], first: Sequence[str], delimiter: str) -> list[str]:
    """Column headers from the lines above the data, joined with a row of units if there is one."""
    width = max(k for k, cell in enumerate(first, 1) if cell or k == 1)
    found: list[list[str]] = []
    for line in above:
        bare = line.lstrip("#!%/ ")
        if delimiter == " ":
            bare = re.sub(r"\s+(?=[(\[])", "", bare) if bare[:1] not in "([" else bare
        cells = split(bare, delimiter)
        if len(cells) >= width and re.search(r"[^\W\d]", bare):
            remark = _COMMENT.match(line) and re.search(r"[:=]|(\w+ ){3}", cells[0])
            found += [] if remark and delimiter != " " else [cells]
    if not found:
        return [f"column {k}" for k in range(1, len(first) + 1)]
    if len(found) > 1 and all(map(_is_unit, found[-1])):
        units = [cell[1:-1] if cell[:1] in "([" else cell for cell in found[-1]]
        pairs = zip(found[-2], [*units, *[""] * len(found[-2])], strict=False)
        return [
            f"{name} ({unit})" if unit and not name.endswith((f"({unit})", f"[{unit}]")) else name
            for name, unit in pairs
        ]
    return found[-1]


def _is_unit(cell: str) -> bool:
    cell = cell.strip("()[]")
    simple = any(unit_scale(cell, unit) for unit in ("V", "A", "s", "Hz", "S"))
    return simple or cell.lower().endswith("hz")


def tabulate(
    path: Path, kind: str, headers: Sequence[str], rows: Sequence[tuple[int, list[str]]]
) -> RawTable:
    """Turn rows of cells, each with its line number, into columns."""
    notes = []
    if len(headers) > _MAX_COLUMNS:
        raise InputError(
            f"has more than {_MAX_COLUMNS} columns", "Put each quantity in a column.", path
        )
    rows = [(line, cells) for line, cells in rows if cells != headers]
    width = len(headers) - (not headers[-1] if headers else 0)
    if len(rows) > 2 and len(rows[-1][1]) < min(width, len(rows[-2][1])):
        notes.append(f"line {rows.pop()[0]} is cut short and was left out")
    while (
        rows
        and not count_numbers(rows[-1][1][:1])
        and count_numbers(rows[0][1][:1])
        and (rows[-1][1][:1] != [""] or not count_numbers(rows[-1][1]))
    ):
        notes.append(f"line {rows[-1][0]} follows the data and was left out")
        rows.pop()
    for line, cells in rows:
        if any(cells[len(headers) :]):
            cause = f"has {len(cells)} cells under {len(headers)} column names"
            raise InputError(cause, "With decimal commas, separate by semicolons.", path, line)
    columns, numbers = [], [line for line, _ in rows]
    for k, header in enumerate(headers):
        texts = [cells[k] if k < len(cells) else "" for _, cells in rows]
        columns.append(read_column(header, texts, numbers))
    lines = np.array(numbers, dtype=np.intp)
    return RawTable(path, kind, tuple(columns), lines, notes=tuple(notes))
