"""Reads the files of a study into devices and noise points."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from trapcard.common.errors import InputError, TrapcardError
from trapcard.common.files import expand, seen_from, sha256
from trapcard.common.units import ROOM_TEMPERATURE
from trapcard.extraction.dc.offset import offset_warning, without_drain_offset
from trapcard.measurements.columns import Hints
from trapcard.measurements.dies import merge_spectra, merge_sweeps
from trapcard.measurements.sweeps import read_sweeps
from trapcard.measurements.types import Device, NoisePoint, Spectrum, Sweep
from trapcard.modelcards.card import InputFile
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.library import read_library
from trapcard.physics.scaling import Site
from trapcard.study.noise_files import NoiseFiles
from trapcard.study.schema import NoiseSection, Section, Study

T = TypeVar("T")
S = TypeVar("S", bound=Section)


@dataclass(frozen=True)
class Measurements:
    """The sweeps and spectra of a study."""

    devices: tuple[Device, ...]
    noise: tuple[NoisePoint, ...]


class Loader:
    """Reads a study's files, and keeps a list of them and of all that deserves a warning."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.warnings = [f"the study holds placeholders for {', '.join(study.assumed)}"] * bool(
            study.assumed
        )
        self.inputs: dict[Path, InputFile] = {}
        self.temperatures = [study.temperature] if study.temperature else []
        self._noise_files = NoiseFiles(study, self.used)

    def used(self, path: Path) -> None:
        """List a file among the card's inputs."""
        self.inputs[path] = InputFile(path=self.shown(path), sha256=sha256(path))

    def shown(self, path: Path) -> str:
        """A path as seen from the study."""
        return seen_from(self.study.path.parent, path)

    def hints(self, section: Section) -> Hints:
        """What a section says about its files."""
        names = ("vg", "vd", "vb", "vs", "dt", "id", "unit")
        biases, gain = {n: getattr(section, n, None) for n in names}, getattr(section, "gain", None)
        return Hints(
            self.study.polarity,
            amplitude=getattr(section, "amplitude", False),
            gain=gain if isinstance(gain, float) else None,
            columns=section.columns,
            family=section.family,
            **biases,
        )

    def file(self, name: str) -> Path:
        """A single file that the study names."""
        folder = self.study.path.parent
        return next(iter(expand(name, folder)), folder / name)

    def foundry(self) -> Foundry | None:
        """The foundry's device, if the study names one."""
        if not (named := self.study.foundry):
            return None
        library = read_library(self.file(named.library), named.section)
        library.is_subcircuit(named.device)
        self.used(library.path)
        return Foundry(library, named.device, named.scale)

    def paths(self, section: Section) -> list[Path]:
        """The files of a section."""
        paths = []
        for pattern in section.files:
            if not (found := expand(pattern, self.study.path.parent)):
                remedy = "Paths count from the study's folder."
                raise InputError(f"no file matches {pattern!r}", remedy, self.study.path)
            paths += found
        return list(dict.fromkeys(paths))

    def each(self, sections: Sequence[S], read: Callable[[Path, S], T]) -> Iterator[T]:
        """Read every file. A bad one is left out, unless its section has no other.

        Spectra often have a section each, so for them it is enough that any section has one.
        """
        first_failure, any_read = None, False
        for section in sections:
            paths, failures = self.paths(section), []
            for path in paths:
                try:
                    yield read(path, section)
                except TrapcardError as error:
                    failures.append(error)
                    self.warnings.append(f"left out {self._blamed(path, error)}")
                else:
                    self.used(path)
            any_read |= len(failures) < len(paths)
            first_failure = first_failure or next(iter(failures), None)
            if len(failures) == len(paths) and not (
                section.pattern or isinstance(section, NoiseSection)
            ):
                raise failures[0]
        if first_failure and not any_read:
            raise first_failure

    def _blamed(self, path: Path, error: TrapcardError) -> str:
        """An error with paths as the study has them. It may lie in a file that `path` needs."""
        culprit = Path(error.file or path)
        text = str(InputError(error.cause, error.remedy, self.shown(culprit), error.line))
        return text if culprit == path else f"{self.shown(path)}, because of {text}"

    def site(self, path: Path, section: Section, stated: Mapping[str, float]) -> Site:
        """The section's word wins over the file's, and the file's over the study's."""
        values = {}
        for name in ("w", "l", "temperature"):
            given, found = getattr(section, name), stated.get(name)
            if given and found and not math.isclose(given, found, rel_tol=0.01):
                self.warnings.append(
                    f"{self.shown(path)} states {name} = {found:g}; the study's {given:g} is used"
                )
            values[name] = given or found or 0.0
            if not values[name] and name != "temperature":
                raise InputError(f"does not state {name}", f"Give `{name}` in its section.", path)
        kelvin = values["temperature"] or self.study.temperature
        if not kelvin:
            kelvin = ROOM_TEMPERATURE
            self.warnings.append(f"no temperature is given, so {kelvin:g} K is assumed")
        # 27 C and 300 K are the same measurement.
        kelvin = next((t for t in self.temperatures if abs(t - kelvin) < 0.002 * t), kelvin)
        self.temperatures += [] if kelvin in self.temperatures else [kelvin]
        return Site(float(f"{values['w']:.6g}"), float(f"{values['l']:.6g}"), round(kelvin, 6))

    def _sweeps(self, path: Path, section: Section) -> tuple[Site, Sequence[Sweep]]:
        sweeps = read_sweeps(path, self.hints(section))
        if any(math.isnan(curve.vd[0]) for sweep in sweeps for curve in sweep.curves):
            raise InputError("does not state vd", "Give `vd` in its section.", path)
        self.warnings += [
            f"{self.shown(path)} {s.part}".strip() + f": {note}" for s in sweeps for note in s.notes
        ]
        return self.site(path, section, sweeps[0].stated), sweeps

    def _spectra(self, path: Path, section: NoiseSection) -> tuple[Site, Sequence[Spectrum]]:
        spectra = self._noise_files.read(path, section, self.hints(section))
        self.warnings += [f"{self.shown(path)}: {note}" for note in spectra[0].notes]
        site = self.site(path, section, spectra[0].stated)
        return site, [replace(spectrum, source=self.shown(path)) for spectrum in spectra]

    def measurements(self) -> Measurements:
        """Read the sweeps and spectra, and average the dies of each geometry and temperature."""
        sweeps: dict[Site, list[Sweep]] = defaultdict(list)
        for site, dies in self.each(self.study.dc, self._sweeps):
            sweeps[site] += dies
        devices = []
        for site in sorted(sweeps, key=lambda site: (site.l, site.w, site.temperature)):
            device, notes = merge_sweeps(site, sweeps[site], self.shown)
            curves, offset = without_drain_offset(device.curves)
            devices.append(replace(device, curves=curves, drain_offset=offset))
            self.warnings += notes
        if offsets := [device.drain_offset for device in devices if device.drain_offset]:
            self.warnings.append(offset_warning(offsets))
        spectra: dict[Site, list[Spectrum]] = defaultdict(list)
        for site, found in self.each(self.study.noise, self._spectra):
            spectra[site] += found
        points = [point for site, group in spectra.items() for point in merge_spectra(site, group)]
        return Measurements(tuple(devices), tuple(points))
