"""The parameters of a transistor's own model that lower its gain, or raise its threshold.

Such a parameter adds nothing to the circuit. It is set by ngspice's ``alter``, which reaches one
instance of a subcircuit, and costs a run no time.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from trapcard.common.units import SPICE_NUMBER, spice_number
from trapcard.lifetime.circuits.gates import called
from trapcard.lifetime.circuits.instances import Instance
from trapcard.lifetime.circuits.listing import setting, words_of
from trapcard.lifetime.circuits.queries import Ask, parameters_of, quoted

#: The instance parameters that multiply the mobility: of BSIM3 and BSIM4, PSP, and newer BSIMs.
#: They leave capacitances and series resistances alone.
_MULTIPLIERS = ("mulu0", "factuo", "u0mult")
#: That which adds to the threshold. Built-in models add it to a pMOS's negative one. These compiled
#: ones add it to the magnitude; of others that is not known.
_ADDEND, _BY_MAGNITUDE = "delvto", ("psp", "bsimbulk")
#: A value that no model has by default, to tell whether a parameter took it.
_PROBE = 0.875


class Knob(NamedTuple):
    """An element's parameter, which is ``fresh + slope * damage``.

    It is a factor if `fresh` is 1. If it `is_set` by the netlist too, that value is read as the
    script runs, since it may be random.
    """

    element: str
    key: str
    fresh: float
    slope: float
    is_set: bool = False

    def command(self, damage: float) -> str:
        """The one that sets it."""
        value = f"{self.fresh + self.slope * damage:.9g}"
        if self.is_set:
            value = f"@{self.element}[{self.key}]{'*' if self.fresh else '+'}({value})"
        return f"alter {quoted(self.element)} {self.key} = {value}"


class KnobFinder:
    """Finds them in an expanded circuit. One that its script's `alterations` set is not ours."""

    def __init__(self, listing: Sequence[str], alterations: Sequence[str], ask: Ask) -> None:
        self._lines = {line.split(None, 1)[0]: line for line in listing if line[0] in "mni"}
        models = (words_of(line[:300]) for line in listing if line.startswith(".model"))
        self._types = {words[1]: words[2] for words in models}
        self._taken, self._ask = set(re.findall(r"\w+", " ".join(alterations))), ask

    def of_gain(self, instances: Sequence[Instance]) -> dict[str, tuple[Knob, ...]]:
        """By the name of each instance that has some: one for each MOSFET, or our own source."""
        keys, found = self._keys(instances, _MULTIPLIERS), {}
        for instance in instances:
            own = [self._knob(name, keys, fresh=1, slope=-1) for name in instance.elements]
            if own and all(own):
                found[instance.name] = tuple(filter(None, own))
            elif _is_zero(self._lines.get(source := f"i.{instance.name}.iloss")):
                found[instance.name] = (Knob(source, "dc", fresh=0, slope=1),)
        return found

    def of_threshold(
        self, instances: Sequence[Instance], signs: Mapping[str, int]
    ) -> dict[str, tuple[Knob, ...]]:
        """Likewise. `signs` are those of the instances' models, and 1 for n-type."""
        keys, found = self._keys(instances, [_ADDEND]), {}
        for instance in instances:
            slopes = {name: self._slope(name, signs[instance.model]) for name in instance.elements}
            own = [self._knob(name, keys, fresh=0, slope=slope) for name, slope in slopes.items()]
            if own and all(own) and all(slopes.values()):
                found[instance.name] = tuple(filter(None, own))
        return found

    def _model(self, element: str) -> str:
        return called(self._lines[element]) or ""

    def _slope(self, element: str, sign: int) -> int:
        if element[0] == "m":
            return sign
        return int(self._types.get(self._model(element), "").startswith(_BY_MAGNITUDE))

    def _keys(self, instances: Sequence[Instance], candidates: Sequence[str]) -> dict[str, str]:
        """For each model, the parameter that one of its elements turns out to have."""
        probed = {self._model(name): name for own in instances for name in own.elements}
        free = [key for key in candidates if key not in self._taken]
        tried = [(name, key) for name in probed.values() for key in free]
        settings = [f"alter {quoted(name)} {key} = {_PROBE}" for name, key in tried]
        values = parameters_of(self._ask, tried, first=settings)
        return {self._model(name): key for name, key in tried if values.get((name, key)) == _PROBE}

    def _knob(self, element: str, keys: Mapping[str, str], fresh: int, slope: int) -> Knob | None:
        """No expression can name an element with brackets, so its own value cannot be read."""
        if not (key := keys.get(self._model(element))):
            return None
        own = setting(self._lines[element], key)
        if quoted(element) == element:
            return Knob(element, key, fresh, slope, is_set=own is not None)
        return Knob(element, key, fresh, slope) if own in {None, fresh} else None


def _is_zero(source: str | None) -> bool:
    value = re.search(rf"\s({SPICE_NUMBER})\s*$", source or "")
    return value is not None and spice_number(value[1]) == 0
