"""What each phase of use does to the transistors, from the simulated waveforms."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.lifetime.circuits.circuit import CircuitDeck, Waves
from trapcard.lifetime.circuits.instances import Instance
from trapcard.physics.hot_carriers import HotCarrierLaw
from trapcard.physics.kinetics import Acceleration
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.waveforms import GateLevels, WaveformRates, waveform_rates

#: Points of waveforms at a time, which bounds the memory.
_VALUES_AT_A_TIME = 1 << 17
#: A gate voltage counts as varying if its range is wider than this [V]. The value was chosen.
_STEADY_RANGE = 0.02


@dataclass(frozen=True)
class Family:
    """The transistors that share a model: its law and sign, and their places among all.

    With a law of `carriers`, a drain bias lowers the gate's stress.
    """

    law: DefectLaw
    sign: int
    members: Index
    carriers: HotCarrierLaw | None = None

    def drive(self, waves: Waves, instances: Sequence[Instance]) -> Array:
        """The gate voltages [V] that stress some transistors, as [time, device]."""
        if not self.carriers:
            return waves.drive(instances, self.sign)
        vg, vd, _ = waves.terminals(instances, self.sign).biases
        return self.carriers.gate_stress(vg, vd)


@dataclass(frozen=True)
class Load:
    """What a phase does to the members of a family.

    Attributes
    ----------
    gates : the time that each member spends at each gate voltage
    rates : for the laws of each population of defects
    peak : each member's highest gate voltage [V]
    window : the length of the transient [s] for a member whose voltage varies, and 0 for any other
    temperature : each member's [K]
    """

    gates: GateLevels
    rates: Mapping[Acceleration, WaveformRates]
    peak: Array
    window: Array
    temperature: Array

    @classmethod
    def of(cls, law: DefectLaw, time: Array, drives: Iterable[Array], temperature: Array) -> "Load":
        """From the gate voltages [V] of some members at a time, each as [time, member]."""
        parts: dict[Acceleration, list[WaveformRates]]
        parts = {each.acceleration: [] for each in law.populations}
        gates, peaks, ranges, later = [], [], [], temperature
        for drive in drives:
            kelvin, later = np.split(later, [drive.shape[1]])
            gates.append(GateLevels.of_waveforms(time, drive, law.relax_vg))
            peaks.append(drive.max(axis=0))
            ranges.append(np.ptp(drive, axis=0))
            for acceleration, own in parts.items():
                own.append(waveform_rates(acceleration, gates[-1], time, drive, kelvin))
        return cls(
            gates=GateLevels.joined(gates),
            rates={acceleration: WaveformRates.joined(own) for acceleration, own in parts.items()},
            peak=np.concatenate(peaks),
            window=(time[-1] - time[0]) * (np.concatenate(ranges) > _STEADY_RANGE),
            temperature=temperature,
        )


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

    def simulate(self, shifts: Array, losses: Array | None = None) -> Waves | None:
        """The waveforms, with our devices shifted and their gains lowered."""
        if self.deck is None:
            return None
        ours, theirs = list(self.instances), [place for place, _ in self.instances.values()]
        their_shifts, their_losses = np.zeros((2, len(self.deck.gates)))
        their_shifts[theirs] = shifts[ours]
        their_losses[theirs] = 0.0 if losses is None else losses[ours]
        return self.deck.waves(their_shifts, losses=their_losses).since(self.settle)

    def temperatures(self, waves: Waves | None, count: int) -> Array:
        """Those of all `count` transistors [K]. Unpowered ones have no heat of their own."""
        found = np.full(count, waves.temperature if waves else self.temperature)
        if waves:
            found[list(self.instances)] = waves.temperatures(i for _, i in self.instances.values())
        return found

    def loads(self, families: Sequence[Family], waves: Waves | None, kelvin: Array) -> list[Load]:
        """Average the rates of each family's members over their waveforms.

        `kelvin` has the `temperatures` of all transistors.
        """
        time = waves.time if waves else np.zeros(1)
        return [
            Load.of(each.law, time, self._drives(each, waves), kelvin[each.members])
            for each in families
        ]

    def _drives(self, family: Family, waves: Waves | None) -> Iterator[Array]:
        """The gate voltages of some members at a time. Unpowered ones are at rest."""
        points, unpowered = len(waves.time) if waves else 1, min(family.law.relax_vg, 0.0)
        size = max(_VALUES_AT_A_TIME // points, 1)
        for first in range(0, len(family.members), size):
            some = family.members[first : first + size].tolist()
            drive = np.full((points, len(some)), unpowered)
            present = [column for column, k in enumerate(some) if k in self.instances]
            if waves and present:
                instances = [self.instances[some[column]][1] for column in present]
                drive[:, present] = family.drive(waves, instances)
            yield drive
