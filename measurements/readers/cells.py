"""Cells of text as numbers: with decimal commas, units of their own, or an instrument's flags."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from trapcard.common.units import NUMBER, unit_scale
from trapcard.measurements.column_names import split_header
from trapcard.measurements.readers.table import Column

_MISSING = frozenset({"", "nan", "na", "n/a", "null", "none", "-", "--", "inf", "-inf", "+inf"})
_NUMBER, _PLAIN = re.compile(NUMBER), re.compile(r"[-+.eE0-9]*")
#: Parameter analysers mark compliance (C, T), oscillation (X) and overflow (V). A reading is good
#: if it is normal (N), or if it only came later than it was asked for (L).
_FAULTS = {"C", "T", "X", "V"}
_RICH = re.compile(rf"(?:([CTXVNL])\s*)?({NUMBER})\s*([fpnumkMGµμ]?(?:V|A|s|Hz|S)?)")
#: East Asian keyboards write digits and signs in these wide forms.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([,. '\xa0\u202f])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
#: One point or comma before three digits: 1,258 is a decimal in some places, and not in others.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+]?[\d.,]*?([.,])\d+(?:[eE][-+]?\d+)?")


def _ungrouped(texts: Sequence[str]) -> Sequence[str]:
    """Drop the marks that the column's other cells show to group thousands."""
    either = [_EITHER.fullmatch(text) for text in texts]
    if not any(either):
        return texts
    others = [text for text, match in zip(texts, either, strict=True) if not match]
    decimal: set[str] = set()
    grouping: set[str] = set()
    for text in others:
        if match := _DECIMAL.fullmatch(text):
            (grouping if text.count(match[1]) > 1 else decimal).add(match[1])
    grouping |= {",", "."} if decimal else set()
    # Whoever writes 900 with no decimals does not write 1.100 for 1.1.
    if any(len(text) == 3 and text.isdigit() for text in others):
        grouping |= {match[1] for match in either if match and match[0].endswith("0")}
    return [
        text.replace(match[1], "") if match and match[1] in grouping - decimal else text
        for text, match in zip(texts, either, strict=True)
    ]


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = cell.translate(_FULL_WIDTH).replace("−", "-")
    cell = cell.lstrip("'")
    # A lone point or comma is decimal; only a second mark makes the first one a grouping mark.
    if (match := _GROUPED.fullmatch(cell)) and (
        match[1] not in ".," or sum(map(cell.count, ".,")) > 1
    ):
        cell = cell.replace(match[1], "")
    return cell.replace(",", ".").replace("D", "E")


@lru_cache(maxsize=1 << 14)
def read_cell(cell: str) -> tuple[float | None, bool]:
    """A cell's value, and whether it is flagged. NaN if marked as missing; None if no number."""
    plain = _plain(cell)
    if _NUMBER.fullmatch(plain):
        return float(plain), False
    if match := _RICH.fullmatch(plain):
        unit = next((unit for unit in ("V", "A", "s", "Hz", "S") if match[3].endswith(unit)), "")
        scale = unit_scale(match[3], unit)
        # A bare "V1" or "T2" is a name; a flag comes with a gap, a sign or a unit.
        if scale is not None and not (
            match[1] and plain[1].isdigit() and not match[3] and plain[1:].isdigit()
        ):
            return float(match[2]) * scale, match[1] in _FAULTS
    missing = cell.lower() in _MISSING or re.fullmatch(r"#[A-Z/0]+[!?]?", cell)
    return math.nan if missing else None, False


def count_numbers(cells: Sequence[str]) -> int:
    """How many cells hold a number."""
    return sum(value is not None and not math.isnan(value) for value, _ in map(read_cell, cells))


def read_column(header: str, texts: Sequence[str], lines: Sequence[int]) -> Column:
    """A column of cells. Flagged ones become NaN, and are counted."""
    texts = _ungrouped(texts)
    if _PLAIN.fullmatch("".join(texts)):
        with suppress(ValueError):
            return Column(header, np.array(texts, dtype=float))
    cells = [read_cell(text) for text in texts]
    bad = next(((lines[k], texts[k]) for k, (value, _) in enumerate(cells) if value is None), None)
    values = np.array([math.nan if flagged else value for value, flagged in cells], dtype=float)
    own_units = (re.search(r"\d\s*[fpnumkMGµμ]?(V|A|s|Hz|S)$", text) for text in texts[:50])
    if not bad and (unit := next(filter(None, own_units), None)):  # these are already applied
        name, _, label = split_header(header)
        header = f"{name} ({unit[1]})" + f" #{label}" * bool(label)
    return Column(header, values, bad, sum(flagged for _, flagged in cells))
