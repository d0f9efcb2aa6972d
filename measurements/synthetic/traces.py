"""Synthetic recovery and telegraph-noise traces, as threshold shifts in volts."""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import AGING
from trapcard.physics.telegraph import RtnLaw, RtnTrap


def telegraph(t: Array, tau_c: float, tau_e: float, rng: np.random.Generator) -> Array:
    """1 while a trap is charged, else 0."""
    charged, times = RtnTrap(1.0, tau_c, tau_e).switching_times(float(t[-1]), rng)
    return ((np.searchsorted(times, t) + charged) % 2).astype(float)


def recovery(t: Array, emissions: Array, etas: Array) -> Array:
    """The shift left by the defects that have not yet emitted."""
    order = np.argsort(emissions)
    left = np.append(np.cumsum(etas[order][::-1])[::-1], 0.0)
    return np.asarray(left[np.searchsorted(emissions[order], t)])


def flicker(count: int, rng: np.random.Generator) -> Array:
    """Gaussian 1/f noise with a standard deviation of 1."""
    bins = count + 1
    spectrum = (rng.normal(size=bins) + 1j * rng.normal(size=bins)) / np.sqrt(
        np.arange(1, bins + 1)
    )
    noise = np.fft.irfft(spectrum)[:count]
    return np.asarray((noise - noise.mean()) / noise.std())


@dataclass(frozen=True)
class SyntheticTrace:
    """A threshold shift, with its truth. `traps` has rows of amplitude, tau_c and tau_e."""

    t: Array
    shift: Array
    noise: Array
    emissions: Array
    etas: Array
    traps: Array


@dataclass(frozen=True)
class Scenario:
    """About 7 defects with a mean eta of 4 mV, and `traps` (least, most) with a mean of 3 mV.

    `dirty` adds 1/f noise and hum as large as the white noise, spikes, and converter steps.
    """

    noise: float = 0.25e-3
    traps: tuple[int, int] = (0, 0)
    dirty: bool = False
    samples: int = 50_000
    step: float = 2e-3

    def draw(self, rng: np.random.Generator) -> SyntheticTrace:
        """One trace."""
        t = self.step * np.arange(1, self.samples + 1, dtype=np.float64)
        defects = rng.poisson(7)
        etas = rng.exponential(4e-3, defects)
        emissions = rng.exponential(10 ** rng.uniform(-2, 3, defects))
        count = rng.integers(self.traps[0], self.traps[1] + 1)
        dwells = np.exp(rng.uniform(np.log(0.02), np.log(5), (count, 2)))
        traps = np.column_stack([rng.exponential(3e-3, count), dwells])
        shift, noise = recovery(t, emissions, etas), rng.normal(0, self.noise, len(t))
        for amplitude, tau_c, tau_e in traps:
            shift += amplitude * telegraph(t, tau_c, tau_e, rng)
        if self.dirty:
            hum = np.sin(2 * np.pi * rng.normal(50, 0.03) * t + rng.uniform(0, 7))
            spikes = (rng.random(len(t)) < 5e-4) * rng.normal(0, 15, len(t))
            noise += self.noise * (flicker(len(t), rng) + hum + spikes)
            noise = np.round((shift + noise) / self.noise) * self.noise - shift
        return SyntheticTrace(t, shift + noise, noise, emissions, etas, traps)


#: The truth behind the demo's campaign: about 25 defects and one RTN trap on 232 nm by 44 nm.
DEMO_DEFECTS = DefectLaw(
    **{name: spec.default for name, spec in AGING.items()}
    | {"defect_density": 2.4e15, "eta_mean": 3e-3, "rho": 0.6}
    | {"log_tau_c": 1.5, "sigma_tau_c": 2.2, "log_tau_e": 0.5, "sigma_tau_e": 2.0},
    area=232e-9 * 44e-9,
    stress_vg=2.0,
    relax_vg=0.5,
    temperature=300.0,
)
DEMO_TRAPS = RtnLaw(1e14, 2.5e-3, -0.3, -0.5, 0.3, DEMO_DEFECTS.area)


def stressed_device(t: Array, stress_time: float, rng: np.random.Generator) -> Array:
    """The shift of one of the demo's devices as it recovers, with its RTN."""
    law = DEMO_DEFECTS
    defects = law.draw_defects(law.area, rng)
    charged = rng.exponential(1 / defects.capture) < stress_time
    shift = recovery(t, rng.exponential(1 / defects.emission)[charged], defects.weight[charged])
    for trap in DEMO_TRAPS.draw(law.area, rng):
        shift += trap.eta * (telegraph(t, trap.tau_c, trap.tau_e, rng) - trap.occupancy)
    return shift
