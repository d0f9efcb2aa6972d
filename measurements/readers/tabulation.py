"""Turns rows of cells into columns. Those of units, dates and times become part of others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.errors import InputError
from trapcard.measurements.column_names import split_header
from trapcard.measurements.column_units import conversion, dimension_of
from trapcard.measurements.readers.cells import count_numbers, read_column
from trapcard.measurements.readers.clocks import clock_seconds, is_clock, is_date
from trapcard.measurements.readers.shapes import names_devices
from trapcard.measurements.readers.table import Column, RawTable

MAX_COLUMNS = 5000
Row = tuple[int, list[str]]


def tabulate(path: Path, kind: str, headers: Sequence[str], rows: Sequence[Row]) -> RawTable:
    """Turn rows of cells, each with its line number, into columns."""
    if len(headers) > MAX_COLUMNS:
        cause = f"has more than {MAX_COLUMNS} columns"
        raise InputError(cause, "Put each quantity in a column.", path)
    rows, notes = list(rows), []
    if len(rows) > 2 and _is_cut_short(rows[-1][1], rows[-2][1], len(headers)):
        notes.append(f"line {rows.pop()[0]} is cut short and was left out")
    for line, cells in rows:
        if any(cells[len(headers) :]):
            cause = f"has {len(cells)} cells under {len(headers)} column names"
            raise InputError(cause, "With decimal commas, separate by semicolons.", path, line)
    lines = [line for line, _ in rows]
    texts = [[cells[k] if k < len(cells) else "" for _, cells in rows] for k in range(len(headers))]
    columns = [
        _column(header, own, texts, lines) for header, own in zip(headers, texts, strict=True)
    ]
    for k in range(1, len(columns)):
        if columns[k].bad and not columns[k - 1].bad:
            columns[k - 1] = _with_units(columns[k - 1], texts[k])
    return RawTable(path, kind, tuple(columns), np.array(lines, dtype=np.intp), notes=tuple(notes))


def _is_cut_short(last: Sequence[str], before: Sequence[str], width: int) -> bool:
    return len(last) < min(width, len(before)) and any(before[len(last) :])


def _column(
    header: str, texts: Sequence[str], others: Sequence[Sequence[str]], lines: Sequence[int]
) -> Column:
    first = next(filter(None, texts), "")
    if is_clock(first):
        dates = next((own for own in others if is_date(own[0])), None)
        dated = [f"{a} {b}" for a, b in zip(dates, texts, strict=True)] if dates else []
        if (seconds := clock_seconds(dated if dated and is_clock(dated[0]) else texts)) is not None:
            return Column(f"{split_header(header)[0]} (s)", seconds)
    if names_devices(header) and first and not count_numbers([first]):
        numbers = {text: k for k, text in enumerate(dict.fromkeys(texts), 1)}
        return Column(header, np.array([numbers[text] for text in texts], float))
    return read_column(header, texts, lines)


def _with_units(column: Column, texts: Sequence[str]) -> Column:
    """If the next column holds each value's unit, as a Keithley 2450 writes it."""
    counts = Counter(texts)
    dimension = dimension_of(counts.most_common(1)[0][0])
    if dimension in {None, "density"} or split_header(column.header)[1]:
        return column
    if dimension == "other":
        return replace(column, header=f"{column.header} ({texts[0]})")
    converts = {text: conversion(text, str(dimension)) for text in counts}
    scales = {text: own(np.ones(1))[0] if own else np.nan for text, own in converts.items()}
    values = column.values * [scales[text] for text in texts]
    return replace(column, header=f"{column.header} ({dimension})", values=values)
