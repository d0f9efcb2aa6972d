"""How the mean circuit's transistors drift: stress from its waveforms, aging in closed form."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.lifetime.circuits.circuit import CircuitDeck, Waves
from trapcard.lifetime.circuits.instances import Instance
from trapcard.physics.mission import Exposure, Schedule, advance, flat_classes
from trapcard.physics.occupancy import DefectLaw

#: The stress is updated from this share of the first age on.
_FIRST_UPDATE = 1e-3
#: Rates are exponential in the voltage, so each of ngspice's steps is read at several points.
_WITHIN_STEP = (np.arange(4) + 0.5) / 4
_VALUES_AT_A_TIME = 1 << 20


@dataclass(frozen=True)
class Family:
    """The transistors that share a model: its law and sign, and their places among all."""

    law: DefectLaw
    sign: int
    members: Index


@dataclass(frozen=True)
class Load:
    """What a phase does to each device.

    `voltage` is the mean gate voltage, weighted by the rate of capture. `window` is the length of
    the transient for a device whose voltage varies, and 0 for any other.
    """

    exposure: Exposure
    voltage: Array
    window: Array
    temperature: float


def _averages(law: DefectLaw, time: Array, drive: Array, temperature: float) -> Array:
    """Rows of mean capture, mean emission, weighted voltage and window."""
    if time[-1] == time[0]:
        return np.array([*law.factors_at(drive[0], temperature), drive[0], 0 * drive[0]])
    weights = (np.diff(time) / (time[-1] - time[0]) / len(_WITHIN_STEP))[:, None]
    sums = np.zeros((3, drive.shape[1]))
    for share in _WITHIN_STEP:
        voltage = drive[:-1] + share * np.diff(drive, axis=0)
        capture, emission = law.factors_at(voltage, temperature)
        sums += [(weights * value).sum(axis=0) for value in (capture, emission, capture * voltage)]
    sums[2] = np.where(sums[0] > 0, sums[2] / sums[0].clip(1e-300), drive.max(axis=0))
    return np.vstack([sums, (time[-1] - time[0]) * (np.ptp(drive, axis=0) > 0.02)])


@dataclass(frozen=True)
class Phase:
    """A probing deck, with its own instances by the places of ours. Those it lacks are unpowered.

    With no deck, all are. `temperature` is needed only then. The first `settle` seconds of a
    transient do not count.
    """

    deck: CircuitDeck | None
    instances: Mapping[int, tuple[int, Instance]]
    temperature: float = math.nan
    settle: float = 0.0

    def simulate(self, shifts: Array) -> Waves | None:
        """The waveforms, with our devices shifted."""
        if self.deck is None:
            return None
        theirs = np.zeros(len(self.deck.gates))
        for ours, (place, _) in self.instances.items():
            theirs[place] = shifts[ours]
        return self.deck.waves(theirs).since(self.settle)

    def load(self, families: Sequence[Family], shifts: Array) -> Load:
        """Simulate, and average each device's rates over the waveform."""
        waves = self.simulate(shifts)
        kelvin, rows = waves.temperature if waves else self.temperature, np.zeros((4, len(shifts)))
        for family in families:
            resting = family.law.factors(family.law.relax_vg, kelvin)
            rows[:2, family.members] = np.array(resting)[:, None]
            if waves is None:
                continue
            present = [k for k in family.members.tolist() if k in self.instances]
            size = max(_VALUES_AT_A_TIME // len(waves.time), 1)
            for some in (present[first : first + size] for first in range(0, len(present), size)):
                drive = waves.drive([self.instances[k][1] for k in some], family.sign)
                rows[:, some] = _averages(family.law, waves.time, drive, kelvin)
        return Load(Exposure(rows[0], rows[1]), rows[2], rows[3], kelvin)


@dataclass(frozen=True)
class State:
    """Each device at an age: its mean number of charged defects per area, and its mean shift (V).

    `loads` are those of the last step. `rippling` is the part of the shift from defects that are
    faster than the simulated waveform, and so would follow it.
    """

    age: float
    charged: Array
    shifts: Array
    rippling: Array
    loads: Sequence[Load]


def step_ends(ages: Sequence[float], updates: int) -> list[float]:
    """The ages, and `updates` times per decade before the last of them."""
    positive = [age for age in ages if age > 0]
    if not positive or not updates:
        return sorted(ages)
    count = round(updates * math.log10(max(positive) / (_FIRST_UPDATE * min(positive))))
    times = (max(positive) * 10 ** (-np.arange(1, count + 1) / updates)).tolist()
    apart = (t for t in times if all(abs(math.log10(t / age)) > 0.1 / updates for age in positive))
    return sorted([*ages, *apart])


class Drift:
    """The occupancy of every class of defects in every device."""

    def __init__(
        self, families: Sequence[Family], phases: Sequence[Phase], schedule: Schedule
    ) -> None:
        self._families, self._phases, self._schedule = families, phases, schedule
        self._classes = [flat_classes(family.law) for family in families]
        self._count = sum(len(family.members) for family in families)

    def _loads(self, shifts: Array) -> list[Load]:
        return [phase.load(self._families, shifts) for phase in self._phases]

    def _advanced(
        self, before: Sequence[Array], loads: Sequence[Load], start: float, end: float
    ) -> list[Array]:
        after = []
        for family, classes, occupancy in zip(self._families, self._classes, before, strict=True):
            own = family.members
            rates = [
                Exposure(each.exposure.capture[own], each.exposure.emission[own]) for each in loads
            ]
            after.append(advance(occupancy, classes, rates, self._schedule, start, end))
        return after

    def _state(self, occupancies: Sequence[Array], loads: Sequence[Load], age: float) -> State:
        charged, shifts, rippling = np.zeros((3, self._count))
        for family, classes, full in zip(self._families, self._classes, occupancies, strict=True):
            own, volts = family.members, family.law.area * family.law.eta_mean
            charged[own] = np.einsum("dc,c->d", full, classes.weight)
            shifts[own] = volts * charged[own]
            pace = np.max([load.window[own] * load.exposure.emission[own] for load in loads], 0)
            fast = np.outer(pace, classes.emission) > 1
            rippling[own] = volts * np.einsum("dc,dc,c->d", full, fast, classes.weight)
        return State(age, charged, shifts, rippling, loads)

    def states(self, ages: Sequence[float], updates: int) -> Iterator[State]:
        """The state after each step. A step takes its stress from the circuit as it is halfway."""
        occupancies = [
            np.zeros((len(family.members), len(classes.weight)))
            for family, classes in zip(self._families, self._classes, strict=True)
        ]
        loads = self._loads(np.zeros(self._count))
        for start, end in pairwise([0.0, *step_ends(ages, updates)]):
            if updates and end > start:
                middle = (start + end) / 2
                halfway = self._advanced(occupancies, loads, start, middle)
                loads = self._loads(self._state(halfway, loads, middle).shifts)
            occupancies = self._advanced(occupancies, loads, start, end)
            yield self._state(occupancies, loads, end)
