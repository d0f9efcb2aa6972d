"""How the mean circuit's transistors drift: stress from its waveforms, aging in closed form."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.lifetime.circuits.carriers import (
    CarrierGroup,
    CarrierLoads,
    CarrierStress,
    carrier_damage,
)
from trapcard.lifetime.circuits.charges import Charges, charges_of
from trapcard.lifetime.circuits.damage import CircuitDamage
from trapcard.lifetime.circuits.loads import Family, Load, Phase
from trapcard.lifetime.circuits.stresses import PhaseStresses, phase_stresses
from trapcard.physics.life import Life
from trapcard.physics.mission import Schedule
from trapcard.physics.waveforms import GateLevels

#: The stress is updated from this share of the first age on.
_FIRST_UPDATE = 1e-3


@dataclass(frozen=True)
class State:
    """Each device at an age: its mean number of charged defects per area, and its mean `damage`.

    `stresses` are those of the last step. `rippling` is the part of the shift from defects that are
    faster than the simulated waveform, and so would follow it. `gates` are the waveforms of that
    step, as [family][phase], and `carrier_loads` those for hot carriers. They are large, so only
    the ages that were asked for have them.
    """

    age: float
    charged: Array
    damage: CircuitDamage
    rippling: Array
    stresses: PhaseStresses
    carrier_stress: CarrierStress
    gates: Sequence[Sequence[GateLevels]] = ()
    carrier_loads: CarrierLoads | None = None

    @property
    def shifts(self) -> Array:
        """The mean shifts by BTI [V]."""
        return self.damage.bti

    def life(self, families: Sequence[int], members: Index, schedule: Schedule) -> Life:
        """That of all `members` of the families with these places, had they always had `gates`."""
        by_phase = zip(*(self.gates[family] for family in families), strict=True)
        gates = [GateLevels.joined(own) for own in by_phase]
        return Life(gates, self.stresses.temperature[:, members], schedule, self.age)


def step_ends(ages: Sequence[float], updates: int) -> list[float]:
    """The ages, and `updates` times per decade before the last of them."""
    positive = [age for age in ages if age > 0]
    if not positive or not updates:
        return sorted(ages)
    count = round(updates * math.log10(max(positive) / (_FIRST_UPDATE * min(positive))))
    times = (max(positive) * 10 ** (-np.arange(1, count + 1) / updates)).tolist()
    apart = (t for t in times if all(abs(math.log10(t / age)) > 0.1 / updates for age in positive))
    return sorted([*ages, *apart])


class _StepLoads(NamedTuple):
    """What the phases do in one step: to BTI as [family][phase], and by hot carriers.

    `temperatures` [K] are [phase, device].
    """

    bti: list[Sequence[Load]]
    carriers: CarrierLoads
    temperatures: Array


class Drift:
    """Carries the defects and the hot-carrier age of every device through its life.

    `loss_per_volt` has an entry for each device. Without it, all are members of `families`.
    """

    def __init__(
        self,
        families: Sequence[Family],
        phases: Sequence[Phase],
        schedule: Schedule,
        groups: Sequence[CarrierGroup] = (),
        loss_per_volt: Array | None = None,
    ) -> None:
        self._families, self._phases, self._schedule = families, phases, schedule
        if loss_per_volt is None:
            loss_per_volt = np.zeros(sum(len(family.members) for family in families))
        self._groups, self._loss_per_volt = groups, loss_per_volt
        self._volts = np.zeros(len(loss_per_volt))
        for family in families:
            self._volts[family.members] = family.law.area * family.law.eta_mean

    def states(self, ages: Sequence[float], updates: int) -> Iterator[State]:
        """The state after each step. A step takes its stress from the circuit as it is halfway."""
        schedule, carrier_ages = self._schedule, np.zeros(len(self._volts))
        loads = self._loads(self._damage(0 * self._volts, carrier_ages))
        charges = self._empty(loads.bti)
        for start, end in pairwise([0.0, *step_ends(ages, updates)]):
            if updates and end > start:
                halfway = (start + end) / 2
                later = carrier_ages + loads.carriers.added_ages(schedule, start, halfway)
                loads = self._loads(self._damage(self._charged_at(charges, start, halfway), later))
                if start:
                    self._expose(charges, loads.bti)
                else:  # nothing has charged, so the layers of the fresh waveforms can go
                    charges = self._empty(loads.bti)
            for part in chain(*charges):
                part.occupancy = part.later(schedule, start, end)
            carrier_ages = carrier_ages + loads.carriers.added_ages(schedule, start, end)
            state = self._state(charges, carrier_ages, loads, end)
            gates = [[load.gates for load in own] for own in loads.bti]
            yield (
                replace(state, gates=gates, carrier_loads=loads.carriers) if end in ages else state
            )

    def _damage(self, charged: Array, carrier_ages: Array) -> CircuitDamage:
        of_carriers = carrier_damage(self._groups, carrier_ages)
        return CircuitDamage(self._volts * charged, *of_carriers, self._loss_per_volt)

    def _loads(self, damage: CircuitDamage) -> _StepLoads:
        by_phase, kept, temperatures = [], [], []
        for phase in self._phases:
            waves = phase.simulate(damage.shifts, damage.losses)
            temperatures.append(phase.temperatures(waves, len(self._volts)))
            by_phase.append(phase.loads(self._families, waves, temperatures[-1]))
            kept.append(waves if self._groups else None)
        carriers = CarrierLoads(self._groups, self._phases, kept, len(self._volts))
        return _StepLoads(list(zip(*by_phase, strict=True)), carriers, np.array(temperatures))

    def _empty(self, loads: Sequence[Sequence[Load]]) -> list[list[Charges]]:
        return [charges_of(*pair) for pair in zip(self._families, loads, strict=True)]

    @staticmethod
    def _expose(charges: Sequence[Sequence[Charges]], loads: Sequence[Sequence[Load]]) -> None:
        for parts, own in zip(charges, loads, strict=True):
            for part in parts:
                part.expose(own)

    def _charged_at(self, charges: Sequence[Sequence[Charges]], start: float, end: float) -> Array:
        """The charged defects per area that the present stress would give at a later age [s]."""
        charged = np.zeros(len(self._volts))
        for part in chain(*charges):
            np.add.at(charged, part.devices, part.charged(part.later(self._schedule, start, end)))
        return charged

    def _state(
        self,
        charges: Sequence[Sequence[Charges]],
        carrier_ages: Array,
        loads: _StepLoads,
        age: float,
    ) -> State:
        charged, rippling = np.zeros((2, len(self._volts)))
        for part in chain(*charges):
            np.add.at(charged, part.devices, part.charged(part.occupancy))
            np.add.at(rippling, part.devices, part.rippling())
        return State(
            age=age,
            charged=charged,
            damage=self._damage(charged, carrier_ages),
            rippling=self._volts * rippling,
            stresses=phase_stresses(
                charges, self._peaks(loads), loads.temperatures, self._schedule, age
            ),
            carrier_stress=loads.carriers.stress(self._schedule, age),
        )

    def _peaks(self, loads: _StepLoads) -> Array:
        """The highest gate voltages [V] of the devices that have BTI, as [phase, device]."""
        peaks = np.zeros((len(self._phases), len(self._volts)))
        for family, own in zip(self._families, loads.bti, strict=True):
            peaks[:, family.members] = [load.peak for load in own]
        return peaks
