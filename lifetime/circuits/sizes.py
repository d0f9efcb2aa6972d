"""The width and length of a transistor, as ngspice simulates it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trapcard.common.errors import InputError
from trapcard.common.units import spice_number
from trapcard.lifetime.circuits.fins import fin_widths
from trapcard.lifetime.circuits.gates import SIZE_MARK, called
from trapcard.lifetime.circuits.listing import setting
from trapcard.lifetime.circuits.queries import Ask, parameters_of

_SIZING = ("w", "l", "m", "mult", "nfin", "nf", "tfin", "d")


class ElementSize(NamedTuple):
    """The width and length [m] of one MOSFET, and its parallel copies. What is unknown is 0."""

    w: float
    l: float
    copies: float


def element_sizes(lines: Mapping[str, str], is_altered: bool, ask: Ask) -> dict[str, ElementSize]:
    """By name, from the simulator, which applies ``alter``, ``.option scale`` and defaults.

    `lines` maps the line of each element to the name by which it was given its card. Unless the
    script has altered some, one element answers for all that are written alike: to show a bit of a
    bus, ngspice searches the whole circuit.
    """
    keys = {line: line if is_altered else _written(line, mapped) for line, mapped in lines.items()}
    examples = {key: line for line, key in keys.items()}
    sizes = _asked({_name(line): line for line in examples.values()}, ask)
    return {_name(line): sizes[_name(examples[key])] for line, key in keys.items()}


def _name(line: str) -> str:
    return line.split(None, 1)[0]


def _written(line: str, mapped: str) -> str:
    """What an element's size depends on. Its model counts without the instance that holds it."""
    model = (called(line) or "").rpartition(":")[2]
    return f"{mapped} {model} {[setting(line, key) for key in _SIZING]}"


def _asked(by_name: Mapping[str, str], ask: Ask) -> dict[str, ElementSize]:
    """From the line of each element. Defaults come only with an analysis."""
    wanted = [(element, key) for element in by_name for key in "wlm"]
    sizes: dict[str, ElementSize] = {}
    for first in ([], ["op"]) if by_name else ():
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
        parts = [sizes[_name(line)] for line in lines]
    if not parts or not all(1e-9 <= x <= 1 and m > 0 for w, l, m in parts for x in (w, l)):
        told = "W = {:g} m and L = {:g} m".format(*parts[0]) if parts else "no W and L"
        remedy = "Aging needs a gate area: give it l, and w or nfin, and check `.option scale`."
        raise InputError(f"ngspice gives {name} {told}", remedy)
    return sum(w * l * m for w, l, m in parts) / parts[0].l, parts[0].l
