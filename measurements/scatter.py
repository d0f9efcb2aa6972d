"""How noisy a measurement is, judged from the measurement alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trapcard.common.arrays import Array, Mask, rms, robust_sigma
from trapcard.measurements.types import Curve

#: Five points are the fewest that a cubic does not pass through.
_RUN_POINTS = 5
#: Guards against dividing by a current of zero [A].
_TINY_CURRENT = 1e-30

# The values below were chosen, not derived.
#: A current counts once it is this many times the floor.
_ABOVE_FLOOR = 8.0
#: The range in which a model is judged: above this current [A] and this share of the maximum.
JUDGED_CURRENT, JUDGED_SHARE = 20e-9, 1e-4
#: On a curve of small currents, this share of the maximum stands in for `JUDGED_CURRENT`.
_SMALL_CURVE_SHARE = 0.01
#: Noise is measured above this share of the maximum, where a curve is no longer exponential.
_ON_SHARE = 0.15
#: The relative noise of a curve that has too few points to show its own.
_ASSUMED_NOISE = 1e-3
#: The least relative noise of a curve and of a spectrum, so that exact data have finite weights.
_MIN_CURVE_NOISE, _MIN_SPECTRUM_NOISE = 1e-5, 1e-4
#: Beyond so many standard deviations, a value is a glitch of a curve or a line of a spectrum.
_GLITCH_SIGMAS, _LINE_SIGMAS = 5, 4.5
#: Slopes are taken over this step of Vg [V], so that noise does not rule those of a fine sweep...
_SLOPE_STEP = 0.03
#: ...but a curve is at least this many steps long.
_MIN_STEPS = 5
#: A current that fails to rise is in the off state only below this share of the maximum.
_OFF_SHARE = 0.05
#: A curve is running into its floor where its log slope is under this share of the steepest.
_FLAT_SHARE = 0.5
#: The floor is the rms current over this many steps below the end of the off state.
_FLOOR_STEPS = 6


@dataclass(frozen=True)
class CurveScatter:
    """A curve's noise, and what it means for each point.

    Attributes
    ----------
    relative : the standard deviation of the on-current, as a share of it
    floor : the leakage or noise of the off state [A]
    usable : the points that stand clear of the floor
    judged : those of them at which a model is judged
    sigma : each point's relative standard deviation, from both `relative` and `floor`
    """

    relative: float
    floor: float
    usable: Mask
    judged: Mask
    sigma: Array


class _OffState(NamedTuple):
    """The index of the first point above the off state, and the floor [A] just below it."""

    end: int = 0
    floor: float = 0.0


def curve_scatter(curve: Curve, min_current: float | None = None) -> CurveScatter:
    """Find a curve's off-state floor and its relative noise.

    Parameters
    ----------
    curve : a transfer curve, or an output curve, which is taken to have no floor
    min_current : replaces the automatic lower end of the usable and judged ranges [A]
    """
    current, top = curve.id, curve.id.max()
    off = _off_state(curve) if curve.swept == "vg" else _OffState()
    if min_current is None:
        usable = (np.arange(len(current)) >= off.end) & (current > _ABOVE_FLOOR * off.floor)
        least_judged = max(min(JUDGED_CURRENT, _SMALL_CURVE_SHARE * top), JUDGED_SHARE * top)
        judged = usable & (current > least_judged)
    else:
        usable = judged = current > min_current
    on = usable & (current > _ON_SHARE * top)
    relative = max(_relative_noise(curve.x[on], current[on]), _MIN_CURVE_NOISE)
    sigma = np.hypot(relative, off.floor / np.maximum(np.abs(current), _TINY_CURRENT))
    return CurveScatter(
        relative=relative, floor=off.floor, usable=usable, judged=judged, sigma=sigma
    )


def spectrum_scatter(psd: Array) -> float:
    """The standard deviation of ln density from bin to bin, ignoring narrow lines.

    It comes from second differences, which remove the spectrum's slope. If the bins are
    independent, those have 1 + 4 + 1 times the variance of one.
    """
    differences = np.diff(np.log(psd), 2) / np.sqrt(6)
    return max(_clipped_rms(differences, _LINE_SIGMAS), _MIN_SPECTRUM_NOISE)


def _off_state(curve: Curve) -> _OffState:
    """Where a transfer curve leaves the leakage or noise of its off state."""
    points_per_step = np.round(_SLOPE_STEP / np.median(np.diff(curve.vg)))
    stride = int(np.clip(points_per_step, 1, max(len(curve.id) // _MIN_STEPS, 1)))
    end = _start_of_steady_rise(curve.id, stride)
    end += _flat_points(curve.vg[end:], curve.id[end:], stride)
    if end == 0:
        return _OffState()
    return _OffState(end, floor=rms(curve.id[max(end - _FLOOR_STEPS * stride, 0) : end]))


def _start_of_steady_rise(current: Array, stride: int) -> int:
    """The index after the last current that is not positive, or is small and fails to rise."""
    here, ahead = current[:-stride], current[stride:]
    stalled = (here >= ahead) & (here < _OFF_SHARE * current.max())
    return _after_last((here <= 0) | stalled)


def _flat_points(vg: Array, current: Array, stride: int) -> int:
    """How many points at the start flatten into the floor, below the curve's steepest part."""
    if not (len(current) > stride and current.min() > 0):
        return 0
    log_slope = np.log(current[stride:] / current[:-stride]) / (vg[stride:] - vg[:-stride])
    below_steepest = log_slope[: np.argmax(log_slope)]
    return _after_last(below_steepest < _FLAT_SHARE * log_slope.max())


def _after_last(marked: Mask) -> int:
    """The index that follows the last marked point, or 0 if none is marked."""
    indices = np.flatnonzero(marked)
    return int(indices[-1]) + 1 if indices.size else 0


def _relative_noise(x: Array, y: Array) -> float:
    """The relative noise of `y`, from the part of each run of five points that no cubic explains.

    That part is the run's fourth divided difference, ``sum(y[i] / prod(x[i] - x[j]))`` over j other
    than i. It is divided by the standard deviation that a relative noise of 1 would give it.
    """
    if len(x) <= _RUN_POINTS:
        return _ASSUMED_NOISE
    x_runs, y_runs = sliding_window_view(x, _RUN_POINTS), sliding_window_view(y, _RUN_POINTS)
    # The identity matrix keeps each point's distance from itself out of the product.
    distances = x_runs[:, :, None] - x_runs[:, None, :] + np.eye(_RUN_POINTS)
    weights = 1 / distances.prod(axis=2)
    terms = weights * y_runs
    return _clipped_rms(terms.sum(axis=1) / np.linalg.norm(terms, axis=1), _GLITCH_SIGMAS)


def _clipped_rms(values: Array, sigmas: float) -> float:
    """The rms of zero-centred values, without those beyond so many robust standard deviations."""
    return rms(values[np.abs(values) <= sigmas * robust_sigma(values)])
