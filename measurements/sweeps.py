"""From a table to current-voltage curves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.common.errors import InputError
from trapcard.common.units import engineering
from trapcard.measurements.columns import (
    find,
    left_out,
    missing,
    role_of,
    terminals,
    unclaimed,
    values_of,
)
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.shapes import CURVE
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.screening import hysteresis, in_compliance, passes, without_glitches
from trapcard.measurements.types import MIN_POINTS, Curve, Polarity, Sweep, bias_groups

#: Drain biases below this (V) are zero.
_ZERO_VD = 2e-5
#: Two supplies that are set alike differ by less than this (V).
_MAX_OFFSET = 2e-3
#: More current (A) or voltage (V) than any transistor on a prober sees: the unit must be wrong.
_MAX_CURRENT, _MAX_VOLTAGE = 10.0, 250.0


def read_sweeps(path: Path | str, hints: Hints | None = None) -> tuple[Sweep, ...]:
    """Read each device of a file, as `sweeps_in` finds them."""
    return sweeps_in(read_tables(Path(path)), hints or Hints())


def sweeps_in(tables: Sequence[RawTable], hints: Hints) -> tuple[Sweep, ...]:
    """Each device in a file's tables: a sheet, a test record, or a column of currents is one.

    Curves are referred to the source, and have n-type signs. A device that cannot be used is left
    out with a note, unless there is no other.
    """
    sweeps, errors = [], []
    for table in tables:
        try:
            currents = _currents(table, hints)
        except InputError as error:
            errors.append((table.part, error))
            continue
        for name, current in currents.items():
            part = f"{table.part} {name}".strip()
            try:
                sweeps.append(replace(_sweep(table, current, hints), part=part))
            except InputError as error:
                errors.append((part, error))
    if not sweeps:
        raise errors[0][1]
    notes = tuple(f"{part} left out: {error.cause}" for part, error in errors)
    return (replace(sweeps[0], notes=sweeps[0].notes + notes), *sweeps[1:])


def read_sweep(path: Path | str, hints: Hints | None = None) -> Sweep:
    """Read a file that holds one device."""
    return only_sweep(read_sweeps(path, hints), path)


def only_sweep(sweeps: Sequence[Sweep], path: Path | str) -> Sweep:
    """The device of a file that must hold just one."""
    if len(sweeps) > 1:
        raise InputError(f"holds {len(sweeps)} devices", "Give a file with one.", path)
    return sweeps[0]


def _currents(table: RawTable, hints: Hints) -> dict[str, Array]:
    if (current := find(table, "id", hints)) is not None:
        return {"": current}
    if not (columns := unclaimed(table, hints)) or table.columns[0].header == "column 1":
        raise missing(table, "id")
    if len(columns) == 1 and not columns[0].header.startswith("value"):
        raise missing(table, "id")
    return {
        column.header if len(columns) > 1 else "": values_of(table, column, "A")
        for column in columns
    }


def _mixed_ages(table: RawTable, hints: Hints) -> list[str]:
    """A note if sweeps from several stress times are about to be averaged."""
    if not any(
        role_of(column, hints)[0] == "stress_time"
        and len(np.unique(column.values[np.isfinite(column.values)])) > 1
        for column in table.columns
    ):
        return []
    return ["sweeps of several stress times are averaged; such a file belongs in [[degradation]]"]


def _sweep(table: RawTable, current: Array, hints: Hints) -> Sweep:
    vg, vd, vb = terminals(table, hints)
    if np.isnan(vg).all():
        raise missing(table, "vg")
    kept = np.isfinite(current + vg + vb) & (np.isfinite(vd) | np.isnan(vd).all())
    notes = [*table.notes, *left_out(table, kept), *_mixed_ages(table, hints)]
    for name, values, limit in (("id", current, _MAX_CURRENT), ("vg", vg, _MAX_VOLTAGE)):
        if (beyond := np.flatnonzero(np.abs(values) > limit)).size:
            cause = f"{name} = {values[beyond[0]]:g} is too large for SI units"
            raise table.error(cause, "Put the unit in the header, as in 'Id (uA)'.", beyond[0])
    if (clipped := in_compliance(current)).any():
        limit = np.abs(current[clipped]).max()
        notes.append(f"{clipped.sum()} points in compliance at {limit:.3g} A left out")
    gate = find(table, "ig", hints)
    if (
        gate is not None
        and kept.any()
        and (leak := np.nanquantile(np.abs(np.append(gate[kept], 0)), 0.9))
        > 0.2 * np.abs(current[kept]).max()
    ):
        raise table.error(
            f"the gate leaks {leak:.2g} A, which is not far below Id", "Leave the device out."
        )
    zero = np.abs(vd) < _ZERO_VD
    number = next(
        (column.values for column in table.columns if column.header == CURVE), np.zeros(len(vg))
    )
    curves, at_zero = (
        _split(vg[rows], vd[rows], vb[rows], current[rows], number[rows], own_notes)
        for rows, own_notes in ((kept & ~clipped & ~zero, notes), (kept & ~clipped & zero, []))
    )
    if not curves:
        cause = f"holds no sweep of {MIN_POINTS} or more points at a non-zero drain bias"
        raise table.error(cause, "Check that it is an Id-Vg or Id-Vd measurement.")
    if hints.family and np.isnan(curves[0].held):
        if len(hints.family) != len(curves):
            raise table.error(
                f"holds {len(curves)} curves, and `family` lists {len(hints.family)}", "Correct it."
            )
        curves = [
            replace(c, vd=np.full(len(c.vg), v - (hints.vs or 0)))
            for c, v in zip(curves, hints.family, strict=True)
        ]
    curves = _grounded(table, curves, at_zero, hints, notes)
    polarity, curves = _mirror(table, curves, hints.polarity)
    cleaned = [without_glitches(curve) for curve in curves]
    if glitches := sum(len(a.id) - len(b.id) for a, b in zip(curves, cleaned, strict=True)):
        notes.append(f"{glitches} single points far off their curve left out")
    if hints.vd is not None and len(cleaned) > len({(c.held, c.vb) for c in cleaned}):
        cause = f"holds {len(cleaned)} different curves, and one `vd` is given"
        raise table.error(cause, "List their drain biases as `family` instead.")
    return Sweep(table.path, polarity, tuple(cleaned), table.stated, tuple(notes))


def _split(
    vg: Array, vd: Array, vb: Array, current: Array, number: Array, notes: list[str]
) -> list[Curve]:
    if len(vg) < MIN_POINTS:
        return []
    gates, drains = (len(np.unique(group_close(v, 3e-5, 0.01))) for v in (vg, vd))
    swept: Literal["vg", "vd"] = "vg" if gates >= min(drains, 15) else "vd"
    x, held = (vg, vd) if swept == "vg" else (vd, vg)
    curves, shifts = [], []
    for rows in bias_groups(held, np.where(np.abs(vb) < 1e-3, 0, vb)):
        runs = [
            part[run]
            for k in np.unique(number[rows])
            for part in [rows[number[rows] == k]]
            for run in passes(x[part])
        ]
        # Passes that reach the same current are one curve, measured again or there and back.
        for before, run in pairwise(runs):
            back = (x[run[-1]] - x[run[0]]) * (x[before[-1]] - x[before[0]]) < 0
            if back and number[run[0]] == number[before[0]] and swept == "vg":
                shifts.append(hysteresis((x[before], current[before]), (x[run], current[run])))
        labels = group_close(np.array([np.abs(current[run]).max() for run in runs]), 0, 0.25)
        for label in dict.fromkeys(labels.tolist()):
            own = np.concatenate([run for run, k in zip(runs, labels, strict=True) if k == label])
            point = group_close(x[own], 1e-6)
            axis, mean = (np.bincount(point, v[own]) / np.bincount(point) for v in (x, current))
            if len(axis) >= MIN_POINTS:
                fixed = np.full(len(axis), np.median(held[own]))
                gate, drain = (axis, fixed) if swept == "vg" else (fixed, axis)
                curves.append(Curve(swept, gate, drain, round(float(np.median(vb[own])), 3), mean))
    if shifts:
        widest = engineering(float(f"{max(shifts, key=abs):.3g}"), "V")
        notes.append(f"dual sweep with a hysteresis of {widest}; both ways are averaged")
    return curves


def _gate_direction(curves: list[Curve]) -> float:
    """+1 if the current grows with the gate voltage, else -1."""
    if curves[0].swept == "vd":
        ordered = sorted(curves, key=lambda curve: curve.held)
        if len(ordered) == 1:
            return -1.0 if ordered[0].vd.mean() < 0 else 1.0
        return 1.0 if np.abs(ordered[-1].id).max() >= np.abs(ordered[0].id).max() else -1.0
    ends = np.array(
        [[np.median(np.abs(part)) for part in np.array_split(c.id, 5)[::4]] for c in curves]
    ).sum(axis=0)
    return 1.0 if ends[1] >= ends[0] else -1.0


def _at_source(curve: Curve, others: list[Curve]) -> bool:
    """Whether a curve carries no current, or only what an offset of its drain voltage explains."""
    if not others:
        return False
    weakest = min(others, key=lambda other: np.abs(other.id).max())
    share = np.abs(curve.id).max() / np.abs(weakest.id).max()
    offset = share * abs(curve.held - weakest.held)
    return bool(share < 0.02 or (share < 0.25 and offset < _MAX_OFFSET))


def _grounded(
    table: RawTable, curves: list[Curve], at_zero: list[Curve], hints: Hints, notes: list[str]
) -> list[Curve]:
    """A pMOS that conducts with no negative voltage has its source above ground.

    If the file has a drain voltage at which no current flows, that is the source's. The curves
    `at_zero` drain voltage then have a bias too.
    """
    lowest_gate, drains = min(c.vg.min() for c in curves), np.concatenate([c.vd for c in curves])
    if (
        _gate_direction(curves) > 0
        or lowest_gate < -0.05
        or (drains < 0).any()
        or hints.polarity == "n"
    ):
        return curves
    highest = max(curves, key=lambda curve: curve.held)
    if highest.swept != "vg" or not _at_source(highest, [c for c in curves if c is not highest]):
        cause = "a pMOS that conducts with no negative voltage has its source above ground"
        raise table.error(cause, "Give the source voltage as `vs`.")
    vs = highest.held
    notes.append(
        f"the source is taken to be at {vs:g} V, as no current flows at that drain voltage"
    )
    return [
        replace(c, vg=c.vg - vs, vd=c.vd - vs, vb=c.vb and c.vb - vs)
        for c in at_zero + curves
        if c is not highest
    ]


def _mirror(
    table: RawTable, curves: list[Curve], stated: str | None
) -> tuple[Polarity, list[Curve]]:
    """Give the curves n-type signs, whether the file holds signed values or magnitudes."""
    sign = _gate_direction(curves)
    if sign < 0 and stated == "n":
        cause = "the current falls as the gate voltage rises, as in a pMOS, but polarity is 'n'"
        raise table.error(cause, "Correct the polarity or the list of files.")
    body = np.array([curve.vb for curve in curves]) * sign
    if sign > 0 and stated == "p" and body.min() >= 0 and not _forward_bias(curves):
        body = -body  # magnitudes of a reverse bias
    mirrored = []
    for curve, vb in zip(curves, body, strict=True):
        vg, vd, current = sign * curve.vg, curve.vd, curve.id
        forward = np.arange(len(vd))
        if vd.min() < 0 < vd.max():  # an output curve through zero: keep the forward half
            forward = np.flatnonzero(sign * vd > 0)
        vd = np.abs(vd)
        order = forward[np.argsort((vg if curve.swept == "vg" else vd)[forward])]
        current = current[order] * (-1 if current[order].sum() < 0 else 1)
        mirrored.append(Curve(curve.swept, vg[order] + 0.0, vd[order], float(vb) + 0.0, current))
    return "p" if sign < 0 or stated == "p" else "n", mirrored


def _forward_bias(curves: list[Curve]) -> bool:
    """Whether the current rises with the body voltage."""
    alike = [c for c in curves if np.isclose(c.held, curves[0].held, rtol=0.02, equal_nan=True)]
    low, high = min(alike, key=lambda c: c.vb), max(alike, key=lambda c: c.vb)
    return bool(np.abs(high.id).mean() > np.abs(low.id).mean())
