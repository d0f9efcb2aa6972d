"""The first stage of a run: from a study to its measurements."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from trapcard.common.errors import InputError
from trapcard.extraction.dc.offset import offset_warning, without_drain_offset
from trapcard.measurements.dies import merge_spectra, merge_sweeps
from trapcard.measurements.sweeps import sweeps_in
from trapcard.measurements.types import Device, NoisePoint, Spectrum, Sweep
from trapcard.modelcards.card import InputFile
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.library import read_library
from trapcard.physics.kinetics import Stress
from trapcard.physics.scaling import Site
from trapcard.study.degradation_files import StressedDevice, read_readings, stressed_device
from trapcard.study.files import StudyFiles, files_of, named_file, usable_files
from trapcard.study.noise_files import NoiseFiles, stress_before
from trapcard.study.schema import DegradationSection, NoiseSection, Section, Study
from trapcard.study.sites import SiteFinder
from trapcard.study.stress_files import TraceFiles, find_trace_files

T = TypeVar("T")
S = TypeVar("S", bound=Section)


@dataclass(frozen=True)
class Measurements:
    """All that a study's files hold, in SI units with n-type signs.

    Attributes
    ----------
    devices : the sweeps at each size and temperature, averaged over dies
    noise : the spectrum at each size, temperature and bias, averaged over dies
    traces : the recovery sections, then the stress sections, then the RTN sections
    inputs : the files that were read and used, which the traces are not yet
    stressed : the devices of the degradation sections
    aged_noise : as `noise`, of the devices that each stress had aged
    digests : of every file that was read, whether it was used or not
    """

    study: Study
    devices: tuple[Device, ...]
    noise: tuple[NoisePoint, ...]
    traces: tuple[TraceFiles, ...]
    inputs: tuple[InputFile, ...]
    warnings: tuple[str, ...]
    stressed: tuple[StressedDevice, ...] = ()
    aged_noise: Mapping[Stress, tuple[NoisePoint, ...]] = field(default_factory=dict)
    digests: tuple[str, ...] = ()


def load_measurements(study: Study) -> Measurements:
    """Read a study's sweeps and spectra, and find its traces."""
    loader = _Loader(study)
    stressed = loader.stressed()
    devices, noise, traces = loader.devices(stressed), loader.noise(), loader.traces()
    warnings = tuple(dict.fromkeys(loader.warnings))
    fresh, aged = noise.get(None, ()), {stress: own for stress, own in noise.items() if stress}
    used, digests = loader.files.used, loader.files.digests
    return Measurements(study, devices, fresh, traces, used, warnings, stressed, aged, digests)


def load_foundry(study: Study) -> Foundry | None:
    """The foundry's device, if the study names one."""
    if not (named := study.foundry):
        return None
    names = [named.library] if isinstance(named.library, str) else named.library
    library = read_library([named_file(study, name) for name in names], named.section)
    library.is_subcircuit(named.device)  # raises if the library has no such device
    return Foundry(library, named.device, named.scale)


class _Loader:
    """Reads each kind of section, and keeps a list of all that deserves a warning."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.warnings: list[str] = []
        if study.assumed:
            self.warnings.append(f"the study holds placeholders for {', '.join(study.assumed)}")
        self.files = StudyFiles(study)
        self._sites = SiteFinder(study, self.warnings)
        self._noise_files = NoiseFiles(study, self.files)

    def stressed(self) -> tuple[StressedDevice, ...]:
        files = self._each_file(self.study.degradation, self._stressed)
        return tuple(device for devices in files for device in devices)

    def devices(self, stressed: Sequence[StressedDevice]) -> tuple[Device, ...]:
        """Fresh sweeps of `stressed` devices serve where `[[dc]]` lacks a size and temperature."""
        sweeps: dict[Site, list[Sweep]] = defaultdict(list)
        for dies in self._each_file(self.study.dc, self._sweeps):
            for site, sweep in dies:
                sweeps[site].append(sweep)
        in_dc = set(sweeps)
        for own in stressed:
            if own.readings.fresh and own.condition.site not in in_dc:
                sweeps[own.condition.site].append(own.readings.fresh)
        devices = []
        for site in sorted(sweeps, key=lambda site: (site.l, site.w, site.temperature)):
            device, notes = merge_sweeps(site, sweeps[site], self.study.name_of)
            curves, offset = without_drain_offset(device.curves)
            devices.append(replace(device, curves=curves, drain_offset=offset))
            self.warnings += notes
        if offsets := [device.drain_offset for device in devices if device.drain_offset]:
            self.warnings.append(offset_warning(offsets))
        return tuple(devices)

    def noise(self) -> dict[Stress | None, tuple[NoisePoint, ...]]:
        """By the stress that came before, which is None for fresh devices."""
        spectra: dict[tuple[Stress | None, Site], list[Spectrum]] = defaultdict(list)
        for found in self._each_file(self.study.noise, self._spectra):
            for key, spectrum in found:
                spectra[key].append(spectrum)
        points: dict[Stress | None, tuple[NoisePoint, ...]] = {}
        for (stress, site), own in spectra.items():
            points[stress] = (*points.get(stress, ()), *merge_spectra(site, own))
        return points

    def traces(self) -> tuple[TraceFiles, ...]:
        found = []
        for section in (*self.study.recovery, *self.study.stress, *self.study.rtn):
            site = self._sites.site(self.study.path, section, stated={})
            found.append(find_trace_files(self.study, section, site, self.files))
        return tuple(found)

    def _each_file(self, sections: Sequence[S], read: Callable[[Path, S], T]) -> Iterator[T]:
        with_paths = ((section, files_of(self.study, section)) for section in sections)
        return usable_files(self.study, with_paths, read, self.warnings)

    def _sweeps(self, path: Path, section: Section) -> list[tuple[Site, Sweep]]:
        sweeps = sweeps_in(self.files.tables(path), self.study.hints_for(section))
        if any(math.isnan(curve.vd[0]) for sweep in sweeps for curve in sweep.curves):
            raise InputError("does not state vd", "Give `vd` in its section.", path)
        for sweep in sweeps:
            name = f"{self.study.name_of(path)} {sweep.part}".strip()
            self.warnings += [f"{name}: {note}" for note in sweep.notes]
        dies = [(self._sites.site(path, section, sweep.stated), sweep) for sweep in sweeps]
        self.files.mark_used(path)
        return dies

    def _stressed(self, path: Path, section: DegradationSection) -> list[StressedDevice]:
        found = read_readings(self.study, section, path, self.files)
        devices = [
            stressed_device(self.study, section, self._sites.site(path, section, own.stated), own)
            for own in found
        ]
        self.warnings += [f"{own.name}: {note}" for own in devices for note in own.readings.notes]
        self.files.mark_used(path)
        return devices

    def _spectra(
        self, path: Path, section: NoiseSection
    ) -> list[tuple[tuple[Stress | None, Site], Spectrum]]:
        spectra, name = self._noise_files.read(path, section), self.study.name_of(path)
        notes = dict.fromkeys(note for spectrum in spectra for note in spectrum.notes)
        self.warnings += [f"{name}: {note}" for note in notes]
        sites = [self._sites.site(path, section, spectrum.stated) for spectrum in spectra]
        found = [
            ((stress_before(section, path, site.temperature), site), replace(own, source=name))
            for site, own in zip(sites, spectra, strict=True)
        ]
        self.files.mark_used(path)
        return found
