"""Names the origin of flicker noise, or else the measurement that would decide it.

`candidates` lists the laws, `law_grids` evaluates them at the measured biases, and `evidence` ranks
them. This file adds up their probabilities by mechanism.
"""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from trapcard.common.arrays import rms
from trapcard.extraction.noise.biases import drain_groups
from trapcard.extraction.noise.evidence import Law, rank_laws
from trapcard.extraction.noise.law_grids import Mechanism
from trapcard.measurements.types import FlickerTable

#: A mechanism is named if it has this probability, which is odds of four to one. Chosen.
DECISIVE = 0.8
#: Fewer levels than this decide nothing. It is one more than a mixture's three parameters.
_MIN_POINTS = 4
#: A law that is off by no more than this [dB rms] is never said not to fit. Chosen.
_MISFIT_DB = 1.5
#: Residuals are smooth if the rms of their steps is under this share of their own rms. Independent
#: ones give sqrt(2); the margin below that was chosen.
_SMOOTH_STEPS = 0.9
#: A sweep is advised to span this factor in Id, so as to reach weak inversion. Chosen.
_WIDE_CURRENT_RANGE = 100.0


@dataclass(frozen=True)
class Verdict:
    """Which mechanism causes the flicker noise.

    Attributes
    ----------
    mechanism : the one that stands out, if any does
    probabilities : of each mechanism, as the sum over its laws
    laws : all that were tried, the likeliest first
    advice : the measurement that would decide, if the data do not
    """

    mechanism: Mechanism | Literal["undecided"]
    probabilities: dict[Mechanism, float]
    laws: tuple[Law, ...]
    advice: str | None

    @property
    def best(self) -> Law:
        """The likeliest law of the likeliest mechanism."""
        return self.best_of(max(self.probabilities, key=lambda name: self.probabilities[name]))

    def best_of(self, mechanism: Mechanism) -> Law:
        """The likeliest law of one mechanism."""
        return next(law for law in self.laws if law.mechanism == mechanism)


def find_origin(table: FlickerTable) -> Verdict:
    """Rank the laws against every bias at once, and name the mechanism if one stands out."""
    laws = tuple(rank_laws(table))
    probabilities: dict[Mechanism, float] = {
        mechanism: sum(law.probability for law in laws if law.mechanism == mechanism)
        for mechanism in get_args(Mechanism)
    }
    leader, runner_up, *_ = sorted(probabilities, key=lambda name: -probabilities[name])
    undecided = Verdict("undecided", probabilities, laws, _advice(table, leader, runner_up))
    if len(table.kf) < _MIN_POINTS:
        return undecided
    if _misfits(table, undecided.best):
        advice = (
            f"No law fits: the best is off by {undecided.best.error_db:.1f} dB rms. "
            "Look for Lorentzians or amplifier noise in the spectra."
        )
        return replace(undecided, advice=advice)
    if probabilities[leader] < DECISIVE:
        return undecided
    return Verdict(leader, probabilities, laws, advice=None)


def _advice(table: FlickerTable, leader: Mechanism, runner_up: Mechanism) -> str:
    """The measurement that would best tell two mechanisms apart."""
    if {leader, runner_up} == {"number", "correlated"}:
        twice_as_far = 2 * np.max(table.id / table.gm)
        what = f"further into strong inversion, where Id/gm exceeds {twice_as_far:.2g} V"
    elif table.id.max() < _WIDE_CURRENT_RANGE * table.id.min():
        what = "down into weak inversion, over two decades of Id or more"
    elif table.vd.max() < 2 * table.vd.min():
        what = "against drain bias at a fixed gate voltage"
    else:
        what = "more biases, or average more spectra"
    return f"To tell {leader} from {runner_up}, measure {what}."


def _misfits(table: FlickerTable, law: Law) -> bool:
    """Whether the residuals are large, and too smooth along the gate sweeps to be scatter."""
    along_sweeps = np.lexsort((table.vg, drain_groups(table.vd)))
    residuals = np.log(table.kf / law.parts.sum(axis=0))[along_sweeps]
    return law.error_db > _MISFIT_DB and rms(np.diff(residuals)) < _SMOOTH_STEPS * rms(residuals)
