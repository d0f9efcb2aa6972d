"""The frequency exponent gamma: one for all spectra, or one per size."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.bounds import origin_of_mean
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.statistics import excess_scatter, student_t_factor
from trapcard.physics.scaling import Site

#: Sizes get gammas of their own if these differ beyond chance, at this customary level...
_SIGNIFICANCE = 0.01
#: ...and if their standard deviation reaches this chosen value, which is 0.15 dB a decade.
_MIN_SPREAD = 0.015


@dataclass(frozen=True)
class Exponents:
    """The frequency exponents of the flicker noise, which falls as ``1 / f^gamma``.

    Attributes
    ----------
    common : the card's gamma
    by_size : that of each (width, length) [m], if they differ
    """

    common: Estimate
    by_size: Mapping[tuple[float, float], Estimate] = field(default_factory=dict)

    def of(self, site: Site) -> Estimate:
        """Gamma at a measured site."""
        return self.by_size.get((site.w, site.l), self.common)

    def log_levels(self, levels: Sequence[BiasLevel]) -> Array:
        """ln of each flicker density at 1 Hz [V^2/Hz or A^2/Hz], with the gamma of its site."""
        return np.array([level.log_level(self.of(level.point.site).value) for level in levels])

    def modes(self, levels: Sequence[BiasLevel]) -> Array:
        """How one standard error of each gamma moves `log_levels`, as [gamma, level].

        A level moves by that error times ln of its pivot, and only with the gamma of its own size.
        """
        log_pivots = np.log([level.fit.pivot for level in levels])
        modes = []
        for gamma in self.by_size.values() or [self.common]:
            applies = [self.of(level.point.site) is gamma for level in levels]
            modes.append(np.where(applies, log_pivots * (gamma.stderr or 0.0), 0.0))
        return np.array(modes)


def common_exponent(levels: Sequence[BiasLevel]) -> Exponents:
    """One gamma for all: the weighted mean of those that the spectra's own fits found."""
    (mean,) = _group_means([[level.fit.gamma for level in levels]])
    return Exponents(common=mean)


def fit_exponents(levels: Sequence[BiasLevel]) -> Exponents:
    """One gamma per size if the data demand it, and otherwise `common_exponent`.

    With one per size, the card's is their plain mean, and its error comes from their scatter.
    """
    by_size = defaultdict(list)
    for level in levels:
        by_size[level.point.site.w, level.point.site.l].append(level.fit.gamma)
    means = _group_means(list(by_size.values()))
    if not _differ(means):
        return common_exponent(levels)
    values = _values(means)
    error = float(values.std(ddof=1)) / math.sqrt(len(means)) * student_t_factor(len(means) - 1)
    return Exponents(
        common=Estimate(float(values.mean()), error, origin_of_mean(means)),
        by_size=dict(zip(by_size, means, strict=True)),
    )


def _differ(gammas: Sequence[Estimate]) -> bool:
    """Whether the gammas differ by enough to matter, and beyond chance in a chi-square test."""
    if len(gammas) < 2 or _values(gammas).std(ddof=1) < _MIN_SPREAD:
        return False
    chi2 = np.sum((_deviations(gammas) / _errors(gammas)) ** 2)
    return not chdtrc(len(gammas) - 1, chi2) > _SIGNIFICANCE


def _group_means(groups: Sequence[Sequence[Estimate]]) -> list[Estimate]:
    """Each group's weighted mean, with an error that covers the disagreement within groups.

    This is a random-effects mean. Whatever scatter the errors leave unexplained is taken to be the
    same in every group, and is added to each error in quadrature.
    """
    deviations = np.concatenate([_deviations(group) for group in groups])
    errors = np.concatenate([_errors(group) for group in groups])
    dof = len(deviations) - len(groups)
    excess = excess_scatter(deviations, errors, dof) * student_t_factor(dof)
    return [_weighted_mean(group, 1 / (_errors(group) ** 2 + excess**2)) for group in groups]


def _weighted_mean(gammas: Sequence[Estimate], weights: Array) -> Estimate:
    """It is assumed if such gammas have half of the weight, and then no surer than the best one.

    They all share one prior, which does not average out.
    """
    mean = float(np.average(_values(gammas), weights=weights))
    fitted = [gamma.origin == "fitted" for gamma in gammas]
    if 2 * weights[fitted].sum() > weights.sum():
        return Estimate(mean, float(weights.sum() ** -0.5))
    return Estimate(mean, float(weights.max() ** -0.5), "assumed")


def _deviations(gammas: Sequence[Estimate]) -> Array:
    """How far each lies from their inverse-variance mean."""
    values = _values(gammas)
    return np.asarray(values - np.average(values, weights=_errors(gammas) ** -2))


def _values(gammas: Sequence[Estimate]) -> Array:
    return np.array([gamma.value for gamma in gammas])


def _errors(gammas: Sequence[Estimate]) -> Array:
    return np.array([gamma.stderr for gamma in gammas], dtype=float)
