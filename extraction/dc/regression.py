"""Series resistance from ``theta1 = theta1,0 + beta Rsd`` across channel lengths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.y_function import YFunction
from trapcard.extraction.statistics import norm, student
from trapcard.physics.scaling import Site

#: Lengths must differ by this factor to separate Rsd from theta1,0.
MIN_LENGTH_RATIO = 1.1


@dataclass(frozen=True)
class ThetaRegression:
    """The Y-function's theta1 against beta/W. `rsd_w` is the raw slope and may be negative."""

    theta10: Estimate
    rsd_w: Estimate
    r: float
    points: int

    @property
    def strong(self) -> bool:
        """Whether enough points lie near enough to a rising line to call Rsd measured."""
        return self.points > 2 and self.r >= 0.8 and self.rsd_w.value > 2 * (self.rsd_w.stderr or 0)


def spans_lengths(sites: Sequence[Site]) -> bool:
    """Whether the sites can tell series resistance from mobility attenuation."""
    lengths = [site.l for site in sites]
    return bool(lengths) and max(lengths) >= MIN_LENGTH_RATIO * min(lengths)


def fit_theta_regression(devices: Sequence[tuple[Site, YFunction]]) -> ThetaRegression | None:
    """An unweighted line, as devices differ by more than their errors. None with one length."""
    if not spans_lengths([site for site, _ in devices]):
        return None
    x = np.array([y.beta.value / site.w for site, y in devices])
    theta = np.array([y.theta1.value for _, y in devices])
    if np.ptp(x) < 1e-3 * x.mean() or np.ptp(theta) == 0:
        return None
    centred = x - x.mean()
    to_slope = centred / (centred @ centred)
    to_intercept = 1 / len(x) - x.mean() * to_slope
    slope, intercept = float(to_slope @ theta), float(to_intercept @ theta)
    # Errors of beta and theta1 are strongly correlated; only the part across the line counts.
    sigma = np.array([norm(y.modes[:, 2] - slope * y.modes[:, 1] / s.w) for s, y in devices])
    residuals, dof = theta - intercept - slope * x, len(x) - 2
    if dof and chdtrc(dof, np.sum((residuals / np.maximum(sigma, 1e-12)) ** 2)) < 0.05:
        sigma = np.maximum(sigma, norm(residuals) / np.sqrt(dof) * student(dof))
    return ThetaRegression(
        Estimate(intercept, norm(to_intercept * sigma)),
        Estimate(slope, norm(to_slope * sigma)),
        float(np.corrcoef(x, theta)[0, 1]),
        len(x),
    )
