"""Names the origin of flicker noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trapcard.common.arrays import group_close, rms
from trapcard.extraction.noise.evidence import _PRIOR, Law, rank_laws
from trapcard.extraction.noise.law_grids import Mechanism
from trapcard.measurements.types import FlickerTable

#: A mechanism is named if it has this probability.
DECISIVE = 0.8
_MIN_POINTS = 4


@dataclass(frozen=True)
class Verdict:
    """`advice` names the measurement that would decide, if the data do not."""

    mechanism: Mechanism | Literal["undecided"]
    probabilities: dict[Mechanism, float]
    laws: tuple[Law, ...]
    advice: str | None

    @property
    def best(self) -> Law:
        """The likeliest law of the likeliest mechanism."""
        leader = max(self.probabilities, key=self.probabilities.__getitem__)
        return next(law for law in self.laws if law.mechanism == leader)


def _advice(table: FlickerTable, rivals: Sequence[Mechanism]) -> str:
    ratio, between = table.id / table.gm, f"To tell {rivals[0]} from {rivals[1]}, measure"
    if set(rivals) == {"number", "correlated"}:
        return (
            f"{between} further into strong inversion, where Id/gm exceeds {2 * ratio.max():.2g} V."
        )
    if table.id.max() < 100 * table.id.min():
        return f"{between} down into weak inversion, over two decades of Id or more."
    if np.ptp(table.vd) < table.vd.min():
        return f"{between} against drain bias at a fixed gate voltage."
    return f"{between} more biases, or average more spectra."


def _misfit(table: FlickerTable, law: Law) -> bool:
    """Whether the residuals are large, and smooth along the sweeps."""
    residuals = np.log(table.kf / law.parts.sum(axis=0))[
        np.lexsort((table.vg, group_close(table.vd, 0, 0.02)))
    ]
    return law.error_db > 1.5 and rms(np.diff(residuals)) < 0.9 * rms(residuals)


def find_origin(table: FlickerTable) -> Verdict:
    """Rank the laws against every bias at once, and name the mechanism if one stands out."""
    laws = rank_laws(table)
    shares = {
        name: sum(law.probability for law in laws if law.mechanism == name) for name in _PRIOR
    }
    order = sorted(shares, key=lambda name: -shares[name])
    verdict = Verdict("undecided", shares, tuple(laws), _advice(table, order[:2]))
    if len(table.kf) >= _MIN_POINTS and _misfit(table, verdict.best):
        advice = (
            f"No law fits: the best is off by {verdict.best.error_db:.1f} dB rms. "
            "Look for Lorentzians or amplifier noise in the spectra."
        )
        return Verdict("undecided", shares, tuple(laws), advice)
    if len(table.kf) < _MIN_POINTS or shares[order[0]] < DECISIVE:
        return verdict
    return Verdict(order[0], shares, tuple(laws), None)
