"""The width and length of a transistor, as ngspice simulates it."""

from collections.abc import Mapping, Sequence

from trapcard.common.errors import InputError
from trapcard.common.units import spice_number
from trapcard.lifetime.circuits.gates import SIZE_MARK
from trapcard.lifetime.circuits.listing import setting
from trapcard.lifetime.circuits.queries import Ask, parameters_of


def element_sizes(elements: Sequence[str], ask: Ask) -> dict[str, tuple[float, float, float]]:
    """W, L and m from the simulator, which applies ``alter``, ``.option scale`` and defaults.

    Those come only with an analysis. An m that it does not tell is 0.
    """
    wanted = [(element, key) for element in elements for key in "wlm"]
    sizes: dict[str, tuple[float, float, float]] = {}
    for first in ([], ["op"]) if elements else ():
        values = parameters_of(ask, wanted, first)
        for element in elements:
            w, l, m = (values.get((element, key), 0.0) for key in "wlm")
            sizes[element] = w, l, m
        if all(min(w, l) > 0 for w, l, _ in sizes.values()):
            break
    return sizes


def size_of(
    name: str, lines: Sequence[str], sizes: Mapping[str, tuple[float, float, float]]
) -> tuple[float, float]:
    marks = {line.split()[0][-1]: line.split()[-1] for line in lines if SIZE_MARK in line}
    if marks:
        given = (spice_number(marks.get(key, "1")) for key in "wlm")
        parts = [(next(given), next(given), next(given))]
    else:
        parts = [
            (w, l, (m or setting(line, "m") or 1) * (setting(line, "mult") or 1))
            for line in lines
            for w, l, m in [sizes[line.split()[0]]]
        ]
    if not parts or not all(1e-9 <= x <= 1 and m > 0 for w, l, m in parts for x in (w, l)):
        told = "W = {:g} m and L = {:g} m".format(*parts[0]) if parts else "no W and L"
        remedy = "Aging needs a gate area: give it w and l, and check `.option scale`."
        raise InputError(f"ngspice gives {name} {told}", remedy)
    return sum(w * l * m for w, l, m in parts) / parts[0][1], parts[0][1]
