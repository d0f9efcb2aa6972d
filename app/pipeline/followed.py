"""Follows the traps of a study's `[[rtn]]` records, and writes their table."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from trapcard.common.estimate import Estimate
from trapcard.common.spreadsheet import csv_text
from trapcard.extraction.spectroscopy.following import Sighting, follow, sightings_in
from trapcard.extraction.spectroscopy.levels import FollowedTrap, describe_trap
from trapcard.pipeline.cycles import DeviceTrace
from trapcard.tracefiles.tracked_table import estimate_cells, estimate_columns

#: The traps of each device, by its name.
FollowedTraps: TypeAlias = Mapping[str, Sequence[FollowedTrap]]

_ESTIMATES = ("eta", "tau_c", "tau_e", "depth", "energy", "lever_c", "lever_e", "ea_c", "ea_e")


def follow_devices(records: Sequence[DeviceTrace]) -> FollowedTraps:
    """The traps that show at more than one voltage or temperature."""
    traces: dict[tuple[str, float, float, float], list[list[Sighting]]] = defaultdict(list)
    for own in records:
        at = own.condition
        traces[own.device, at.site.w, at.site.l, at.vd].append(sightings_in(own.trace, at))
    followed: dict[str, list[FollowedTrap]] = defaultdict(list)
    for (device, *_), sightings in traces.items():
        for trap in follow(sightings):
            if len({sighting.condition for sighting in trap}) > 1:
                followed[device.strip()].append(describe_trap(trap))
    return dict(followed)


def all_traps(followed: FollowedTraps) -> list[FollowedTrap]:
    """Those of every device."""
    return [trap for traps in followed.values() for trap in traps]


def followed_csv(followed: FollowedTraps, eot: float) -> str:
    """A row per trap. `eot` [m] turns a share of the oxide into a depth."""
    header = [
        "device",
        "trap",
        "vg",
        "temperature",
        *estimate_columns(_ESTIMATES),
        "traces",
        "flags",
    ]
    rows = (
        [device, number, *_cells(trap, eot)]
        for device, traps in followed.items()
        for number, trap in enumerate(traps, 1)
    )
    return csv_text(header, rows)


def _cells(trap: FollowedTrap, eot: float) -> list[object]:
    laws = trap.capture, trap.emission
    taus = [Estimate(tau := math.exp(x.level.value), tau * (x.level.stderr or 0.0)) for x in laws]
    depth = trap.depth and Estimate(trap.depth.value * eot, (trap.depth.stderr or 0.0) * eot)
    slopes = [law.lever for law in laws] + [law.barrier for law in laws]
    estimates = estimate_cells([trap.eta, *taus, depth, trap.energy, *slopes])
    return [trap.capture.vg, trap.capture.temperature, *estimates, len(trap.sightings), trap.flags]
