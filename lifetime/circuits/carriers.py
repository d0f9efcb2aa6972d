"""Hot carriers in a circuit: each transistor's rate over its waveforms, and its age."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.lifetime.circuits.circuit import Waves
from trapcard.lifetime.circuits.loads import Phase
from trapcard.physics.carrier_waveforms import WaveformBiases, condensed, waveform_biases
from trapcard.physics.hot_carriers import BiasHistory, HotCarrierLaw
from trapcard.physics.mission import Schedule

#: Points of waveforms at a time, which bounds the memory.
_VALUES_AT_A_TIME = 1 << 17
#: Steps of this many volts through an edge lose about 1% of the damage, and twice that lose 4%.
_FINE_JUMP = 0.1
#: A device with this share of the highest rate takes about a hundredth of the largest damage.
_MINOR_RATE = 1e-4
#: These make ngspice take short steps through the edges alone. At its usual tolerance of charge,
#: which exceeds all that a small transistor holds, it does not notice them.
FINE_EDGES = ".options chgtol=1e-18 trtol=1"
#: A negligible floor on a rate, which keeps divisions finite.
_TINY = 1e-300


@dataclass(frozen=True)
class CarrierGroup:
    """The transistors that share a model: its law and sign, their places among all, and lengths."""

    law: HotCarrierLaw
    sign: int
    members: Index
    lengths: Array

    def of(self, chosen: Index) -> Self:
        """Some of the members, by their places in this group."""
        return replace(self, members=self.members[chosen], lengths=self.lengths[chosen])

    def biases(self, phase: Phase, waves: Waves | None) -> Iterator[WaveformBiases]:
        """Those of some members at a time, as devices of the group. Unpowered ones have none."""
        present = np.flatnonzero([k in phase.instances for k in self.members.tolist()])
        if not waves:
            return
        size = max(_VALUES_AT_A_TIME // len(waves.time), 1)
        for first in range(0, len(present), size):
            some = present[first : first + size]
            instances = [phase.instances[k][1] for k in self.members[some].tolist()]
            terminals = waves.terminals(instances, self.sign)
            history, jumps = waveform_biases(
                self.law, waves.time, terminals, waves.temperatures(instances), self.lengths[some]
            )
            whole = replace(history, device=some[history.device], count=len(self.members))
            yield WaveformBiases(whole, jumps)


class CarrierStress(NamedTuple):
    """Each device's mean `rate`, and the means of its conditions, weighted by the damage.

    `jump` is that of `WaveformBiases.jumps`. Voltages are in V, and the temperature in K.
    """

    rate: Array
    vg: Array
    vd: Array
    vsb: Array
    temperature: Array
    jump: Array


class CarrierLoads:
    """What each phase does to the members of some groups, of `count` transistors in all."""

    def __init__(
        self,
        groups: Sequence[CarrierGroup],
        phases: Sequence[Phase],
        waves: Sequence[Waves | None],
        count: int,
    ) -> None:
        self._phases, self._waves = phases, waves
        #: The rate, and its products with the conditions, as [phase, field, device]
        self._sums = np.zeros((len(phases), len(CarrierStress._fields), count))
        for sums, phase, own in zip(self._sums, phases, waves, strict=True):
            for group in groups:
                for history, jumps in group.biases(phase, own):
                    bias, rate = history.bias, group.law.rate(history.bias)
                    factors = (1.0, bias.vg, bias.vd, bias.vsb, bias.temperature, jumps)
                    for row, factor in zip(sums, factors, strict=True):
                        row[group.members] += history.total(rate * factor)

    def added_ages(self, schedule: Schedule, start: float, end: float) -> Array:
        """What the time between two ages of the circuit [s] adds to each device's own [s]."""
        times = end * schedule.shares(end) - start * schedule.shares(start)
        return np.asarray(times.clip(0) @ self._sums[:, 0])

    def stress(self, schedule: Schedule, age: float) -> CarrierStress:
        """Over all phases up to an age [s]."""
        rate, *weighted = np.tensordot(schedule.shares(age), self._sums, axes=1)
        return CarrierStress(rate, *(own / rate.clip(_TINY) for own in weighted))

    def history(self, group: CarrierGroup, schedule: Schedule, age: float) -> BiasHistory:
        """That of a few devices up to an age [s], had they always had these waveforms."""
        parts = [
            replace(history, seconds=history.seconds * share * age)
            for phase, waves, share in zip(
                self._phases, self._waves, schedule.shares(age), strict=True
            )
            for history, _ in group.biases(phase, waves)
        ]
        return condensed(BiasHistory.joined(parts))


def resolves_edges(groups: Sequence[CarrierGroup], phase: Phase, waves: Waves, count: int) -> bool:
    """Whether a transient's steps are short where the damage is done."""
    stress = CarrierLoads(groups, [phase], [waves], count).stress(Schedule(), 1.0)
    return not np.any((stress.jump > _FINE_JUMP) & (stress.rate > _MINOR_RATE * stress.rate.max()))


def carrier_damage(groups: Sequence[CarrierGroup], ages: Array) -> tuple[Array, Array]:
    """The shift [V] and the loss of gain of each transistor, at its own age [s]."""
    shifts, losses = np.zeros((2, len(ages)))
    for group in groups:
        own = group.members
        shifts[own], losses[own] = group.law.shift(ages[own]), group.law.loss(ages[own])
    return shifts, losses
