"""Finds an offset in the drain voltage, from where the current extrapolates to zero."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.measurements.types import Curve
from trapcard.physics.constants import LINEAR_VD

#: In strong inversion, each further power of Vd in the current is smaller by about Vd over this
#: voltage [V]. The value was chosen; it is of the order of the overdrive.
_CURVATURE_VOLTAGE = 0.3
#: Through more curves than this, a polynomial only magnifies their noise. Chosen.
_MAX_CURVES = 4
#: The drain biases must differ by this share of the lowest, to fix a slope. Chosen.
_MIN_VD_STEP = 0.1
#: The number of gate voltages at which the current is followed to zero. Chosen.
_GATE_POINTS = 15
#: An offset counts from this many standard errors, and this share of the lowest drain bias, which
#: is also its effect on the current there. Both were chosen.
_SIGNIFICANT_ERRORS, _MIN_OFFSET_SHARE = 3.0, 0.005
#: A crossing further from zero than this share of the lowest drain bias is not believed. Chosen.
_MAX_OFFSET_SHARE = 0.5


def find_drain_offset(curves: Sequence[Curve]) -> Estimate | None:
    """The stated drain voltage [V] at which no current flows; None unless it is clearly not zero.

    It takes transfer curves at two or more low drain biases and no body bias. The top third of
    their gate range is taken to be in strong inversion, where Id is nearly proportional to Vd.
    """
    low = _low_bias_curves(curves)
    drains = np.array([curve.held for curve in low])
    if len(low) < 2 or np.diff(drains).min() < _MIN_VD_STEP * drains[0]:
        return None
    first_vg, last_vg = max(curve.vg[0] for curve in low), min(curve.vg[-1] for curve in low)
    if first_vg >= last_vg:
        return None
    gates = np.linspace(last_vg - (last_vg - first_vg) / 3, last_vg, _GATE_POINTS)
    currents = np.array([np.interp(gates, curve.vg, curve.id) for curve in low])

    # Each further curve takes in one more power of Vd, but adds noise.
    trials = [_zero_crossing(drains[:count], currents[:count]) for count in range(2, len(low) + 1)]
    offset = min(trials, key=lambda trial: trial.stderr or 0.0)
    smallest = max(_SIGNIFICANT_ERRORS * (offset.stderr or 0.0), _MIN_OFFSET_SHARE * drains[0])
    return offset if smallest < abs(offset.value) < _MAX_OFFSET_SHARE * drains[0] else None


def _low_bias_curves(curves: Sequence[Curve]) -> list[Curve]:
    """The first few linear transfer curves without body bias, by rising drain bias."""
    linear = [
        curve
        for curve in curves
        if curve.swept == "vg" and not curve.vb and curve.held <= LINEAR_VD
    ]
    return sorted(linear, key=lambda curve: curve.held)[:_MAX_CURVES]


def _zero_crossing(drains: Array, currents: Array) -> Estimate:
    """The drain voltage [V] at which polynomials through the currents reach zero.

    The crossing lies near Vd = 0, so their constant and linear terms give it. The error holds its
    scatter over the gate voltages, and the first power of Vd that the polynomials lack.

    Parameters
    ----------
    drains : stated drain voltages [V]
    currents : [A], indexed [drain voltage, gate voltage]
    """
    degree = len(drains) - 1
    intercept, slope, *_ = np.polynomial.polynomial.polyfit(drains, currents, degree)
    crossings = -intercept / np.maximum(slope, 1e-30)  # a current that does not rise has none
    truncation = float(np.prod(drains)) / _CURVATURE_VOLTAGE**degree
    return Estimate(float(np.median(crossings)), math.hypot(crossings.std(), truncation))


def without_drain_offset(curves: Sequence[Curve]) -> tuple[tuple[Curve, ...], Estimate | None]:
    """The curves at their true drain voltages, and the offset [V] that was taken away."""
    offset = find_drain_offset(curves)
    if offset is None:
        return tuple(curves), None
    return tuple(replace(curve, vd=curve.vd - offset.value) for curve in curves), offset


def offset_warning(offsets: Sequence[Estimate]) -> str:
    """One warning for the offsets [V] of several devices."""
    millivolts = [1e3 * offset.value for offset in offsets]
    low, high = f"{min(millivolts):.2g}", f"{max(millivolts):.2g}"
    size = low if low == high else f"{low} to {high}"
    devices = f" in {len(offsets)} devices" if len(offsets) > 1 else ""
    return (
        f"a drain offset of {size} mV was found{devices}: "
        "the current reaches zero at that |Vds|, and not at 0. It is taken off the sweeps' drain "
        "voltages. Check the zero of the source and drain supplies"
    )
