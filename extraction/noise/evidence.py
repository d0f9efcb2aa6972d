"""Ranks the laws of flicker noise by their Bayesian evidence.

Each law is a scale times a shape. The scale and the scatter of the points are integrated out
exactly, and the shape's own parameters on a grid. So a law with more freedom pays for it, and laws
that the biases cannot tell apart share the probability. An information criterion would not do
here: it charges a parameter the same, whether or not the biases can determine it.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from trapcard.common.arrays import Array
from trapcard.common.units import DB_PER_LN
from trapcard.extraction.noise.law_grids import LawGrid, Mechanism, crossovers, law_grids
from trapcard.measurements.types import FlickerTable
from trapcard.physics.flicker_laws import MobilityLaw, TrapLaw

#: The prior weight of each mechanism, which its laws share. Chosen; simpler ones get more.
_PRIOR: dict[Mechanism, float] = {"number": 1.0, "correlated": 0.7, "mobility": 1.0, "mixed": 0.25}
#: A mixture without a correlated part has this many times its share. Chosen.
_PLAIN_MIXTURE = 4.0
#: No law is trusted to better than this [ln rms], so that exact data cannot decide on a trifle.
#: Chosen.
_LAW_ERROR = 0.02
#: The scatter that the levels are expected to have [ln rms]. Chosen; Cretu et al. put the error of
#: their measurements at under 10%.
_USUAL_SCATTER = 0.1
#: The prior on the scatter counts as much as this many points, which is little. Chosen.
_SCATTER_PRIOR_POINTS = 2
#: Entries with less than this share of the best one's likelihood cannot move a quantile.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Law:
    """One law at its best fit.

    The trap part of Svg is ``svfb (1 + coupling shape/gm)^2``, and the mobility part is
    ``constant shape/gm^2``, each with the shape that `candidates` gives it. A parameter that the
    law does not have is None.

    Attributes
    ----------
    name : as a verdict prints it
    mechanism : the origin of the noise that it stands for
    trap, mobility : the laws of its two parts
    switched : whether the trap part replaces the mobility part above `crossover`; else they add
    probability : its share of the evidence for all laws that were tried
    error_db : rms residual [dB]
    svfb : flat-band voltage noise at 1 Hz [V^2/Hz]
    coupling : for the classic law, omega [1/V]
    constant : of the mobility part, in the unit that its shape calls for
    crossover : median of the drain bias at which the other part becomes the larger one [V]
    crossover_range : the 95% interval of that [V]
    parts : the trap part and the mobility part of Svg, as [part, point] [V^2/Hz]
    """

    name: str
    mechanism: Mechanism
    trap: TrapLaw
    mobility: MobilityLaw
    switched: bool
    probability: float
    error_db: float
    svfb: float | None
    coupling: float | None
    constant: float | None
    crossover: float | None
    crossover_range: tuple[float, float] | None
    parts: Array = field(repr=False)


@dataclass(frozen=True)
class _GridFit:
    """How well each entry of a grid fits.

    Attributes
    ----------
    log_scale : ln of the best scale
    squares : the sum of the squared residuals of ln Svg, at that scale
    log_likelihood : with the scale and the scatter integrated out, up to a constant
    """

    grid: LawGrid
    log_scale: Array
    squares: Array
    log_likelihood: Array


def rank_laws(table: FlickerTable) -> list[Law]:
    """Every law that applies to the table, the likeliest first.

    A law's evidence is its prior times its mean likelihood over its grid.
    """
    fits = [_fit_grid(table, grid) for grid in law_grids(table)]
    laws_per_mechanism = Counter(fit.grid.mechanism for fit in fits)
    log_evidence = [_log_evidence(fit, laws_per_mechanism[fit.grid.mechanism]) for fit in fits]
    laws = [
        _best_law(table, fit, float(probability))
        for fit, probability in zip(fits, softmax(log_evidence), strict=True)
    ]
    return sorted(laws, key=lambda law: -law.probability)


def _fit_grid(table: FlickerTable, grid: LawGrid) -> _GridFit:
    """The marginal likelihood of each entry.

    The residuals of ln Svg are taken to be independent and normal, with one unknown variance. With
    a flat prior on ln scale, and a scaled inverse chi-square prior of ``nu`` points at ``s^2`` on
    the variance, the likelihood of ``n`` points is ``(squares + nu s^2)^(-(n - 1 + nu)/2)``.
    """
    count = len(table.kf)
    residuals = np.log(table.kf / (grid.trap_part + grid.mobility_part))
    log_scale = residuals.mean(axis=1)
    squares = np.sum((residuals - log_scale[:, None]) ** 2, axis=1)
    with_prior = squares + count * _LAW_ERROR**2 + _SCATTER_PRIOR_POINTS * _USUAL_SCATTER**2
    dof = count - 1 + _SCATTER_PRIOR_POINTS
    return _GridFit(grid, log_scale, squares, log_likelihood=-dof / 2 * np.log(with_prior))


def _log_evidence(fit: _GridFit, laws_of_mechanism: int) -> float:
    prior = _PRIOR[fit.grid.mechanism] / laws_of_mechanism
    if fit.grid.mechanism == "mixed" and not fit.grid.has_coupling:
        prior *= _PLAIN_MIXTURE
    prior_per_entry = prior / len(fit.log_likelihood)
    return float(np.logaddexp.reduce(fit.log_likelihood)) + math.log(prior_per_entry)


def _best_law(table: FlickerTable, fit: _GridFit, probability: float) -> Law:
    """The law at the likeliest entry of its grid."""
    grid = fit.grid
    weights = np.exp(fit.log_likelihood - fit.log_likelihood.max())
    best = int(np.argmax(weights))
    scale = math.exp(fit.log_scale[best])
    crossover, crossover_range = _crossover_estimate(crossovers(table, grid), weights, best)
    return Law(
        name=grid.name,
        mechanism=grid.mechanism,
        trap=grid.trap,
        mobility=grid.mobility,
        switched=grid.crossover is not None,
        probability=probability,
        error_db=DB_PER_LN * math.sqrt(fit.squares[best] / len(table.kf)),
        svfb=None if grid.trap == "none" else scale,
        coupling=float(grid.coupling[best]) or None,
        constant=scale * float(grid.ratio[best]) or None,
        crossover=crossover,
        crossover_range=crossover_range,
        parts=scale * np.array([grid.trap_part[best], grid.mobility_part[best]]),
    )


def _crossover_estimate(
    by_entry: Array, weights: Array, best: int
) -> tuple[float, tuple[float, float]] | tuple[None, None]:
    """The crossover's posterior median and 95% interval [V], if the best entry has a crossover."""
    known = np.isfinite(by_entry) & (weights > _NEGLIGIBLE)
    if not known[best]:
        return None, None
    low, median, high = np.quantile(
        by_entry[known], [0.025, 0.5, 0.975], weights=weights[known], method="inverted_cdf"
    ).tolist()
    return median, (low, high)
