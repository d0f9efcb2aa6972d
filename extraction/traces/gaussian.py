"""How well Gaussian noise alone, of whatever spectrum, explains a trace."""

import math

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.compiled import vector_kernel

#: The autoregression has this order, unless a term would get fewer samples than this. Chosen.
_MAX_ORDER, _SAMPLES_PER_TERM = 4, 16
#: An octave's variance is estimated from at least this many wavelet coefficients. Chosen.
_MIN_COEFFICIENTS = 4


def gaussian_cost(y: Array, min_variance: float) -> float:
    """Minus the log-likelihood of `y` as Gaussian noise with its own best spectrum.

    An autoregression (by the Yule-Walker equations) whitens the short scales, and a variance for
    each octave of Haar wavelets the long ones. A constant is left out, so only differences between
    signals of one length have a meaning.

    Parameters
    ----------
    y : the samples [signal]
    min_variance : the lowest credible variance of a sample [signal^2]
    """
    y = y - y.mean()
    order = min(_MAX_ORDER, len(y) // _SAMPLES_PER_TERM)
    products = np.array([y[lag:] @ y[: len(y) - lag] for lag in range(order + 1)])
    products[0] += min_variance * len(y)
    lags = np.abs(np.arange(order) - np.arange(order)[:, None])
    coefficients = np.linalg.solve(products[lags], products[1:])
    errors = y[order:].copy()
    _subtract_predictions(errors, y, coefficients)
    return _haar_cost(errors, room=y, min_variance=min_variance)


@vector_kernel
def _subtract_predictions(errors: Array, y: Array, coefficients: Array) -> None:
    """Subtract an autoregression from the samples of `y` that have enough samples before them."""
    order = len(coefficients)
    for k in range(order):
        past, coefficient = y[order - k - 1 :], coefficients[k]
        for i in range(len(errors)):
            errors[i] -= coefficient * past[i]


@vector_kernel
def _haar_cost(y: Array, room: Array, min_variance: float) -> float:
    """The sum over octaves of (n / 2) ln(variance of its n coefficients).

    It overwrites `y`, and `room`, which must be at least half as long.
    """
    cost, pairs = 0.0, len(y) // 2
    while pairs >= _MIN_COEFFICIENTS:
        power = 0.0
        for i in range(pairs):
            first, second = y[np.uintp(2 * i)], y[np.uintp(2 * i + 1)]
            power += (first - second) ** 2 / 2
            room[i] = (first + second) * 0.5**0.5
        cost += pairs / 2 * math.log(power / pairs + min_variance)
        y, room, pairs = room, y, pairs // 2
    return cost
