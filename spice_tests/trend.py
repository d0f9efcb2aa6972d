"""The mean and the slopes of a model's errors, each with its standard error.

The same step serves at every scale: from bands of frequency to a spectrum, from spectra to a
device, and from devices to a study. What one step gives is a single observation to the next, so
the points of one curve never count as independent evidence about another.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from trapcard.common.arrays import Array

#: Observations that are known better than this weigh alike, so that a fit spans the whole range
#: and does not follow its most exact part. The value was chosen, near the floors of the checks.
_EXACT_ENOUGH = 0.03
#: An axis has a slope of its own only if this share of its spread is not that of earlier axes.
#: The value was chosen; it lets two axes correlate by up to 0.95.
_MIN_INDEPENDENT = 0.3
#: Scatter beyond the stated errors counts if chance would give it less often than this. Counting
#: chance as well would cost a test of few observations nearly all its degrees of freedom.
_CHANCE_SCATTER = 0.01


def _excess(found: float, stated: float, dof: int) -> float:
    """How far a variance, `found` with `dof` degrees of freedom, clearly exceeds a `stated` one."""
    return found - stated if found * dof > stated * chdtri(dof, _CHANCE_SCATTER) else 0.0


@dataclass(frozen=True)
class Deviation:
    """A value of ln(simulated / measured), and its standard error with `dof` degrees of freedom."""

    value: float
    stderr: float
    dof: float = math.inf

    def widened(self, variance: float, dof: float = math.inf) -> "Deviation":
        """With a further, independent variance. Degrees of freedom combine after Satterthwaite."""
        total = self.stderr**2 + variance
        unsteadiness = self.stderr**4 / self.dof + variance**2 / dof
        combined = total**2 / unsteadiness if unsteadiness else math.inf
        return Deviation(self.value, math.sqrt(total), combined)

    def among(self, peers: Array, averaged: int = 1) -> "Deviation":
        """Widened by as much as the values of its `peers` scatter beyond its own error.

        It is the mean of `averaged` values of their kind.
        """
        if len(peers) <= 1:
            return self
        found, dof = float(np.var(peers, ddof=1)) / averaged, len(peers) - 1
        return self.widened(_excess(found, self.stderr**2, dof), dof)


@dataclass(frozen=True)
class ErrorTrend:
    """A plane through some errors.

    Attributes
    ----------
    level : their mean
    slopes : for each axis, how much they rise from the middle to the upper end
    excess : the variance of one of them about the plane, beyond its stated one
    dof : the degrees of freedom of `excess`
    """

    level: Deviation
    slopes: Mapping[str, Deviation] = field(default_factory=dict)
    excess: float = 0.0
    dof: int = 0


def fit_trend(
    observed: Sequence[Deviation],
    axes: Mapping[str, Array],
    dies: Array | None = None,
    *,
    random: bool = True,
) -> ErrorTrend:
    """Fit a plane through some errors, by weighted least squares.

    The standard errors hold those of the observations, and whatever scatter about the plane these
    do not explain, as in DerSimonian and Laird's model of random effects.

    Parameters
    ----------
    axes : each observation's position along whatever may have been varied. An axis is left out if
        it was not varied, or only together with earlier ones.
    dies : if the observations are means of dies, each die's departure from them, a row per die.
        A die that departs alike in all of them thus widens the level's error and no slope's.
    random : whether scatter about the plane may be chance. If not, it is the model's own doing, and
        widens no error.
    """
    values, variances, dofs = np.array([(o.value, o.stderr**2, o.dof) for o in observed]).T
    weights = 1 / (variances + _EXACT_ENOUGH**2)
    columns = _varied(axes, weights)
    design = np.column_stack([np.ones(len(values)), *columns.values()])
    # Each row of this holds the share of every observation in one coefficient.
    shares = np.linalg.solve(design.T * weights @ design, design.T * weights)
    spare = len(values) - len(shares)
    to_residuals = np.eye(len(values)) - design @ shares
    excess = (
        _excess_about(to_residuals, values, variances, weights, spare) if random and spare else 0.0
    )

    def coefficient(share: Array) -> Deviation:
        parts = share**2 * variances
        unsteadiness = float(np.sum(parts**2 / dofs))
        dof = parts.sum() ** 2 / unsteadiness if unsteadiness else math.inf
        own = Deviation(float(share @ values), math.sqrt(parts.sum()), float(dof))
        own = own.widened(excess * float(share @ share), max(spare, 1))
        return own if dies is None else own.among(dies @ share, len(dies))

    level, *slopes = map(coefficient, shares)
    return ErrorTrend(level, dict(zip(columns, slopes, strict=True)), excess, spare)


def _varied(axes: Mapping[str, Array], weights: Array) -> dict[str, Array]:
    """The axes that can be told apart, each from its mean and in halves of its range."""
    columns: dict[str, Array] = {}
    for name, positions in axes.items():
        if not np.ptp(positions) > 0:
            continue
        column = (positions - np.average(positions, weights=weights)) / (np.ptp(positions) / 2)
        earlier = np.column_stack([np.ones(len(column)), *columns.values()])
        own = column - earlier @ np.linalg.lstsq(earlier, column)[0]
        if np.std(own) > _MIN_INDEPENDENT * np.std(column):
            columns[name] = column
    return columns


def _excess_about(
    to_residuals: Array, values: Array, variances: Array, weights: Array, dof: int
) -> float:
    """An observation's variance about the plane, beyond its stated one."""
    # How much a unit of variance in each observation adds to the weighted sum of squares.
    effect = weights @ to_residuals**2
    squares = weights @ (to_residuals @ values) ** 2
    return _excess(float(squares / effect.sum()), float(effect @ variances / effect.sum()), dof)


def mean_trend(trends: Sequence[ErrorTrend], *, random: bool = True) -> ErrorTrend:
    """The mean of some trends' levels, and of their slopes along each axis that any of them has."""

    def mean(observed: Sequence[Deviation]) -> Deviation:
        return fit_trend(observed, {}, random=random).level

    axes = dict.fromkeys(axis for trend in trends for axis in trend.slopes)
    slopes = {axis: mean([t.slopes[axis] for t in trends if axis in t.slopes]) for axis in axes}
    return ErrorTrend(mean([trend.level for trend in trends]), slopes)
