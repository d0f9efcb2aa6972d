"""CSV in which text stays text."""

import csv
import io
import math
from collections.abc import Iterable, Sequence


class Precise(float):
    """A number that is written with all the digits that it can hold."""


def cell(value: object) -> str:
    """Text that no spreadsheet takes for a formula. A missing number is empty."""
    if isinstance(value, float):
        digits = 15 if isinstance(value, Precise) else 9
        return "" if math.isnan(value) else f"{value:.{digits}g}"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, tuple):
        return "; ".join(map(cell, value))
    text = "" if value is None else str(value)
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """A whole table."""
    stream = io.StringIO()
    csv.writer(stream).writerows(map(cell, row) for row in (header, *rows))
    return stream.getvalue()
