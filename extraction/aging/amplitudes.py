"""The distribution of eta, from steps that were seen only above each trace's own limit.

Eta is the threshold shift of one defect. It is exponential or lognormal, and a step above a limit
has the truncated density ``pdf(eta) / survival(limit)``.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import kolmogorov, log_ndtr

from trapcard.common.arrays import Array, Index
from trapcard.extraction.bounds import bound_reached

#: Errors are summed device by device from this many devices on. With fewer, that sum would itself
#: be too uncertain. The value was chosen.
MIN_DEVICES_FOR_CLUSTERING = 20
#: The lognormal law is tried from this many steps on, and replaces the exponential one if it gains
#: this much in log-likelihood. Both were chosen.
_MIN_STEPS_FOR_LOGNORMAL, _MIN_LOG_LIKELIHOOD_GAIN = 30, 4.0
#: The least mean of all defects, as a share of the mean of those seen. It keeps the estimate
#: finite where the steps crowd at their limits. The value was chosen.
_MIN_MEAN_SHARE = 0.05
#: The lognormal search: the start of ln sigma, the range of sigma, and how far ln mean may fall
#: below the exponential law's. All were chosen.
_START_LOG_SIGMA, _MIN_SIGMA, _MAX_SIGMA, _MAX_LOG_MEAN_DROP = -0.3, 0.02, 2.5, 4
#: The step of central differences, near the cube root of the rounding error, as is usual.
_STEP = 1e-5
#: A device's steps count as one defect if they share a bin of ln eta, some 20% wide. Chosen.
_BINS_PER_LOG_ETA = 5


@dataclass(frozen=True)
class AmplitudeFit:
    """The law of eta.

    Attributes
    ----------
    log_parameters : ln of the mean [V], followed by ln of sigma if the law is lognormal
    covariance : their covariance, widened for defects that were seen more than once
    count : the number of steps
    distance : the largest gap between the steps' cumulative distribution and the law's
    p_value : that of a Kolmogorov test of this distance
    laws_compared : whether the lognormal law was tried against the exponential one
    limits : the limit at which ``eta_mean`` [V] or ``eta_sigma`` lies, if the search ran into one
    """

    log_parameters: Array
    covariance: Array
    count: int
    distance: float
    p_value: float
    laws_compared: bool
    limits: Mapping[str, float]

    @property
    def mean(self) -> float:
        """The mean eta of all defects, seen or not [V]."""
        mean, _ = _mean_and_sigma(self.log_parameters)
        return mean

    @property
    def sigma(self) -> float:
        """The standard deviation of ln eta if the law is lognormal, and 0 if it is exponential."""
        _, sigma = _mean_and_sigma(self.log_parameters)
        return sigma

    @property
    def relative_error(self) -> float:
        """The standard error of the mean, over the mean."""
        return math.sqrt(self.covariance[0, 0])


def log_survival(eta: Array, mean: float, sigma: float) -> Array:
    """ln of the share of defects above `eta`.

    Parameters
    ----------
    eta : [V]
    mean : the mean eta [V]
    sigma : the standard deviation of ln eta in a lognormal law, or 0 for the exponential law
    """
    if not sigma:
        return -eta / mean
    return np.asarray(log_ndtr(-_standard_score(eta, mean, sigma)))


def fit_amplitudes(
    eta: Array, limit: Array, device: Index, *, try_lognormal: bool = True
) -> AmplitudeFit:
    """Maximise the truncated likelihood of the steps.

    An exponential law has no memory, so its mean is simply that of ``eta - limit``. This is no
    least-squares problem, so the covariance comes from the Fisher information.

    Parameters
    ----------
    eta : the height of each step, scaled to one gate area [V]
    limit : the detection limit of its trace, scaled alike [V]
    device : the number of its device. Steps of one device may be the same defects again.
    try_lognormal : whether the lognormal law may replace the exponential one
    """
    least_mean = _MIN_MEAN_SHARE * float(eta.mean())
    exponential = np.log([max(float(np.mean(eta - limit)), least_mean)])
    laws_compared = try_lognormal and len(eta) >= _MIN_STEPS_FOR_LOGNORMAL
    log_parameters = _choose_law(eta, limit, exponential) if laws_compared else exponential

    scores = _scores(eta, limit, log_parameters)
    lognormal = len(log_parameters) > 1
    # Each step of an exponential law carries exactly one unit of information on ln mean.
    information = scores @ scores.T if lognormal else np.array([[float(len(eta))]])
    covariance = np.linalg.inv(information)
    repeats = _design_effect(eta, device, scores, covariance)
    distance = _kolmogorov_distance(eta, limit, log_parameters)
    ranges = _lognormal_ranges(eta, exponential) if lognormal else [(math.log(least_mean), np.inf)]
    return AmplitudeFit(
        log_parameters=log_parameters,
        covariance=covariance * repeats,
        count=len(eta),
        distance=distance,
        p_value=float(kolmogorov(distance * math.sqrt(len(eta) / repeats))),
        laws_compared=laws_compared,
        limits=_limits_reached(log_parameters, ranges),
    )


def _lognormal_ranges(eta: Array, exponential: Array) -> list[tuple[float, float]]:
    """Where the search for ln mean and for ln sigma may go."""
    (log_mean,) = exponential
    log_mean_range = (log_mean - _MAX_LOG_MEAN_DROP, math.log(eta.max()))
    return [log_mean_range, (math.log(_MIN_SIGMA), math.log(_MAX_SIGMA))]


def _limits_reached(log_parameters: Array, ranges: list[tuple[float, float]]) -> dict[str, float]:
    return {
        name: math.exp(value)
        for name, value, bounds in zip(
            ("eta_mean", "eta_sigma"), log_parameters, ranges, strict=False
        )
        if bound_reached(value, 0.0, *bounds) is not None
    }


def _mean_and_sigma(log_parameters: Array) -> tuple[float, float]:
    mean, *sigma = (math.exp(value) for value in log_parameters)
    return mean, sigma[0] if sigma else 0.0


def _standard_score(eta: Array, mean: float, sigma: float) -> Array:
    """ln eta in standard deviations from its centre, which is ``ln(mean) - sigma^2 / 2``."""
    return np.asarray(np.log(eta / mean) / sigma + sigma / 2)


def _log_likelihood(eta: Array, limit: Array, log_parameters: Array) -> Array:
    """ln of each step's truncated density."""
    mean, sigma = _mean_and_sigma(log_parameters)
    if sigma:
        z = _standard_score(eta, mean, sigma)
        log_density = -z * z / 2 - np.log(eta * sigma * math.sqrt(2 * math.pi))
    else:
        (log_mean,) = log_parameters
        log_density = -eta / mean - log_mean
    return np.asarray(log_density - log_survival(limit, mean, sigma))


def _choose_law(eta: Array, limit: Array, exponential: Array) -> Array:
    """The log parameters of the best lognormal law if it is clearly better, else `exponential`."""

    def negative_log_likelihood(log_parameters: Array) -> float:
        return -float(_log_likelihood(eta, limit, log_parameters).sum())

    lognormal = minimize(
        negative_log_likelihood,
        x0=[math.log(eta.mean()), _START_LOG_SIGMA],
        bounds=_lognormal_ranges(eta, exponential),
    )
    gain = negative_log_likelihood(exponential) - lognormal.fun
    return np.asarray(lognormal.x) if gain > _MIN_LOG_LIKELIHOOD_GAIN else exponential


def _scores(eta: Array, limit: Array, log_parameters: Array) -> Array:
    """The derivatives of each step's log-likelihood, indexed [parameter, step]."""
    differences = [
        _log_likelihood(eta, limit, log_parameters + move)
        - _log_likelihood(eta, limit, log_parameters - move)
        for move in _STEP * np.eye(len(log_parameters))
    ]
    return np.array(differences) / (2 * _STEP)


def _design_effect(eta: Array, device: Index, scores: Array, covariance: Array) -> float:
    """The factor by which seeing the same defects again raises the variance; at least 1.

    With many devices, it is the mean ratio of the cluster-robust (sandwich) covariance to the plain
    one. With few, it is the number of steps per distinct height in a device.
    """
    if len(np.unique(device)) >= MIN_DEVICES_FOR_CLUSTERING:
        by_device = np.array([np.bincount(device, weights=score) for score in scores])
        effect = float(np.trace(by_device @ by_device.T @ covariance)) / len(scores)
    else:
        height_bin = np.round(_BINS_PER_LOG_ETA * np.log(eta))
        distinct = np.unique(np.column_stack([device, height_bin]), axis=0)
        effect = len(eta) / len(distinct)
    return max(effect, 1.0)


def _kolmogorov_distance(eta: Array, limit: Array, log_parameters: Array) -> float:
    """How far the steps are from the law, by their chances of being exceeded, which are uniform.

    It is measured to the middle of each stair, so it is 1/(2n) less than scipy's ``kstest`` gives.
    """
    mean, sigma = _mean_and_sigma(log_parameters)
    chances = np.exp(log_survival(eta, mean, sigma) - log_survival(limit, mean, sigma))
    uniform = (np.arange(len(eta)) + 0.5) / len(eta)
    return float(np.abs(np.sort(chances) - uniform).max())
