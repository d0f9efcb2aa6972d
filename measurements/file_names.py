"""Sizes, biases and temperatures as the names of files and folders spell them."""

import re

from trapcard.common.units import quantity

FIELDS = {"w": "m", "l": "m", "temperature": "K", "vg": "V", "vd": "V", "vb": "V"}
FIELDS |= {"stress_vg": "V", "stress_time": "s", "id": "A"}
FIELDS |= {"stress_vd": "V", "stress_vb": "V", "delay": "s", "duty": ""}
_UNITS = {"m": r"(?:[nuµ]m?|mm)", "K": r"(?:m?K|C)", "V": r"(?:[mu]?V)", "s": r"(?:[mk]?s|min|h)"}
_UNITS |= {"A": r"(?:[munpµ]?A)", "": "%"}
#: What `guess` looks for, where no pattern is given.
_USUAL = {
    "w": "W[_=]?",
    "l": "L[g]?[_=]?",
    "temperature": "(?:T[_=]?)?",
    "vg": "Vgs?[_=]?",
    "vd": "Vds?[_=]?",
}
_USUAL |= {"stress_vg": "V(?:g?stress|str)[_=]?", "stress_time": "(?:ts|tstress|stress)?[_=]?"}
_USUAL |= {"id": "(?:Ids?[_=]?)?"}


def value_pattern(unit: str, required: bool) -> str:
    """Names often spell the decimal point as p, or as the unit's prefix: 0p42u, 0u13."""
    infix = r"\d+[nu]\d+|" if unit == "m" else ""
    return rf"({infix}-?\d+(?:[.p]\d+)?(?:e-?\d+)?{_UNITS[unit]}{'' if required else '?'})"


def value_in_name(text: str, unit: str, default: str = "") -> float:
    """A value in `unit` as a name spells it. A bare number is in the unit `default`."""
    text = re.sub(r"(\d+)([nu])(\d+)$", r"\1.\3\2", re.sub(r"(?<=\d)p(?=\d)", ".", text))
    return quantity(text + (default if text[-1].isdigit() else ""), unit)


def guess(name: str) -> dict[str, float]:
    """Values that a path names in a usual way and with a unit, such as ``L44nm`` or ``77K``."""
    found = {}
    for field, lead in _USUAL.items():
        unit = FIELDS[field]
        pattern = rf"(?<![A-Za-z\d.])(?i:{lead}){value_pattern(unit, True)}(?![A-Za-z])"
        if matches := re.findall(pattern, name):
            found[field] = value_in_name(matches[-1], unit)
    return {field: value for field, value in found.items() if value > 0 or FIELDS[field] == "V"}
