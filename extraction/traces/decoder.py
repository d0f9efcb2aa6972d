"""The likeliest history of a set of two-state traps, with one-off jumps, on a wandering baseline.

This is a factorial hidden Markov model: each trap is a Markov chain of its own, and the signal is
their sum. This module sets up the model for a trace, and `beam` searches it. Costs are minus
natural logarithms of probabilities.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.traces.background import Background
from trapcard.extraction.traces.beam import GLITCH, JUMP, SEGMENT, beam_search
from trapcard.extraction.traces.dwell import Trap
from trapcard.extraction.traces.emission import jump_cost
from trapcard.extraction.traces.segments import Segments

#: Slow noise is split between the scatter of a segment's mean and a random walk of the baseline.
#: The shares add up to one; the split is chosen.
_SCATTER_SHARE, _WANDER_SHARE = 0.6, 0.4
#: Recovery only raises the current, so a jump down must be rarer than any jump up. It costs as much
#: as one up, or as ln(segments) plus the first of these if that is more, and then the second on
#: top. Both are chosen.
_RARE_JUMP_COST, _JUMP_DOWN_PENALTY = 6.0, 2.0
#: A glitch may lie anywhere within its distances to both neighbours plus this many sigma. Chosen.
_GLITCH_MARGIN = 4.0
#: A glitch that is not between its neighbours gets this share of the chance of a spike. Chosen.
_OUTSIDE_SHARE = 0.25
#: The beam holds a path for each state and some spare ones, up to a cap that bounds the work.
_SPARE_PATHS, _MAX_PATHS = 6, 40


@dataclass(frozen=True)
class GlitchRates:
    """How often a trace has glitches, which are single samples that belong to no level.

    Attributes
    ----------
    spike : the probability that a sample is a spike
    halfway : the probability that a step leaves a sample between its two levels
    """

    spike: float
    halfway: float


@dataclass(frozen=True)
class History:
    """What happened in each segment of a trace.

    Attributes
    ----------
    cost : minus the log-probability of this history and the segments' means
    state : bit k is set where trap k is high
    jump : whether a one-off jump starts the segment
    glitch : whether the segment is a single sample that is to be ignored
    """

    cost: float
    state: Index
    jump: Mask
    glitch: Mask


class Decoder:
    """Decodes one segmented trace, for any set of traps.

    Parameters
    ----------
    t : the time of each sample [s]
    segments : the trace, cut wherever its level may change
    background : its noise
    glitches : how often it has samples that belong to no level

    Attributes
    ----------
    sigma : the noise from one sample to the next [normalised signal]
    variance : that of each segment's mean about the baseline [normalised signal^2]
    jump_cost : the cost of a one-off jump up into each segment
    """

    def __init__(
        self, t: Array, segments: Segments, background: Background, glitches: GlitchRates
    ) -> None:
        self.segments, self.background, self.sigma = segments, background, background.sigma
        slow = background.slow_allan(segments.length)
        self.variance = background.white / segments.length + _SCATTER_SHARE * slow
        self.jump_cost = jump_cost(t, segments.edges[:-1])
        rare_jump_cost = math.log(len(segments.length)) + _RARE_JUMP_COST

        self._table = table = np.empty(len(segments.length), dtype=SEGMENT)
        table["mean"] = segments.mean
        table["length"] = segments.length
        table["gap"] = segments.gap
        table["spacing"] = segments.spacing
        table["variance"] = self.variance
        table["wander"] = _WANDER_SHARE * (slow + np.roll(slow, 1))
        table["jump_up_cost"] = self.jump_cost
        table["jump_down_cost"] = np.maximum(self.jump_cost, rare_jump_cost) + _JUMP_DOWN_PENALTY
        table["glitch_cost"] = _glitch_cost(segments, self.sigma, glitches)

    def decode(self, traps: list[Trap]) -> History:
        """The likeliest history in which at most two traps flip at once."""
        rates = [(trap.emission_rate, trap.capture_rate) for trap in traps]
        cost, state, event = beam_search(
            self._table,
            amplitudes=np.array([trap.amplitude for trap in traps], dtype=float),
            rates=np.array(rates, dtype=float).reshape(-1, 2),
            flips=_flips(len(traps)),
            width=min(2 ** len(traps) + _SPARE_PATHS, _MAX_PATHS),
            sigma=self.sigma,
        )
        return History(cost, state, jump=event == JUMP, glitch=event == GLITCH)


@cache
def _flips(traps: int) -> Index:
    """The pairs of traps that may flip together, in which the number `traps` stands for none."""
    singles = [(trap, traps) for trap in range(traps)]
    return np.array([(traps, traps), *singles, *combinations(range(traps), 2)], dtype=np.intp)


def _glitch_cost(segments: Segments, sigma: float, rates: GlitchRates) -> Array:
    """The cost of ignoring each segment. It is infinite unless the segment is a single sample."""
    mean = segments.mean
    # The first and last segments have one neighbour, which stands in for the missing one.
    change_in = np.diff(mean, prepend=mean[min(1, len(mean) - 1)])
    change_out = np.diff(mean, append=mean[max(len(mean) - 2, 0)])
    is_between = change_in * change_out > 0
    chance = np.where(is_between, rates.halfway + rates.spike, _OUTSIDE_SHARE * rates.spike)
    reach = np.abs(change_in) + np.abs(change_out) + _GLITCH_MARGIN * sigma
    return np.where(segments.length == 1, np.log(reach) - np.log(chance), np.inf)
