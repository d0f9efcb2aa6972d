"""Finds the points and devices of a sweep that are not the transistor's own behaviour."""

from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.measurements.types import MIN_POINTS, Curve


def in_compliance(current: Array) -> Mask:
    """Three or more points at the file's largest current, if that is a round number."""
    magnitude = np.abs(current)
    top = float(np.max(magnitude, initial=0.0, where=np.isfinite(magnitude)))
    limit = float(f"{top:.2e}")
    clipped = magnitude > (1 - 3e-4) * limit
    rounded = (
        abs(top - limit) <= 3e-4 * limit and round(float(f"{top:.2e}".split("e")[0]) * 100) % 5 == 0
    )
    # A curve that merely flattens has many points close below its top; a clipped one has few.
    abrupt = np.sum(~clipped & (magnitude > 0.997 * limit)) < clipped.sum()
    return clipped & bool(top and rounded and abrupt and 3 <= clipped.sum() < len(current))


def passes(x: Array) -> list[Index]:
    """The rows of each one-way sweep, in the order measured. A shuffled table is one sweep."""
    step = np.diff(x)
    moving = np.flatnonzero(np.abs(step) > 1e-3 * np.ptp(x) / max(len(x), 1))
    if len(moving) < 2:
        return [np.arange(len(x))]
    jumps = np.abs(step[moving]) > 0.6 * np.ptp(x)
    turns = np.diff(np.sign(step[moving]), prepend=np.sign(step[moving[0]])) != 0
    turns[1:] &= ~jumps[:-1]
    parts = np.split(np.arange(len(x)), moving[turns | jumps] + 1)
    return parts if min(map(len, parts)) >= MIN_POINTS - 1 else [np.arange(len(x))]


def hysteresis(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
    """How far (V) the second pass lies above the first, at 10% to 50% of the top current."""
    levels = np.linspace(0.1, 0.5, 5) * min(np.abs(current).max() for _, current in (first, second))

    def voltages(x: Array, current: Array) -> Array:
        rising = slice(None, None, 1 if abs(current[-1]) >= abs(current[0]) else -1)
        reached = np.maximum.accumulate(np.abs(current[rising]))
        return np.asarray(np.interp(levels, reached, x[rising]))

    return float(np.median(voltages(*second) - voltages(*first)))


def without_glitches(curve: Curve) -> Curve:
    """Drop lone on-state points that lie far outside the range of four orderly neighbours."""
    if len(curve.id) < 2 * MIN_POINTS:
        return curve
    a, before, here, after, b = np.lib.stride_tricks.sliding_window_view(curve.id, 5).T
    orderly = (a <= before) & (before <= after) & (after <= b)
    on = before > 1e-2 * np.quantile(curve.id, 0.9)
    glitch = orderly & on & ((here < before / 1.25) | (here > after * 1.25))
    kept = ~np.pad(glitch, 2)
    return replace(curve, vg=curve.vg[kept], vd=curve.vd[kept], id=curve.id[kept])


def faults_among(curves: list[Curve]) -> list[str | None]:
    """For each die's curve, why it does not belong with the others, if it does not."""
    sizes = [np.abs(curve.id) for curve in curves]
    ends = np.array([(np.quantile(size, 0.05), size.max()) for size in sizes]) + 1e-30
    usual_off, usual_on = np.median(ends, axis=0)
    some_switch = (ends[:, 1] > 1e3 * ends[:, 0]).any()

    def fault(curve: Curve, off: float, on: float) -> str | None:
        if curve.swept == "vg" and on < 30 * off and some_switch:
            return "it does not switch, so it is dead or shorted"
        if len(curves) > 2 and not 1 / 3 < on / usual_on < 3:
            return f"its current is {on / usual_on:.2g} times that of the median die"
        if len(curves) > 2 and curve.swept == "vg" and off > max(100 * usual_off, 1e-4 * on):
            return f"it leaks {off / usual_off:.2g} times as much as the median die"
        return None

    return [fault(curve, off, on) for curve, (off, on) in zip(curves, ends, strict=True)]
