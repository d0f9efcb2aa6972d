"""Trap density and mobility coupling from ``sqrt(Svg) = sqrt(Svfb) (1 + omega Id/gm0)``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, Mask, rms
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.gain import Gain
from trapcard.extraction.statistics import excess_scatter, norm, student

#: Id/gm0 must span this much (V) to tell omega from the trap density.
_MIN_SPAN = 0.03


@dataclass(frozen=True)
class NoiseLine:
    """One method's result. `svfb` is at 1 Hz, for the site with the most points.

    `scatter` is the rms of ln(measured / fitted Svg).
    """

    nt: Estimate
    omega: Estimate
    svfb: Estimate
    points: int
    scatter: float


def fit_line(
    levels: Sequence[BiasLevel],
    gain: Gain,
    gamma: Estimate,
    svfb_per_nt: Array,
    window: Mask,
    omega: float | None = None,
) -> NoiseLine:
    """Fit the points in `window`, weighted by their relative errors.

    The standard errors hold the spectra's scatter or the dies', whichever is larger, plus the
    errors of gamma and of the DC parameters.
    """
    rows = np.flatnonzero(window & np.isfinite(gain.ratio))
    if not len(rows):
        raise DataError(
            "no spectrum lies in the method's range of gate bias", "Measure more biases."
        )
    levels, x, unit = [levels[k] for k in rows.tolist()], gain.ratio[rows], svfb_per_nt[rows]
    current = np.array([level.point.spectrum.kind == "sid" for level in levels])
    gm = np.where(current, gain.gm[rows], 1.0)
    y = np.array([level.log_level(gamma.value) for level in levels]) - np.log(gm**2 * unit)
    sigma = np.array([level.fit.level_error for level in levels])
    free = omega is None and np.ptp(x) > _MIN_SPAN
    held, size = omega or 0.0, float(y.min())
    # sqrt(Nt) and its product with omega enter linearly, so their errors are nearly normal.
    design = np.column_stack([np.ones(len(x)), x]) if free else (1 + held * x)[:, None]

    def residuals(p: Array) -> Array:
        return np.asarray(y - size - 2 * np.log(np.maximum(design @ p, 1e-9)))

    def solve(sigma: Array) -> Array:
        start, lower = np.ones(design.shape[1]), [1e-3, -np.inf][: design.shape[1]]

        def weighted(p: Array) -> Array:
            return residuals(p) / sigma

        return least_squares(weighted, start, bounds=(lower, np.inf)).x

    dof = len(x) - design.shape[1]
    excess = excess_scatter(residuals(solve(sigma)), sigma, dof)
    sigma = np.hypot(sigma, excess)
    p = solve(sigma)
    root = np.maximum(design @ p, 1e-9)
    influence = np.linalg.pinv(2 * design / (root * sigma)[:, None]) / sigma

    by_ratio = 2 * (p[1] if free else p[0] * held) / root
    carried = -2 * current * np.nan_to_num(gain.gm_modes[:, rows]) / gm
    carried -= by_ratio * gain.ratio_modes[:, rows]
    by_gamma = np.log([level.fit.pivot for level in levels]) * (gamma.stderr or 0.0)
    own = np.diag(sigma) * (student(dof) if excess else 1.0)
    scatters = [own, _die_modes(levels), _site_modes(levels, residuals(p)) * (excess > 0)]

    def estimate(value: float, gradient: Sequence[float]) -> Estimate:
        response = np.array(gradient[: len(p)]) @ influence
        scatter = max(norm(modes @ response) for modes in scatters)
        return Estimate(value, math.hypot(scatter, norm(carried @ response), by_gamma @ response))

    nt = estimate(math.exp(size) * p[0] ** 2, [2 * math.exp(size) * p[0], 0.0])
    if free:
        coupling = estimate(float(p[1] / p[0]), [-p[1] / p[0] ** 2, 1 / p[0]])
    else:
        coupling = Estimate(held, None, "assumed" if omega is None else "given")
    units, counts = np.unique(unit, return_counts=True)
    typical = float(units[np.argmax(counts)])
    svfb = Estimate(nt.value * typical, (nt.stderr or 0.0) * typical)
    return NoiseLine(nt, coupling, svfb, len(x), rms(residuals(p)))


def _die_modes(levels: Sequence[BiasLevel]) -> Array:
    """A die that is noisy at one bias is noisy at all, so each die is one mode."""
    modes: dict[object, Array] = {}
    for k, level in enumerate(levels):
        count = len(level.dies)
        for die, deviation in enumerate(level.dies if count > 1 else ()):
            mode = modes.setdefault((level.point.site, die), np.zeros(len(levels)))
            mode[k] = deviation * student(count - 1) / math.sqrt(count * (count - 1))
    return np.array([np.zeros(len(levels)), *modes.values()])


def _site_modes(levels: Sequence[BiasLevel], residuals: Array) -> Array:
    """Likewise, each geometry's departure from the common line is one mode."""
    sites = list(dict.fromkeys(level.point.site for level in levels))
    member = np.array([[level.point.site == site for level in levels] for site in sites])
    factor = student(len(sites) - 1) * math.sqrt(len(sites) / max(len(sites) - 1, 1))
    return np.asarray(member * residuals * factor)
