"""The flicker level and exponent of one spectrum, above its white floor."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import covariance_modes, norm, serial_inflation, student
from trapcard.measurements.scatter import spectrum_scatter


@dataclass(frozen=True)
class SpectrumFit:
    """``white + kf / f^gamma``, in the spectrum's unit.

    At the frequency `pivot` the flicker level is independent of gamma, and has the relative error
    `level_error`. `used` marks the bins that were fitted.
    """

    white: Estimate
    kf: Estimate
    gamma: Estimate
    pivot: float
    level_error: float
    used: Mask = field(repr=False)

    def flicker(self, f: Array) -> Array:
        """The flicker part."""
        return self.kf.value / f**self.gamma.value


def fit_spectrum(f: Array, psd: Array, band: Window | None = None) -> SpectrumFit:
    """Maximise the likelihood of an averaged periodogram, leaving out narrow lines."""
    flat = np.log(psd * f)
    used = flat - median_filter(flat, 9, mode="mirror") < 5 * spectrum_scatter(psd) + 0.05
    if band:
        used &= (f >= band[0]) & (f <= band[1])
    if used.sum() < 5:
        raise DataError("fewer than 5 bins lie in the band", "Widen `frequency`.")
    centre = float(np.log(f[used]).mean())
    x, y = np.log(f[used]) - centre, psd[used]
    few = max(len(x) // 8, 2)
    top = float(y[-few:].mean())

    def parts(p: Array) -> tuple[Array, Array]:
        flicker = np.exp(p[0] - p[1] * x)
        return flicker, np.maximum(flicker + p[2] * top, 1e-3 * flicker)

    def deviance(p: Array) -> Array:
        excess = y / parts(p)[1] - 1
        return np.asarray(np.sign(excess) * np.sqrt(2 * np.abs(excess - np.log(y / parts(p)[1]))))

    # The floor may dip below zero, since a bound at zero would bias gamma of a pure 1/f spectrum.
    start = [float(np.mean(np.log(y[:few]) + x[:few])), 1.0, 0.3]
    p = least_squares(deviance, start, bounds=([-200, 0.1, -0.5], [200, 3, 10])).x
    flicker, total = parts(p)
    residuals, dof = y / total - 1, len(x) - 3
    modes = covariance_modes(np.column_stack([flicker, -x * flicker, top + 0 * x]) / total[:, None])
    modes *= (
        max(norm(residuals) / math.sqrt(dof), 1e-5) * student(dof) * serial_inflation(residuals)
    )
    shift = float(modes[:, 0] @ modes[:, 1] / (modes[:, 1] @ modes[:, 1]))
    shift = float(np.clip(shift, x[0] - 2, x[-1] + 2))
    kf = math.exp(p[0] + p[1] * centre)
    return SpectrumFit(
        Estimate(max(p[2] * top, 0.0), norm(modes[:, 2]) * top),
        Estimate(kf, kf * norm(modes[:, 0] + centre * modes[:, 1])),
        Estimate(float(p[1]), norm(modes[:, 1])),
        math.exp(centre + shift),
        norm(modes[:, 0] - shift * modes[:, 1]),
        used,
    )
