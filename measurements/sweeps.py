"""From a table to current-voltage curves."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.measurements.columns import Hints, bias, require
from trapcard.measurements.readers import read_table
from trapcard.measurements.readers.table import Table
from trapcard.measurements.types import MIN_POINTS, Curve, Polarity, Sweep, bias_groups

#: Drain biases below this (V) are zero.
_ZERO_VD = 2e-5
#: More current (A) or voltage (V) than any transistor on a prober sees: the unit must be wrong.
_MAX_CURRENT, _MAX_VOLTAGE = 10.0, 250.0


def read_sweep(path: Path | str, hints: Hints | None = None) -> Sweep:
    """Read the Id-Vg and Id-Vd curves of a file, referred to the source and with n-type signs."""
    hints = hints or Hints()
    table = read_table(Path(path))
    current = require(table, "id", hints)
    vg = require(table, "vg", hints) if hints.vg is None else bias(table, "vg", hints, np.nan)
    vs = bias(table, "vs", hints, 0.0)
    vd, vb = bias(table, "vd", hints, np.nan) - vs, bias(table, "vb", hints, np.nan) - vs
    vg, vd, vb = vg - vs, vd, np.zeros_like(vb) if np.isnan(vb).all() else vb
    kept = np.isfinite(current + vg + vb) & (np.isfinite(vd) | np.isnan(vd).all())
    notes = list(table.notes)
    if not kept.all():
        first = table.lines[np.argmin(kept)]
        notes.append(f"{np.sum(~kept)} empty or overflowed rows left out, first on line {first}")
    for name, values, limit in (("id", current, _MAX_CURRENT), ("vg", vg, _MAX_VOLTAGE)):
        if (beyond := np.flatnonzero(np.abs(values) > limit)).size:
            cause = f"{name} = {values[beyond[0]]:g} is too large for SI units"
            raise table.error(cause, "Put the unit in the header, as in 'Id (uA)'.", beyond[0])
    kept &= ~(np.abs(vd) < _ZERO_VD)
    curves = _split(vg[kept], vd[kept], vb[kept], current[kept])
    if not curves:
        cause = f"holds no sweep of {MIN_POINTS} or more points at a non-zero drain bias"
        raise table.error(cause, "Check that it is an Id-Vg or Id-Vd measurement.")
    polarity, curves = _mirror(table, curves, hints.polarity)
    cleaned = [_without_glitches(curve) for curve in curves]
    if glitches := sum(len(a.id) - len(b.id) for a, b in zip(curves, cleaned, strict=True)):
        notes.append(f"{glitches} single points far off their curve left out")
    return Sweep(table.path, polarity, tuple(cleaned), table.stated, tuple(notes))


def _split(vg: Array, vd: Array, vb: Array, current: Array) -> list[Curve]:
    if len(vg) < MIN_POINTS:
        return []
    gates, drains = (len(np.unique(group_close(v, 1e-4, 0.01))) for v in (vg, vd))
    swept: Literal["vg", "vd"] = "vg" if gates >= min(drains, 15) else "vd"
    x, held = (vg, vd) if swept == "vg" else (vd, vg)
    curves = []
    for rows in bias_groups(held, np.where(np.abs(vb) < 1e-3, 0, vb)):
        # Points measured twice, as in a dual sweep, are averaged.
        point = group_close(x[rows], 1e-6)
        axis, mean = (np.bincount(point, v[rows]) / np.bincount(point) for v in (x, current))
        if len(axis) >= MIN_POINTS:
            fixed = np.full(len(axis), np.median(held[rows]))
            gate, drain = (axis, fixed) if swept == "vg" else (fixed, axis)
            curves.append(Curve(swept, gate, drain, round(float(np.median(vb[rows])), 3), mean))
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


def _mirror(table: Table, curves: list[Curve], stated: str | None) -> tuple[Polarity, list[Curve]]:
    """Give the curves n-type signs, whether the file holds signed values or magnitudes."""
    sign = _gate_direction(curves)
    if sign < 0 and stated == "n":
        cause = "the current falls as the gate voltage rises, as in a pMOS, but polarity is 'n'"
        raise table.error(cause, "Correct the polarity or the list of files.")
    gates = np.concatenate([curve.vg for curve in curves])
    drains = np.concatenate([curve.vd for curve in curves])
    if sign < 0 and gates.min() > -0.05 and not (drains < 0).any():
        cause = "a pMOS that conducts with no negative voltage has its source above ground"
        raise table.error(cause, "Give the source voltage as `vs`.")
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
        mirrored.append(Curve(curve.swept, vg[order], vd[order], float(vb) + 0.0, current))
    return "p" if sign < 0 or stated == "p" else "n", mirrored


def _forward_bias(curves: list[Curve]) -> bool:
    """Whether the current rises with the body voltage."""
    alike = [c for c in curves if np.isclose(c.held, curves[0].held, rtol=0.02, equal_nan=True)]
    low, high = min(alike, key=lambda c: c.vb), max(alike, key=lambda c: c.vb)
    return bool(np.abs(high.id).mean() > np.abs(low.id).mean())


def _without_glitches(curve: Curve) -> Curve:
    """Drop lone on-state points that lie far outside the range of four orderly neighbours."""
    if len(curve.id) < 2 * MIN_POINTS:
        return curve
    a, before, here, after, b = np.lib.stride_tricks.sliding_window_view(curve.id, 5).T
    orderly = (a <= before) & (before <= after) & (after <= b)
    on = before > 1e-2 * np.quantile(curve.id, 0.9)
    glitch = orderly & on & ((here < before / 1.25) | (here > after * 1.25))
    kept = ~np.pad(glitch, 2)
    return replace(curve, vg=curve.vg[kept], vd=curve.vd[kept], id=curve.id[kept])
