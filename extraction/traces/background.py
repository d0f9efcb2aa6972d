"""The noise under a trace: white, plus Lorentzians that add up to any falling spectrum.

It is measured as an Allan variance, half the variance of the difference between neighbouring means
of m samples. Large differences are clipped, so that steps hardly enter. Time counts in samples.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from trapcard.common.arrays import Array, Index
from trapcard.extraction.traces.compiled import kernel

_SCALES = 2.0 ** np.arange(0, 27, 0.5)


@kernel
def _integral(span: float, tau: float) -> float:
    """Half the variance of a unit Lorentzian process, integrated over `span`."""
    return tau * (span - tau if span > 20 * tau else span + tau * math.expm1(-span / tau))


@kernel
def _lorentzian_allan(scales: Array, taus: Array) -> Array:
    """The Allan variance of unit Lorentzians, as [tau, scale]."""
    table = np.empty((len(taus), len(scales)))
    for k, tau in enumerate(taus):
        for j, m in enumerate(scales):
            table[k, j] = (4 * _integral(m, tau) - _integral(2 * m, tau)) / m**2
    return table


@kernel
def _covariance(edges: Index, white: float, taus: Array, weights: Array) -> Array:
    count = len(edges) - 1
    integral, covariance = np.zeros((count + 1, count + 1)), np.empty((count, count))
    for k, tau in enumerate(taus):
        decay = np.expm1((edges[:-1] - edges[1:]) / tau)
        for i in range(count):
            lost = 0.0  # expm1(-span/tau), built up without losing digits
            for j in range(i + 1, count + 1):
                lost += decay[j - 1] * (1 + lost)
                integral[i, j] += weights[k] * tau * (edges[j] - edges[i] + tau * lost)
    for i in range(count):
        length = edges[i + 1] - edges[i]
        covariance[i, i] = white / length + 2 * integral[i, i + 1] / length**2
        for j in range(i + 1, count):
            shared = (
                integral[i, j + 1] - integral[i, j] - integral[i + 1, j + 1] + integral[i + 1, j]
            )
            covariance[i, j] = covariance[j, i] = shared / (length * (edges[j + 1] - edges[j]))
    return covariance


@dataclass(frozen=True)
class Background:
    """The variance of white noise, and the time constant and variance of each slow part."""

    white: float
    taus: Array = field(default_factory=lambda: np.empty(0))
    weights: Array = field(default_factory=lambda: np.empty(0))

    @cached_property
    def _table(self) -> Array:
        return self.weights @ _lorentzian_allan(_SCALES, self.taus)

    @cached_property
    def sigma(self) -> float:
        """The noise from one sample to the next."""
        return math.sqrt(self.white + self._table[0])

    def excess(self, m: Array) -> Array:
        """The slow parts' Allan variance."""
        return np.interp(m, _SCALES, self._table)

    def allan(self, m: Array) -> Array:
        """The Allan variance at scales of `m` samples."""
        return self.white / m + self.excess(m)

    def covariance(self, edges: Index) -> Array:
        """The covariance of the means between consecutive edges."""
        return _covariance(edges, self.white, self.taus, self.weights)


def _time_constants(count: int) -> Array:
    return 0.7 * 4.0 ** np.arange(int(math.log(count, 4)) + 1)


def flicker_background(curve: tuple[Array, Array, Array], count: int) -> Background:
    """White noise and the most 1/f noise that every scale allows.

    This is the first guess, when traps still raise the curve at most scales.
    """
    m, variance, error = curve
    taus = _time_constants(count)
    flicker = _lorentzian_allan(m, taus).sum(axis=0)
    shape = flicker[1:] - flicker[0] / m[1:]
    room = (variance[1:] * (1 + 2 * error[1:]) - variance[0] / m[1:]) / shape
    weight = float(np.clip(room.min(), 0, 0.9 * variance[0] / flicker[0])) if len(room) else 0.0
    return Background(float(variance[0] - weight * flicker[0]), taus, np.full(len(taus), weight))


def fit_background(curve: tuple[Array, Array, Array], count: int) -> Background:
    """White noise alone if it explains the curve, else with 1/f noise and Lorentzians."""
    m, variance, error = curve
    white = float(np.average(variance * m, weights=error**-2))
    if np.all(np.log(variance * m / white) < 2.5 * error):
        return Background(white)
    taus = _time_constants(count)
    parts, measured = _lorentzian_allan(m, taus), taus <= 2 * m[-1]
    design = np.vstack([1 / m, parts.sum(axis=0), parts[measured]]).T / (variance * error)[:, None]
    scale = np.linalg.norm(design, axis=0)
    found = nnls(design / scale, (1 + error**2) / error, maxiter=1000)[0] / scale
    weights = np.full(len(taus), found[1])
    weights[measured] += found[2:]
    white = max(float(found[0]), 0.05 * float(variance[0]))
    return Background(white, taus[weights > 0], weights[weights > 0])
