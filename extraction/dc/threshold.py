"""Threshold in the linear region and in saturation, and subthreshold swing."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.smoothing import SmoothCurve
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import norm
from trapcard.measurements.scatter import CurveScatter
from trapcard.measurements.types import Curve
from trapcard.physics.constants import thermal_voltage

#: The steepest point is sought among this many gate voltages, a few millivolts apart. Chosen.
_GRID_POINTS = 801
#: Slopes compete by their value less this many standard errors, about their lower 95% limit. That
#: keeps the steepest one off the noisy ends of a sweep.
_CONFIDENCE_ERRORS = 2
#: A peak of gm beyond this share of the sweep counts as at its end. Chosen.
_END_OF_SWEEP = 0.98
#: The swing uses currents from this many times the floor, which then adds at most 5% to them.
_ABOVE_FLOOR = 20
#: Three points are the fewest whose residuals can test a line.
_MIN_LINE_POINTS = 3
#: A fine sweep tries at most this many ranges for the swing, which limits the time. Chosen.
_MAX_RANGES = 100


@dataclass(frozen=True)
class MaxGm:
    """The tangent to a transfer curve at its steepest point.

    Attributes
    ----------
    vt_intercept : the gate voltage at which the tangent reaches zero current [V]
    vt : that less Vd/2 [V]; None if Vd is unknown or the curve is in saturation
    gm_max : the tangent's slope [S]
    vg_peak : where it touches the curve [V]
    peak_at_end : whether that is at the end of the sweep, so that the true peak may lie beyond
    """

    vt_intercept: Estimate
    vt: Estimate | None
    gm_max: Estimate
    vg_peak: float
    peak_at_end: bool


@dataclass(frozen=True)
class SaturationThreshold:
    """The steepest tangent to sqrt(Id).

    Attributes
    ----------
    vt : the gate voltage at which it reaches zero [V]
    vg_peak : where it touches the curve [V]
    """

    vt: Estimate
    vg_peak: float


@dataclass(frozen=True)
class Swing:
    """The steepest part of a transfer curve below threshold.

    Attributes
    ----------
    swing : subthreshold swing [V/decade]
    n : ideality factor, ``swing / (ln 10 kT/q)``
    window : the range of Vg that was fitted [V]
    """

    swing: Estimate
    n: Estimate
    window: Window


@dataclass(frozen=True)
class _Tangents:
    """Id [A] and gm [S] on a fine grid of Vg [V], and their modes, as [mode, point]."""

    vg: Array
    current: Array
    gm: Array
    current_modes: Array
    gm_modes: Array

    @classmethod
    def of(cls, smooth: SmoothCurve) -> Self:
        vg = np.linspace(smooth.low, smooth.high, _GRID_POINTS)
        current, gm = smooth.at(vg)
        current_modes, gm_modes = smooth.modes_at(vg)
        return cls(vg=vg, current=current, gm=gm, current_modes=current_modes, gm_modes=gm_modes)

    def gm_lower_limit(self) -> Array:
        return np.asarray(self.gm - _CONFIDENCE_ERRORS * np.linalg.norm(self.gm_modes, axis=0))

    def id_over_gm(self, index: int) -> tuple[float, float]:
        """Id/gm [V] at one point, and its standard error."""
        current, gm = self.current[index], self.gm[index]
        modes = self.current_modes[:, index] / gm - current * self.gm_modes[:, index] / gm**2
        return float(current / gm), norm(modes)


class _SubthresholdLine(NamedTuple):
    """A line through ln Id, with slopes in 1/V. Lines sort by the lower limit of their slope."""

    lower_limit: float
    slope: float
    stderr: float
    window: Window


def fit_max_gm(smooth: SmoothCurve, vd: float) -> MaxGm:
    """The threshold by linear extrapolation from the peak of gm: ``Vt = Vg - Id/gm - Vd/2``.

    It assumes the linear region, where ``Id = beta Vd (Vg - Vt - Vd/2)``.

    Parameters
    ----------
    smooth : the transfer curve
    vd : its drain bias [V], or NaN if that is unknown
    """
    tangents = _Tangents.of(smooth)
    peak = int(np.argmax(tangents.gm_lower_limit()))
    vg_peak = float(tangents.vg[peak])
    id_over_gm, error = tangents.id_over_gm(peak)
    intercept = vg_peak - id_over_gm
    return MaxGm(
        vt_intercept=Estimate(intercept, error),
        vt=None if math.isnan(vd) else Estimate(intercept - vd / 2, error),
        gm_max=Estimate(float(tangents.gm[peak]), norm(tangents.gm_modes[:, peak])),
        vg_peak=vg_peak,
        peak_at_end=peak > _END_OF_SWEEP * _GRID_POINTS,
    )


def fit_saturation_threshold(smooth: SmoothCurve) -> SaturationThreshold:
    """The threshold by linear extrapolation of sqrt(Id): ``Vt = Vg - 2 Id/gm``.

    It assumes the square law where sqrt(Id) is steepest. The result includes DIBL.
    """
    tangents = _Tangents.of(smooth)
    peak = int(np.argmax(tangents.gm_lower_limit() / np.sqrt(tangents.current)))
    vg_peak = float(tangents.vg[peak])
    id_over_gm, error = tangents.id_over_gm(peak)
    return SaturationThreshold(vt=Estimate(vg_peak - 2 * id_over_gm, 2 * error), vg_peak=vg_peak)


def fit_swing(
    curve: Curve, scatter: CurveScatter, vt: float, temperature: float, window: Window | None = None
) -> Swing:
    """The swing, from the steepest line through a decade of current below threshold.

    It assumes weak inversion, where ``Id ~ exp(Vg / (n kT/q))``.

    Parameters
    ----------
    curve, scatter : the transfer curve, and its noise and floor
    vt : the gate voltage below which to look [V]
    temperature : [K]
    window : a range of Id [A]. If given, the line goes through every point in it.
    """
    if window:
        lowest, highest = window
        chosen = (curve.id >= lowest) & (curve.id <= highest)
    else:
        chosen = scatter.usable & (curve.vg < vt) & (curve.id > _ABOVE_FLOOR * scatter.floor)
    vg, log_id, sigma = curve.vg[chosen], np.log(curve.id[chosen]), scatter.sigma[chosen]
    ranges = [slice(0, len(vg))] if window else _decades(log_id)
    lines = [_fit_line(vg[rows], log_id[rows], sigma[rows]) for rows in ranges if len(vg[rows]) > 1]
    steepest = max(lines, default=None)
    if steepest is None or steepest.lower_limit <= 0:
        cause = "the sweep holds less than a decade of current between its floor and threshold"
        raise DataError(cause, "Start it lower, or use a finer current range.")

    swing = math.log(10) / steepest.slope
    n = float(1 / (steepest.slope * thermal_voltage(temperature)))
    relative_error = steepest.stderr / steepest.slope
    return Swing(
        swing=Estimate(swing, swing * relative_error),
        n=Estimate(n, n * relative_error),
        window=steepest.window,
    )


def _decades(log_id: Array) -> list[slice]:
    """The ranges of points that span a decade of current, and hold three points if there are."""
    count = len(log_id)
    decade_above = np.searchsorted(np.maximum.accumulate(log_id), log_id + math.log(10))
    ranges = [
        slice(first, max(decade_above[first] + 1, first + min(_MIN_LINE_POINTS, count)))
        for first in range(0, count, count // _MAX_RANGES + 1)
    ]
    return [rows for rows in ranges if rows.stop <= count]


def _fit_line(vg: Array, log_id: Array, sigma: Array) -> _SubthresholdLine:
    """Weighted least squares. The error grows with the reduced chi-square, but never shrinks."""
    weight = sigma**-2
    centred_vg = vg - np.average(vg, weights=weight)
    centred_log = log_id - np.average(log_id, weights=weight)
    information = float((weight * centred_vg) @ centred_vg)
    slope = float((weight * centred_vg) @ centred_log) / information
    chi2 = float(weight @ (centred_log - slope * centred_vg) ** 2)
    reduced_chi2 = chi2 / max(len(vg) - 2, 1)
    stderr = math.sqrt(max(reduced_chi2, 1.0) / information)
    return _SubthresholdLine(
        lower_limit=slope - _CONFIDENCE_ERRORS * stderr,
        slope=slope,
        stderr=stderr,
        window=(float(vg[0]), float(vg[-1])),
    )
