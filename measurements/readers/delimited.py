"""Text tables. The data rows give the separator, and then the other lines are told apart."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trapcard.common.errors import InputError
from trapcard.measurements.readers.cells import read_cell
from trapcard.measurements.readers.headers import find_header, is_known
from trapcard.measurements.readers.separators import COMMENT, Body, find_body, is_number, split
from trapcard.measurements.readers.shapes import below_each_other
from trapcard.measurements.readers.statements import stated_biases, with_statements
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.readers.tabulation import Row, tabulate

KIND = "text table"
#: The data are looked for in the first lines, and failing that in more of them.
_LOOK_AHEADS = (400, 20_000)
#: This many rows show which columns are filled.
_FIRST_ROWS = 20
#: A table lies on its side if it has at least this many columns, and more than twice its rows.
_LEAST_SIDEWAYS = 8
#: A bias in volts exceeds any current in amperes below it by this factor.
_BIAS_OVER_CURRENT = 10
_STARTS_A_NUMBER = re.compile(r"[-+]?\.?\d")


class _Line(NamedTuple):
    number: int
    text: str


@dataclass
class _Block:
    """Rows under one header, after the `titles` that stand above them."""

    headers: list[str]
    titles: list[str]
    rows: list[Row] = field(default_factory=list)


def read_delimited(text: str, path: Path) -> RawTable:
    """Blocks that follow each other, such as one for each drain bias, become one table."""
    return parse(text, path)[0]


def parse(text: str, path: Path) -> tuple[RawTable, str]:
    """The table, and its separator."""
    lines = [_Line(k, own) for k, own in enumerate(text.split("\n"), 1) if own.strip(" \t,;|\"'")]
    body = _find_body(lines, path)
    body = _below_numeric_header(lines, body)
    if sideways := _sideways(lines, body, path):
        return sideways, ""
    separator, texts = body.separator, [line.text for line in lines[: body.first + _FIRST_ROWS]]
    first_rows = [
        cells for _, cells in _rows(lines[body.first :][:_FIRST_ROWS], body, only_data=True)
    ]
    header = find_header(texts[: body.first], separator, first_rows)
    if header.is_displaced:
        cause = "its names do not line up with its columns of data"
        raise InputError(
            cause,
            "Give each a name. With decimal commas, separate by semicolons.",
            path,
            lines[min(header.used)].number,
        )
    titles = [own for k, own in enumerate(texts[: header.start]) if k not in header.used]
    blocks, notes = _blocks(_Block(header.names, titles), lines[header.start :], body)
    tables = [tabulate(path, KIND, block.headers, block.rows) for block in blocks]
    table = with_statements(_joined(tables, blocks), titles, header.names)
    return table.noting(*notes), separator


def _find_body(lines: Sequence[_Line], path: Path) -> Body:
    body = None
    for count in _LOOK_AHEADS:
        body = find_body([line.text for line in lines[:count]])
        if len(lines) <= count or (body and _goes_on(lines[count].text, body)):
            break
    if not body:
        cause = "holds no rows of numbers" if lines else "is empty"
        raise InputError(cause, "Expected a header row, then columns of data.", path)
    return body


def _below_numeric_header(lines: list[_Line], body: Body) -> Body:
    """A first row of numbers may be none of data, and is then rewritten or passed over.

    pandas numbers columns that have no names from 0. MATLAB has a 0 in the corner of a matrix,
    whose top row of biases is far above any current below it.
    """
    first, *others = (cells for _, cells in _rows(lines[body.first :][: _FIRST_ROWS * 10], body))
    if not others or read_cell(first[0])[0] != 0:
        return body
    if first == [str(k) for k in range(len(first))] and not others[0][-1].isdecimal():
        return body._replace(first=body.first + 1)
    top = [abs(read_cell(cell)[0] or 0.0) for cell in first[1:]]
    below = [abs(read_cell(cell)[0] or 0.0) for cells in others for cell in cells[1:]]
    if (
        len(top) > 1
        and min(filter(None, top), default=0) > _BIAS_OVER_CURRENT * max(below, default=0) > 0
    ):
        text = lines[body.first].text.replace(first[0], "-", 1)
        lines[body.first] = lines[body.first]._replace(text=text)
        return body._replace(first=body.first + 1)
    return body


def _goes_on(line: str, body: Body) -> bool:
    return _is_data(line, split(line, body.separator), body)


def _sideways(lines: Sequence[_Line], body: Body, path: Path) -> RawTable | None:
    """A table with a row for each quantity, whose first cell may name it."""
    if len(body.numeric) < max(_LEAST_SIDEWAYS, 2 * (len(lines) - body.first) + 1):
        return None
    rows = [split(line.text, body.separator) for line in lines[body.first :]]
    above = [line.text for line in lines[: body.first]]
    if above and 2 * sum(map(bool, split(above[-1], body.separator))) > len(body.numeric):
        return None  # each column has a name
    start = body.numeric[0]
    headers = [" ".join(row[:start]).strip() or f"column {k}" for k, row in enumerate(rows, 1)]
    number = lines[body.first].number
    turned = [(number, [own[k] if k < len(own) else "" for own in rows]) for k in body.numeric]
    return with_statements(tabulate(path, KIND, headers, turned), above)


def _is_data(line: str, cells: Sequence[str], body: Body) -> bool:
    """A row with a damaged cell is data too, so that its line can be named."""
    key = body.numeric[0]
    if (
        key < len(cells)
        and _STARTS_A_NUMBER.match(cells[key])
        and not (key and COMMENT.match(line))
    ):
        return len(cells) > 1 or is_number(cells[key])
    if COMMENT.match(line) or stated_biases([line]):
        return False
    numbers = sum(map(is_number, cells))
    return 2 * numbers >= sum(map(bool, cells)) and (numbers > 0 or not any(cells))


def _rows(lines: Sequence[_Line], body: Body, only_data: bool = False) -> Iterator[Row]:
    for number, text in lines:
        cells = split(text, body.separator)
        if not only_data or _is_data(text, cells, body):
            yield number, cells


def _blocks(first: _Block, lines: Sequence[_Line], body: Body) -> tuple[list[_Block], list[str]]:
    """The blocks, and notes on the other lines that were left out."""
    blocks, notes = [first], []
    pairs = zip(lines, _rows(lines, body), strict=True)
    runs = [
        (is_data, list(run))
        for is_data, run in groupby(pairs, lambda own: _is_data(own[0].text, own[1][1], body))
    ]
    for k, (is_data, run) in enumerate(runs):
        if is_data:
            blocks[-1].rows += [row for _, row in run]
            continue
        between = [line for line, _ in run]
        following = (
            [cells for _, (_, cells) in runs[k + 1][1][:_FIRST_ROWS]] if runs[k + 1 :] else []
        )
        if following and (block := _next_block(between, following, blocks[-1], body)):
            blocks.append(block)
            continue
        where = "interrupts" if following else "follows"
        skipped = (line.number for line in between if not COMMENT.match(line.text))
        notes += [f"line {number} {where} the data and was left out" for number in skipped]
    notes += _without_summary(blocks[-1].rows, body)
    return [block for block in blocks if block.rows], notes[:_FIRST_ROWS]


def _next_block(
    between: Sequence[_Line], following: Sequence[list[str]], before: _Block, body: Body
) -> _Block | None:
    """One starts with a row of names, or with a line that states a bias."""
    texts = [line.text for line in between]
    header = find_header(texts, body.separator, following)
    titles = [text for k, text in enumerate(texts) if k not in header.used]
    if header.used and (header.names == before.headers or any(map(is_known, header.names))):
        is_repeat = header.names[0] == before.headers[0] and len(header.names) == len(
            before.headers
        )
        is_bare = is_repeat and all(map(str.startswith, before.headers, header.names))
        return _Block(before.headers if is_bare else header.names, titles)
    return _Block(before.headers, texts) if stated_biases(texts) else None


def _without_summary(rows: list[Row], body: Body) -> list[str]:
    """Takes off the last rows that have a word for their first number, such as ``mean``."""
    key, notes = body.numeric[0], []
    while len(rows) > 1 and (cell := "".join(rows[-1][1][key : key + 1])) and not is_number(cell):
        notes.append(f"line {rows.pop()[0]} follows the data and was left out")
    return notes


def _joined(tables: Sequence[RawTable], blocks: Sequence[_Block]) -> RawTable:
    """A bias that changes between blocks becomes a column. It holds until another is stated."""
    if len(tables) == 1:
        return tables[0]
    biases = [stated_biases(block.titles) for block in blocks]
    changing = dict.fromkeys(name for own in biases[1:] for name in own)
    held: dict[str, float] = {}
    parts = []
    for table, own in zip(tables, biases, strict=True):
        held |= own
        names = {column.name.lower() for column in table.columns}
        added = (
            Column(name, np.full(len(table.lines), held.get(name, np.nan)))
            for name in changing
            if name not in names
        )
        parts.append(replace(table, columns=(*table.columns, *added)))
    return below_each_other(parts, are_curves=any(block.titles for block in blocks[1:]))
