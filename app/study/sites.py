"""Settles each file's size and temperature, from what it states and what the study says."""

import math
from collections.abc import Mapping
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.units import ROOM_TEMPERATURE
from trapcard.physics.scaling import Site
from trapcard.study.schema import Section, Study

#: A file and its section agree if their values differ by less than this share.
_AGREEMENT = 0.01
#: Temperatures within this share of each other are one: 27 C and 300 K are the same measurement.
_SAME_TEMPERATURE = 0.002


class SiteFinder:
    """The section's word wins over the file's, and the file's over the study's.

    `warnings` is told of each disagreement and assumption.
    """

    def __init__(self, study: Study, warnings: list[str]) -> None:
        self._study, self._warnings = study, warnings
        self._temperatures = [study.temperature] if study.temperature else []

    def site(self, path: Path, section: Section, stated: Mapping[str, float]) -> Site:
        """The site of a file in a section. `stated` is what the file itself says."""
        w, l = (self._size(name, path, section, stated) for name in ("w", "l"))
        kelvin = self._value("temperature", path, section, stated) or self._study.temperature
        if not kelvin:
            kelvin = ROOM_TEMPERATURE
            self._warnings.append(f"no temperature is given, so {kelvin:g} K is assumed")
        return Site(w, l, round(self._as_first_seen(kelvin), 6))

    def _value(
        self, name: str, path: Path, section: Section, stated: Mapping[str, float]
    ) -> float | None:
        given: float | None = getattr(section, name)
        found = stated.get(name)
        if given and found and not math.isclose(given, found, rel_tol=_AGREEMENT):
            self._warnings.append(
                f"{self._study.name_of(path)} states {name} = {found:g}; "
                f"the study's {given:g} is used"
            )
        return given or found

    def _size(self, name: str, path: Path, section: Section, stated: Mapping[str, float]) -> float:
        """Rounded, so that 0.13 um and 130 nm are equal."""
        if not (size := self._value(name, path, section, stated)):
            raise InputError(f"does not state {name}", f"Give `{name}` in its section.", path)
        return float(f"{size:.6g}")

    def _as_first_seen(self, kelvin: float) -> float:
        for known in self._temperatures:
            if abs(known - kelvin) < _SAME_TEMPERATURE * known:
                return known
        self._temperatures.append(kelvin)
        return kelvin
