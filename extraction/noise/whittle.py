"""Maximum-likelihood fits of a spectrum's model to an averaged periodogram (Whittle's likelihood).

Each bin is taken to be an independent gamma variable whose mean is the model. The likelihood is
then no sum of squares, but each step of Fisher scoring is a least-squares problem in
``measured/model - 1``. The search is written out here, and not left to lmfit, because the choice
of terms needs its deviance, its Fisher matrix and its score tests.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.extraction.noise.spectrum_model import (
    GAMMA,
    LOG_KF,
    WHITE,
    FilterKind,
    FilterTerm,
    LorentzianTerm,
    ModelDensity,
    SpectrumModel,
)
from trapcard.extraction.statistics import serial_inflation, student_t_factor

# Bounds of the parameters. Their values were chosen, not derived.
#: ln of a scaled density stays within this of zero, which only keeps exp() in range.
_MAX_LOG_DENSITY = 60
#: Gamma ranges from nearly white noise to steeper than a Lorentzian's tail.
MIN_GAMMA, MAX_GAMMA = 0.3, 3.0
#: A Lorentzian's corner may lie this ln factor (an octave) above the band.
_CORNER_ABOVE_BAND = 0.7
#: A filter's corner may lie this ln factor outside the band, where its roll-off still shows.
_FILTER_OUTSIDE_BAND = 1.5
#: How far inside the band, as ln factors, the corners of a high-pass and a low-pass may lie.
_HIGH_PASS_REACH, LOW_PASS_REACH = 2, 3
#: Filters range from a single pole to the sharp cut of an anti-aliasing filter.
_MIN_ORDER, _MAX_ORDER = 1.0, 12.0
#: The white level may go below zero by this share of the lowest of the last few bins.
_NEGATIVE_WHITE, _LAST_BINS = 0.5, 3

# The search, which is damped as in Levenberg and Marquardt's method. These too were chosen.
#: A fit that has not converged after this many steps stops where it is.
MAX_STEPS = 40
#: No step changes a logarithm, gamma or an order by more, as the model is far from linear there.
_STEP_LIMIT = 1.5
#: The damping at the start, its least value, and its least value after a step that failed.
_FIRST_DAMPING, _MIN_DAMPING, _RETRY_DAMPING = 1e-3, 1e-8, 1e-4
#: The damping falls by this factor after a step that succeeded, and otherwise rises by it.
_DAMPING_FACTOR = 10
#: So much damping holds a parameter still. It is given to those that push against a bound.
_PINNING_DAMPING = 1e12
#: A fit has converged when the deviance changes by far less than the 1 of a standard error...
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 0.02, 1e-4
#: ...unless the step was small only because its damping was above this.
_CONVERGED_DAMPING = 0.1

#: Added to the Fisher matrix to keep it invertible where a term has faded. It amounts to a prior
#: of ±100 on every parameter but the white level.
_RIDGE = 1e-4
#: Guards against dividing by zero, where the model can imitate an extra term entirely.
_MIN_INDEPENDENT_SHARE = 1e-9
#: Guards against errors of zero, where a simulated spectrum is fitted exactly.
_MIN_REDUCED_CHI2 = 1e-6


class GammaPrior(NamedTuple):
    """A normal prior on the frequency exponent gamma."""

    mean: float
    sigma: float


@dataclass(frozen=True)
class Bins:
    """The data of a fit, in scaled units.

    Attributes
    ----------
    x : ln of each bin's frequency
    y : the measured density
    background : the part of it that is known to be the set-up's
    weight : the inverse relative variance of `y`, which is its number of averages
    prior : what is assumed of gamma
    """

    x: Array
    y: Array
    background: Array
    weight: Array
    prior: GammaPrior


class FittedModel(NamedTuple):
    """A model at its best parameters, and its deviance there."""

    model: SpectrumModel
    deviance: float


class ScoreTest(NamedTuple):
    """For each extra term, the multiple of it that would fit, and that over its standard error."""

    size: Array
    z_score: Array


def fit_model(bins: Bins, start: SpectrumModel, max_steps: int = MAX_STEPS) -> FittedModel:
    """Maximise the likelihood over the parameters of `start`, by damped Fisher scoring."""
    lower, upper = (bound.vector() for bound in _bounds(bins, start))
    values = start.vector().clip(lower, upper)
    model = start.with_vector(values)
    current = model.evaluate(bins.x, bins.background)
    deviance, damping = _deviance(bins, model, current.density), _FIRST_DAMPING
    for _ in range(max_steps):
        score = _score(bins, model, current)
        pinned = ((values <= lower) & (score < 0)) | ((values >= upper) & (score > 0))
        step = _damped_step(_information(bins, current.jacobian), score, damping, pinned)
        trial_values = (values + step).clip(lower, upper)
        trial_model = model.with_vector(trial_values)
        trial = trial_model.evaluate(bins.x, bins.background)
        improvement = deviance - _deviance(bins, trial_model, trial.density)
        if improvement > 0:
            values, model, current = trial_values, trial_model, trial
            deviance -= improvement
        tolerance = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * deviance
        if abs(improvement) < tolerance and damping < _CONVERGED_DAMPING:
            break
        damping = _next_damping(damping, succeeded=improvement > 0)
    return FittedModel(model, deviance)


def pearson_residuals(bins: Bins, model: SpectrumModel) -> Array:
    """``measured/model - 1`` in each bin, in units of its standard deviation."""
    return (bins.y / model.density(bins.x, bins.background) - 1) * np.sqrt(bins.weight)


def parameter_covariance(bins: Bins, model: SpectrumModel) -> Array:
    """The covariance of a fitted model's `vector`: the inverse of the Fisher matrix.

    The bins' variance is first scaled to that of the residuals, and widened where these are few
    or serially correlated. The prior on gamma is not scaled, which is why the matrix is inverted
    here and not by a general least-squares routine.
    """
    residuals = pearson_residuals(bins, model)
    dof = max(len(residuals) - model.parameter_count, 1)
    reduced_chi2 = max(float(residuals @ residuals) / dof, _MIN_REDUCED_CHI2)
    dispersion = reduced_chi2 * (student_t_factor(dof) * serial_inflation(residuals)) ** 2
    rescaled = replace(bins, weight=bins.weight / dispersion)
    jacobian = model.evaluate(bins.x, bins.background).jacobian
    return np.asarray(np.linalg.inv(_information(rescaled, jacobian)), dtype=float)


def score_test(bins: Bins, model: SpectrumModel, extra_terms: Array) -> ScoreTest:
    """Rao's score test: whether a fitted model would gain from a term, without fitting it.

    `extra_terms` holds the density of each term to be tried, as [term, bin]. Only that part of a
    term counts which the model's own parameters cannot imitate.
    """
    density, jacobian = model.evaluate(bins.x, bins.background)
    relative = extra_terms / density
    information = relative**2 @ bins.weight
    overlap = (jacobian * bins.weight) @ relative.T
    imitated = np.sum(overlap * np.linalg.solve(_information(bins, jacobian), overlap), axis=0)
    independent = np.maximum(information - imitated, _MIN_INDEPENDENT_SHARE * information)
    score = relative @ (bins.weight * (bins.y / density - 1))
    return ScoreTest(size=score / independent, z_score=score / np.sqrt(independent))


def _deviance(bins: Bins, model: SpectrumModel, density: Array) -> float:
    """Twice the loss in log-likelihood against a perfect fit, with the prior's share.

    With ``r = measured/model`` it is ``2 sum(weight (r - 1 - ln r))``.
    """
    ratio = bins.y / density
    off_prior = (model.gamma - bins.prior.mean) / bins.prior.sigma
    return float(2 * bins.weight @ (ratio - 1 - np.log(ratio)) + off_prior**2)


def _score(bins: Bins, model: SpectrumModel, current: ModelDensity) -> Array:
    """The gradient of the log-likelihood, with the prior's share."""
    score = current.jacobian @ (bins.weight * (bins.y / current.density - 1))
    score[GAMMA] -= (model.gamma - bins.prior.mean) / bins.prior.sigma**2
    return score


def _information(bins: Bins, jacobian: Array) -> Array:
    """The Fisher matrix, with the prior's share."""
    matrix = (jacobian * bins.weight) @ jacobian.T
    matrix[GAMMA, GAMMA] += bins.prior.sigma**-2
    ridge = np.full(len(matrix), _RIDGE)
    ridge[WHITE] = 0.0
    return matrix + np.diag(ridge)


def _damped_step(information: Array, score: Array, damping: float, pinned: Mask) -> Array:
    dampings = np.where(pinned, damping + _PINNING_DAMPING, damping)
    step = np.linalg.solve(information + np.diag(information.diagonal() * dampings), score)
    # The model is linear in the white level, so its step needs no limit.
    largest = np.abs(step[LOG_KF:]).max()
    return np.asarray(step / max(largest / _STEP_LIMIT, 1.0))


def _next_damping(damping: float, succeeded: bool) -> float:
    if succeeded:
        return max(damping / _DAMPING_FACTOR, _MIN_DAMPING)
    return max(damping * _DAMPING_FACTOR, _RETRY_DAMPING)


def _bounds(bins: Bins, model: SpectrumModel) -> tuple[SpectrumModel, SpectrumModel]:
    """The lowest and the highest value of each parameter, as two models with the same terms."""
    low, high = float(bins.x[0]), float(bins.x[-1])
    # A bound at zero would bias the fit of a pure 1/f spectrum.
    negative_white = -_NEGATIVE_WHITE * float(bins.y[-_LAST_BINS:].min())
    lower_filters, upper_filters = [], []
    for term in model.filters:
        lowest, highest = _corner_range(term.kind, low, high)
        lower_filters.append(FilterTerm(term.kind, lowest, _MIN_ORDER))
        upper_filters.append(FilterTerm(term.kind, highest, _MAX_ORDER))
    count = len(model.lorentzians)
    lower = SpectrumModel(
        white=0.0 if model.term_count else negative_white,
        log_kf=-_MAX_LOG_DENSITY,
        gamma=MIN_GAMMA,
        lorentzians=(LorentzianTerm(-_MAX_LOG_DENSITY, low),) * count,
        filters=tuple(lower_filters),
    )
    upper = SpectrumModel(
        white=np.inf,
        log_kf=_MAX_LOG_DENSITY,
        gamma=MAX_GAMMA,
        lorentzians=(LorentzianTerm(_MAX_LOG_DENSITY, high + _CORNER_ABOVE_BAND),) * count,
        filters=tuple(upper_filters),
    )
    return lower, upper


def _corner_range(kind: FilterKind, low: float, high: float) -> tuple[float, float]:
    """Where ln of a filter's corner may lie, in a band from `low` to `high`."""
    if kind is FilterKind.HIGH_PASS:
        return low - _FILTER_OUTSIDE_BAND, low + _HIGH_PASS_REACH
    if kind is FilterKind.LOW_PASS:
        return high - LOW_PASS_REACH, high + _FILTER_OUTSIDE_BAND
    return low, high
