"""Gate waveforms and missions for `age`, and their shifts by brute force."""

from dataclasses import replace
from itertools import cycle
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr

from trapcard.lifetime.circuits.circuit import Waves
from trapcard.lifetime.circuits.drift import Drift
from trapcard.lifetime.circuits.heating import Heating
from trapcard.lifetime.circuits.loads import Family, Phase
from trapcard.physics.kinetics import Stress
from trapcard.physics.mission import Schedule
from trapcard.physics.populations import grid

from support.aging import aging_card

_REFERENCE = Stress(2.0, 1e4, 373)
_ANGLES = np.linspace(0, 2 * np.pi, 61)
#: One period of each, as times and gate voltages between which it is straight.
WAVEFORMS = {
    "sine": (_ANGLES, 0.9 + 0.8 * np.sin(_ANGLES)),
    "overshoot": (
        [0, 2, 2.2, 2.6, 3, 50, 52, 52.4, 53, 100],
        [0, 1.2, 1.55, 1.12, 1.2, 1.2, 0, -0.2, 0, 0],
    ),
    "spike": ([0, 1e-4, 2e-4, 1], [1.0, 2.1, 1.0, 1.0]),
    "three levels": ([0, 1, 1.001, 30, 30.001, 100], [1.9, 1.9, 1.3, 1.3, 0.8, 0.8]),
}


class Use(NamedTuple):
    """A phase of a mission: its length or share, its temperature, and a waveform."""

    length: float
    kelvin: float
    time: list
    voltage: list


def steady(length, kelvin, voltage):
    return Use(length, kelvin, [0.0, 1.0], [voltage, voltage])


def random_law(rng):
    """As wild as a fit to a real campaign may be, with a shift of 50 mV at the reference."""

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    values = {"rho": rng.uniform(-0.9, 0.98), "permanent": log_uniform(1e-4, 1e4)}
    values |= {"log_tau_e": rng.uniform(-10, 15), "sigma_tau_e": log_uniform(1, 12)}
    values |= {"emission_slope": rng.uniform(0, 2), "ea_emission": rng.uniform(0, 1)}
    values |= {"voltage_bend": rng.uniform(-2, 2), "energy_spread": rng.choice([0, 0.5, 1])}
    values["stress_emission"] = rng.choice([0, 0.3, 1])
    for part in ("", "lasting_"):
        own = {"time_exponent": rng.choice([0, log_uniform(0.03, 0.6)])}
        own |= {"log_tau_c": rng.uniform(-8, 17), "sigma_tau_c": log_uniform(2, 12)}
        own |= {"voltage_acceleration": log_uniform(0.01, 30), "ea_capture": rng.uniform(0, 1)}
        own["voltage_exponent"] = rng.choice([0, 1, 1]) * rng.uniform(1, 10)
        values |= {part + name: value for name, value in own.items()}
    values = {name: float(value) for name, value in values.items()}
    shift = aging_card(version=2, kelvin=373, **values).defect_law().mean_shift(_REFERENCE)
    values["defect_density"] = 1e15 * 0.05 / shift
    return aging_card(version=2, kelvin=373, **values).defect_law()


def drifted(law, uses, age, mixed=False, updates=0, feedback=0.0, scales=(1.0,)):
    """The last state of some devices, as `age` finds it but with no simulator.

    Each has the waveforms times one of the `scales`, less `feedback` times its shift.
    """
    places = range(len(scales))

    class Given(Phase):
        def simulate(self, shifts, losses):
            use, columns = self.deck, {f"v(g{k})": k for k in places}
            gates = np.outer(use.voltage, scales) - feedback * shifts
            return Waves(np.array(use.time, float), use.kelvin, columns, gates)

    shared = {"drain": "0", "source": "0", "heating": Heating()}
    instances = {k: (k, SimpleNamespace(gate=f"g{k}", **shared)) for k in places}
    phases = [Given(use, instances) for use in uses]
    schedule = Schedule(tuple(use.length for use in uses), mixed)
    drift = Drift([Family(law, 1, np.array(places))], phases, schedule)
    return list(drift.states([age], updates))[-1]


def exact_interval(ensemble, uses, age, **options):
    """The ends over the mean shift, with every family and mode carried through the mission."""

    def ln_shift(law):
        return np.log(drifted(law, uses, age, **options).shifts[0])

    mixture, step = 0.0, 1e-2
    axis = ln_shift(ensemble.law) + np.linspace(-6, 6, 12001)
    for family in ensemble.families:
        law, centre = family.law, ln_shift(family.law)
        slopes = []
        for mode in np.transpose(list(family.modes.values())):
            moves = zip(family.modes, step * mode, strict=True)
            moved = replace(law, **{name: getattr(law, name) + move for name, move in moves})
            slopes.append((ln_shift(moved) - centre) / step)
        mixture += family.weight * ndtr((axis - centre) / np.linalg.norm(slopes))
    return np.exp(np.interp([0.025, 0.975], mixture / mixture[-1], axis) - axis.mean())


def scaled(uses, scale):
    return [use._replace(voltage=np.multiply(use.voltage, scale)) for use in uses]


def brute_force(law, uses, age, mixed=False, onsets=200):
    """The shift [V], with many explicit onset voltages and every phase taken in its turn."""
    peaks = [max(use.voltage) for use in uses]
    plateaus = [voltage for use in uses if len(use.voltage) < 20 for voltage in use.voltage]
    edges = np.unique([*np.linspace(law.relax_vg, max(peaks), onsets), *peaks, *plateaus])
    edges = edges[edges >= law.relax_vg]
    onset = np.append(-np.inf, (edges[1:] + edges[:-1]) / 2)
    shift = 0.0
    for population in law.populations:
        own, classes = population.acceleration, population.classes(grid(0.3), grid(0.3))
        counts = np.diff(own.reach(edges), prepend=0.0)
        rates = [_mean_factors(own, use, onset[counts > 0]) for use in uses]
        stretched = [own.stretched(classes, use.kelvin) for use in uses]
        for layer, count in enumerate(counts[counts > 0]):
            pairs = [
                (capture[layer] * defects.capture, emission * defects.emission)
                for (capture, emission), defects in zip(rates, stretched, strict=True)
            ]
            chance = _through(pairs, [use.length for use in uses], age, mixed)
            shift += count * np.sum(classes.weight * chance) * law.area * law.eta_mean
    return shift


def _mean_factors(acceleration, use, onsets):
    """Each straight piece of the waveform is read at many points."""
    within = (np.arange(400) + 0.5) / 400
    voltage = np.ravel(np.array(use.voltage)[:-1, None] + np.diff(use.voltage)[:, None] * within)
    shares = np.repeat(np.diff(use.time) / np.ptp(use.time) / len(within), len(within))
    capture, emission = acceleration.factors_at(voltage, use.kelvin)
    return (voltage >= onsets[:, None]) @ (shares * capture), shares @ emission


def _through(rates, lengths, age, mixed):
    if mixed:
        shares = np.divide(lengths, sum(lengths))
        means = [sum(s * pair[k] for s, pair in zip(shares, rates, strict=True)) for k in (0, 1)]
        rates, lengths = [means], [age]
    chance, left = 0.0, age
    for (capture, emission), length in cycle(zip(rates, lengths, strict=True)):
        time = min(length, left)
        transitions = (capture + emission) * time
        chance = chance * np.exp(-transitions) + capture * time * exprel(-transitions)
        left -= time
        if left <= 0:
            return chance
