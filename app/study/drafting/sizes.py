"""Guesses sizes from bare numbers in names, such as ``N4-200-180``, where the currents agree."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.study.drafting.sections import Found

#: Two numbers in a row that carry neither a unit nor a letter.
_PAIR = re.compile(
    r"(?<![A-Za-z\d.])(\d+(?:[.p]\d+)?)[-_x](\d+(?:[.p]\d+)?)(?![A-Za-z\d]|[-_x.]\d)"
)
#: Id/Vd of a square transistor that is fully on (S), to within a factor of 30 or so.
_SQUARE_CONDUCTANCE = 1e-4
#: A length from this number up is in nanometres.
_LEAST_NANOMETRES = 14
#: The current must follow a size with at least this power, and to within this ln rms.
_LEAST_POWER, _SCATTER = 0.1, 0.2
_REASON = "two numbers in the names, which the currents follow as W and L would"


def _pair(name: str) -> tuple[float, float] | None:
    pairs = _PAIR.findall(Path(name).with_suffix("").as_posix())
    first, second = (float(text.replace("p", ".")) for text in (pairs or [("0", "0")])[-1])
    return (first, second) if first and second else None


def _conductance(found: Found) -> float:
    curves = [c for c in found.seen.curves if c["swept"] == "vg" and c["vd"]]
    return max((float(curve["id"][1] / curve["vd"]) for curve in curves), default=0.0)


def _width_first(numbers: Array, conductance: Array) -> bool | None:
    """Whether the current rises with the first number and falls with the second, or the reverse."""
    logs, y = np.log(numbers) - np.log(numbers).mean(axis=0), np.log(conductance)
    powers = np.linalg.lstsq(logs, y - y.mean())[0]
    varied = np.ptp(numbers, axis=0) > 0
    if len(y) <= varied.sum() or np.std(y - logs @ powers) > _SCATTER:
        return None
    for signs, answer in (([1, -1], True), ([-1, 1], False)):
        if varied.any() and np.all((powers * signs)[varied] > _LEAST_POWER):
            return answer
    return None


def guess_sizes(files: Sequence[Found]) -> None:
    """Fill in the sizes of one polarity's files that state none, if their names hold them."""
    sizeless = [f for f in files if {"w", "l"} <= set(f.section.unknown) and _pair(f.name)]
    largest: dict[tuple[float, float] | None, float] = defaultdict(float)
    for found in (found for found in sizeless if found.section.kind == "dc"):
        largest[_pair(found.name)] = max(largest[_pair(found.name)], _conductance(found))
    rows = np.array([(*pair, g) for pair, g in largest.items() if pair and g > 0]).reshape(-1, 3)
    if not len(rows) or (width_first := _width_first(rows[:, :2], rows[:, 2])) is None:
        return
    order = slice(None, None, 1 if width_first else -1)
    widths, lengths = rows[:, :2].T[order]
    l_unit = 1e-9 if lengths.min() >= _LEAST_NANOMETRES else 1e-6
    implied = float(np.median(rows[:, 2] * lengths * l_unit / widths)) / _SQUARE_CONDUCTANCE
    w_unit = min((1e-6, 1e-9), key=lambda unit: abs(math.log(implied / unit)))
    for found in sizeless:
        w, l = list(_pair(found.name) or ())[order]
        found.section.assume("w", w * w_unit, _REASON)
        found.section.assume("l", l * l_unit, _REASON)


def hold_back_sizeless(files: Sequence[Found]) -> None:
    """A sweep of unknown size does not run beside sweeps of known size: it would bend their fit."""
    sweeps = [found.section for found in files if found.section.kind == "dc"]
    sizeless = [section for section in sweeps if {"w", "l"} <= set(section.unknown)]
    for section in sizeless if len(sizeless) < len(sweeps) else ():
        section.problem = (
            section.problem or "make sure that it is a sweep: the others state their size"
        )
