"""The temperatures that single transistors have apart from their circuit's."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trapcard.common.units import ZERO_CELSIUS
from trapcard.lifetime.circuits.listing import setting
from trapcard.lifetime.circuits.queries import Ask, parameters_of

#: The instance parameters that raise it, each with its aliases: of the built-in models and the
#: BSIM family, of PSP, and that which ngspice gives to every compiled model.
_RISES = (("dtemp",), ("dta", "trise"), ("dt",))
_KEYS = ("temp", *(key for aliases in _RISES for key in aliases))


class Heating(NamedTuple):
    """A `rise` [K] over the circuit's temperature, or over a `fixed` one [K] in its place."""

    rise: float = 0.0
    fixed: float | None = None

    def temperature(self, circuit: float) -> float:
        """The transistor's [K], in a circuit at some temperature [K]."""
        return (self.fixed or circuit) + self.rise


def heatings(lines: Sequence[str], alterations: Sequence[str], ask: Ask) -> dict[str, Heating]:
    """By the name of each MOSFET, from its line and the script's ``alter`` commands."""
    by_name = {line.split(None, 1)[0]: line for line in lines}
    said = set(re.findall(r"\w+", " ".join(alterations)))
    # Only the simulator knows what the script has set. But after an analysis it tells a `temp` of
    # every transistor, so that counts only for those that a command names.
    altered = [(name, key) for key in _KEYS[1:] if key in said for name in by_name]
    fixing = " ".join(command for command in alterations if re.search(r"\btemp\b", command))
    altered += [(name, "temp") for name in re.findall(r"[\w.]+", fixing) if name in by_name]
    told = parameters_of(ask, altered) if altered else {}
    return {
        name: _heating({key: told.get((name, key), setting(line, key)) for key in _KEYS}, name)
        for name, line in by_name.items()
    }


def is_ignored(parameters: str, heating: Heating) -> bool:
    """Whether a subcircuit is given a temperature, and does not pass it on to its MOSFET."""
    return heating == Heating() and any(setting(parameters, key) for key in _KEYS)


def _heating(values: Mapping[str, float | None], element: str) -> Heating:
    rise = sum(next(filter(None, map(values.get, aliases)), 0.0) for aliases in _RISES)
    if (celsius := values["temp"]) is None or celsius <= -ZERO_CELSIUS:
        return Heating(rise)
    is_built_in = element[0] == "m"  # those ignore a rise beside a fixed temperature
    return Heating(0.0 if is_built_in else rise, celsius + ZERO_CELSIUS)
