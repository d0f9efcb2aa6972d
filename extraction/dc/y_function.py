"""The Y-function with its theta2 correction, and theta_eff.

With x = Vg - Vt - Vd/2, strong inversion follows ``Id = beta Vd x / (1 + theta1 x + theta2 x^2)``.
Then ``Y sqrt(1 - theta2 x^2) = sqrt(beta Vd) x`` for ``Y = Id / sqrt(gm)``, and
``theta_eff = beta Vd / Id - 1/x = theta1 + theta2 x``. The usual procedure alternates between these
two lines. As 1/Y^2 is the derivative of -1/Id, both are straight at once exactly when the first
equation holds, so that is solved directly: the same answer, without differentiating noise.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize_scalar

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import covariance_modes, norm, serial_inflation, student
from trapcard.measurements.scatter import CurveScatter
from trapcard.measurements.types import Curve

_STARTS = (0.3, 0.25, 0.2, 0.15)


@dataclass(frozen=True)
class YFunction:
    """Strong-inversion parameters. `modes` has columns vt, beta, theta1, theta2.

    `theta1` includes beta Rsd. These values are not those of the full-range model; never mix them.
    """

    vt: Estimate
    beta: Estimate
    theta1: Estimate
    theta2: Estimate
    window: Window
    modes: Array = field(repr=False)


def fit_y_function(
    curve: Curve, scatter: CurveScatter, vt: float, window: Window | None = None
) -> YFunction:
    """Fit strong inversion. `vt` is a first estimate, from which `window` is counted.

    The automatic window starts 0.3 V above threshold. A short or noisy sweep gives up some of that
    margin, and so takes on some bias, until beta is known to 3%.
    """
    if math.isnan(curve.held):
        raise DataError("the drain bias is unknown", "Give it as `vd`.")
    results: list[YFunction] = []
    for low, high in [window] if window else [(start, math.inf) for start in _STARTS]:
        chosen = scatter.usable & (curve.vg - vt >= low) & (curve.vg - vt <= high)
        if chosen.sum() >= 5 and (result := _fit(curve, scatter, vt, chosen)):
            results.append(result)
            if (result.beta.stderr or 0) < 0.03 * result.beta.value:
                break
    if not results:
        cause = "strong inversion holds too few points, or does not follow the Y-function's law"
        raise DataError(cause, "Use a small drain bias and a longer sweep, or set `overdrive`.")
    return min(results, key=lambda result: (result.beta.stderr or 0) / result.beta.value)


def _fit(curve: Curve, scatter: CurveScatter, vt: float, chosen: Mask) -> YFunction | None:
    vg, weight = curve.vg[chosen] - curve.held / 2, 1 / scatter.sigma[chosen]
    conductance = curve.id[chosen] / curve.held

    def solve(threshold: float) -> tuple[Array, Array, Array]:
        """Given Vt, the resistance Vd/Id is linear in 1/beta, theta1/beta and theta2/beta."""
        design = (vg - threshold)[:, None] ** np.arange(-1, 2) * (conductance * weight)[:, None]
        terms = np.linalg.lstsq(design, weight)[0].astype(float)
        return terms, design @ terms - weight, design

    reach = max(0.5, 0.5 * (vg[-1] - vt))
    if vt - reach >= vg[0] - 0.01:  # the window starts in saturation, where the law does not hold
        return None
    trials = np.linspace(vt - reach, vg[0] - 0.01, 41)
    k = int(np.argmin([norm(solve(trial)[1]) for trial in trials]))
    bracket = (trials[max(k - 1, 0)], trials[min(k + 1, 40)])
    best = minimize_scalar(lambda v: norm(solve(v)[1]), bounds=bracket, options={"xatol": 1e-8})
    threshold = float(best.x)
    (a, b, c), residuals, design = solve(threshold)
    if a <= 0 or k in {0, 40}:
        return None

    dof = len(vg) - 4
    slope = (a / (vg - threshold) ** 2 - c) * conductance * weight
    raw = covariance_modes(np.column_stack([slope, design]))
    raw *= norm(residuals) / math.sqrt(dof) * student(dof) * serial_inflation(residuals)
    d_vt, d_a, d_b, d_c = raw.T
    modes = np.column_stack([d_vt, -d_a / a**2, (d_b - b / a * d_a) / a, (d_c - c / a * d_a) / a])
    values = zip((threshold, 1 / a, b / a, c / a), modes.T, strict=True)
    vt_y, beta, theta1, theta2 = (Estimate(float(value), norm(mode)) for value, mode in values)
    span = (float(curve.vg[chosen][0]), float(curve.vg[chosen][-1]))
    return YFunction(vt_y, beta, theta1, theta2, span, modes)
