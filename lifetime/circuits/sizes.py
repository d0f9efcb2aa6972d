"""The width and length of a transistor, as ngspice simulates it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trapcard.common.errors import InputError
from trapcard.common.units import spice_number
from trapcard.lifetime.circuits.fins import fin_widths
from trapcard.lifetime.circuits.gates import SIZE_MARK, called
from trapcard.lifetime.circuits.listing import setting
from trapcard.lifetime.circuits.queries import Ask, parameters_of


class ElementSize(NamedTuple):
    """The width and length [m] of one MOSFET, and its parallel copies. What is unknown is 0."""

    w: float
    l: float
    copies: float


def element_sizes(lines: Sequence[str], ask: Ask) -> dict[str, ElementSize]:
    """From the simulator, which applies ``alter``, ``.option scale`` and defaults.

    Those come only with an analysis.
    """
    by_name = {line.split(None, 1)[0]: line for line in lines}
    wanted = [(element, key) for element in by_name for key in "wlm"]
    sizes: dict[str, ElementSize] = {}
    for first in ([], ["op"]) if lines else ():
        values = parameters_of(ask, wanted, first)
        for element, line in by_name.items():
            w, l, m = (values.get((element, key), 0.0) for key in "wlm")
            copies = (m or setting(line, "m") or 1.0) * (setting(line, "mult") or 1.0)
            sizes[element] = ElementSize(w, l, copies)
        if all(min(size) > 0 for size in sizes.values()):
            return sizes
    models = {name: called(by_name[name]) or "" for name, size in sizes.items() if not size.w}
    widths = fin_widths(models, ask) if models else {}
    return sizes | {name: sizes[name]._replace(w=w) for name, w in widths.items()}


def size_of(
    name: str, lines: Sequence[str], sizes: Mapping[str, ElementSize]
) -> tuple[float, float]:
    """The length [m] of an instance's first MOSFET, after the width that gives the area of all."""
    marks = {line.split()[0][-1]: line.split()[-1] for line in lines if SIZE_MARK in line}
    if marks:
        parts = [ElementSize(*(spice_number(marks.get(key, "1")) for key in "wlm"))]
    else:
        parts = [sizes[line.split()[0]] for line in lines]
    if not parts or not all(1e-9 <= x <= 1 and m > 0 for w, l, m in parts for x in (w, l)):
        told = "W = {:g} m and L = {:g} m".format(*parts[0]) if parts else "no W and L"
        remedy = "Aging needs a gate area: give it l, and w or nfin, and check `.option scale`."
        raise InputError(f"ngspice gives {name} {told}", remedy)
    return sum(w * l * m for w, l, m in parts) / parts[0].l, parts[0].l
