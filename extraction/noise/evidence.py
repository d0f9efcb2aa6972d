"""Ranks the laws of flicker noise by their Bayesian evidence.

Each law is a scale times a shape. The scale and the scatter of the points are integrated out
exactly, and the shape's own parameters on a grid. So a law with more freedom pays for it, and laws
that the biases cannot tell apart share the probability.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.noise.law_grids import Mechanism, _crossovers, _families
from trapcard.measurements.types import FlickerTable
from trapcard.physics.flicker_laws import (
    MobilityLaw,
    TrapLaw,
)

_PRIOR: dict[Mechanism, float] = {"number": 1.0, "correlated": 0.7, "mobility": 1.0, "mixed": 0.5}
#: No law is trusted to better than this; the scatter is expected to be about the second.
_LAW_ERROR, _USUAL_SCATTER = 0.02, 0.1


@dataclass(frozen=True)
class Law:
    """One law at its best fit. `error_db` is the rms residual.

    The trap part is ``svfb (1 + coupling term/gm)^2``, and the mobility part `constant` times its
    shape. Where they are `switched`, the trap part takes over above `crossover` (V); else they add.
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


def rank_laws(table: FlickerTable) -> list[Law]:
    """Every law that applies at the table's temperature, the likeliest first."""
    families, count = list(_families(table)), len(table.kf)
    evidence, fits = [], []
    for family in families:
        residuals = np.log(table.kf / (family.traps + family.mobilities))
        scale = residuals.mean(axis=1)
        squares = np.sum((residuals - scale[:, None]) ** 2, axis=1)
        log = -(count + 1) / 2 * np.log(squares + count * _LAW_ERROR**2 + 2 * _USUAL_SCATTER**2)
        siblings = sum(other.mechanism == family.mechanism for other in families)
        # Most of a mixture's weight goes to the plain one, without a correlated part.
        plain = 4.0 if family.mechanism == "mixed" and not family.coupling.any() else 1.0
        prior = (
            _PRIOR[family.mechanism] * plain / siblings / (2 if family.mechanism == "mixed" else 1)
        )
        evidence.append(np.logaddexp.reduce(log) + math.log(prior / len(log)))
        fits.append((np.exp(log - log.max()), scale, squares))
    probability = np.exp(evidence - np.logaddexp.reduce(evidence))
    laws = []
    for family, chance, (weight, scale, squares) in zip(families, probability, fits, strict=True):
        k, crossovers = int(np.argmax(weight)), _crossovers(table, family)
        level, known = math.exp(scale[k]), np.isfinite(crossovers) & (weight > 1e-9)
        low = middle = high = None
        if known[k]:
            low, middle, high = np.quantile(
                crossovers[known], [0.025, 0.5, 0.975], weights=weight[known], method="inverted_cdf"
            ).tolist()
        laws.append(
            Law(
                family.name,
                family.mechanism,
                family.trap,
                family.mobility,
                family.crossover is not None,
                float(chance),
                10 / math.log(10) * math.sqrt(squares[k] / count),
                None if family.trap == "none" else level,
                float(family.coupling[k]) or None,
                level * float(family.ratio[k]) or None,
                middle,
                (low, high) if low and high else None,
                level * np.array([family.traps[k], family.mobilities[k]]),
            )
        )
    return sorted(laws, key=lambda law: -law.probability)
