"""Damage by hot carriers: a rate from the bias, an age as its integral, and a saturating power.

The age counts seconds at the law's reference bias. Nothing recovers. The aging templates hold the
same equations, and docs/methods-hot-carriers.md explains them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trapcard.common.arrays import Array, Index, Values
from trapcard.physics.constants import thermal_voltage
from trapcard.physics.kinetics import Stress

#: The age [s] to which `hc_dvt` and `hc_dbeta` refer.
REFERENCE_AGE = 1e3
#: The rate falls along a straight line to 0 as the overdrive or the drain bias falls below this
#: [V]. Without it, a law of the drain voltage alone would age a transistor that is off.
ONSET = 0.1
#: The voltage across the pinched-off region counts as at least this [V], so that it can divide.
LEAST_EXCESS = 0.05
#: A floor on the current's shape [V^2], so that it has a logarithm.
LEAST_CURRENT = 1e-12
#: The second mode goes as this power of the drain bias, as multiple vibrational excitation does.
SECOND_DRAIN_EXPONENT = 0.5
#: The rate stops at exp(this) times that at the reference, which keeps stray biases finite.
MAX_LN_RATE = 50.0
#: No transistor loses more than this share of its gain.
MAX_LOSS = 0.9
#: The share of a device's resistance that a loss of gain leaves alone is held within these, so that
#: its current stays finite. They were chosen.
MIN_FIXED_SHARE, MAX_FIXED_SHARE = -9.0, 0.95


class CarrierBias(NamedTuple):
    """Voltages [V] from the channel's lower end with n-type signs, kelvins, and the length [m].

    `vsb` is positive for a reverse body bias. The fields broadcast against each other.
    """

    vg: Values
    vd: Values
    vsb: Values
    temperature: Values
    l: Values


@dataclass(frozen=True)
class BiasHistory:
    """The `seconds` that some devices have spent at each `bias`. `device` tells whose each is."""

    bias: CarrierBias
    seconds: Array
    device: Index
    count: int

    @classmethod
    def of_stresses(cls, stresses: Sequence[Stress], l: float) -> Self:
        """A device of this length [m] for each stress."""
        rows = [(s.vg, s.vd, s.vsb, s.temperature, s.time * s.duty) for s in stresses]
        vg, vd, vsb, kelvin, seconds = np.array(rows, dtype=float).T
        bias = CarrierBias(vg, vd, vsb, kelvin, np.full(len(rows), l))
        return cls(bias, seconds, np.arange(len(rows)), len(rows))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Several parts of the lives of the same devices."""
        biases = (np.broadcast_arrays(*part.bias, part.seconds)[:-1] for part in parts)
        return cls(
            CarrierBias(*map(np.concatenate, zip(*biases, strict=True))),
            np.concatenate([part.seconds for part in parts]),
            np.concatenate([part.device for part in parts]),
            parts[0].count,
        )

    def total(self, rates: Values) -> Array:
        """Each device's integral over time of a quantity that is given at each bias."""
        return np.bincount(self.device, self.seconds * rates, self.count).astype(float)


@dataclass(frozen=True)
class HotCarrierLaw:
    """The fields that start with ``hc_`` are those of `parameters.HOT_CARRIER_LAW`."""

    reference: CarrierBias
    hc_vt: float
    hc_dvt: float = 0.0
    hc_time_exponent: float = 0.45
    hc_dvt_max: float = 100.0
    hc_dbeta: float = 0.0
    hc_dbeta_exponent: float = 0.45
    hc_dbeta_max: float = 100.0
    hc_knee: float = 1.0
    hc_field: float = 0.0
    hc_drain_exponent: float = 0.0
    hc_current_exponent: float = 0.0
    hc_vdsat_share: float = 0.0
    hc_ksat: float = 0.0
    hc_second_share: float = 0.0
    hc_second_exponent: float = 6.0
    hc_ea: float = 0.0
    hc_length_exponent: float = 0.0
    hc_body: float = 0.0
    hc_field_drop: float = 1.0

    def with_values(self, values: Mapping[str, float]) -> "HotCarrierLaw":
        """The same law with other values of some parameters."""
        return HotCarrierLaw(**{**vars(self), **values})

    def overdrives(self, vg: Values, vd: Values) -> tuple[Array, Array]:
        """The gate's drive at the source's end of the channel and at the drain's [V]."""
        at_source = np.maximum(vg - self.hc_vt, 0.0)
        return np.asarray(at_source), np.asarray(np.maximum(at_source - vd, 0.0))

    def current(self, vg: Values, vd: Values) -> Array:
        """The drain current, but for a constant factor [V^2]."""
        qs, qd = self.overdrives(vg, vd)
        return np.asarray((qs**2 - qd**2) / (1 + self.hc_ksat * qs) + LEAST_CURRENT)

    def excess(self, vg: Values, vd: Values) -> Array:
        """Vds - Vdsat, the voltage that heats the carriers [V]."""
        qs, _ = self.overdrives(vg, vd)
        vdsat = self.hc_vdsat_share * qs / (1 + self.hc_ksat * qs)
        return np.asarray(np.maximum(vd - vdsat, LEAST_EXCESS))

    def ln_rate(self, bias: CarrierBias) -> Array:
        """The logarithm of the `rate`, but for its fall to 0 at the `ONSET`."""
        at = self.reference
        ln_current = np.log(self.current(bias.vg, bias.vd) / self.current(at.vg, at.vd))
        excess, reference_excess = self.excess(bias.vg, bias.vd), self.excess(at.vg, at.vd)
        ln_rate = (
            self.hc_current_exponent * ln_current
            + self.hc_field * (1 / reference_excess - 1 / excess)
            + self.hc_drain_exponent * np.log(excess / reference_excess)
        )
        if share := self.hc_second_share:
            ln_drain = np.log(np.maximum(bias.vd, LEAST_EXCESS) / at.vd)
            second = self.hc_second_exponent * ln_current + SECOND_DRAIN_EXPONENT * ln_drain
            first = ln_rate + math.log(max(1 - share, LEAST_CURRENT))
            ln_rate = np.logaddexp(first, second + math.log(abs(share)))
        inverse_kt_drop = 1 / thermal_voltage(at.temperature) - 1 / thermal_voltage(
            bias.temperature
        )
        ln_rate = ln_rate + (
            self.hc_ea * inverse_kt_drop
            + self.hc_length_exponent * np.log(at.l / bias.l)
            + self.hc_body * (bias.vsb - at.vsb)
        )
        return np.asarray(np.minimum(ln_rate, MAX_LN_RATE))

    def rate(self, bias: CarrierBias) -> Array:
        """The seconds of age that a second at each bias adds."""
        conducting = np.clip(np.minimum(bias.vg - self.hc_vt, bias.vd) / ONSET, 0.0, 1.0)
        return np.asarray(conducting * np.exp(self.ln_rate(bias)))

    def ages(self, history: BiasHistory) -> Array:
        """Each device's age [s]."""
        return history.total(self.rate(history.bias))

    def shift(self, age: Values) -> Array:
        """The threshold shift [V] at an age [s]."""
        power = self.hc_dvt * (age / REFERENCE_AGE) ** self.hc_time_exponent
        return self._saturated(power, self.hc_dvt_max)

    def loss(self, age: Values) -> Array:
        """The relative loss of gain at an age [s]."""
        power = self.hc_dbeta * (age / REFERENCE_AGE) ** self.hc_dbeta_exponent
        return self._saturated(power, self.hc_dbeta_max)

    def _saturated(self, power: Values, most: float) -> Array:
        return np.asarray(power / (1 + np.abs(power / most) ** self.hc_knee) ** (1 / self.hc_knee))

    def gate_stress(self, vg: Values, vd: Values) -> Array:
        """The gate voltage [V] that, with no drain bias, would give the same BTI.

        The oxide's field falls along the channel. At an `hc_field_drop` of 1, the overdrive is
        replaced by the root mean square of its values at the two ends.
        """
        qs, qd = self.overdrives(vg, vd)
        return np.asarray(vg - self.hc_field_drop * (qs - np.sqrt((qs**2 + qd**2) / 2)))


@dataclass(frozen=True)
class CarrierScatter:
    """How the shifts of like devices differ.

    Each device has a lognormal factor of mean 1 and log-sigma `spread` on its damage. Its shift is
    that of a Poisson number of charges, whose effects are exponential with a mean of `eta` [V].
    """

    spread: float
    eta: Values

    def variance(self, mean: Values) -> Array:
        """That of the shift [V^2], where its mean is this [V]."""
        return np.asarray(2 * self.eta * mean + mean**2 * math.expm1(self.spread**2))

    def factors(self, count: int, rng: np.random.Generator) -> Array:
        """Those of `count` devices."""
        return rng.lognormal(-(self.spread**2) / 2, self.spread, count)

    def charges(self, means: Array, rng: np.random.Generator) -> Array:
        """The shifts [V] of devices whose own factors would give them these on average [V]."""
        return np.asarray(rng.gamma(rng.poisson(means / self.eta), self.eta))


def fixed_share(fixed_rsd: float, current: Values, vd: float) -> Array:
    """The share of a device's resistance, Vd/Id, that a loss of gain leaves alone.

    Parameters
    ----------
    fixed_rsd : the resistance that does not age [ohm]
    current : the drain current [A] at the drain voltage `vd` [V]
    """
    return np.asarray(np.minimum(fixed_rsd * current / vd, MAX_FIXED_SHARE))
