"""How well Gaussian noise alone explains a trace."""

import math

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.compiled import kernel


@kernel
def _correlations(y: Array, lags: int) -> Array:
    sums = np.zeros(lags + 1)
    for lag in range(lags + 1):
        sums[lag] = np.dot(y[lag:], y[: len(y) - lag])
    return sums


@kernel
def _wavelet_cost(y: Array, taps: Array, least: float) -> float:
    size = len(y) - len(taps)
    work = y[len(taps) :].copy()
    for k in range(len(taps)):
        past = y[len(taps) - k - 1 :]
        for i in range(size):
            work[i] -= taps[k] * past[i]
    cost = 0.0
    while size >= 8:
        size //= 2
        power = 0.0
        for i in range(size):
            first, second = work[2 * i], work[2 * i + 1]
            power += (first - second) ** 2 / 2
            work[i] = (first + second) * 0.5**0.5
        cost += size / 2 * math.log(power / size + least)
    return cost


def gaussian_cost(y: Array, least: float) -> float:
    """Minus the log-likelihood of y as Gaussian noise with its own best spectrum.

    An autoregression whitens the short scales, and a variance per wavelet octave the long ones.
    """
    y = y - y.mean()
    lags = min(4, len(y) // 16)
    sums = _correlations(y, lags)
    sums[0] += least * len(y)
    index = np.arange(lags)
    taps = np.linalg.solve(sums[np.abs(index[:, None] - index)], sums[1:])
    return _wavelet_cost(y, taps, least)
