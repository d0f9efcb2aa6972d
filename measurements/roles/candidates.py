"""A column while its role is being found, and how its values behave."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.measurements.column_names import Meaning, meaning_of
from trapcard.measurements.column_units import Dimension, dimension_of, per_width
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import OVERFLOW, Column, RawTable

#: The reason of a column that is left over.
UNEXPLAINED = "nothing tells what it is"
#: Behaviour is judged on this many rows at most, at the start or spread over all.
_ROWS = 2000
#: A source's read-back varies by less than this share of its value, or than this voltage [V].
_JITTER, _OFFSET = 0.01, 1e-3


@dataclass(eq=False)
class Candidate:
    """It `is_open` until it gets a `role`, or the `reason` why it has none."""

    column: Column
    role: str | None = None
    reason: str = ""
    is_open: bool = True

    def __post_init__(self) -> None:
        self.meaning: Meaning = meaning_of(self.column.header)
        self.unit, self.dimension = self.meaning.unit, self.meaning.dimension

    def settle(self, role: str | None, reason: str) -> None:
        """Give it a role, or none."""
        self.role, self.reason, self.is_open = role, reason, False

    @property
    def shown(self) -> str:
        """Its header, as a message quotes it."""
        return repr(self.column.header[:60])

    @cached_property
    def spread(self) -> Array:
        """Values from all over the column, with NaN for those that are missing or overflowed."""
        values = self.column.values[:: len(self.column.values) // _ROWS + 1]
        return np.where(np.abs(values) < OVERFLOW, values, np.nan)

    @cached_property
    def known(self) -> Array:
        """The `spread` without its gaps."""
        return np.asarray(self.spread[np.isfinite(self.spread)])

    @cached_property
    def _first(self) -> Array:
        values = self.column.values[:_ROWS]
        return np.asarray(values[np.abs(values) < OVERFLOW])

    @cached_property
    def peak(self) -> float:
        """The largest magnitude."""
        return float(np.abs(self.known).max(initial=0.0))

    @cached_property
    def levels(self) -> int:
        """How many different voltages it holds, if it is one."""
        return len(np.unique(group_close(self.known, _OFFSET, _JITTER)))

    @property
    def is_constant(self) -> bool:
        """Whether all values are the same."""
        if not len(self.known) or np.ptp(self.known):
            return not len(self.known)
        return bool(np.nanmin(self.column.values) == np.nanmax(self.column.values))

    @property
    def is_whole(self) -> bool:
        """Whether all values are integers."""
        return bool(np.all(self.known == self.known.round()))

    @property
    def is_index(self) -> bool:
        """Whether it counts the rows."""
        return len(self._first) > 2 and self.is_whole and np.mean(np.diff(self._first) == 1) > 0.9

    @property
    def is_rising(self) -> bool:
        """Whether it does so in nearly every row, as a time or a frequency does."""
        return len(self._first) > 2 and bool(np.mean(np.diff(self._first) > 0) > 0.9)

    @property
    def is_ramp(self) -> bool:
        """Whether it moves in even steps, as a swept source does."""
        steps = np.abs(np.diff(self._first))
        usual = np.median(steps) if len(steps) else 0.0
        return bool(usual and np.mean(np.abs(steps - usual) < 0.05 * usual) > 0.8)

    @property
    def smoothness(self) -> float:
        """The share of its steps that go the same way as the one before."""
        ways = np.sign(np.diff(self._first))
        return float(np.mean(ways[1:] == ways[:-1])) if len(ways) > 1 else 0.0

    def as_column(self, width: float | None) -> Column:
        """With its verdict. A current per gate width becomes a current, if the `width` is known."""
        column = replace(self.column, role=self.role, unit=self.unit, reason=self.reason)
        if width and self.role in {"id", "ig"} and (scale := per_width(self.unit)):
            reason = f"{self.reason}; in {self.unit}, and so times W"
            return replace(column, values=column.values * scale * width, unit="A", reason=reason)
        return replace(column, reason=self.reason or UNEXPLAINED)


@dataclass
class Worksheet:
    """All columns of a table, and the notes on what was inferred or passed over."""

    table: RawTable
    hints: Hints
    candidates: list[Candidate]
    notes: list[str] = field(default_factory=list)

    def having(self, *roles: str) -> list[Candidate]:
        """Those with one of some roles."""
        return [own for own in self.candidates if own.role in roles]

    def open(self, *dimensions: Dimension | None) -> list[Candidate]:
        """Those with no verdict yet, of some dimensions. None stands for an unknown one."""
        return [own for own in self.candidates if own.is_open and own.dimension in dimensions]

    def give(self, candidate: Candidate, role: str, reason: str) -> None:
        """A role, with the unit that the user has given for it."""
        candidate.settle(role, reason)
        if unit := self.hints.units.get(role):
            candidate.unit, candidate.dimension = unit, dimension_of(unit)

    def take_only(self, role: str, dimension: Dimension) -> None:
        """If no column has a role yet, and just one has its dimension."""
        if not self.having(role) and len(only := self.open(dimension)) == 1:
            self.give(only[0], role, f"the only column in {dimension}")

    def pass_over(self, candidate: Candidate, role: str, reason: str) -> None:
        """Leave out a column that could have had a role, and say so."""
        candidate.settle(None, reason)
        picking = self.hints.spelled("columns", candidate.column.header, role)
        self.notes.append(f"column {candidate.shown} is not used: {reason}. {picking} takes it")
