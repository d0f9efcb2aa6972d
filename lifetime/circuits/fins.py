"""The gate width of a transistor that is given by its fins, with the parameters of BSIM-CMG."""

import math
from collections.abc import Mapping, Sequence

from trapcard.common.errors import InputError
from trapcard.lifetime.circuits.queries import Ask, parameters_of

_OF_INSTANCE, _OF_MODEL = ("nfin", "nf", "tfin", "d"), ("geomod", "hfin", "tfin", "d", "w_ufcm")
#: For each value of `geomod`, the lengths that make up the gate's edge around one fin, and how
#: often each counts: a double, triple and quadruple gate, a cylinder, and any shape.
_PERIMETERS: dict[float, dict[str, float]] = {
    0: {"hfin": 2},
    1: {"hfin": 2, "tfin": 1},
    2: {"hfin": 2, "tfin": 2},
    3: {"d": math.pi},
    4: {"w_ufcm": 1},
}


def fin_widths(models: Mapping[str, str], ask: Ask) -> dict[str, float]:
    """The width [m] of each element that has fins. `models` names the model of each element.

    A compiled model takes its defaults only in an analysis, so one is run first.
    """
    own = parameters_of(ask, _pairs(list(models), _OF_INSTANCE), ["op"])
    finned = [element for element in models if own.get((element, "nfin"))]
    if not (examples := {models[element]: element for element in finned}):
        return {}
    shared = parameters_of(ask, _pairs(list(examples.values()), _OF_MODEL), ["op"], of_model=True)
    return {
        element: _width(
            element,
            {key: shared.get((examples[models[element]], key), 0.0) for key in _OF_MODEL}
            | {key: value for key in _OF_INSTANCE if (value := own.get((element, key)))},
        )
        for element in finned
    }


def _pairs(elements: Sequence[str], keys: Sequence[str]) -> list[tuple[str, str]]:
    return [(element, key) for element in elements for key in keys]


def _width(element: str, values: Mapping[str, float]) -> float:
    edges = _PERIMETERS.get(values["geomod"])
    if not edges or not all(map(values.get, edges)):
        cause = f"the gate area of {element} is unknown, with geomod = {values['geomod']:g}"
        raise InputError(cause, "Fins are followed as BSIM-CMG gives them, for geomod 0 to 4.")
    per_fin = sum(count * values[key] for key, count in edges.items())
    return per_fin * values["nfin"] * values.get("nf", 1.0)
