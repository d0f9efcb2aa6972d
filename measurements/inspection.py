"""How a file is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.common.notebook import Summarised
from trapcard.common.records import plain
from trapcard.measurements.columns import columns_of
from trapcard.measurements.degradation import RESULTS, readings_in, understand_readings
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import CURVE, OVERFLOW, Column, RawTable
from trapcard.measurements.readings import Readings
from trapcard.measurements.roles import chosen_sheets, understand
from trapcard.measurements.roles.candidates import Candidate
from trapcard.measurements.roles.terminals import UNPLACED
from trapcard.measurements.spectra import spectra_in
from trapcard.measurements.sweeps import sweeps_in
from trapcard.measurements.traces import traces_in
from trapcard.measurements.types import linear_curve

Kind = Literal["sweep", "spectrum", "trace", "degradation"]

#: A column is swept if it takes more values than this; a bias that is only stepped takes fewer.
_MOST_STEPS = 3
#: The kind of a file is told from its first tables.
_TABLES_LOOKED_AT = 50
#: A sweep's current moves one way in at least this share of its steps, and a trace's does not.
_SMOOTH = 0.7


@dataclass(frozen=True)
class Inspection(Summarised):
    """A file's format, columns and curves. If it has no meaning as it is, `problem` says why.

    Curves are in SI units with n-type signs. `stated` is what the file says of its device. Each
    of `columns` has its `header`, `quantity` and `unit`, the `reason` for those, and its `values`.
    """

    file: str
    format: str
    kind: Kind | None
    rows: int
    columns: list[dict[str, str | None]]
    stated: dict[str, float]
    polarity: str | None
    curves: list[dict[str, Any]]
    notes: list[str]
    problem: str | None


@dataclass(frozen=True)
class _Contents:
    """What a file holds when it is taken for one kind of measurement."""

    curves: list[dict[str, Any]]
    notes: list[str]
    polarity: str | None = None


def _ends(values: Array) -> Any:
    return plain([values.min(), values.max()])


def _as_sweeps(tables: Sequence[RawTable], hints: Hints) -> _Contents:
    sweeps = sweeps_in(tables, hints)
    curves = [
        {
            "part": sweep.part,
            "swept": curve.swept,
            "points": len(curve.id),
            curve.swept: _ends(curve.x),
            "vd" if curve.swept == "vg" else "vg": plain(curve.held),
            "vb": curve.vb,
            "id": _ends(curve.id),
        }
        for sweep in sweeps
        for curve in sweep.curves
    ]
    notes = [f"{sweep.part} {note}".strip() for sweep in sweeps for note in sweep.notes]
    return _Contents(curves, notes, sweeps[0].polarity)


def _as_spectra(tables: Sequence[RawTable], hints: Hints) -> _Contents:
    spectra = spectra_in(tables, hints, as_written=True)
    curves = [
        {
            "points": len(spectrum.f),
            "f": _ends(spectrum.f),
            spectrum.kind: _ends(spectrum.psd),
            "vg": plain(spectrum.vg),
            "vd": plain(spectrum.vd),
        }
        for spectrum in spectra
    ]
    return _Contents(curves, list(spectra[0].notes))


def _as_traces(tables: Sequence[RawTable], hints: Hints) -> _Contents:
    traces = traces_in(tables, hints)
    curves = [
        {"part": trace.column, "points": len(trace.t), "t": _ends(trace.t), "id": _ends(trace.id)}
        for trace in traces
    ]
    return _Contents(curves, list(traces[0].notes))


def _as_degradation(tables: Sequence[RawTable], hints: Hints) -> _Contents:
    devices = readings_in(tables, hints)
    notes = [f"{device.part} {note}".strip() for device in devices for note in device.notes]
    polarity = devices[0].fresh.polarity if devices[0].fresh else None
    return _Contents([_readings_row(own) for own in devices], notes, polarity)


def _readings_row(device: Readings) -> dict[str, Any]:
    row = {"part": device.part, "readings": len(device.times), "stress_time": _ends(device.times)}
    if device.fresh:
        curve = linear_curve(device.fresh.curves)
        return row | {"points": len(curve.id), "vg": _ends(curve.vg), "vd": plain(curve.held)}
    results = {"dvt": device.dvt, "dbeta": device.dbeta}
    return row | {name: _ends(v[np.isfinite(v)]) for name, v in results.items() if v is not None}


_READ_AS = {
    "sweep": _as_sweeps,
    "spectrum": _as_spectra,
    "trace": _as_traces,
    "degradation": _as_degradation,
}


def _is_degradation(tables: Sequence[RawTable]) -> bool:
    """Whether the tables hold shifts against time, or sweeps at several stress times."""
    roles = {column.role for table in tables for column in table.columns}
    if roles & set(RESULTS) and roles & {"stress_time", "t"} and "id" not in roles:
        return True
    times = {
        time
        for table in tables
        for column in columns_of(table, "stress_time")
        for time in np.unique(column.values[np.isfinite(column.values)])[:2]
    }
    return len(times) > 1 and bool(roles & {"vg", *RESULTS})


def _is_swept(table: RawTable, *roles: str) -> bool:
    own = (Candidate(column) for role in roles for column in columns_of(table, role))
    return any(candidate.levels > _MOST_STEPS for candidate in own)


def _likely_kinds(tables: Sequence[RawTable], hints: Hints) -> list[Kind]:
    """What tables may be, the likeliest first, by the quantities that are swept in the first."""
    named = [understand(table, hints, "levels") for table in tables[:_TABLES_LOOKED_AT]]
    if _is_degradation(named):
        return ["degradation"]
    if _is_swept(named[0], "f"):
        return ["spectrum"]
    if _is_swept(named[0], "vg", "vd"):
        return ["sweep"]
    as_sweep, as_spectrum = (understand(tables[0], hints, kind) for kind in ("sweep", "spectrum"))
    ramps = (
        Candidate(c) for c in as_sweep.columns if c.role in {"vg", "vd"} or c.reason == UNPLACED
    )
    for ramp in (own for own in ramps if own.is_ramp):
        # With no name, only a current that rises out of the off state tells a sweep.
        if ramp.dimension == "V" or (ramp.column.role and _turns_on(ramp, as_sweep)):
            return ["sweep"]
    return ["spectrum"] if columns_of(as_spectrum, "f") else ["trace", "sweep"]


def _turns_on(voltage: Candidate, table: RawTable) -> bool:
    """Whether the current is largest far from zero voltage. A spectrum is largest next to it."""
    drain = Candidate(columns_of(table, "id")[0])
    at_peak = voltage.spread[np.nanargmax(np.abs(drain.spread))]
    return (
        bool(abs(at_peak) > voltage.peak / 2 or voltage.known.min() < 0)
        and drain.smoothness > _SMOOTH
    )


def _column_meanings(table: RawTable, hints: Hints, kind: Kind) -> list[dict[str, str | None]]:
    own = (
        understand_readings(table, hints)
        if kind == "degradation"
        else understand(table, hints, kind)
    )
    return [
        {"header": c.header, "quantity": c.role, "unit": c.unit or None, "reason": c.reason}
        | {"values": _range(c)}
        for c in own.columns
        if c.header != CURVE and not (c.is_nameless and np.isnan(c.values).all())
    ]


def _range(column: Column) -> str | None:
    known = column.values[np.abs(column.values) < OVERFLOW]
    if not len(known):
        return None
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (known.min(), known.max())))


def inspect_tables(tables: Sequence[RawTable], hints: Hints) -> Inspection:
    """Take a file's tables for the likeliest kind of measurement that they can be read as."""
    tables = chosen_sheets(tables, hints)
    first, kinds, hints = tables[0], _likely_kinds(tables, hints), replace(hints, sheet=None)
    unusable = Inspection(
        file=str(first.path),
        format=first.format,
        kind=None,
        rows=sum(len(table.lines) for table in tables),
        columns=_column_meanings(first, hints, kinds[0]),
        stated=dict(understand(first, hints, "levels").stated),
        polarity=None,
        curves=[],
        notes=list(first.notes),
        problem=None,
    )
    problems = []
    for kind in kinds:
        try:
            found = _READ_AS[kind](tables, hints)
        except InputError as error:
            line = f" (line {error.line})" if error.line else ""
            problems.append(f"{error.cause}. {error.remedy}{line}")
        else:
            return replace(
                unusable,
                kind=kind,
                columns=_column_meanings(first, hints, kind),
                polarity=found.polarity,
                curves=found.curves,
                notes=found.notes,
            )
    return replace(unusable, problem=problems[0])
