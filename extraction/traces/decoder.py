"""The likeliest history of a set of two-state traps, with one-off jumps, on a wandering baseline.

This is a factorial hidden Markov model, decoded by a beam search over segments. Each surviving
history tracks its own baseline with a Kalman filter. Costs are minus log-probabilities.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.traces.background import Background
from trapcard.extraction.traces.beam import _JUMP, _SKIP, _search
from trapcard.extraction.traces.emission import jump_cost
from trapcard.extraction.traces.segments import Segments


@dataclass(frozen=True)
class Trap:
    """Amplitude, and the rates (1/s) out of the low and of the high current."""

    amplitude: float
    up: float
    down: float


@dataclass(frozen=True)
class Odds:
    """The chance that a sample is a spike, and that a step leaves a sample half-way."""

    spike: float
    halfway: float


@dataclass(frozen=True)
class History:
    """Per segment: a bit per trap (set if high), whether a jump starts it, whether to ignore it."""

    cost: float
    state: Index
    jump: Mask
    skip: Mask

    def bits(self, count: int) -> Array:
        """The states as [trap, segment]."""
        return ((self.state >> np.arange(count)[:, None]) & 1).astype(float)


class Decoder:
    """Decodes one segmented trace, for any set of traps."""

    def __init__(self, t: Array, segments: Segments, background: Background, odds: Odds) -> None:
        self.segments, self.background, self.sigma = segments, background, background.sigma
        mean, length = segments.mean, segments.length
        excess = background.slow_allan(length)
        self.variance = background.white / length + 0.6 * excess
        wander = 0.4 * (excess + np.roll(excess, 1))
        before = np.diff(mean, prepend=mean[min(1, len(mean) - 1)])
        after = np.diff(mean, append=mean[max(len(mean) - 2, 0)])
        spread = np.log(np.abs(before) + np.abs(after) + 4 * self.sigma)
        chance = np.where(before * after > 0, odds.halfway + odds.spike, odds.spike / 4)
        to_skip = np.where(length == 1, spread - np.log(chance), np.inf)
        self.to_jump = to_jump = jump_cost(t, segments.edges[:-1])
        rows = (
            mean,
            length,
            segments.gap,
            segments.spacing,
            self.variance,
            wander,
            to_jump,
            to_skip,
        )
        self.table = np.array(rows)

    def decode(self, traps: list[Trap]) -> History:
        """The likeliest history in which at most two traps flip at once."""
        single = [1 << k for k in range(len(traps))]
        masks = [0, *single, *(a | b for a in single for b in single if a < b)]
        cost, state, event = _search(
            self.table,
            np.array([trap.amplitude for trap in traps], dtype=float),
            np.array([(trap.up, trap.down) for trap in traps], dtype=float).reshape(-1, 2),
            np.array(masks, dtype=np.intp),
            min(2 ** len(traps) + 6, 40),
            self.sigma,
        )
        return History(cost, state, event == _JUMP, event == _SKIP)
