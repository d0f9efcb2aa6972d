"""Gives each transistor its loss of gain: by its `Knob`, or else through a cut in its drain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from trapcard.common.arrays import Array
from trapcard.lifetime.circuits.knobs import Knob

#: No simulation resolves a smaller loss.
_LEAST_LOSS = 1e-7


class DrainCut(NamedTuple):
    """The two ends of the cut, the source, and the voltage that ``uic`` starts the drain at."""

    outer: str
    inner: str
    source: str
    start: float | None

    def lines(self, number: int, loss: float) -> list[str]:
        """A source senses the drain current, and another takes its lost share back."""
        lines = [
            f"Vtd{number} {self.outer} {self.inner} 0",
            f"Ftd{number} {self.source} {self.outer} Vtd{number} {loss:.9g}",
        ]
        return lines if self.start is None else [*lines, f".ic v({self.inner})={self.start:.9g}"]


@dataclass(frozen=True)
class GainControls:
    """By the places of the transistors. Wherever `losses` is None, all are fresh."""

    knobs: Mapping[int, Sequence[Knob]] = field(default_factory=dict)
    drains: Mapping[int, DrainCut] = field(default_factory=dict)

    def sources(self, losses: Array | None) -> list[str]:
        """The statements that mend the cut drains."""
        return [
            line
            for k, cut in self.drains.items()
            for line in cut.lines(k, 0.0 if losses is None else float(losses[k]))
        ]

    def settings(self, losses: Array | None) -> list[str]:
        """The commands that set the knobs."""
        return [
            knob.command(float(losses[k]))
            for k, knobs in self.knobs.items()
            if losses is not None and losses[k] > _LEAST_LOSS
            for knob in knobs
        ]
