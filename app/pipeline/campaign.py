"""Analyses the stress and recovery traces of a study, and groups them by condition."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from trapcard.batch.journal import Batch
from trapcard.common.arrays import Index
from trapcard.common.errors import InputError
from trapcard.extraction.traces.analysis import Method
from trapcard.measurements.campaign import Condition, Group, Observation
from trapcard.measurements.damage import DamageGroup
from trapcard.modelcards.card import InputFile
from trapcard.physics.transistors import Transistors
from trapcard.pipeline.calibration import Calibration, calibrate
from trapcard.pipeline.cycles import CycledDevice, DeviceTrace, defect_numbers, track_devices
from trapcard.pipeline.degradation import DegradedDevice, analyse_degradation
from trapcard.pipeline.examples import Example, ExamplePicker
from trapcard.pipeline.followed import FollowedTraps, follow_devices
from trapcard.study.files import usable_files
from trapcard.study.loading import Measurements
from trapcard.study.schema import Study, TraceSection
from trapcard.study.stress_files import TraceFiles
from trapcard.tracefiles.jobs import FileResult, TraceJob, analyse_files

#: A trace's window of trusted times is at least this long, as a ratio, so that it is never empty.
_LEAST_WINDOW = 1.01


@dataclass(frozen=True)
class Campaign:
    """What a study's traces show.

    Attributes
    ----------
    groups : the traces of each condition, as threshold shifts
    recoveries : the defects of each recovery file and RTN record, under the study's name for it
    examples : a few recovery traces to draw
    inputs : the files that were used
    degraded : each device that was measured between stresses, with its loss of gain too
    damage : those of them that the model has a law for, by their stress
    cycled : the devices with enough cycles to track their defects
    followed : the RTN traps that show at several gate voltages or temperatures
    """

    groups: tuple[Group, ...] = ()
    recoveries: tuple[tuple[str, FileResult], ...] = ()
    examples: tuple[Example, ...] = ()
    inputs: tuple[InputFile, ...] = ()
    warnings: tuple[str, ...] = ()
    degraded: tuple[DegradedDevice, ...] = ()
    damage: tuple[DamageGroup, ...] = ()
    cycled: tuple[CycledDevice, ...] = ()
    followed: FollowedTraps = field(default_factory=dict)


@dataclass(frozen=True)
class _Analysed:
    """A section with the result of each of its files."""

    files: TraceFiles
    calibration: Calibration
    results: Mapping[Path, FileResult]


def analyse_campaign(
    measurements: Measurements, transistors: Transistors | None, batch: Batch
) -> Campaign:
    """The groups of the traces, and then those of the devices measured between stresses."""
    degradation = analyse_degradation(measurements.study, measurements.stressed, transistors)
    traces = _analyse_traces(measurements, transistors, batch)
    return replace(
        traces,
        groups=traces.groups + degradation.groups,
        warnings=traces.warnings + degradation.warnings,
        degraded=degradation.devices,
        damage=degradation.damage,
    )


def _analyse_traces(
    measurements: Measurements, transistors: Transistors | None, batch: Batch
) -> Campaign:
    """Find the defects of every trace. `transistors` lend a transfer curve if none was measured."""
    if not measurements.traces:
        return Campaign()
    study = measurements.study
    calibrations = [
        calibrate(own, measurements.devices, transistors) for own in measurements.traces
    ]
    sections, examples = _analyse(measurements, calibrations, batch)
    warnings = [own.warning for own in calibrations if own.warning]
    inputs: list[InputFile] = []
    in_volts: dict[DeviceTrace, Calibration] = {}
    unstressed: list[DeviceTrace] = []
    for section in sections:
        condition = section.files.condition
        for result in _usable(study, section, warnings):
            name = study.name_of(result.path)
            inputs.append(InputFile(path=name, sha256=result.sha256))
            for trace in result.traces:
                warnings += [f"traces {condition.label}: {note}" for note in trace.notes]
                if trace.is_poor_fit:
                    used = "only its mean shift and its largest steps are used"
                    warnings.append(f"{name}: {trace.doubts[0]}; {used}")
                if section.calibration.transfer:
                    device = _device_name(section.files.section, name, trace.column)
                    if section.files.is_stressed:
                        in_volts[DeviceTrace(device, condition, trace)] = section.calibration
                    else:
                        unstressed.append(DeviceTrace(device, condition, trace))
    followed = follow_devices(unstressed)
    if unstressed and not followed:
        warnings.append(
            "no trap of the [[rtn]] sections shows at two gate voltages or temperatures. If the "
            "files of one device differ in name, give `device`."
        )
    cycled = track_devices(list(in_volts))
    numbers = defect_numbers(cycled)
    members: dict[Condition, list[tuple[Calibration, Observation]]] = defaultdict(list)
    for own, calibration in in_volts.items():
        members[own.condition].append((calibration, _observation(own, numbers.get(own))))
    return Campaign(
        cycled=cycled,
        followed=followed,
        groups=tuple(_group(condition, own) for condition, own in members.items()),
        recoveries=_recoveries(study, sections),
        examples=examples,
        inputs=tuple(inputs),
        warnings=tuple(warnings),
    )


def _jobs(study: Study, files: TraceFiles, calibration: Calibration) -> list[TraceJob]:
    """No single defects are sought in a trace under stress, which gives its mean shift."""
    method: Method = "markov" if _shows_defects(files) else "none"
    hints = study.hints_for(files.section)
    return [
        TraceJob(path, calibration.transfer, hints, method, stressed=files.is_stressed)
        for path in files.paths
    ]


def _shows_defects(files: TraceFiles) -> bool:
    return bool(files.condition.stress_time) or not files.is_stressed


def _analyse(
    measurements: Measurements, calibrations: Sequence[Calibration], batch: Batch
) -> tuple[list[_Analysed], tuple[Example, ...]]:
    """Run the files of all sections as one batch, and sort the results back into sections."""
    sections = list(zip(measurements.traces, calibrations, strict=True))
    jobs = [job for section in sections for job in _jobs(measurements.study, *section)]
    picker = ExamplePicker(sum(job.method == "markov" for job in jobs))
    results = []
    for job, result in analyse_files(jobs, batch):
        results.append(result)
        if job.method == "markov":
            picker.offer(job, result)
    in_order = iter(results)
    analysed = [
        _Analysed(files, calibration, {r.path: r for r in islice(in_order, len(files.paths))})
        for files, calibration in sections
    ]
    return analysed, picker.examples()


def _usable(study: Study, section: _Analysed, warnings: list[str]) -> Iterator[FileResult]:
    def checked(path: Path, _: TraceSection) -> FileResult:
        result = section.results[path]
        if result.error:
            raise result.error
        if any(trace.end <= 0 for trace in result.traces):
            raise InputError("has no time above zero", "Count t from the end of stress.", path)
        return result

    return usable_files(study, [(section.files.section, section.files.paths)], checked, warnings)


def _recoveries(study: Study, sections: Sequence[_Analysed]) -> tuple[tuple[str, FileResult], ...]:
    return tuple(
        (study.name_of(path), result)
        for section in sections
        if _shows_defects(section.files)
        for path, result in section.results.items()
    )


def _device_name(section: TraceSection, file: str, column: str) -> str:
    """The part of the path that the section's `device` picks, or else the file's stem."""
    match = re.search(section.device, file) if section.device else None
    return f"{match[match.lastindex or 0] if match else Path(file).stem} {column}"


def _observation(recovery: DeviceTrace, defect_numbers: Index | None) -> Observation:
    """A trace in volts of threshold shift, with its emissions and its well-measured traps."""
    trace = recovery.trace
    emitted = [defect for defect in trace.defects if defect.kind == "bti"]
    traps = [
        (d.eta, d.tau_c, d.tau_e) for d in trace.defects if d.tau_c and d.tau_e and not d.flags
    ]
    start = max(trace.settled, trace.profile_times[0])
    return Observation(
        device=recovery.device,
        window=(start, max(trace.end, _LEAST_WINDOW * start)),
        limit=trace.limit_eta or 0.0,
        emissions=np.array([defect.time for defect in emitted], dtype=float),
        etas=np.array([defect.eta for defect in emitted], dtype=float),
        times=np.array(trace.profile_times),
        shift=recovery.condition.vg - np.array(trace.profile),
        traps=np.array(traps, dtype=float).reshape(-1, 3),
        defect_numbers=defect_numbers,
    )


def _group(condition: Condition, members: Sequence[tuple[Calibration, Observation]]) -> Group:
    """Where traces share a transfer curve, the group notes how many dies such curves came from."""
    calibrations = {id(calibration): calibration for calibration, _ in members}.values()
    dies = None
    if len(calibrations) < len(members):
        dies = sum(calibration.dies or 0 for calibration in calibrations) or None
    zero_error = max(calibration.zero_error for calibration in calibrations)
    return Group(condition, [observation for _, observation in members], zero_error, dies)
