"""Sorts the points of a table into curves, by their biases and by the ways that they were swept."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Index, Mask, group_close
from trapcard.measurements.hints import Direction
from trapcard.measurements.screening import hysteresis, passes
from trapcard.measurements.types import MIN_POINTS, Curve, bias_groups


class Points(NamedTuple):
    """Voltages [V] and drain current [A] as the file signs them, and the `number` of each curve."""

    vg: Array
    vd: Array
    vb: Array
    current: Array
    number: Array

    def of(self, rows: Mask) -> "Points":
        """Some of them."""
        return Points(*(own[rows] for own in self))


def split_curves(points: Points, direction: Direction) -> list[Curve]:
    """Passes that reach the same current are one curve, measured again or there and back."""
    vg, vd, vb, current, number = points
    if len(vg) < MIN_POINTS:
        return []
    gates, drains = (len(np.unique(group_close(v, 3e-5, 0.01))) for v in (vg, vd))
    swept: Literal["vg", "vd"] = "vg" if gates >= min(drains, 15) else "vd"
    x, held = (vg, vd) if swept == "vg" else (vd, vg)
    curves = []
    for rows in bias_groups(held, np.where(np.abs(vb) < 1e-3, 0, vb)):
        parts = [rows[number[rows] == k] for k in np.unique(number[rows])]
        if max(map(len, parts)) == 1:  # each column of a matrix is one point of the sweep
            parts = [rows]
        runs = [part[run] for part in parts for run in passes(x[part])]
        labels = group_close(np.array([np.abs(current[run]).max() for run in runs]), 0, 0.25)
        for label in dict.fromkeys(labels.tolist()):
            alike = [run for run, k in zip(runs, labels, strict=True) if k == label]
            gap = _hysteresis(points, alike) if swept == "vg" else None
            if gap is not None and direction != "mean":
                alike = [run for run in alike if _turns_on(current[run]) == (direction == "up")]
            own = np.concatenate(alike)
            point = group_close(x[own], _same_point(x[alike[0]], len(alike)))
            axis, mean = (np.bincount(point, v[own]) / np.bincount(point) for v in (x, current))
            if len(axis) >= MIN_POINTS:
                fixed = np.full(len(axis), np.median(held[own]))
                gate, drain = (axis, fixed) if swept == "vg" else (fixed, axis)
                body, is_mean = round(float(np.median(vb[own])), 3), direction == "mean"
                curves.append(
                    Curve(swept, gate, drain, body, mean, gap, gap is not None and is_mean)
                )
    return curves


def _same_point(x: Array, passes: int) -> float:
    """The distance [V] within which points are one. A read-back differs from pass to pass."""
    return max(1e-6, 0.1 * float(np.median(np.abs(np.diff(x)))) if passes > 1 and len(x) > 1 else 0)


def _turns_on(current: Array) -> bool:
    third = len(current) // 3 + 1
    return bool(np.abs(current[-third:]).mean() > np.abs(current[:third]).mean())


def _hysteresis(points: Points, runs: Sequence[Index]) -> float | None:
    """How much harder the device is to turn on [V] on its way down than on its way up."""
    gaps = []
    for one, other in pairwise(runs):
        if _turns_on(points.current[one]) != _turns_on(points.current[other]):
            up, down = (one, other) if _turns_on(points.current[one]) else (other, one)
            shift = hysteresis(*((points.vg[own], points.current[own]) for own in (up, down)))
            gaps.append(shift * float(np.sign(points.vg[up[-1]] - points.vg[up[0]])))
    return max(gaps, key=abs, default=None)
