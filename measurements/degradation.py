"""From a table to a device's readings between stresses: sweeps, or shifts worked out from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.common.errors import InputError
from trapcard.measurements.columns import columns_of, find, left_out, locate, missing, terminals
from trapcard.measurements.failures import noting_failures
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.readings import Readings
from trapcard.measurements.roles import chosen_sheets, understand
from trapcard.measurements.screening import passes
from trapcard.measurements.stress_times import (
    check_count,
    order_note,
    per_step_note,
    repeated,
    stress_times,
)
from trapcard.measurements.sweeps import sweeps_in
from trapcard.measurements.types import (
    MIN_POINTS,
    Curve,
    Sweep,
    bias_groups,
    linear_curve,
    saturated_curve,
)

#: The quantities that a file may hold in place of sweeps.
RESULTS = ("dvt", "vt", "dbeta")
#: With this many rows for each gate voltage, a sweep was made twice, even if once in part.
_ROWS_OF_A_REPEAT = 1.5


@dataclass(frozen=True)
class _Step:
    """The rows of a table that share one stress time [s]."""

    time: float
    table: RawTable


def readings_in(tables: Sequence[RawTable], hints: Hints) -> tuple[Readings, ...]:
    """Each device in a file's tables.

    A sheet or test record is a device, unless each holds one stress time. A device that cannot be
    used is left out with a note, unless there is no other.
    """
    understood, failures = [], []
    for table in chosen_sheets(tables, hints):
        try:
            understood.append(understand_readings(table, hints))
        except InputError as error:  # a sheet of settings, say
            failures.append(error)
    if not (
        timed := [
            own for own in understood if columns_of(own, "stress_time") or columns_of(own, "t")
        ]
    ):
        raise failures[0] if failures else missing(understood[0], "stress_time", hints)
    if len(timed) > 1 and all(len(_steps([table], hints)) == 1 for table in timed):
        return (replace(_device(timed, hints), part=""),)
    devices, errors = [], []
    for table in timed:
        try:
            devices.append(_device([table], hints))
        except InputError as error:
            errors.append((table.part, error))
    return noting_failures(devices, errors)


def understand_readings(table: RawTable, hints: Hints) -> RawTable:
    """As sweeps, unless it names results and no gate voltage."""
    levels = understand(table, hints, "levels")
    has_results = any(columns_of(levels, role) for role in RESULTS)
    return (
        levels
        if has_results and not columns_of(levels, "vg")
        else understand(table, hints, "sweep")
    )


def _device(tables: Sequence[RawTable], hints: Hints) -> Readings:
    first = tables[0]
    steps = _steps(tables, hints)
    has_results = any(locate(first, role, hints) for role in RESULTS)
    if max((len(step.table.lines) for step in steps), default=0) >= MIN_POINTS and (
        not has_results or (locate(first, "vg", hints) and locate(first, "id", hints))
    ):
        readings = _from_sweeps(steps, hints)
    elif has_results:
        readings = _from_results(steps, first, hints)
    else:
        cause = f"holds neither dvt, nor a sweep of {MIN_POINTS} or more points per stress time"
        remedy = (
            "Give the columns stress_time, vg and id, or stress_time and dvt; `columns` maps other "
            "names. A current that was read at one bias belongs in [[stress]]."
        )
        raise first.error(cause, remedy)
    check_count(readings.times, first)
    untimed = left_out(first, np.isfinite(stress_times(first, hints)))
    disorder = order_note(readings.times, readings.lines) if len(tables) == 1 else []
    notes = (*first.notes, *untimed, *readings.notes, *(disorder or per_step_note(readings.times)))
    return replace(readings, part=first.part, stated=first.stated, notes=notes)


def _steps(tables: Sequence[RawTable], hints: Hints) -> list[_Step]:
    """The tables' rows by their stress time, in rising order."""
    steps = []
    for table in tables:
        times = stress_times(table, hints)
        distinct = np.unique(times[np.isfinite(times)])
        steps += [
            _Step(float(time), replace(table.rows(times == time), notes=())) for time in distinct
        ]
    steps.sort(key=lambda step: step.time)
    for before, step in pairwise(steps):
        if step.time == before.time:
            raise repeated(step.table, step.time, row=0)
    return steps


def _from_results(steps: Sequence[_Step], table: RawTable, hints: Hints) -> Readings:
    """A row per time. Shifts count from the row of time 0, if there is one."""
    for step in steps:
        if len(step.table.lines) > 1:
            raise repeated(step.table, step.time, row=1)
    times = np.array([step.time for step in steps])
    lines = np.array([step.table.lines[0] for step in steps], dtype=np.intp)
    dvt, vt, dbeta = (_result(steps, role, hints) for role in RESULTS)
    if dvt is None and vt is not None:
        if times[0] > 0 or np.isnan(vt[0]):
            raise table.error("has no fresh threshold voltage", "Add a row with stress_time 0.")
        dvt = vt
    dvt, dbeta = (None if v is None else _from_fresh(times, v) for v in (dvt, dbeta))
    main = dbeta if dvt is None else dvt
    has_value = np.zeros(len(times), bool) if main is None else np.isfinite(main)
    kept = has_value & (times > 0)
    return Readings(
        table.path,
        part="",
        times=times[kept],
        lines=lines[kept],
        dvt=None if dvt is None else dvt[kept],
        dbeta=None if dbeta is None else dbeta[kept],
        notes=tuple(left_out(replace(table, lines=lines), has_value | (times == 0))),
    )


def _result(steps: Sequence[_Step], role: str, hints: Hints) -> Array | None:
    """A quantity at each step, or None if no step has it."""
    found = [find(step.table, role, hints) for step in steps]
    values = np.array([np.nan if own is None else own[0] for own in found])
    return values if np.isfinite(values).any() else None


def _from_fresh(times: Array, values: Array) -> Array:
    return np.asarray(values - values[0]) if times[0] == 0 and np.isfinite(values[0]) else values


def _from_sweeps(steps: Sequence[_Step], hints: Hints) -> Readings:
    """A sweep per time. An aged one that cannot be used is left out with a note."""
    for step in steps:
        _refuse_repeats(step, hints)
    first, *later = steps
    if first.time > 0:
        cause = f"has no fresh sweep: its first stress time is {first.time:g} s"
        remedy = "Add the sweep from before the stress, with stress_time 0."
        raise first.table.error(cause, remedy, row=0)
    fresh = _sweep(first, hints)
    linear, in_saturation = linear_curve(fresh.curves), saturated_curve(fresh.curves)
    aged, saturated, kept, notes = [], [], [], list(fresh.notes)
    for step in later:
        try:
            sweep = _sweep(step, hints)
            if not (curve := _like(linear, sweep)):
                raise step.table.error("it is not at the fresh sweep's drain and body bias", "")
        except InputError as error:
            where = f"{step.time:g} s (line {step.table.lines[0]})"
            notes.append(f"the sweep at {where} is left out: {error.cause}")
        else:
            kept.append(step)
            aged.append(curve)
            saturated.append(_like(in_saturation, sweep) if in_saturation else None)
            notes += [f"at {step.time:g} s: {note}" for note in sweep.notes if not fresh.notes]
    return Readings(
        first.table.path,
        part="",
        times=np.array([step.time for step in kept]),
        lines=np.array([step.table.lines[0] for step in kept], dtype=np.intp),
        fresh=fresh,
        aged=tuple(aged),
        saturated=tuple(saturated),
        notes=tuple(notes),
    )


def _refuse_repeats(step: _Step, hints: Hints) -> None:
    """A time may have sweeps at several biases, and each may go there and back, but only once."""
    vg, vd, vb = terminals(step.table, hints)
    if len(vg) < 2 * MIN_POINTS or np.isnan(vg).all():
        return
    for own in bias_groups(np.nan_to_num(vd), np.nan_to_num(vb)):
        rows = own[np.isfinite(vg[own])]
        if len(rows) < 2 * MIN_POINTS or (np.isnan(vd).all() and hints.family):
            continue
        points = group_close(vg[rows], 1e-4)
        distinct, firsts = np.unique(points, return_index=True)
        if len(distinct) < MIN_POINTS or len(rows) < _ROWS_OF_A_REPEAT * len(distinct):
            continue
        directions = [np.sign(vg[rows[run[-1]]] - vg[rows[run[0]]]) for run in passes(vg[rows])]
        if len(directions) != 2 or directions[0] == directions[1]:
            raise repeated(step.table, step.time, row=int(np.delete(rows, firsts)[0]))


def _sweep(step: _Step, hints: Hints) -> Sweep:
    sweep, *others = sweeps_in([step.table], hints)
    if others:
        raise step.table.error("has several columns of currents", "Give each device its own file.")
    if all(curve.swept != "vg" for curve in sweep.curves):
        cause = f"holds no Id-Vg sweep at {step.time:g} s"
        raise step.table.error(cause, "A threshold shift needs the gate to be swept.", row=0)
    return sweep


def _like(reference: Curve, sweep: Sweep) -> Curve | None:
    """The sweep's transfer curve at the bias of the fresh one."""
    for curve in sweep.curves:
        same_drain = np.isclose(curve.held, reference.held, rtol=0.02, equal_nan=True)
        if curve.swept == "vg" and same_drain and curve.vb == reference.vb:
            return curve
    return None
