"""From a table to current-time traces."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.measurements.column_names import meaning_of
from trapcard.measurements.column_units import dimension_of
from trapcard.measurements.columns import columns_of, curve_numbers, find, missing, values_of
from trapcard.measurements.failures import noting_failures
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.roles import chosen_sheets, understand
from trapcard.measurements.types import Trace

MIN_SAMPLES = 16


def _time(table: RawTable, hints: Hints) -> tuple[Array, tuple[str, ...]]:
    """A given interval also replaces stamps that are too coarse to rise from row to row."""
    t, sample = find(table, "t", hints), find(table, "sample", hints)
    if t is not None and not (hints.dt and (t[1:] == t[:-1]).any()):
        return t, ()
    interval = hints.dt or table.interval
    if sample is None and interval is None:
        raise missing(table, "t", hints, besides="dt")
    sample = np.arange(1.0, len(table.lines) + 1) if sample is None else sample
    if interval is None:
        return sample, (f"times are in samples, unless {hints.spelled('dt')} gives their interval",)
    return sample * interval, ()


def is_in_volts(column: Column) -> bool:
    """Whether a signal is an amplifier's output, and not the current itself."""
    return dimension_of(column.unit) == "V" or (
        meaning_of(column.header).dimension == "V" and not column.unit
    )


def _signal(table: RawTable, column: Column, hints: Hints) -> tuple[Array, tuple[str, ...]]:
    """A gain [V/A] applies to all but a column that says it is a current."""
    values = values_of(table, column, hints, "V" if is_in_volts(column) else "A")
    if hints.gain and dimension_of(column.unit) != "A":
        return values / hints.gain, ()
    if is_in_volts(column):
        return values, (
            f"the signal is in volts, and so are its steps; {hints.spelled('gain')} converts it",
        )
    return values, ()


def _magnitude(current: Array) -> Array:
    """Recovery raises the magnitude of a current. Without an offset, take the way it goes."""
    if current.min() < 0 < current.max():
        some = current[:: len(current) // 1000 + 1]
        if 0.05 < np.mean(some > 0) < 0.95:
            return current if some[-5:].mean() >= some[:5].mean() else -current
        return current if np.median(some) > 0 else -current
    return np.abs(current)


def read_traces(path: Path | str, hints: Hints | None = None) -> tuple[Trace, ...]:
    """Read the traces of a file, as `traces_in` finds them."""
    return traces_in(read_tables(Path(path)), hints or Hints())


def traces_in(tables: Sequence[RawTable], hints: Hints) -> tuple[Trace, ...]:
    """A trace for each signal of each table. One that cannot be used is left out with a note."""
    traces, errors = list[Trace](), []
    for table in chosen_sheets(tables, hints):
        try:
            traces += traces_of(understand(table, hints, "trace"), hints)
        except InputError as error:
            errors.append((table.part, error))
    return noting_failures(traces, errors)


def traces_of(table: RawTable, hints: Hints) -> tuple[Trace, ...]:
    """Those of a table whose columns have their roles."""
    if not (columns := columns_of(table, "id")):
        _time(table, hints)  # its fault comes first
        raise missing(table, "id", hints)
    traces, errors = [], []
    for curve in _curves(table, hints):
        for column in columns:
            own = next(each for each in curve.columns if each.header == column.header)
            is_named = len(columns) > 1 or (
                not meaning_of(own.header).dimension and not own.is_nameless
            )
            name = f"{curve.part} {own.header * is_named}".strip()
            try:
                traces.append(_trace(curve, own, name, hints))
            except InputError as error:
                errors.append((name, error))
    return noting_failures(traces, errors)


def _curves(table: RawTable, hints: Hints) -> list[RawTable]:
    """The blocks of a stacked table, unless its time runs on through them."""
    numbers = curve_numbers(table)
    if (
        numbers is None
        or not numbers.any()
        or ((np.diff(_time(table, hints)[0]) > 0).all() and columns_of(table, "t"))
    ):
        return [table]
    return [
        replace(table.rows(numbers == k), part=f"{table.part} curve {k + 1:g}".strip())
        for k in np.unique(numbers)
    ]


def _trace(table: RawTable, column: Column, name: str, hints: Hints) -> Trace:
    (t, of_time), (values, of_signal) = _time(table, hints), _signal(table, column, hints)
    kept = np.isfinite(t + values)
    left = len(t) - int(np.count_nonzero(kept))
    t, values = (t[kept], values[kept]) if left else (t, values)
    if len(t) < MIN_SAMPLES:
        cause = f"holds {len(t)} samples" + (f" in column {name!r}" if name else "")
        raise table.error(cause, f"A trace needs at least {MIN_SAMPLES}.")
    if (stalled := np.flatnonzero(t[1:] <= t[:-1])).size:
        remedy = "Give each trace its own file."
        if t[stalled[0]] == t[stalled[0] + 1]:
            remedy = (
                f"Write times with enough digits, or give their interval as {hints.spelled('dt')}."
            )
        raise table.error("the time does not rise", remedy, np.flatnonzero(kept)[stalled[0] + 1])
    gaps = (f"{left} empty or overflowed rows left out",) if left else ()
    notes = (*table.notes, *of_time, *of_signal, *gaps)
    return Trace(table.path, name, t, _magnitude(values), notes)
