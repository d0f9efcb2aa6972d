"""The Y-function with its theta2 correction, and theta_eff.

With x = Vg - Vt - Vd/2, strong inversion follows ``Id = beta Vd x / (1 + theta1 x + theta2 x^2)``.
Then ``Y sqrt(1 - theta2 x^2) = sqrt(beta Vd) x`` for ``Y = Id / sqrt(gm)``, and
``theta_eff = beta Vd / Id - 1/x = theta1 + theta2 x``. These are equations (12b) and (13) of
Tataridou, Ghibaudo and Theodorou, "A method for series-resistance-immune extraction of
low-frequency noise parameters in nanoscale MOSFETs", but for the term Vd/2.

The usual procedure alternates between the two lines. As 1/Y^2 is the derivative of -1/Id, both are
straight at once exactly when the first equation holds, so that is solved directly: the same answer,
without differentiating noise.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import (
    covariance_modes,
    norm,
    serial_inflation,
    student_t_factor,
)
from trapcard.measurements.scatter import CurveScatter
from trapcard.measurements.types import Curve

#: The overdrives [V] at which the automatic window may start. A lower one brings more points, and
#: more bias from moderate inversion. They were chosen.
_WINDOW_STARTS = (0.3, 0.25, 0.2, 0.15)
#: The window widens no further once beta has this relative error. The value was chosen.
_TARGET_BETA_ERROR = 0.03
#: The law has vt, beta, theta1 and theta2, and one more point is needed to estimate their errors.
_PARAMETER_COUNT = 4
_MIN_POINTS = _PARAMETER_COUNT + 1
#: Vt is sought below its first estimate by this voltage [V], or by this share of the highest
#: overdrive if that is more. Both were chosen.
_SEARCH_DEPTH, _SEARCH_SHARE = 0.5, 0.5
#: Vt stays this far [V] below the window, as the law has a pole at x = 0. The margin was chosen.
_MIN_OVERDRIVE = 0.01
#: The number of thresholds that are tried before the best is refined, and the tolerance [V] of
#: the refinement. Both were chosen.
_TRIALS, _VT_TOLERANCE = 41, 1e-8


@dataclass(frozen=True)
class YFunction:
    """Strong-inversion parameters. They are not those of the full-range model; never mix the two.

    Attributes
    ----------
    vt : threshold voltage [V]
    beta : gain factor [A/V^2]
    theta1 : first-order mobility attenuation, which includes beta Rsd [1/V]
    theta2 : second-order mobility attenuation [1/V^2]
    window : the range of Vg that was fitted [V]
    modes : one-sigma changes, with a row per mode and the columns vt, beta, theta1, theta2
    """

    vt: Estimate
    beta: Estimate
    theta1: Estimate
    theta2: Estimate
    window: Window
    modes: Array = field(repr=False)


class _ResistanceTerms(NamedTuple):
    """The fit of ``Vd/Id = a/x + b + c x``, in which (a, b, c) = (1, theta1, theta2) / beta.

    `residuals` are the relative errors of Vd/Id over their noise, and `design` holds their
    derivatives by the three `coefficients`.
    """

    coefficients: Array
    residuals: Array
    design: Array


@dataclass(frozen=True)
class _StrongInversion:
    """The points in a window: Vg - Vd/2 [V], Id/Vd [S], and one over the relative noise."""

    gate: Array
    conductance: Array
    weight: Array

    def fit_at(self, vt: float) -> _ResistanceTerms:
        """At a given threshold [V], the fit is linear."""
        powers = (self.gate - vt)[:, None] ** np.array([-1, 0, 1])
        design = powers * (self.conductance * self.weight)[:, None]
        coefficients, *_ = np.linalg.lstsq(design, self.weight)
        return _ResistanceTerms(
            coefficients=coefficients.astype(float),
            residuals=design @ coefficients - self.weight,
            design=design,
        )

    def misfit(self, vt: float) -> float:
        """The root of chi-square at a threshold [V]."""
        return norm(self.fit_at(vt).residuals)


def fit_y_function(
    curve: Curve, scatter: CurveScatter, vt: float, window: Window | None = None
) -> YFunction:
    """Fit the law of this module to the strong inversion of a linear transfer curve.

    The automatic window starts 0.3 V above threshold. A short or noisy sweep gives up some of that
    margin, and so takes on some bias, until beta is known to 3%.

    Parameters
    ----------
    curve, scatter : the transfer curve, and its noise and floor
    vt : a first estimate of the threshold [V]
    window : the range of Vg - `vt` to fit [V], in place of the automatic one
    """
    if math.isnan(curve.held):
        raise DataError("the drain bias is unknown", "Give it.")
    windows = [window] if window else [(start, math.inf) for start in _WINDOW_STARTS]
    overdrive, results = curve.vg - vt, []
    for low, high in windows:
        chosen = scatter.usable & (overdrive >= low) & (overdrive <= high)
        result = _fit_window(curve, scatter, vt, chosen)
        if result is None:
            continue
        results.append(result)
        if _relative_beta_error(result) < _TARGET_BETA_ERROR:
            break
    if not results:
        cause = "strong inversion holds too few points, or does not follow the Y-function's law"
        raise DataError(
            cause, "Use a small drain bias and a longer sweep, or set the range of overdrive."
        )
    return min(results, key=_relative_beta_error)


def _relative_beta_error(result: YFunction) -> float:
    return (result.beta.stderr or 0) / result.beta.value


def _fit_window(
    curve: Curve, scatter: CurveScatter, first_vt: float, chosen: Mask
) -> YFunction | None:
    """Fit the `chosen` points. None if they are too few, or do not follow the law."""
    vg = curve.vg[chosen]
    if len(vg) < _MIN_POINTS:
        return None
    points = _StrongInversion(
        gate=vg - curve.held / 2,
        conductance=curve.id[chosen] / curve.held,
        weight=1 / scatter.sigma[chosen],
    )
    vt = _search_threshold(points, first_vt)
    if vt is None:
        return None
    terms = points.fit_at(vt)
    a, b, c = terms.coefficients
    if a <= 0:
        return None
    modes = _parameter_modes(points, vt, terms)
    vt_modes, beta_modes, theta1_modes, theta2_modes = modes.T
    return YFunction(
        vt=Estimate(vt, norm(vt_modes)),
        beta=Estimate(float(1 / a), norm(beta_modes)),
        theta1=Estimate(float(b / a), norm(theta1_modes)),
        theta2=Estimate(float(c / a), norm(theta2_modes)),
        window=(float(vg[0]), float(vg[-1])),
        modes=modes,
    )


def _search_threshold(points: _StrongInversion, first_vt: float) -> float | None:
    """The threshold [V] whose linear fit is best; None if there is no minimum within reach."""
    lowest = first_vt - max(_SEARCH_DEPTH, _SEARCH_SHARE * (points.gate[-1] - first_vt))
    highest = points.gate[0] - _MIN_OVERDRIVE
    if lowest >= highest:  # the window starts in saturation, where the law does not hold
        return None
    trials = np.linspace(lowest, highest, _TRIALS)
    best = int(np.argmin([points.misfit(trial) for trial in trials]))
    if best in {0, _TRIALS - 1}:
        return None
    bracket = (trials[best - 1], trials[best + 1])
    return float(minimize_scalar(points.misfit, bounds=bracket, options={"xatol": _VT_TOLERANCE}).x)


def _parameter_modes(points: _StrongInversion, vt: float, terms: _ResistanceTerms) -> Array:
    """The modes of vt, beta, theta1 and theta2, scaled to the scatter of the residuals.

    The search over Vt alone leaves no covariance, so it comes from the Jacobian of all four.
    """
    a, b, c = terms.coefficients
    by_vt = (a / (points.gate - vt) ** 2 - c) * points.conductance * points.weight
    dof = len(points.gate) - _PARAMETER_COUNT
    scatter = norm(terms.residuals) / math.sqrt(dof)
    modes = covariance_modes(np.column_stack([by_vt, terms.design]))
    modes *= scatter * student_t_factor(dof) * serial_inflation(terms.residuals)

    d_vt, d_a, d_b, d_c = modes.T
    d_beta = -d_a / a**2
    d_theta1 = (d_b - b / a * d_a) / a
    d_theta2 = (d_c - c / a * d_a) / a
    return np.column_stack([d_vt, d_beta, d_theta1, d_theta2])
