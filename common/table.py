"""A table of numbers, which the terminal, the report and CSV each show in their own way."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from trapcard.common.spreadsheet import csv_text


class Value(NamedTuple):
    """A number and its standard error."""

    value: float | None
    stderr: float | None = None


class Span(NamedTuple):
    """An interval. An end that is not known is None."""

    low: float | None
    high: float | None


Cell: TypeAlias = str | int | float | Value | Span | None


#: Words that are shown in a colour of their own.
STATES = ("passed", "failed", "skipped", "assumed")


def printable(text: str) -> str:
    """Without the control characters that a file's name may hold."""
    return "".join(c if c.isprintable() else "?" for c in text)


def value_of(result: Mapping[str, object] | None, key: str, scale: float = 1.0) -> Value:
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


def _with_error(value: float, stderr: float) -> str:
    """Both to the error's second digit, and under one power of ten."""
    exponent = math.floor(math.log10(max(abs(value), stderr)))
    exponent *= not -4 < exponent < 4
    value, stderr = value / 10.0**exponent, stderr / 10.0**exponent
    places = min(max(1 - math.floor(math.log10(stderr)), 0), 7)
    text = f"{round(value, places) + 0:.{places}f} ± {stderr:.{places}f}"
    return f"({text})e{exponent}" if exponent else text


def shown(cell: Cell) -> str:
    """A cell as text, with no more digits than its error allows."""
    match cell:
        case None | Value(None, _) | Span(None, None):
            return "-"
        case Value(value, stderr) if value is not None and stderr:
            return _with_error(value, stderr)
        case Value(value, _):
            return shown(value)
        case Span(low, high) if low is not None and high is not None:
            digits = max(_digits(max(abs(low), abs(high)), high - low), 3)
            return f"{low:.{digits}g} to {high:.{digits}g}"
        case Span(low, high):
            return f"up to {shown(high)}" if low is None else f"from {shown(low)}"
        case float():
            return f"{cell:.4g}"
    return printable(str(cell))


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

    def footnote(self, most: int | None = None) -> str:
        """The note, and how many rows lie beyond the first `most`."""
        left = len(self.rows[most:]) if most else 0
        return (self.note + f" {left} more rows are not shown." * bool(left)).strip()

    def html(self, most: int | None = None) -> str:
        """The first rows, and the footnote."""

        def element(cell: Cell) -> str:
            text = shown(cell)
            kind = text if text in STATES else "long" if len(text) > 24 else "text"
            kind = kind if isinstance(cell, str) else "number"
            return f'<td class="{kind}">{html.escape(text)}</td>'

        head = "".join(f"<th>{html.escape(header)}</th>" for header in self.headers)
        body = "\n".join(f"<tr>{''.join(map(element, row))}</tr>" for row in self.rows[:most])
        note = html.escape(self.footnote(most))
        table = f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"
        return table + f'<p class="note">{note}</p>' * bool(note)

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
