"""The noise under a trace: white, plus Lorentzians that add up to any falling spectrum.

A Lorentzian is a Gaussian process whose autocovariance is v exp(-|lag| / tau). Lorentzians of equal
variance, evenly spaced in ln tau, add up to 1/f noise. The model is fitted to the trace's Allan
variance (see `allan`). Time counts in samples.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from trapcard.common.arrays import Array, Index
from trapcard.common.compiled import inner_kernel, kernel
from trapcard.extraction.traces.allan import AllanCurve

#: The scales at which a model's Allan variance is tabulated: half octaves, up to 10^8 samples.
_TABLE_SCALES = 2.0 ** np.arange(0, 27, 0.5)
#: The Lorentzians' time constants start just under one sample, and rise by this factor. Chosen.
_SHORTEST_TAU, _TAU_RATIO = 0.7, 4.0
#: The first guess at 1/f noise may exceed the measured curve by this many standard errors. Chosen.
_FLICKER_SIGMAS = 2.0
#: Noise is white unless the curve exceeds that of white noise by this many standard errors. Chosen.
_WHITE_SIGMAS = 2.5
#: At the shortest scale, the first guess gives 1/f noise at most the first of these shares, and a
#: fit gives white noise at least the second. Both are chosen, to keep some white noise.
_MAX_FLICKER_SHARE, _MIN_WHITE_SHARE = 0.9, 0.05
#: Beyond this many time constants exp(-span / tau) is below 3e-9, and is skipped.
_DECAYED = 20


@dataclass(frozen=True)
class Background:
    """A model of a trace's noise.

    Attributes
    ----------
    white : the variance of the white noise [signal^2]
    taus : the time constant of each Lorentzian [samples]
    variances : the variance of each Lorentzian [signal^2]
    """

    white: float
    taus: Array = field(default_factory=lambda: np.empty(0))
    variances: Array = field(default_factory=lambda: np.empty(0))

    @property
    def is_white(self) -> bool:
        """Whether there is no slow noise."""
        return len(self.taus) == 0

    @cached_property
    def _slow_allan_table(self) -> Array:
        return self.variances @ _lorentzian_allan(_TABLE_SCALES, self.taus)

    @cached_property
    def sigma(self) -> float:
        """The noise from one sample to the next: the Allan deviation at one sample [signal]."""
        return math.sqrt(self.white + self._slow_allan_table[0])

    def slow_allan(self, m: Array) -> Array:
        """The Lorentzians' Allan variance [signal^2] at scales of `m` samples."""
        return np.interp(m, _TABLE_SCALES, self._slow_allan_table)

    def allan(self, m: Array) -> Array:
        """The whole Allan variance [signal^2] at scales of `m` samples."""
        return self.white / m + self.slow_allan(m)

    def covariance(self, edges: Index) -> Array:
        """The covariance [signal^2] of the means of the samples between consecutive edges."""
        integrals = np.zeros((len(edges), len(edges)))
        decay_in_bin = np.expm1((edges[:-1] - edges[1:]) / self.taus[:, None])
        _add_edge_integrals(integrals, edges, self.taus, self.variances, decay_in_bin)
        return _bin_covariance(edges, self.white, integrals)


def flicker_background(curve: AllanCurve) -> Background:
    """White noise and the most 1/f noise that every scale allows.

    This is the first guess, when traps still raise the curve at most scales. The model goes through
    the curve's first point, and stays below the others within their errors.
    """
    taus = _time_constants(curve.samples)
    flicker = _lorentzian_allan(curve.scale, taus).sum(axis=0)
    shortest, longer_scales = curve.variance[0], curve.scale[1:]
    strength = 0.0
    if len(longer_scales):
        ceiling = curve.variance[1:] * (1 + _FLICKER_SIGMAS * curve.relative_error[1:])
        room_above_white = ceiling - shortest / longer_scales
        flicker_above_white = flicker[1:] - flicker[0] / longer_scales
        allowed = np.min(room_above_white / flicker_above_white)
        strength = float(np.clip(allowed, 0, _MAX_FLICKER_SHARE * shortest / flicker[0]))
    white = float(shortest - strength * flicker[0])
    return Background(white, taus, variances=np.full(len(taus), strength))


def fit_background(curve: AllanCurve) -> Background:
    """White noise alone if it explains the curve, else with 1/f noise and Lorentzians."""
    white = white_variance(curve)
    return _fit_coloured(curve) if white is None else Background(white)


def white_variance(curve: AllanCurve) -> float | None:
    """The variance [signal^2] of the white noise that explains the curve, if any does."""
    white_by_scale, weights = curve.variance * curve.scale, curve.relative_error**-2
    white = float(white_by_scale @ weights / weights.sum())
    is_white = (np.log(white_by_scale / white) < _WHITE_SIGMAS * curve.relative_error).all()
    return white if is_white else None


def _fit_coloured(curve: AllanCurve) -> Background:
    """Non-negative least squares for white noise, 1/f noise and single Lorentzians.

    A Lorentzian too slow for the curve to show enters only as part of the 1/f noise.
    """
    taus, error = _time_constants(curve.samples), curve.relative_error
    lorentzians = _lorentzian_allan(curve.scale, taus)
    is_measured = taus <= 2 * curve.scale[-1]
    shapes = np.vstack([1 / curve.scale, lorentzians.sum(axis=0), lorentzians[is_measured]])
    design = shapes.T / (curve.variance * error)[:, None]
    # Weights from the measured variances favour low readings; 1 + error^2 works against that.
    target = (1 + error**2) / error
    norms = np.linalg.norm(design, axis=0)
    solution, _ = nnls(design / norms, target, maxiter=1000)
    white, flicker, *single = solution / norms
    variances = np.full(len(taus), flicker)
    variances[is_measured] += single
    white = max(float(white), _MIN_WHITE_SHARE * float(curve.variance[0]))
    return Background(white, taus[variances > 0], variances[variances > 0])


def _time_constants(samples: int) -> Array:
    return _SHORTEST_TAU * _TAU_RATIO ** np.arange(int(math.log(samples, _TAU_RATIO)) + 1)


@inner_kernel
def _integral(span: float, tau: float) -> float:
    """Half the variance of a unit Lorentzian process that is integrated over `span`.

    This is F(span) = tau (span - tau (1 - exp(-span / tau))).
    """
    if span > _DECAYED * tau:
        return tau * (span - tau)
    return tau * (span + tau * math.expm1(-span / tau))


@kernel
def _lorentzian_allan(scales: Array, taus: Array) -> Array:
    """The Allan variance of unit Lorentzians, (4 F(m) - F(2 m)) / m^2, as [tau, scale]."""
    table = np.empty((len(taus), len(scales)))
    for k, tau in enumerate(taus):
        for j, m in enumerate(scales):
            table[k, j] = (4 * _integral(m, tau) - _integral(2 * m, tau)) / m**2
    return table


@kernel
def _add_edge_integrals(
    integrals: Array, edges: Index, taus: Array, variances: Array, decay_in_bin: Array
) -> None:
    """Add the F of `_integral` from edge i to each later edge j, for each Lorentzian.

    `decay_in_bin` is expm1(-length / tau), as [Lorentzian, bin].
    """
    for k, tau in enumerate(taus):
        for i in range(len(edges) - 1):
            decay = 0.0  # expm1(-span / tau), built up bin by bin without losing digits
            for j in range(i + 1, len(edges)):
                decay += decay_in_bin[k, j - 1] * (1 + decay)
                integrals[i, j] += variances[k] * tau * (edges[j] - edges[i] + tau * decay)


@kernel
def _bin_covariance(edges: Index, white: float, integrals: Array) -> Array:
    """The covariance of bin means. That of two sums is a second difference of the integrals."""
    bins = len(edges) - 1
    covariance = np.empty((bins, bins))
    for i in range(bins):
        length = edges[i + 1] - edges[i]
        covariance[i, i] = white / length + 2 * integrals[i, i + 1] / length**2
        from_start, from_end = integrals[i], integrals[i + 1]
        for j in range(i + 1, bins):
            of_sums = from_start[j + 1] - from_start[j] - from_end[j + 1] + from_end[j]
            covariance[i, j] = covariance[j, i] = of_sums / (length * (edges[j + 1] - edges[j]))
    return covariance
