"""From a table to current-time traces."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.measurements.columns import find, missing, unclaimed, values_of
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.types import Trace

MIN_SAMPLES = 16


def name_columns(table: RawTable, hints: Hints, usual: str) -> RawTable:
    """Name two columns that have no header. The rising one is time or frequency.

    If `usual` is not ``t``, values that could be a density are taken for one.
    """
    if hints.columns or len(table.columns) != 2 or table.columns[0].header != "column 1":
        return table
    first, second = (column.values for column in table.columns)
    stated = usual == "f" and (hints.amplitude or hints.unit)
    if stated:
        names = ("f", "psd")
    elif not np.all(np.diff(first) > 0) and np.all(np.diff(second) > 0):
        names = ("id", "t")
    elif usual == "t" or np.mean(second < 0) > 0.2 or np.ptp(second) < 0.2 * abs(np.mean(second)):
        names = ("t", "id")
    else:
        names = ("f", "psd")
    columns = tuple(
        replace(column, header=name) for column, name in zip(table.columns, names, strict=True)
    )
    if stated:
        return replace(table, columns=columns)
    power = ", a power density" if "psd" in names else ""
    note = f"has no header; its columns are read as {' and '.join(names)}{power}"
    return replace(table, columns=columns, notes=(*table.notes, note))


def _time(table: RawTable, hints: Hints) -> tuple[Array, tuple[str, ...]]:
    if (t := find(table, "t", hints)) is not None:
        return t, ()
    sample = find(table, "sample", hints)
    if sample is None and hints.dt is None:
        raise missing(table, "t, and no sampling interval `dt` is given")
    sample = np.arange(1.0, len(table.lines) + 1) if sample is None else sample
    if hints.dt is None:
        return sample, ("times are in samples, as no sampling interval `dt` is given",)
    return sample * hints.dt, ()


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
    """The trace in each table's current column or, if there is none, one per column of numbers."""
    named = [name_columns(table, hints, "t") for table in tables]
    return tuple(trace for table in named for trace in traces_of(table, hints))


def traces_of(table: RawTable, hints: Hints) -> tuple[Trace, ...]:
    """The traces of a table."""
    t, notes = _time(table, hints)
    if (current := find(table, "id", hints)) is not None:
        currents = {"": current}
    elif not (currents := {c.header: values_of(table, c, "A") for c in unclaimed(table, hints)}):
        raise missing(table, "id")
    traces = []
    for name, values in currents.items():
        rows = np.flatnonzero(np.isfinite(t + values))
        left = len(t) - len(rows)
        own_t, own = (t[rows], values[rows]) if left else (t, values)
        if len(rows) < MIN_SAMPLES:
            cause = f"holds {len(rows)} samples" + (f" in column {name!r}" if name else "")
            raise table.error(cause, f"A trace needs at least {MIN_SAMPLES}.")
        if (stalled := np.flatnonzero(own_t[1:] <= own_t[:-1])).size:
            remedy = "Give each trace its own file, and write times with enough digits."
            raise table.error("the time does not rise", remedy, rows[stalled[0] + 1])
        gaps = (f"{left} empty or overflowed rows left out",) if left else ()
        traces.append(
            Trace(
                table.path,
                f"{table.part} {name}".strip(),
                own_t,
                _magnitude(own),
                (*table.notes, *notes, *gaps),
            )
        )
    return tuple(traces)
