"""Analyses the stress and recovery traces of a study, and groups them by condition."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trapcard.batch.journal import Batch
from trapcard.common.errors import InputError
from trapcard.extraction.traces.analysis import TraceSummary
from trapcard.extraction.traces.conversion import Transfer
from trapcard.measurements.campaign import Condition, Group, Observation
from trapcard.measurements.types import Device, describe, same_drain_bias
from trapcard.modelcards.card import Card
from trapcard.physics.channel import drain_current
from trapcard.study.loading import Loader
from trapcard.study.schema import RecoverySection, StressSection
from trapcard.tracefiles.jobs import FileResult, TraceJob, analyse_files
from trapcard.tracefiles.transfer import read_transfer

#: How well (V) a measured curve, and the fitted model, give a fresh device's gate voltage.
_MEASURED_ERROR, _MODEL_ERROR = 3e-4, 3e-3


@dataclass(frozen=True)
class Campaign:
    """The groups, and each file's result under the name that the study knows it by.

    `jobs` follow `files`.
    """

    groups: tuple[Group, ...] = ()
    files: tuple[tuple[str, FileResult], ...] = ()
    jobs: tuple[TraceJob, ...] = ()


@dataclass(frozen=True)
class _Gauge:
    """What turns a section's currents into shifts."""

    transfer: Transfer | None
    zero_error: float = math.inf
    dies: int | None = None


def _condition(loader: Loader, section: StressSection) -> Condition:
    site = loader.site(loader.study.path, section, {})
    source = section.vs or 0.0
    # A pMOS's voltages may be signed or magnitudes; its stress tells which.
    sign = -1 if section.stress_vg < source else 1
    time = section.stress_time if isinstance(section, RecoverySection) else None
    stress_vg = sign * (section.stress_vg - source)
    vg = stress_vg if section.vg is None else sign * (section.vg - source)
    vg = abs(vg) if loader.study.polarity == "p" and not source else vg
    resting = vg if time else 0.0
    relax_vg = resting if section.relax_vg is None else sign * (section.relax_vg - source)
    if stress_vg <= relax_vg:
        remedy = "If the gate rested at another voltage than `vg`, give `relax_vg`."
        raise InputError("stress_vg is not beyond the resting voltage", remedy, loader.study.path)
    return Condition(site, vg, abs((section.vd or 0.0) - source), stress_vg, time, relax_vg + 0.0)


def _gauge(
    loader: Loader,
    section: StressSection,
    condition: Condition,
    devices: Sequence[Device],
    card: Card,
) -> _Gauge:
    """The section's own word, else a sweep at its size and bias, else the card's model."""
    if section.gm:
        return _Gauge(Transfer.from_gm(section.gm))
    if section.transfer:
        path = loader.file(section.transfer)
        hints = replace(
            loader.hints(section), vg=None, vd=None, vs=None, columns=section.transfer_columns
        )
        transfer = read_transfer(path, hints, condition.vd)
        loader.used(path)
        return _Gauge(transfer, _MEASURED_ERROR, 1)
    site = condition.site
    for device in devices:
        for curve in device.curves if device.site == site else ():
            if curve.swept == "vg" and not curve.vb and same_drain_bias(curve.held, condition.vd):
                return _Gauge(Transfer.from_curve(curve), _MEASURED_ERROR, len(device.dies))
    if not card.devices:
        loader.warnings.append(
            "eta and the aging model need a [[dc]] section, or `transfer` or `gm`"
        )
        return _Gauge(None)
    loader.warnings.append(
        f"no sweep at {describe(site)} and Vd = {condition.vd:g} V: "
        "eta comes from the fitted model's gm"
    )
    vg = condition.vg + np.linspace(-1, 0.3, 1301)
    rsd, channel = card.value("rsd_w") / site.w, card.grid().channel(site)
    current = drain_current(channel, vg, condition.vd, 0.0, rsd, site.temperature)
    return _Gauge(Transfer.from_points(vg, current), _MODEL_ERROR, 1)


def _observation(device: str, trace: TraceSummary, vg: float) -> Observation:
    steps = np.array([(d.time, d.eta) for d in trace.defects if d.kind == "bti"], dtype=float)
    traps = [
        (d.eta, d.tau_c, d.tau_e) for d in trace.defects if d.tau_c and d.tau_e and not d.flags
    ]
    emissions, etas = steps.reshape(-1, 2).T
    start = max(trace.settled, trace.profile_times[0])
    return Observation(
        device,
        (start, max(trace.end, 1.01 * start)),
        trace.limit_eta or 0.0,
        emissions,
        etas,
        np.array(trace.profile_times),
        vg - np.array(trace.profile),
        np.array(traps, dtype=float).reshape(-1, 3),
    )


def _device(section: StressSection, name: str, column: str) -> str:
    match = re.search(section.device, name) if section.device else None
    return f"{match[match.lastindex or 0] if match else Path(name).stem} {column}"


def load_campaign(
    loader: Loader,
    devices: Sequence[Device],
    card: Card,
    batch: Batch,
) -> Campaign:
    """Find the defects of every trace. `card` lends its transfer curve where none was measured."""
    sections = [*loader.study.recovery, *loader.study.stress]
    conditions = [_condition(loader, section) for section in sections]
    gauges = [
        _gauge(loader, s, c, devices, card) for s, c in zip(sections, conditions, strict=True)
    ]
    jobs = [
        (
            k,
            TraceJob(
                path,
                gauges[k].transfer,
                loader.hints(section),
                "markov" if conditions[k].stress_time else "none",
            ),
        )
        for k, section in enumerate(sections)
        for path in loader.paths(section)
    ]
    results: dict[tuple[int, Path], FileResult] = {}
    found = analyse_files([job for _, job in jobs], batch) if jobs else ()
    for result, (k, job) in zip(found, jobs, strict=True):
        results[k, job.path] = result

    members: dict[Condition, list[tuple[_Gauge, Observation]]] = defaultdict(list)
    for k, (section, condition, gauge) in enumerate(zip(sections, conditions, gauges, strict=True)):

        def fetch(path: Path, _: StressSection, k: int = k) -> FileResult:
            if error := results[k, path].error:
                raise error
            if any(trace.end <= 0 for trace in results[k, path].traces):
                raise InputError("has no time above zero", "Count t from the end of stress.", path)
            return results[k, path]

        for result in loader.each([section], fetch):
            for trace in result.traces:
                loader.warnings += [f"traces {condition.label}: {note}" for note in trace.notes]
                if gauge.transfer:
                    device = _device(section, loader.shown(result.path), trace.column)
                    members[condition].append((gauge, _observation(device, trace, condition.vg)))
    groups = []
    for condition, pairs in members.items():
        used = {id(gauge): gauge for gauge, _ in pairs}.values()
        dies = None if len(used) == len(pairs) else sum(gauge.dies or 0 for gauge in used) or None
        error = max(gauge.zero_error for gauge in used)
        groups.append(Group(condition, [trace for _, trace in pairs], error, dies))
    recoveries = [(k, job) for k, job in jobs if conditions[k].stress_time]
    files = [(loader.shown(job.path), results[k, job.path]) for k, job in recoveries]
    return Campaign(tuple(groups), tuple(files), tuple(job for _, job in recoveries))
