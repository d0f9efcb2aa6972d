"""The frequency exponent gamma: one for all spectra, or one per size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.statistics import excess_scatter, student
from trapcard.physics.scaling import Site

#: Sizes get gammas of their own if these differ beyond chance, and by more than this.
_MATERIAL = 0.015


@dataclass(frozen=True)
class Exponents:
    """The card's gamma, and that of each (width, length) if they differ."""

    common: Estimate
    by_size: Mapping[tuple[float, float], Estimate] = field(default_factory=dict)

    def of(self, site: Site) -> Estimate:
        """Gamma at a measured site."""
        return self.by_size.get((site.w, site.l), self.common)

    def log_levels(self, levels: Sequence[BiasLevel]) -> Array:
        """ln of each level at 1 Hz."""
        return np.array([level.log_level(self.of(level.point.site).value) for level in levels])

    def modes(self, levels: Sequence[BiasLevel]) -> Array:
        """How the errors of gamma move `log_levels`, as [mode, level]."""
        own = [self.of(level.point.site) for level in levels]
        moves = np.log([level.fit.pivot for level in levels]) * [g.stderr or 0.0 for g in own]
        estimates = list(self.by_size.values()) or [self.common]
        return np.array([moves * [g is estimate for g in own] for estimate in estimates])


def _values(levels: Sequence[BiasLevel]) -> tuple[Array, Array]:
    gammas = [level.fit.gamma for level in levels]
    return np.array([g.value for g in gammas]), np.array([g.stderr for g in gammas], dtype=float)


def _mean(values: Array, sigma: Array, excess: float) -> Estimate:
    weights = 1 / (sigma**2 + excess**2)
    return Estimate(float(np.average(values, weights=weights)), float(weights.sum() ** -0.5))


def _excess(groups: Sequence[Sequence[BiasLevel]]) -> tuple[float, int]:
    """How much gamma scatters within groups beyond its errors, and the degrees of freedom."""
    parts = [_values(group) for group in groups]
    deviations = np.concatenate([v - np.average(v, weights=s**-2) for v, s in parts])
    dof = len(deviations) - len(groups)
    return excess_scatter(deviations, np.concatenate([s for _, s in parts]), dof), dof


def _means(groups: Sequence[Sequence[BiasLevel]]) -> list[Estimate]:
    """Each group's weighted mean, with an error that covers the disagreement within groups."""
    excess, dof = _excess(groups)
    return [_mean(*_values(group), excess * student(dof)) for group in groups]


def common_exponent(levels: Sequence[BiasLevel]) -> Exponents:
    """One gamma for all."""
    return Exponents(_means([levels])[0])


def fit_exponents(levels: Sequence[BiasLevel]) -> Exponents:
    """One gamma per size if the data demand it. The card's is then their mean."""
    sizes = [(level.point.site.w, level.point.site.l) for level in levels]
    groups = {
        size: [level for level, own in zip(levels, sizes, strict=True) if own == size]
        for size in dict.fromkeys(sizes)
    }
    means, count = _means(list(groups.values())), len(groups)
    values, errors = np.array([(mean.value, mean.stderr) for mean in means], dtype=float).T
    chi2 = np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2)
    if count < 2 or chdtrc(count - 1, chi2) > 0.01 or values.std(ddof=1) < _MATERIAL:
        return common_exponent(levels)
    error = float(values.std(ddof=1)) / math.sqrt(count) * student(count - 1)
    return Exponents(Estimate(float(values.mean()), error), dict(zip(groups, means, strict=True)))
