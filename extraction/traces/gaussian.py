"""How well Gaussian noise alone, of whatever spectrum, explains a trace."""

import math

import numpy as np
from scipy.linalg import toeplitz

from trapcard.common.arrays import Array
from trapcard.common.compiled import kernel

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
    coefficients = np.linalg.solve(toeplitz(products[:-1]), products[1:])
    return _haar_cost(_prediction_errors(y, coefficients), min_variance)


@kernel
def _prediction_errors(y: Array, coefficients: Array) -> Array:
    """What an autoregression leaves of each sample that has enough samples before it."""
    order = len(coefficients)
    errors = y[order:].copy()
    for k in range(order):
        past = y[order - k - 1 :]
        for i in range(len(errors)):
            errors[i] -= coefficients[k] * past[i]
    return errors


@kernel
def _haar_cost(y: Array, min_variance: float) -> float:
    """The sum over octaves of (n / 2) ln(variance of its n coefficients). It overwrites `y`."""
    cost, pairs = 0.0, len(y) // 2
    while pairs >= _MIN_COEFFICIENTS:
        power = 0.0
        for i in range(pairs):
            first, second = y[2 * i], y[2 * i + 1]
            power += (first - second) ** 2 / 2
            y[i] = (first + second) * 0.5**0.5
        cost += pairs / 2 * math.log(power / pairs + min_variance)
        pairs //= 2
    return cost
