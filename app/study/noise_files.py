"""Reads a `[[noise]]` section's file together with its gain and its background."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from trapcard.common.errors import DataError, InputError, TrapcardError
from trapcard.common.files import expand
from trapcard.measurements.gain import (
    GainTable,
    gain_table_in,
    interpret_gain,
    referred_to_input,
)
from trapcard.measurements.spectra import spectra_in
from trapcard.measurements.types import Density, Spectrum, background_at
from trapcard.physics.kinetics import Stress
from trapcard.study.files import StudyFiles
from trapcard.study.schema import NoiseSection, Study
from trapcard.study.stress_files import drain_and_body

#: The time [s] that it usually takes from a stress to a spectrum. The value was chosen.
_USUAL_DELAY = 100.0


def stress_before(section: NoiseSection, path: Path, temperature: float) -> Stress | None:
    """What the device of a file had been through, if anything. `temperature` is its own [K]."""
    if section.stress_time is None or section.stress_vg is None:
        return None
    source = section.vs or 0.0
    vd, vsb = drain_and_body(path, source, section.stress_vg, section.stress_vd, section.stress_vb)
    return Stress(
        vg=abs(section.stress_vg - source),
        time=section.stress_time,
        temperature=section.stress_temperature or temperature,
        relax_time=section.delay or _USUAL_DELAY,
        vd=vd,
        vsb=vsb,
    )


def _shared(one: Sequence[str], other: Sequence[str]) -> int:
    return len(list(takewhile(bool, map(str.__eq__, one, other))))


def _likeness(path: Path, other: Path) -> tuple[int, int]:
    """How many folders two files share from the top, and how many letters from the end."""
    return _shared(path.parent.parts, other.parent.parts), _shared(
        path.name[::-1], other.name[::-1]
    )


def companion(name: str, spectrum: Path, folder: Path) -> Path:
    """The gain or background file that `name` means for a spectrum.

    It counts from the study's `folder`, or else from the spectrum's. Of several files that match,
    it is the one nearest to the spectrum, and then the one whose name ends most like it.
    """
    found = [p for p in expand(name, folder) or expand(name, spectrum.parent) if p != spectrum]
    if not found:
        remedy = "It counts from the study's folder, or from the spectrum's."
        raise InputError(f"no file matches its {name!r}", remedy, spectrum)
    best, *others = sorted(found, key=lambda path: _likeness(path, spectrum), reverse=True)
    if others and _likeness(others[0], spectrum) == _likeness(best, spectrum):
        cause = f"{name!r} matches several files alike, such as {best.name} and {others[0].name}"
        raise InputError(cause, "Give the spectrum a section that names its own.", spectrum)
    return best


class NoiseFiles:
    """The spectra of a study. Each gain and background file that is needed is marked as used."""

    def __init__(self, study: Study, files: StudyFiles) -> None:
        self.study, self.files = study, files

    def _gain_table(self, path: Path) -> GainTable:
        return gain_table_in(self.files.tables(path))

    @cached_property
    def _gain_tables(self) -> list[GainTable]:
        """Every gain file that can be read, as one may show the unit of the others."""
        tables, folder = [], self.study.path.parent
        for section in self.study.noise:
            for path in (path for text in section.files for path in expand(text, folder)):
                with suppress(TrapcardError):
                    if isinstance(section.gain, str):
                        tables.append(self._gain_table(companion(section.gain, path, folder)))
        return tables

    def _companion(self, name: str, spectrum: Path) -> Path:
        path = companion(name, spectrum, self.study.path.parent)
        self.files.mark_used(path)
        return path

    def _without_gain(
        self, path: Path, name: str, section: NoiseSection, spectra: Sequence[Spectrum]
    ) -> list[Spectrum]:
        table = self._gain_table(self._companion(name, path))
        gain = interpret_gain(table, section.gain_unit, self._gain_tables)
        kind: Density = section.density or gain.input or "sid"
        meaning = {"svg": "V/V from the gate", "sid": "V/A from the drain current"}[kind]
        note = f"its gain is taken as {meaning}; `density` can say otherwise"
        notes = () if section.density or "/" in (section.gain_unit or table.unit) else (note,)
        return [
            referred_to_input(replace(s, kind=kind, notes=(*s.notes, *notes)), gain)
            for s in spectra
        ]

    def read(self, path: Path, section: NoiseSection) -> list[Spectrum]:
        """The spectra of one file, as Sid or Svg, each with its bias."""
        hints = self.study.hints_for(section)
        spectra = list(spectra_in(self.files.tables(path), hints))
        try:
            if section.background:
                background = self._companion(section.background, path)
                floor = spectra_in(self.files.tables(background), hints, as_written=True)[0]
                spectra = [replace(s, background=background_at(floor, s.f)) for s in spectra]
            if isinstance(section.gain, str):
                spectra = self._without_gain(path, section.gain, section, spectra)
        except DataError as error:
            raise DataError(error.cause, error.remedy, path) from None
        if spectra[0].kind == "psd" or (section.gain and section.density):
            if not section.density:
                cause = "does not say whether it is Sid or Svg"
                raise InputError(cause, 'Give density = "sid" or "svg".', path)
            spectra = [replace(s, kind=section.density) for s in spectra]
        if any(math.isnan(s.vg) and not s.by_current for s in spectra):
            remedy = "Give `vg` in its section, or the drain current as `id`."
            raise InputError("does not state vg", remedy, path)
        if any(math.isnan(s.vd) for s in spectra):
            raise InputError("does not state vd", "Give `vd` in its section.", path)
        return spectra
