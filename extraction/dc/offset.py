"""Finds an offset in the drain voltage, from where the current extrapolates to zero."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.measurements.types import LINEAR_VD, Curve

#: In strong inversion, each further power of Vd in the current is smaller by Vd over this (V).
_BEND = 0.3
#: Through more curves than this, a polynomial only magnifies their noise.
_MAX_CURVES = 4
#: An offset counts from this many standard errors, and this share of the lowest drain bias.
_SIGNIFICANT, _MATERIAL = 3.0, 0.005


def _zero_crossing(drains: Array, currents: Array) -> Estimate:
    """Follow polynomials through `currents` [drain, gate] down to zero current.

    The error holds the scatter over the gate voltages, and the power of Vd that they lack.
    """
    intercept, slope = np.polynomial.polynomial.polyfit(drains, currents, len(drains) - 1)[:2]
    zeros = -intercept / np.maximum(slope, 1e-30)
    next_power = float(np.prod(drains)) / _BEND ** (len(drains) - 1)
    return Estimate(float(np.median(zeros)), math.hypot(zeros.std(), next_power))


def find_drain_offset(curves: Sequence[Curve]) -> Estimate | None:
    """The stated drain voltage (V) at which no current flows; None unless it is clearly not zero.

    It takes transfer curves at two or more low drain biases, and uses their top third.
    """
    low = [c for c in curves if c.swept == "vg" and not c.vb and c.held <= LINEAR_VD]
    low = sorted(low, key=lambda curve: curve.held)[:_MAX_CURVES]
    drains = np.array([curve.held for curve in low])
    if len(low) < 2 or np.diff(drains).min() < 0.1 * drains[0]:
        return None
    start, end = max(c.vg[0] for c in low), min(c.vg[-1] for c in low)
    if start >= end:
        return None
    gates = np.linspace(end - (end - start) / 3, end, 15)
    currents = np.array([np.interp(gates, curve.vg, curve.id) for curve in low])
    offset = min(
        (_zero_crossing(drains[:count], currents[:count]) for count in range(2, len(low) + 1)),
        key=lambda found: found.stderr or 0.0,
    )
    least = max(_SIGNIFICANT * (offset.stderr or 0.0), _MATERIAL * drains[0])
    return offset if least < abs(offset.value) < drains[0] / 2 else None


def without_drain_offset(curves: Sequence[Curve]) -> tuple[tuple[Curve, ...], Estimate | None]:
    """The curves at their true drain voltages, and the offset that was taken away."""
    if not (offset := find_drain_offset(curves)):
        return tuple(curves), None
    return tuple(replace(curve, vd=curve.vd - offset.value) for curve in curves), offset


def offset_warning(offsets: Sequence[Estimate]) -> str:
    """One warning for the offsets of several devices."""
    millivolts = sorted(1e3 * offset.value for offset in offsets)
    low, high = (f"{value:.2g}" for value in (millivolts[0], millivolts[-1]))
    devices = f" in {len(offsets)} devices" if len(offsets) > 1 else ""
    return (
        f"a drain offset of {low if low == high else f'{low} to {high}'} mV was found{devices}: "
        "the current reaches zero at that |Vds|, and not at 0. It is taken off the sweeps' drain "
        "voltages. Check the zero of the source and drain supplies"
    )
