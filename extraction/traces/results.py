"""What any method finds in a trace."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.common.notebook import Summarised
from trapcard.physics.telegraph import RtnTrap


@dataclass(frozen=True)
class Defect:
    """A BTI defect, which emits once, or an RTN trap, which keeps switching.

    `time` is that of the emission, or of a trap's first transition. An emission time is one random
    draw with mean tau_e, so a BTI defect has no `tau_e`. A trap is taken to hold its charge while
    the current is low: `tau_e` is the mean low dwell, and `tau_c` the mean high one.

    The defect's part of the signal starts `high` or low, and switches at each of `switches`.
    """

    kind: Literal["bti", "rtn"]
    time: Estimate
    amplitude: Estimate
    tau_c: Estimate | None = None
    tau_e: Estimate | None = None
    flags: tuple[str, ...] = ()
    high: bool = False
    switches: Array | None = field(default=None, repr=False, compare=False)

    def part(self, t: Array) -> Array:
        """This defect's part of the signal: 0 when low, its amplitude when high."""
        switches = np.array([self.time.value]) if self.switches is None else self.switches
        return np.where((np.searchsorted(switches, t) + self.high) % 2, self.amplitude.value, 0.0)

    @property
    def transitions(self) -> int:
        """How often it was seen to switch."""
        return 1 if self.switches is None else len(self.switches)


@dataclass(frozen=True)
class Trend:
    """The smooth change of a signal since its first sample."""

    t: Array
    change: Array


@dataclass(frozen=True)
class Decomposition(Summarised):
    """A trace's defects, in the unit of its signal.

    `limit` is the smallest step that would have been found. `trend` is the smooth part, if
    there is one. `hum` lists the frequencies that were removed.
    """

    defects: tuple[Defect, ...]
    noise: float
    limit: float
    hum: tuple[float, ...] = ()
    spikes: int = 0
    trend: Trend | None = field(default=None, repr=False, compare=False)

    @property
    def traps(self) -> list[RtnTrap]:
        """The RTN traps that have both time constants. Their `eta` is in the signal's unit."""
        return [
            RtnTrap(d.amplitude.value, d.tau_c.value, d.tau_e.value)
            for d in self.defects
            if d.tau_c and d.tau_e
        ]
