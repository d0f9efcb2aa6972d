"""Tracks the defects of each device that a study stresses again and again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Index
from trapcard.extraction.spectroscopy.kinetics import across_temperatures, with_capture_times
from trapcard.extraction.spectroscopy.tracked import MIN_CYCLES, TrackedCycles, track_defects
from trapcard.extraction.traces.summary import TraceSummary
from trapcard.measurements.campaign import Condition
from trapcard.tracefiles.tracked_table import TrackedRow


@dataclass(frozen=True, eq=False)
class DeviceTrace:
    """One trace of a named device."""

    device: str
    condition: Condition
    trace: TraceSummary


@dataclass(frozen=True)
class CycledDevice:
    """A device's `cycles` at one temperature and bias; `condition` has their longest stress."""

    device: str
    condition: Condition
    cycles: tuple[DeviceTrace, ...]
    tracked: TrackedCycles


def track_devices(recoveries: Sequence[DeviceTrace]) -> tuple[CycledDevice, ...]:
    """Each device with enough cycles. Those that differ only in stress time are tracked as one."""
    sets: dict[tuple[str, Condition], list[DeviceTrace]] = defaultdict(list)
    for own in recoveries:
        if own.condition.stress_time and not own.trace.is_poor_fit:
            sets[own.device, replace(own.condition, stress_time=None)].append(own)
    return tuple(_cycled(cycles) for cycles in sets.values() if len(cycles) >= MIN_CYCLES)


def _cycled(cycles: Sequence[DeviceTrace]) -> CycledDevice:
    under_stress = np.array([(c.condition.stress_time or 0) * c.condition.duty for c in cycles])
    tracked = with_capture_times(track_defects([own.trace for own in cycles]), under_stress)
    longest = cycles[int(under_stress.argmax())]
    return CycledDevice(longest.device, longest.condition, tuple(cycles), tracked)


def defect_numbers(devices: Sequence[CycledDevice]) -> dict[DeviceTrace, Index]:
    """For each BTI step of each cycle, a number that only its defect has, or -1 if not tracked."""
    numbers, first = {}, 0
    for device in devices:
        steps, share = device.tracked.steps, device.tracked.share
        if not device.tracked.defects:
            continue
        owners = np.where(share.sum(axis=2) > 0.5, first + share.argmax(axis=2), -1)
        for cycle, owner, is_real in zip(device.cycles, owners, steps.is_real, strict=True):
            too_early = sum(d.kind == "bti" for d in cycle.trace.defects) - int(is_real.sum())
            numbers[cycle] = np.append(np.full(too_early, -1), owner[is_real])
        first += len(device.tracked.defects)
    return numbers


def tracked_rows(devices: Sequence[CycledDevice]) -> Iterator[TrackedRow]:
    """A row per defect and temperature. A defect keeps its number from one to the next."""
    series: dict[tuple[str, Condition], dict[float, CycledDevice]] = defaultdict(dict)
    for own in devices:
        site = own.condition.site
        others = replace(own.condition, stress_time=None, site=replace(site, temperature=1.0))
        series[own.device, others][site.temperature] = own
    for by_kelvin in series.values():
        chains = across_temperatures({k: own.tracked.defects for k, own in by_kelvin.items()})
        for number, chain in enumerate(chains, 1):
            for kelvin, defect in chain.items():
                own = by_kelvin[kelvin]
                yield TrackedRow(
                    number,
                    defect,
                    cycles=len(own.cycles),
                    device=own.device.strip(),
                    temperature=kelvin,
                    vg=own.condition.vg,
                    stress_vg=own.condition.stress_vg,
                    stress_time=own.condition.stress_time,
                )
