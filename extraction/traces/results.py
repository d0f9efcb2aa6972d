"""What any method finds in a trace. "[signal]" is the unit of the signal that was decomposed."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.common.notebook import Summarised
from trapcard.extraction.traces.flags import NOT_TWO_STATE
from trapcard.physics.telegraph import RtnTrap

Kind: TypeAlias = Literal["bti", "rtn", "step"]


@dataclass(frozen=True)
class Defect:
    """A BTI defect, which emits once, or an RTN trap, which keeps switching.

    A trap is taken to hold its charge while the current is low. An emission time is one random draw
    with mean tau_e, so a BTI defect has no `tau_e`. Each number is an `Estimate`, with a `value`
    and a `stderr`; only the default method gives the latter.

    Attributes
    ----------
    kind : ``"bti"`` or ``"rtn"``; or ``"step"``, for a step up in a fit too poor to call it BTI
    time : that of the emission, or of a trap's first transition [s]
    amplitude : the size of its steps, which is positive [signal]
    tau_c, tau_e : a trap's mean dwell at high and at low current [s], or None if unknown
    flags : reasons to doubt it, which docs/traces.md explains
    high : whether its part of the signal starts high
    switches : the time of each of a trap's transitions [s]; None for a BTI defect
    """

    kind: Kind
    time: Estimate
    amplitude: Estimate
    tau_c: Estimate | None = None
    tau_e: Estimate | None = None
    flags: tuple[str, ...] = ()
    high: bool = False
    switches: Array | None = field(default=None, repr=False, compare=False)

    def part(self, t: Array) -> Array:
        """This defect's part of the signal at times `t` [s]: 0 if low, its amplitude if high."""
        has_flipped = np.searchsorted(self.transition_times, t) % 2 == 1
        return np.where(has_flipped != self.high, self.amplitude.value, 0.0)

    @property
    def transition_times(self) -> Array:
        """When it switched [s]."""
        return np.array([self.time.value]) if self.switches is None else self.switches

    @property
    def changes(self) -> Array:
        """The signed size of each transition [signal]."""
        changes = np.full(self.transitions, self.amplitude.value, dtype=float)
        first_fall = 0 if self.high else 1
        changes[first_fall::2] *= -1
        return changes

    @property
    def transitions(self) -> int:
        """How often it was seen to switch."""
        return len(self.transition_times)


@dataclass(frozen=True)
class Trend:
    """The smooth part of a signal: drift, or the recovery of many small defects.

    Attributes
    ----------
    t : the times [s], which are fewer than the trace's if it was averaged down
    change : the change since the first of them [signal]
    """

    t: Array
    change: Array


@dataclass(frozen=True)
class Decomposition(Summarised):
    """A trace's defects, and what else it holds.

    Attributes
    ----------
    defects : the BTI defects and the RTN traps
    noise : the standard deviation of the noise from one sample to the next [signal]
    limit : the smallest step that would have been found [signal]
    hum : the frequencies of the lines that were removed [Hz]
    spikes : the number of single samples that were ignored, as spikes or as caught in a step
    trend : the smooth part, or None if there is none
    misfit : the root mean square of the residual over `noise`; 1 if only white noise is left
    doubts : sentences on a poor fit, or on a trap that shows but could not be decoded
    """

    defects: tuple[Defect, ...]
    noise: float
    limit: float
    hum: tuple[float, ...] = ()
    spikes: int = 0
    trend: Trend | None = field(default=None, repr=False, compare=False)
    misfit: float | None = None
    doubts: tuple[str, ...] = ()

    @property
    def traps(self) -> list[RtnTrap]:
        """The ordinary RTN traps with both time constants. Their `eta` is in the signal's unit."""
        return [
            RtnTrap(eta=defect.amplitude.value, tau_c=defect.tau_c.value, tau_e=defect.tau_e.value)
            for defect in self.defects
            if defect.tau_c and defect.tau_e and NOT_TWO_STATE.isdisjoint(defect.flags)
        ]
