"""A defect with two states: its rates at a voltage and temperature, and its occupancy.

The aging templates hold the same equations, under the names that docs/glossary.md lists.
"""

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import boxcox, exprel

from trapcard.common.arrays import Array, Mask, Values
from trapcard.physics.constants import thermal_voltage

#: Emission changes to its rate under stress over this share of the way from rest to stress. The
#: share is assumed: a campaign measures emission only at the two ends.
SWITCH_SHARE = 0.25
#: Acceleration factors stop at exp(this), so that products of them stay finite.
_MAX_EXPONENT = 100
#: A gate voltage counts as at least this share of the reference, so that it has a logarithm.
LEAST_VOLTAGE_SHARE = 1e-3
#: Cold stretches the spread of log tau by this factor at most, so that rates stay finite.
MAX_STRETCH = 4.0

_Factor = TypeVar("_Factor", float, Array)


class RateFactors(NamedTuple, Generic[_Factor]):
    """How many times faster capture and emission are than at a law's reference conditions."""

    capture: _Factor
    emission: _Factor


class MeanRates(NamedTuple):
    """How fast an empty defect fills [1/s], and the sum of its two rates [1/s]."""

    filling: Array
    total: Array


@dataclass(frozen=True)
class Stress:
    """A gate voltage for a time, constant or in pulses, and then a rest.

    Attributes
    ----------
    vg : magnitude of the gate voltage under stress [V]
    time : length of the stress, with the rests between its pulses [s]
    temperature : of both stress and rest [K]
    duty : the share of each period that is under stress. The last period ends with its stress.
    period : [s]; 0 is the limit of high frequency
    relax_time : time at rest after the stress [s]
    vd, vsb : the drain bias and the reverse body bias under stress [V]. A law of BTI ignores them.
    """

    vg: float
    time: float
    temperature: float
    duty: float = 1.0
    period: float = 0.0
    relax_time: float = 0.0
    vd: float = 0.0
    vsb: float = 0.0

    def without_rest(self) -> "Stress":
        """The same up to the end of the stress. For many, this is quicker than `replace`."""
        return Stress(**{**vars(self), "relax_time": 0.0})


@dataclass(frozen=True)
class Defects:
    """Single defects, or classes of like defects. The three arrays broadcast against each other.

    Attributes
    ----------
    capture : 1/tau_c at the law's reference stress [1/s]
    emission : 1/tau_e at rest, at the reference temperature [1/s]; 0 for a permanent defect
    weight : what each adds when full: a threshold shift [V], or charged defects per area [1/m^2]
    """

    capture: Array
    emission: Array
    weight: Array

    def select(self, kept: Mask) -> "Defects":
        """Those that a mask of the weights' shape keeps, in one row."""
        return Defects(
            capture=np.broadcast_to(self.capture, kept.shape)[kept],
            emission=np.broadcast_to(self.emission, kept.shape)[kept],
            weight=self.weight[kept],
        )


@dataclass(frozen=True)
class Acceleration:
    """How voltage and temperature act on a population of defects.

    The first three fields are the reference conditions, as in `DefectLaw`. The others are
    parameters of `parameters.AGING`, which gives their units and meanings.
    """

    stress_vg: float
    relax_vg: float
    temperature: float
    voltage_acceleration: float
    ea_capture: float
    ea_emission: float
    stress_emission: float
    voltage_exponent: float = 0.0
    voltage_bend: float = 0.0
    energy_spread: float = 0.0

    def factors_at(self, vg: Values, temperature: Values) -> RateFactors[Array]:
        """How much faster than at the reference conditions capture and emission are.

        Capture goes as ``exp(voltage_acceleration (vg - relax_vg)) - 1``. It counts only beyond its
        rate at rest, since shifts are measured from the resting device. Emission falls along a
        straight line to `stress_emission` times its resting rate. The factors multiply the
        rates that `stretched` gives.

        Parameters
        ----------
        vg : gate voltage, positive where it stresses [V]
        temperature : [K]
        """
        stress_drive = np.maximum(vg - self.relax_vg, 0.0)
        reference_drive = self.stress_vg - self.relax_vg
        exponent = np.minimum(self.voltage_acceleration * stress_drive, _MAX_EXPONENT)
        reference_exponent = min(self.voltage_acceleration * reference_drive, _MAX_EXPONENT)
        switched = np.minimum(stress_drive / (SWITCH_SHARE * reference_drive), 1.0)
        arrhenius = self.heating(temperature)
        capture_factor = np.expm1(exponent) / math.expm1(reference_exponent) * arrhenius.capture
        emission_factor = (1 - (1 - self.stress_emission) * switched) * arrhenius.emission
        return RateFactors(capture_factor, emission_factor)

    def factors(self, vg: float, temperature: float) -> RateFactors[float]:
        """As `factors_at`, for one gate voltage."""
        capture, emission = self.factors_at(vg, temperature)
        return RateFactors(float(capture), float(emission))

    def heating(self, temperature: Values) -> RateFactors[Array]:
        """The Arrhenius factors ``exp(Ea (1/kT_ref - 1/kT))`` at a temperature [K]."""
        inverse_kt_drop = 1 / thermal_voltage(self.temperature) - 1 / thermal_voltage(temperature)
        return RateFactors(
            capture=np.exp(np.minimum(self.ea_capture * inverse_kt_drop, _MAX_EXPONENT)),
            emission=np.exp(np.minimum(self.ea_emission * inverse_kt_drop, _MAX_EXPONENT)),
        )

    def stretch(self, temperature: Values) -> Array:
        """The power to which a temperature [K] raises each reference rate [1/s].

        A defect's activation energy is that of one with a time constant of 1 s, plus
        ``energy_spread kT_ref ln(tau / 1 s)``. So heat narrows the spread of log tau.
        """
        power = 1 - self.energy_spread * (1 - self.temperature / temperature)
        return np.asarray(np.minimum(power, MAX_STRETCH))

    def stretched(self, defects: Defects, temperature: float) -> Defects:
        """The defects with their rates raised to the `stretch` at a temperature [K]."""
        power = self.stretch(temperature)
        return Defects(defects.capture**power, defects.emission**power, defects.weight)

    def reach(self, vg: Values) -> Array:
        """The number of defects that can charge at a gate voltage [V], over that at the reference.

        Each defect has an onset voltage, below which it does not capture. The number within reach
        is ``exp(voltage_exponent (u^bend - 1) / bend)``, with ``u = vg / stress_vg``. That is a
        power of the voltage at a bend of 0, and an exponential at 1.
        """
        if not self.voltage_exponent:
            return np.ones_like(vg, dtype=float)
        share = np.maximum(vg / self.stress_vg, LEAST_VOLTAGE_SHARE)
        exponent = self.voltage_exponent * boxcox(share, self.voltage_bend)
        return np.asarray(np.exp(np.clip(exponent, -_MAX_EXPONENT, _MAX_EXPONENT)))

    def mean_rates(self, defects: Defects, stress: Stress) -> MeanRates:
        """The rates of each defect under a stress, averaged over its period.

        Pulses leave a ripple, which is read at its peak. That is exact for a whole number of
        periods.
        """
        defects = self.stretched(defects, stress.temperature)
        stressed = self.factors(stress.vg, stress.temperature)
        ke_rest = self.heating(stress.temperature).emission
        kc = stress.duty * stressed.capture
        ke = stress.duty * stressed.emission + (1 - stress.duty) * ke_rest
        capture_rate = defects.capture * kc
        total_rate = capture_rate + defects.emission * ke
        if not stress.period:
            return MeanRates(capture_rate, total_rate)
        pulse_rate = capture_rate + defects.emission * stressed.emission * stress.duty
        ripple = exprel(-pulse_rate * stress.period) / exprel(-total_rate * stress.period)
        return MeanRates(capture_rate * ripple, total_rate)

    def occupancy(self, defects: Defects, stress: Stress) -> Array:
        """The probability that each defect within reach is charged after a stress and its rest.

        A defect starts empty, and with the rates c and e follows ``dp/dt = c (1 - p) - e p``. So
        ``p = c/(c + e) (1 - exp(-(c + e) t))``, which then decays at the resting emission rate.
        """
        rates = self.mean_rates(defects, stress)
        # exprel(-x) is (1 - exp(-x))/x, which stays exact where the rates vanish.
        filled = rates.filling * stress.time * exprel(-rates.total * stress.time)
        resting = self.stretched(defects, stress.temperature).emission
        ke_rest = self.heating(stress.temperature).emission
        return np.asarray(filled * np.exp(-resting * ke_rest * stress.relax_time))
