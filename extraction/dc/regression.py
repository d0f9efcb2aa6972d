"""Series resistance from ``theta1 = theta1,0 + beta Rsd`` across channel lengths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.y_function import YFunction
from trapcard.extraction.statistics import SIGNIFICANCE_LEVEL, norm, student_t_factor
from trapcard.physics.scaling import Site

#: Rsd counts as measured from this many standard errors, which is about 95% confidence.
SIGNIFICANT_RSD_ERRORS = 2
#: Lengths must differ by this factor to separate Rsd from theta1,0. The value was chosen.
_MIN_LENGTH_RATIO = 1.1
#: There is no line through values of beta/W that differ by less than this share. Chosen.
_MIN_BETA_RANGE = 1e-3
#: The least correlation coefficient of a line that is trusted. The value was chosen.
_MIN_CORRELATION = 0.8


@dataclass(frozen=True)
class ThetaRegression:
    """The line of the Y-function's theta1 against beta/W.

    Attributes
    ----------
    theta10 : its intercept, the attenuation free of Rsd [1/V]
    rsd_w : its slope, Rsd W [ohm m], which may be negative
    r : correlation coefficient
    points : number of devices
    """

    theta10: Estimate
    rsd_w: Estimate
    r: float
    points: int

    @property
    def strong(self) -> bool:
        """Whether enough points lie near enough to a rising line to call Rsd measured."""
        significant = self.rsd_w.value > SIGNIFICANT_RSD_ERRORS * (self.rsd_w.stderr or 0)
        return self.points > 2 and self.r >= _MIN_CORRELATION and significant


def spans_lengths(sites: Sequence[Site]) -> bool:
    """Whether the sites can tell series resistance from mobility attenuation."""
    lengths = [site.l for site in sites]
    return bool(lengths) and max(lengths) >= _MIN_LENGTH_RATIO * min(lengths)


def fit_theta_regression(devices: Sequence[tuple[Site, YFunction]]) -> ThetaRegression | None:
    """Fit ``theta1 = theta1,0 + (beta / W) (Rsd W)``; None if the devices have one length.

    This is equation (14) of Tataridou, Ghibaudo and Theodorou, "A method for series-resistance-
    immune extraction of low-frequency noise parameters in nanoscale MOSFETs". It assumes that all
    devices share theta1,0 and Rsd W.

    The line is unweighted, as devices differ by more than their errors. Those errors still pass
    into the result, so that even two points give one. A library's regression would take the errors
    from the residuals alone.
    """
    if not spans_lengths([site for site, _ in devices]):
        return None
    beta_per_width = np.array([fit.beta.value / site.w for site, fit in devices])
    theta1 = np.array([fit.theta1.value for _, fit in devices])
    if np.ptp(beta_per_width) < _MIN_BETA_RANGE * beta_per_width.mean() or np.ptp(theta1) == 0:
        return None

    # Slope and intercept are weighted sums of theta1, so the same weights propagate its errors.
    centred = beta_per_width - beta_per_width.mean()
    slope_weights = centred / (centred @ centred)
    intercept_weights = 1 / len(devices) - beta_per_width.mean() * slope_weights
    slope, intercept = float(slope_weights @ theta1), float(intercept_weights @ theta1)

    sigma = np.array([_error_across_line(fit, site.w, slope) for site, fit in devices])
    sigma = _widen_to_scatter(sigma, residuals=theta1 - intercept - slope * beta_per_width)
    return ThetaRegression(
        theta10=Estimate(intercept, norm(intercept_weights * sigma)),
        rsd_w=Estimate(slope, norm(slope_weights * sigma)),
        r=float(np.corrcoef(beta_per_width, theta1)[0, 1]),
        points=len(devices),
    )


def _error_across_line(fit: YFunction, width: float, rsd_w: float) -> float:
    """The error of ``theta1 - beta Rsd`` [1/V]. Those of beta and theta1 are highly correlated."""
    _, beta_modes, theta1_modes, _ = fit.modes.T
    return norm(theta1_modes - rsd_w * beta_modes / width)


def _widen_to_scatter(sigma: Array, residuals: Array) -> Array:
    """Raise the points' errors to their scatter about the line, if they fail a chi-square test."""
    dof = len(residuals) - 2
    chi2 = np.sum((residuals / np.maximum(sigma, 1e-12)) ** 2)  # exact data have no error
    if dof > 0 and chdtrc(dof, chi2) < SIGNIFICANCE_LEVEL:
        return np.asarray(np.maximum(sigma, norm(residuals) / np.sqrt(dof) * student_t_factor(dof)))
    return sigma
