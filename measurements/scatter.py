"""How noisy a measurement is, judged from the measurement alone."""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Mask, rms, robust_sigma
from trapcard.measurements.types import Curve

#: A current counts once it is this many times the floor.
_ABOVE_FLOOR = 8.0
#: The range in which a model is judged: above this current (A) and this share of the maximum.
JUDGED_CURRENT, JUDGED_SHARE = 20e-9, 1e-4


@dataclass(frozen=True)
class CurveScatter:
    """A curve's relative noise and off-state floor (A), and what they mean for each point."""

    relative: float
    floor: float
    usable: Mask
    judged: Mask
    sigma: Array


def curve_scatter(curve: Curve, min_current: float | None = None) -> CurveScatter:
    """Find the floor and the noise. `sigma` is each point's relative standard deviation.

    `min_current` replaces the automatic lower end of the usable and judged ranges.
    """
    current, top = curve.id, curve.id.max()
    start, floor = _off_state(curve) if curve.swept == "vg" else (0, 0.0)
    usable = (np.arange(len(current)) >= start) & (current > _ABOVE_FLOOR * floor)
    judged = usable & (current > max(min(JUDGED_CURRENT, top / 100), JUDGED_SHARE * top))
    if min_current is not None:
        usable = judged = current > min_current
    upper = usable & (current > 0.15 * top)
    relative = max(_roughness(curve.x[upper], current[upper]), 1e-5)
    sigma = np.hypot(relative, floor / np.maximum(np.abs(current), 1e-30))
    return CurveScatter(relative, floor, usable, judged, sigma)


def _off_state(curve: Curve) -> tuple[int, float]:
    """The first index above the off state, and the level of leakage or noise just below it."""
    current, top = curve.id, curve.id.max()
    stride = int(np.clip(np.round(0.03 / np.median(np.diff(curve.vg))), 1, len(current) // 5 or 1))
    low, high = current[:-stride], current[stride:]
    stalled = np.flatnonzero((low <= 0) | ((low >= high) & (low < 0.05 * top)))
    start = int(stalled[-1]) + 1 if stalled.size else 0
    if start < len(low) and current[start:].min() > 0:
        # Below its steepest part, a curve that flattens is running into its floor.
        slope = (
            np.log(high[start:] / low[start:]) / (curve.vg[stride:] - curve.vg[:-stride])[start:]
        )
        flat = np.flatnonzero(slope[: np.argmax(slope)] < 0.5 * slope.max())
        start += int(flat[-1]) + 1 if flat.size else 0
    return start, rms(current[max(start - 6 * stride, 0) : start]) if start else 0.0


def _roughness(x: Array, y: Array) -> float:
    """Relative noise, from the part of each run of five points that no cubic explains."""
    if len(x) < 6:
        return 1e-3
    xs, ys = (np.lib.stride_tricks.sliding_window_view(v, 5) for v in (x, y))
    weights = 1 / (xs[:, :, None] - xs[:, None, :] + np.eye(5)).prod(axis=2)
    excess = (weights * ys).sum(axis=1) / np.linalg.norm(weights * ys, axis=1)
    return rms(excess[np.abs(excess) <= 5 * robust_sigma(excess)])


def spectrum_scatter(psd: Array) -> float:
    """Standard deviation of a spectrum's logarithm from bin to bin, ignoring narrow lines."""
    curvature = np.diff(np.log(psd), 2) / np.sqrt(6)
    return max(rms(curvature[np.abs(curvature) <= 4.5 * robust_sigma(curvature)]), 1e-4)
