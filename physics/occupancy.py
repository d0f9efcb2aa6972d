"""The probabilistic defect occupancy model of BTI. docs/methods-aging.md gives the equations.

templates/spice/aging.j2 holds the same equations under the same names.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel, ndtr

from trapcard.common.arrays import Array, Values
from trapcard.physics.constants import thermal_voltage
from trapcard.physics.parameters import AGING

#: Emission changes to its rate under stress over this share of the way from rest to stress.
SWITCH_SHARE = 0.25
_FINE = np.arange(-14, 18, 0.3, dtype=float)


@dataclass(frozen=True)
class Stress:
    """A gate voltage (magnitude) for a time, at a temperature, then rest for `relax_time`.

    With a `duty` below 1 the gate rests for part of each `period`. A period of 0 is the limit of
    high frequency. The last period ends with its stress.
    """

    vg: float
    time: float
    temperature: float
    duty: float = 1.0
    period: float = 0.0
    relax_time: float = 0.0


@dataclass(frozen=True)
class Defects:
    """Defects, or classes of them: rates (1/s) at the law's reference conditions, and a weight."""

    capture: Array
    emission: Array
    weight: Array


@dataclass(frozen=True)
class DefectLaw:
    """The parameters of `parameters.AGING`, and the conditions that they refer to."""

    defect_density: float
    eta_mean: float
    eta_sigma: float
    log_tau_c: float
    sigma_tau_c: float
    log_tau_e: float
    sigma_tau_e: float
    rho: float
    permanent: float
    stress_emission: float
    voltage_acceleration: float
    ea_capture: float
    ea_emission: float
    area: float
    stress_vg: float
    relax_vg: float
    temperature: float

    def factors_at(self, vg: Values, temperature: float) -> tuple[Array, Array]:
        """How much faster than at the reference conditions capture and emission are.

        Capture counts beyond its rate at rest, since shifts are measured from the resting device.
        """
        drive, span = np.maximum(vg - self.relax_vg, 0.0), self.stress_vg - self.relax_vg
        slope = self.voltage_acceleration
        capture = np.expm1(np.minimum(slope * drive, 100)) / math.expm1(min(slope * span, 100))
        emission = 1 - (1 - self.stress_emission) * np.minimum(drive / (SWITCH_SHARE * span), 1.0)
        by_capture, by_emission = self.heating(temperature)
        return capture * by_capture, emission * by_emission

    def factors(self, vg: float, temperature: float) -> tuple[float, float]:
        """As `factors_at`, for one gate voltage."""
        capture, emission = self.factors_at(vg, temperature)
        return float(capture), float(emission)

    def heating(self, temperature: float) -> tuple[float, float]:
        """The Arrhenius factors of capture and emission."""
        heat = float(1 / thermal_voltage(self.temperature) - 1 / thermal_voltage(temperature))
        capture, emission = (min(ea * heat, 100) for ea in (self.ea_capture, self.ea_emission))
        return math.exp(capture), math.exp(emission)

    def occupancy(self, defects: Defects, stress: Stress) -> Array:
        """The chance that each defect, empty at first, holds a charge at the end."""
        by_capture, by_emission = self.factors(stress.vg, stress.temperature)
        capture = defects.capture * by_capture * stress.duty
        at_rest = defects.emission * self.factors(self.relax_vg, stress.temperature)[1]
        stressed = capture + defects.emission * by_emission * stress.duty
        total = stressed + at_rest * (1 - stress.duty)
        chance = capture * stress.time * exprel(-total * stress.time)
        if stress.period:
            chance = chance * exprel(-stressed * stress.period) / exprel(-total * stress.period)
        return np.asarray(chance * np.exp(-at_rest * stress.relax_time))

    def classes(self, capture: Array = _FINE, emission: Array = _FINE) -> Defects:
        """Defects per area on even grids of log10 tau_c and log10 tau_e, as [tau_e, tau_c].

        The outermost classes take the tails. One more row holds the permanent defects.
        """

        def shares(nodes: Array, mean: Array, sigma: float) -> Array:
            # Lumping into classes adds a variance of step^2 / 12.
            narrowed = math.sqrt(max(sigma**2 - (nodes[1] - nodes[0]) ** 2 / 12, 0.1 * sigma**2))
            below = ndtr(((nodes[1:] + nodes[:-1]) / 2 - mean[:, None]) / narrowed)
            return np.asarray(np.diff(below, prepend=0.0, append=1.0))

        rows = shares(emission, np.array([self.log_tau_e]), self.sigma_tau_e)[0]
        # The mean of each row's standardised tau_e, which sets the centre of its tau_c.
        z = (emission - self.log_tau_e) / self.sigma_tau_e
        for k, side in ((0, -1), (-1, 1)):
            edge = side * z[k] - (z[1] - z[0]) / 2 if k == 0 else z[k] - (z[-2] - z[-3]) / 2
            tail = float(ndtr(-edge))
            if tail > 1e-12:
                z[k] = side * math.exp(-edge * edge / 2) / math.sqrt(2 * math.pi) / tail
        centres = self.log_tau_c + self.rho * self.sigma_tau_c * z
        weight = rows[:, None] * shares(
            capture, centres, self.sigma_tau_c * math.sqrt(1 - self.rho**2)
        )
        lasting = self.permanent * shares(capture, np.array([self.log_tau_c]), self.sigma_tau_c)
        rates = np.append(10.0**-emission, 0.0)[:, None]
        return Defects(
            10.0 ** -capture[None, :], rates, self.defect_density * np.vstack([weight, lasting])
        )

    def charged(self, stress: Stress) -> float:
        """The mean number of charged defects per area."""
        classes = self.classes()
        return float(np.sum(classes.weight * self.occupancy(classes, stress)))

    def mean_shift(self, stress: Stress) -> float:
        """The mean threshold shift (V), which is the same at any size."""
        return self.charged(stress) * self.area * self.eta_mean

    def slope(self, name: str, stress: Stress) -> float:
        """The derivative of ln(mean shift) by a parameter."""
        value = getattr(self, name)
        step = 1e-4 * (abs(value) if AGING[name].lower > 0 else 1.0)
        moved = replace(self, **{name: value + step}).mean_shift(stress)
        return float((moved / self.mean_shift(stress) - 1) / step)

    def shift_error(self, modes: Mapping[str, Sequence[float] | Array], stress: Stress) -> float:
        """The relative error of the mean shift, from one-sigma changes of the parameters."""
        changes = [self.slope(name, stress) * np.array(mode) for name, mode in modes.items()]
        return float(np.linalg.norm(np.sum(changes, axis=0)))

    def sigma_shift(self, stress: Stress, area: float) -> float:
        """The standard deviation of the shift (V) among devices of one gate area."""
        return float(self.spread(self.charged(stress), area))

    def spread(self, charged: Values, area: Values) -> Array:
        """As `sigma_shift`, from the mean number of charged defects per area."""
        second_moment = math.exp(self.eta_sigma**2) if self.eta_sigma else 2.0
        return np.asarray(self.eta_mean * self.area * np.sqrt(charged * second_moment / area))

    def draw_etas(self, count: int, area: float, rng: np.random.Generator) -> Array:
        """Threshold shifts of single defects: exponential, or lognormal if `eta_sigma` is set."""
        mean = self.eta_mean * self.area / area
        if self.eta_sigma:
            return mean * rng.lognormal(-(self.eta_sigma**2) / 2, self.eta_sigma, count)
        return rng.exponential(mean, count)

    def draw_shifts(
        self, charged: Values, area: Values, count: int, rng: np.random.Generator
    ) -> Array:
        """The shifts of `count` devices that have, on average, `charged` defects per area."""
        numbers = rng.poisson(np.minimum(charged * area, 1e15), count)
        if self.eta_sigma and numbers.sum() < 2e7:
            etas = self.draw_etas(int(numbers.sum()), self.area, rng)
            sums = np.bincount(np.repeat(np.arange(count), numbers), etas, count)
            return np.asarray(sums * (self.area / area), float)
        # A sum of exponentials is a gamma variable; so, very nearly, is one of many lognormals.
        spread = math.expm1(self.eta_sigma**2) if self.eta_sigma else 1.0
        return rng.gamma(numbers / spread, spread * self.eta_mean * self.area / area)

    def draw_defects(self, area: float, rng: np.random.Generator) -> Defects:
        """One device's defects. Their weights are their etas."""
        passing, lasting = rng.poisson(self.defect_density * area * np.array([1, self.permanent]))
        z, own = rng.normal(size=(2, passing + lasting))
        log_tau_c = self.log_tau_c + self.sigma_tau_c * (
            self.rho * z + math.sqrt(1 - self.rho**2) * own
        )
        emission = 10.0 ** -(self.log_tau_e + self.sigma_tau_e * z).clip(-30, 30)
        emission[passing:] = 0.0
        return Defects(
            10.0 ** -log_tau_c.clip(-30, 30), emission, self.draw_etas(len(z), area, rng)
        )
