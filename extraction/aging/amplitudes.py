"""The distribution of eta, from steps that were seen only above each trace's own limit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import kolmogorov, log_ndtr

from trapcard.common.arrays import Array, Index

#: The gain in log-likelihood for which the lognormal law replaces the exponential one.
_PREFERENCE, _MIN_FOR_CHOICE = 4.0, 30


def log_survival(eta: Array, mean: float, sigma: float) -> Array:
    """ln of the share of defects above `eta`. A `sigma` of 0 is the exponential law."""
    if not sigma:
        return -eta / mean
    return np.asarray(log_ndtr(-(np.log(eta / mean) / sigma + sigma / 2)))


def _log_likelihood(eta: Array, limit: Array, x: Array) -> Array:
    """Per step, for x = (ln mean) or (ln mean, ln sigma)."""
    mean, sigma = math.exp(x[0]), math.exp(x[1]) if len(x) > 1 else 0.0
    if sigma:
        z = np.log(eta / mean) / sigma + sigma / 2
        density = -z * z / 2 - np.log(eta * sigma * math.sqrt(2 * math.pi))
    else:
        density = -eta / mean - x[0]
    return np.asarray(density - log_survival(limit, mean, sigma))


@dataclass(frozen=True)
class AmplitudeFit:
    """`x` is ln(mean), then ln(sigma) if lognormal. `p_value` is that of a Kolmogorov test."""

    x: Array
    covariance: Array
    count: int
    p_value: float
    distance: float

    @property
    def mean(self) -> float:
        """The mean of all defects, seen or not."""
        return math.exp(self.x[0])


def fit_amplitudes(eta: Array, limit: Array, device: Index, choose: bool = True) -> AmplitudeFit:
    """Maximise the truncated likelihood. Steps of one `device` may be the same defects again."""
    x = np.log([max(float(np.mean(eta - limit)), 0.05 * float(eta.mean()))])
    if choose and len(eta) >= _MIN_FOR_CHOICE:

        def cost(trial: Array) -> float:
            return -float(_log_likelihood(eta, limit, trial).sum())

        bounds = [(x[0] - 4, math.log(eta.max())), (math.log(0.02), math.log(2.5))]
        other = minimize(cost, [math.log(eta.mean()), -0.3], bounds=bounds)
        x = other.x if cost(x) - other.fun > _PREFERENCE else x
    steps = 1e-5 * np.eye(len(x))
    scores = (
        np.array(
            [_log_likelihood(eta, limit, x + d) - _log_likelihood(eta, limit, x - d) for d in steps]
        )
        / 2e-5
    )
    information = scores @ scores.T if len(x) > 1 else np.array([[float(len(eta))]])
    covariance, repeats = np.linalg.inv(information), 1.0
    if len(np.unique(device)) >= 20:
        summed = np.array([np.bincount(device, score) for score in scores])
        repeats = max(float(np.trace(summed @ summed.T @ covariance)) / len(x), 1.0)
    else:
        repeats = max(
            len(eta) / len(np.unique(np.column_stack([device, np.round(5 * np.log(eta))]), axis=0)),
            1.0,
        )
    law = (math.exp(x[0]), math.exp(x[1]) if len(x) > 1 else 0.0)
    uniform = np.sort(np.exp(log_survival(eta, *law) - log_survival(limit, *law)))
    distance = float(np.abs(uniform - (np.arange(len(eta)) + 0.5) / len(eta)).max())
    p_value = float(kolmogorov(distance * math.sqrt(len(eta) / repeats)))
    return AmplitudeFit(x, covariance * repeats, len(eta), p_value, distance)
