"""The one interface behind which simulators sit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from trapcard.common.arrays import Array


@dataclass(frozen=True)
class Analysis:
    """ngspice commands that end in an analysis, and the real vectors to fetch from its plot."""

    commands: Sequence[str]
    vectors: Sequence[str]


@dataclass(frozen=True)
class Deck:
    """A circuit (title first, no ``.end``), the files it includes, and what to run on it.

    Files whose names end in ``.osdi`` are loaded as compiled models.
    """

    circuit: str
    analyses: Sequence[Analysis]
    files: Mapping[str, str | bytes] = field(default_factory=dict)


class Simulator(Protocol):
    """Runs decks."""

    @property
    def name(self) -> str:
        """The simulator and its version."""

    def run(self, deck: Deck) -> list[Array]:
        """Per analysis, an array whose rows are the sweep variable and then each vector."""
