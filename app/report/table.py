"""A table of numbers, which the terminal, the report and CSV each show in their own way."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from trapcard.common.tables import csv_text
from trapcard.modelcards.card import Record


class Value(NamedTuple):
    """A number and its standard error."""

    value: float | None
    stderr: float | None = None


class Span(NamedTuple):
    """An interval. An end that is not known is None."""

    low: float | None
    high: float | None


Cell: TypeAlias = str | int | float | Value | Span | None


def value_of(result: Record | None, key: str, scale: float = 1.0) -> Value:
    """One number of a method's result, with its error."""
    parts: list[Any] = [(result or {}).get(name) for name in (key, f"{key}_stderr")]
    return Value(*(None if part is None else part * scale for part in parts))


def percent(fraction: float | None) -> float | None:
    """A share times 100."""
    return None if fraction is None else 100 * fraction


def _digits(value: float, step: float) -> int:
    """Enough to show two digits of `step`."""
    if not (value and step and math.isfinite(value / step)):
        return 4
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(step)) + 2, 2), 7)


def _number(value: float, digits: int) -> str:
    text = f"{value:#.{digits}g}"
    return text.replace(".e", "e").rstrip(".")


def shown(cell: Cell) -> str:
    """A cell as text, with no more digits than its error allows."""
    match cell:
        case None | Value(None, _) | Span(None, None):
            return "-"
        case Value(value, stderr) if value is not None and stderr:
            return f"{_number(value, _digits(value, stderr))} ± {_number(stderr, 2)}"
        case Value(value, _):
            return shown(value)
        case Span(low, high) if low is not None and high is not None:
            digits = max(_digits(max(abs(low), abs(high)), high - low), 3)
            return f"{low:.{digits}g} to {high:.{digits}g}"
        case Span(low, high):
            return f"up to {shown(high)}" if low is None else f"from {shown(low)}"
        case float():
            return f"{cell:.4g}"
    return str(cell)


@dataclass(frozen=True)
class Table:
    """`name` is that of its CSV file, and `note` says how to read it."""

    name: str
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    def text(self, most: int | None = None) -> list[list[str]]:
        """The first rows as text."""
        return [list(map(shown, row)) for row in self.rows[:most]]

    def csv(self) -> str:
        """With all digits. An error or an interval's end has a column of its own."""
        pairs = {k: type(c) for row in self.rows for k, c in enumerate(row) if isinstance(c, tuple)}
        ends = {Value: ("", " stderr"), Span: (" low", " high")}
        headers = [
            header + end
            for k, header in enumerate(self.headers)
            for end in (ends[pairs[k]] if k in pairs else [""])
        ]

        def flat(row: Sequence[Cell]) -> Iterator[object]:
            for k, cell in enumerate(row):
                yield from cell if isinstance(cell, tuple) else [cell, None][: 1 + (k in pairs)]

        return csv_text(headers, map(flat, self.rows))
