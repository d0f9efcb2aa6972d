"""How a file is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.common.notebook import Summarised
from trapcard.common.records import plain
from trapcard.measurements.columns import role_of
from trapcard.measurements.degradation import RESULTS, readings_in
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.readings import Readings
from trapcard.measurements.spectra import spectra_in
from trapcard.measurements.sweeps import sweeps_in
from trapcard.measurements.traces import name_columns, traces_in
from trapcard.measurements.types import linear_curve

Kind = Literal["sweep", "spectrum", "trace", "degradation"]

#: A column is swept if it takes more than this many values in its first rows; a bias that is only
#: stepped takes fewer.
_MOST_STEPS, _ROWS_LOOKED_AT = 3, 2000


@dataclass(frozen=True)
class Inspection(Summarised):
    """A file's format, columns and curves. If it has no meaning as it is, `problem` says why.

    Curves are in SI units with n-type signs. `stated` is what the file says of its device.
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
    spectra = spectra_in(tables, hints)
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


def _is_degradation(tables: Sequence[RawTable], hints: Hints) -> bool:
    """Whether the tables hold shifts against time, or sweeps at several stress times."""
    roles = {role_of(column, hints)[0] for table in tables for column in table.columns}
    if roles & set(RESULTS) and roles & {"stress_time", "t"} and "id" not in roles:
        return True
    times = {
        time
        for table in tables
        for column in table.columns
        if role_of(column, hints)[0] == "stress_time"
        for time in np.unique(column.values[np.isfinite(column.values)])[:2]
    }
    return len(times) > 1 and bool(roles & {"vg", *RESULTS})


def _likely_kinds(tables: Sequence[RawTable], hints: Hints) -> list[Kind]:
    """What tables may be, the likeliest first, by the quantities that are swept in the first."""
    if _is_degradation(tables, hints):
        return ["degradation"]
    table = tables[0]
    roles = [role_of(column, hints)[0] for column in table.columns]
    if not any(roles):
        has_frequency = name_columns(table, hints, "f").columns[0].header == "f"
        return ["spectrum" if has_frequency else "trace"]
    swept = {
        role
        for role, column in zip(roles, table.columns, strict=True)
        if len(set(column.values[:_ROWS_LOOKED_AT].tolist())) > _MOST_STEPS
    }
    if "f" in swept:
        return ["spectrum"]
    return ["sweep"] if swept & {"vg", "vd"} else ["trace", "sweep"]


def _column_meanings(table: RawTable, hints: Hints) -> list[dict[str, str | None]]:
    meanings = []
    for column in table.columns:
        role, unit = role_of(column, hints)
        meanings.append({"header": column.header, "quantity": role, "unit": unit or None})
    return meanings


def inspect_tables(tables: Sequence[RawTable], hints: Hints) -> Inspection:
    """Take a file's tables for the likeliest kind of measurement that they can be read as."""
    first = tables[0]
    unusable = Inspection(
        file=str(first.path),
        format=first.format,
        kind=None,
        rows=sum(len(table.lines) for table in tables),
        columns=_column_meanings(first, hints),
        stated=dict(first.stated),
        polarity=None,
        curves=[],
        notes=list(first.notes),
        problem=None,
    )
    problems = []
    for kind in _likely_kinds(tables, hints):
        try:
            found = _READ_AS[kind](tables, hints)
        except InputError as error:
            line = f" (line {error.line})" if error.line else ""
            problems.append(f"{error.cause}. {error.remedy}{line}")
        else:
            return replace(
                unusable, kind=kind, polarity=found.polarity, curves=found.curves, notes=found.notes
            )
    return replace(unusable, problem=problems[0])
