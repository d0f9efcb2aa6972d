"""Each transistor's waveforms in each phase, as the pulses that would age it alike.

Voltage and duty are means over the defects that have charged. Weights by the rate of capture alone
would miss a short, high voltage that acts by bringing more defects within reach.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.lifetime.circuits.charges import Charges
from trapcard.physics.kinetics import Stress
from trapcard.physics.mission import Schedule

#: A negligible floor that keeps logarithms and divisions finite.
_TINY = 1e-300
#: A fresh circuit is described as at this age [s], with all its defects counting alike.
_FIRST_AGE = 1.0
#: No class has a time constant [s] with a logarithm beyond this.
_MAX_LN_TAU = 42


@dataclass(frozen=True)
class PhaseStresses:
    """The stress of each phase. Arrays are [phase, device].

    Attributes
    ----------
    share : of the device's charged defects, those that captured in this phase
    voltage : the mean gate voltage at which they did [V]; the highest one, if none did
    duty : the share of the age at this voltage and temperature in which the device's defects would
        capture as much as in the whole mission, and at most 1
    temperature : [K]
    """

    share: Array
    voltage: Array
    duty: Array
    temperature: Array

    @property
    def captures(self) -> Mask:
        """Whether a device captures in a phase."""
        return self.share > 0

    @property
    def main(self) -> Index:
        """Each device's phase with the largest share, or else with the highest voltage."""
        stressed = self.captures.any(axis=0)
        return np.asarray(np.where(stressed, self.share, self.voltage).argmax(axis=0))

    def pulses(self, phase: int, devices: Index, schedule: Schedule, age: float) -> list[Stress]:
        """For each device, the stress at one phase's conditions that stands for its whole mission.

        It lasts until that phase last ran. The rest after it is the time since any phase captured.
        """
        idle = schedule.since_last(age)
        time = age - float(idle[phase])
        rests = np.where(self.captures[:, devices], idle[:, None], age).min(axis=0)
        duties = np.minimum(self.duty[phase, devices] * (age / time if time else 1.0), 1.0)
        columns = self.voltage[phase, devices], self.temperature[phase, devices], duties, rests
        return [
            Stress(vg, time, kelvin, duty, relax_time=rest)
            for vg, kelvin, duty, rest in np.column_stack(columns).tolist()
        ]


def phase_stresses(
    charges: Sequence[Sequence[Charges]],
    peaks: Array,
    temperature: Array,
    schedule: Schedule,
    age: float,
) -> PhaseStresses:
    """The stresses at an age [s].

    `charges` are by family. `peaks`, the highest gate voltages [V], and `temperature` [K] are
    [phase, device].
    """
    shape, voltage, shares = peaks.shape, peaks.copy(), schedule.shares(age)
    charged, ln_duty = np.zeros((2, *shape))

    parts = [part for own in charges for part in own]
    paces = [_paces(part, shares * (age or _FIRST_AGE)) for part in parts]
    captures = [_captures(part, shares) * pace for part, pace in zip(parts, paces, strict=True)]
    weights = [
        (part.charged(part.occupancy) if age else part.layers.width) * _fractions(own)
        for part, own in zip(parts, captures, strict=True)
    ]
    weighted_voltage = np.zeros(shape)
    for part, weight in zip(parts, weights, strict=True):
        np.add.at(charged.T, part.devices, weight.T)
        np.add.at(weighted_voltage.T, part.devices, (weight * part.voltages).T)
    np.divide(weighted_voltage, charged, out=voltage, where=charged > 0)

    # A shift goes as a power of the duty, so the layers' duties are averaged in the logarithm.
    for part, weight, own, pace in zip(parts, weights, captures, paces, strict=True):
        steady = part.acceleration.factors_at(
            voltage[:, part.devices], temperature[:, part.devices]
        )
        duties = np.log(own.sum(axis=0).clip(_TINY)) - np.log((steady.capture * pace).clip(_TINY))
        np.add.at(ln_duty.T, part.devices, (weight * duties).T)
    duty = np.exp(np.minimum(ln_duty, 0.0) / charged.clip(_TINY)) * (charged > 0)
    return PhaseStresses(_fractions(charged), voltage, duty, temperature)


def _fractions(values: Array) -> Array:
    """Each phase's share of a sum over the phases."""
    return np.asarray(values / values.sum(axis=0).clip(_TINY))


def _captures(part: Charges, shares: Array) -> Array:
    """Each layer's capture factor in each phase, times the phase's share of the time."""
    return np.array([exposure.capture for exposure in part.exposures]) * shares[:, None]


def _paces(part: Charges, times: Array) -> Array:
    """The stretched reference rate [1/s] of the defects that are filling now, as [phase, layer].

    Heat helps slow defects more than fast ones, so phases are compared for those that count: the
    slowest that any phase has filled, in the `times` [s] that were spent in each.
    """
    stretch = np.array([[exposure.stretch] for exposure in part.exposures])
    ln_tau = np.max(np.log(_captures(part, times).clip(_TINY)) / stretch, axis=0)
    return np.asarray(np.exp(-stretch * ln_tau.clip(-_MAX_LN_TAU, _MAX_LN_TAU)))
