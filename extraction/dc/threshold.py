"""Threshold in the linear region and in saturation, and subthreshold swing."""

import math
from dataclasses import dataclass

import numpy as np

from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.smoothing import SmoothCurve
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import norm
from trapcard.measurements.scatter import CurveScatter
from trapcard.measurements.types import Curve
from trapcard.physics.constants import thermal_voltage


@dataclass(frozen=True)
class MaxGm:
    """The tangent at the steepest point. `vt` is its intercept less Vd/2; None without Vd."""

    vt_intercept: Estimate
    vt: Estimate | None
    gm_max: Estimate
    vg_peak: float
    peak_at_end: bool


@dataclass(frozen=True)
class SaturationThreshold:
    """Where the steepest tangent to sqrt(Id) reaches zero (V), and where it touches the curve."""

    vt: Estimate
    vg_peak: float


@dataclass(frozen=True)
class Swing:
    """Swing (V per decade) and ideality over a range of Vg."""

    swing: Estimate
    n: Estimate
    window: Window


def fit_max_gm(smooth: SmoothCurve, vd: float) -> MaxGm:
    """Extrapolate Id linearly from the peak of gm."""
    vg = np.linspace(smooth.low, smooth.high, 801)
    current, gm = smooth.at(vg)
    d_current, d_gm = smooth.changes(vg)
    # The lower confidence limit keeps the peak off the noisy end of a sweep.
    k = int(np.argmax(gm - 2 * np.linalg.norm(d_gm, axis=0)))
    intercept = float(vg[k] - current[k] / gm[k])
    error = norm(d_current[:, k] / gm[k] - current[k] * d_gm[:, k] / gm[k] ** 2)
    return MaxGm(
        Estimate(intercept, error),
        None if math.isnan(vd) else Estimate(intercept - vd / 2, error),
        Estimate(float(gm[k]), norm(d_gm[:, k])),
        float(vg[k]),
        k > 0.98 * len(vg),
    )


def fit_saturation_threshold(smooth: SmoothCurve) -> SaturationThreshold:
    """Extrapolate sqrt(Id) linearly, as the square law suggests. The result includes DIBL."""
    vg = np.linspace(smooth.low, smooth.high, 801)
    current, gm = smooth.at(vg)
    d_current, d_gm = smooth.changes(vg)
    k = int(np.argmax((gm - 2 * np.linalg.norm(d_gm, axis=0)) / np.sqrt(current)))
    error = 2 * norm(d_current[:, k] / gm[k] - current[k] * d_gm[:, k] / gm[k] ** 2)
    return SaturationThreshold(Estimate(float(vg[k] - 2 * current[k] / gm[k]), error), float(vg[k]))


def fit_swing(
    curve: Curve, scatter: CurveScatter, vt: float, temperature: float, window: Window | None = None
) -> Swing:
    """The steepest straight line through at least three points and a decade below threshold.

    With a `window` of currents, the line goes through every point in it instead.
    """
    chosen = scatter.usable & (curve.vg < vt) & (curve.id > 20 * scatter.floor)
    if window:
        chosen = (curve.id >= window[0]) & (curve.id <= window[1])
    vg, log, sigma = curve.vg[chosen], np.log(curve.id[chosen]), scatter.sigma[chosen]
    ends = np.searchsorted(np.maximum.accumulate(log), log + math.log(10)) + 1
    runs = [(k, max(end, k + min(3, len(vg)))) for k, end in enumerate(ends)]
    runs = [(0, len(vg))] if window else runs[:: len(runs) // 100 + 1]
    lines = []
    for first, end in runs:
        if end <= len(vg) and end - first >= 2:
            x, y, weight = vg[first:end], log[first:end], sigma[first:end] ** -2
            x, y = x - np.average(x, weights=weight), y - np.average(y, weights=weight)
            slope = (weight * x) @ y / ((weight * x) @ x)
            excess = weight @ (y - slope * x) ** 2 / max(len(x) - 2, 1)
            error = math.sqrt(max(excess, 1.0) / ((weight * x) @ x))
            lines.append((slope - 2 * error, slope, error, (float(vg[first]), float(vg[end - 1]))))
    if not lines or max(lines)[0] <= 0:
        cause = "the sweep holds less than a decade of current between its floor and threshold"
        raise DataError(cause, "Start it lower, or use a finer current range.")
    _, slope, error, span = max(lines)
    n, swing = float(1 / (slope * thermal_voltage(temperature))), float(math.log(10) / slope)
    relative = float(error / slope)
    return Swing(Estimate(swing, swing * relative), Estimate(n, n * relative), span)
