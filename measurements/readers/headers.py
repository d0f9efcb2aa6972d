"""Tells the rows above a table apart: titles, names, units, and labels of single columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from trapcard.measurements.column_names import meaning_of, split_header
from trapcard.measurements.column_units import dimension_of, is_unit
from trapcard.measurements.readers.cells import read_cell
from trapcard.measurements.readers.separators import COMMENT, SEPARATORS, is_number, split
from trapcard.measurements.readers.shapes import AT_BIAS

#: The names lie within this many rows of the data, besides comments and damaged rows of data.
_REACH = 5
#: No more lines than this are searched for them.
_MOST_LINES = 200
#: Origin may write what each row is in the first cell.
_ROW_NAMES = {"long name", "short name", "units", "unit", "comments", "comment", "parameters"}
_BIASES = {"vg", "vd", "vb"}


class Header(NamedTuple):
    """A header for each column, and the places of the lines that are `used` up by them.

    The data `start` at that place among the lines, as damaged rows may precede the clean ones.
    It `is_displaced` if it has too few names, or if those stand beside their columns.
    """

    names: list[str]
    used: set[int]
    start: int
    is_displaced: bool = False


def find_header(above: Sequence[str], separator: str, rows: Sequence[Sequence[str]]) -> Header:
    """From the lines `above` some first `rows` of data. Columns with no name get their number."""
    width = max(map(len, rows))
    filled = [k for k in range(width) if any(any(row[k : k + 1]) for row in rows)]
    near = _near_rows(above, separator, filled)
    names_at = _names_row(near, filled)
    is_short = names_at is not None and len(near[names_at]) <= filled[-1]
    if names_at is not None and is_short and _counts_rows(rows):  # as R leaves that column unnamed
        near[names_at].insert(0, "")
        is_short = len(near[names_at]) <= filled[-1]
    if names_at is None:
        names, used = [""] * width, set[int]()
    else:
        names, used = near[names_at], {names_at}
    if matrix := _matrix(near, names_at, filled):
        (names, used), is_short = matrix, False
    elif names_at is not None:
        names, used = _with_units_and_labels(near, names_at, filled)
    if not used and _has_decimal_commas(near.get(len(above) - 1, []), separator, rows):
        return Header(near[len(above) - 1], {len(above) - 1}, len(above))  # too few, and so refused
    if not used:
        return Header(_numbered(names, width), used, len(above))
    later = range(max(used) + 1, len(above))
    start = next((k for k in later if _is_damaged(above[k], separator, filled)), len(above))
    unnamed = [k for k in filled[1:] if k < len(names) and not names[k]]
    is_displaced = bool(unnamed) and any(map(is_known, names[filled[-1] + 1 :]))
    return Header(_numbered(names, width), used, start, is_displaced or is_short)


def _counts_rows(rows: Sequence[Sequence[str]]) -> bool:
    return [row[0] for row in rows] == [str(k) for k in range(1, len(rows) + 1)]


def _has_decimal_commas(
    names: Sequence[str], separator: str, rows: Sequence[Sequence[str]]
) -> bool:
    """Whether commas have split the numbers under some names in two."""
    is_split = separator == "," and all(re.fullmatch(r"[-+]?\d+", row[0]) for row in rows)
    is_counting = len({row[0] for row in rows}) == len(rows)
    return is_split and not is_counting and bool(names) and all(map(is_known, names))


def _numbered(names: Sequence[str], width: int) -> list[str]:
    """A spreadsheet's letters are no names."""
    if re.fullmatch(r"A(\(X\))?,B(\(Y\))?", ",".join(names[:2])):
        names = [f"column {k} #{name}" for k, name in enumerate(names, 1)]
    padded = [*names, *[""] * (width - len(names))]
    return [name or f"column {k}" for k, name in enumerate(padded, 1)]


def _is_damaged(line: str, separator: str, filled: Sequence[int]) -> bool:
    """Whether a line is a row of data, though not a clean one."""
    cells = split(line, separator)
    is_wide = len(cells) >= len(filled) - 1 and not COMMENT.match(line)
    return is_wide and 2 * sum(map(is_number, cells)) >= max(sum(map(bool, cells)), 1)


def _near_rows(above: Sequence[str], separator: str, filled: Sequence[int]) -> dict[int, list[str]]:
    """The cells of the last lines by their places, from the lowest up."""
    near, counted = {}, 0
    for k in range(len(above) - 1, max(len(above) - _MOST_LINES, 0) - 1, -1):
        near[k] = _cells(above[k], separator, filled)
        counted += not (COMMENT.match(above[k]) or _is_damaged(above[k], separator, filled))
        if counted > _REACH:
            break
    return near


def _cells(line: str, separator: str, filled: Sequence[int]) -> list[str]:
    """Each under its column. A row of names may be separated in another way than the data."""
    bare = re.sub(r"^\s*[#!%/]+ *", "", line) if COMMENT.match(line) else line
    if separator == " ":
        joined = re.sub(r"(?<=[^\s)\]]) +(?=[(\[])| *(=) *", r"\1", bare)
        ways = [split(joined, " "), re.split(r"\s{2,}|\t", bare.strip())]
        ways += [re.split(r"(?<=[)\]])\s+", bare.strip())]
        ways = [[cell.rstrip(",;") for cell in cells] for cells in ways]
    else:
        ways = [split(bare, separator)]
    own = ways[0]
    if own and own[0].lower().rstrip(":") in _ROW_NAMES and filled[0] == 0:
        own[0] = ""
    if separator != " " and all(any(own[k : k + 1]) for k in filled):
        return own
    others = [split(bare, other) for other in SEPARATORS if other != separator and other in bare]
    for cells in (*ways, *(cells for cells in others if all(map(is_known, filter(None, cells))))):
        if len(named := list(filter(None, cells))) == len(filled):
            by_place = dict(zip(filled, named, strict=True))
            return [by_place.get(k, "") for k in range(filled[-1] + 1)]
    return own if separator != " " or len(own) <= len(filled) + 1 else [bare]


def is_known(cell: str) -> bool:
    """Whether a cell names a quantity, and does more than state a bias."""
    meaning = meaning_of(AT_BIAS.sub("", cell))
    return bool(meaning.role or meaning.dimension) and not re.search("[:=]", AT_BIAS.sub("", cell))


def _unbracketed(cell: str) -> str:
    return cell[1:-1] if cell[:1] + cell[-1:] in {"()", "[]"} else cell


def _is_units(cells: Sequence[str]) -> bool:
    """Most are units that are known here, and none of the others is a name."""
    texts = [_unbracketed(cell) for cell in cells if cell not in {"", "-", "--"}]
    others = [text for text in texts if not is_unit(text)]
    has_any = any(dimension_of(text) not in {None, "other"} for text in texts)
    return has_any and 2 * len(others) < len(texts) and not any(map(is_known, others))


def _is_names(cells: Sequence[str], filled: Sequence[int]) -> bool:
    """Whether nearly every column has a word. The first, an index, may lack it."""
    own = [cells[k] if k < len(cells) else "" for k in filled]
    words = [cell for cell in own if cell and not is_number(cell)]
    channels = [cell for cell in own if cell.isdecimal()] if words and own[0] == words[0] else []
    is_remark = (bool(re.search("[:=]", own[0])) and not AT_BIAS.search(own[0])) or (
        len(own) <= 2 and bool(AT_BIAS.fullmatch(own[0]))
    )
    enough = len(own) if len(own) <= 2 else max(0.6 * len(own), 2)
    is_numbering = [int(cell) for cell in channels] == list(range(1, len(channels) + 1))
    return not is_remark and len(words) + len(channels) * is_numbering >= enough


def _names_row(near: dict[int, list[str]], filled: Sequence[int]) -> int | None:
    """The row above the units; else the lowest that names a quantity; else the lowest of words."""
    rows = [k for k, cells in near.items() if _is_names(cells, filled)]
    with_units = (k for k in rows if _is_units(near.get(k + 1, [])) and not _is_units(near[k]))
    naming = (k for k in rows if any(map(is_known, near[k])))
    of_units = (k for k, cells in near.items() if _is_units(cells) and len(cells) >= len(filled))
    return next(with_units, next(naming, next(iter(rows), next(of_units, None))))


def _with_units_and_labels(
    near: dict[int, list[str]], names_at: int, filled: Sequence[int]
) -> tuple[list[str], set[int]]:
    names, used = list(near[names_at]), {names_at}
    names += [""] * (filled[-1] + 1 - len(names))
    repeats = max(Counter(names[k] for k in filled).values())
    labels = [""] * len(names)
    for k in sorted(k for k in near if k > names_at or k == names_at - 1):
        cells = [*near[k], *[""] * len(names)][: len(names)]
        if k > names_at and _is_units(cells) and max(used) == names_at:
            names = list(map(_with_unit, names, cells))
        elif own := _labels(cells, is_above=k < names_at, repeats=repeats):
            labels = [f"{one} {other}".strip() for one, other in zip(labels, own, strict=True)]
        else:
            continue
        used.add(k)
    return [
        f"{name} #{own}" if own else name for name, own in zip(names, labels, strict=True)
    ], used


def _with_unit(name: str, cell: str) -> str:
    unit = _unbracketed(cell)
    if unit in {"", "-", "--"} or split_header(name)[1] == unit:
        return name
    return f"{name} ({unit})".strip()


def _labels(cells: Sequence[str], is_above: bool, repeats: int) -> list[str]:
    """What a row says of single columns: each one's bias, or which of several it is.

    A label above the names reaches to the next, as a merged cell does. The commonest name
    `repeats` so many times.
    """
    first, *others = cells
    numbers = [cell for cell in others if cell]
    if repeats > 1 and len(numbers) > 1 and all(map(is_number, numbers)):
        across = _across(first) if first else "V"
        cells = ["", *(cell and _bias(across, cell) for cell in others)] if across else []
    elif any(map(is_number, cells)):
        return []
    biases = sum(bool(AT_BIAS.search(cell)) for cell in cells)
    places = [k for k, cell in enumerate(cells) if cell]
    is_per_group = (
        bool(places) and len(places) in {repeats, len(cells)} and 2 * places[-1] >= len(cells)
    )
    spans_groups = repeats > 1 and is_per_group
    if is_above and (spans_groups or (repeats > 1 and biases > 1)):
        return list(accumulate(list(cells), lambda before, cell: str(cell or before)))
    return list(cells) if not is_above and (repeats > 1 or biases > 1) else []


def _across(cell: str) -> str | None:
    """The cell, if it names a bias."""
    return cell if meaning_of(cell).role in _BIASES and not AT_BIAS.search(cell) else None


def _bias(across: str, cell: str) -> str:
    meaning = meaning_of(across)
    unit = meaning.unit if cell[-1].isdecimal() else ""
    value = read_cell(cell)[0]
    return f"{meaning.role or 'V'}={value}{unit if unit in {'mV', 'uV'} else ''}"


def _matrix(
    near: dict[int, list[str]], names_at: int | None, filled: Sequence[int]
) -> tuple[list[str], set[int]] | None:
    """A row of biases along the top. Its corner may name both edges, as ``Vg\\Vd``."""
    for k, cells in near.items():
        if len(filled) < 3 or len(cells) <= filled[-1] or (names_at or 0) > k:
            continue
        corner, *values = (cells[place] for place in filled)
        if is_number(corner) or not all(is_number(cell) and ":" not in cell for cell in values):
            continue
        if names_at is not None and names_at < k and sum(map(is_known, near[names_at])) > 1:
            return None  # a damaged row of data, or labels
        down, across = _edges(corner if read_cell(corner)[0] is None else "")
        title = [cell for cell in near.get(k - 1, []) if cell]
        if not across and len(title) == 1 and (across := _across(title[0]) or ""):
            return _edge_names(down, across, cells, filled), {k - 1, k}
        is_numbering = values == [str(n) for n in range(1, len(values) + 1)]
        if not across and (is_numbering or meaning_of(down).dimension == "s"):
            return cells, {k}
        return _edge_names(down, across or "V", cells, filled), {k}
    return None


def _edges(corner: str) -> tuple[str, str]:
    """The names of the quantities down the side and across the top."""
    for mark in re.finditer(r"\s*[\\/|]\s*", corner):
        if _across(across := corner[mark.end() :]):
            return corner[: mark.start()], across
    return corner, ""


def _edge_names(down: str, across: str, cells: Sequence[str], filled: Sequence[int]) -> list[str]:
    names = {k: _bias(across, cells[k]) for k in filled[1:]} | {filled[0]: down}
    return [names.get(k, "") for k in range(filled[-1] + 1)]
