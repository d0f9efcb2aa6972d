"""Synthetic recovery and telegraph-noise traces, as threshold shifts in volts.

Seeded tests and the demo depend on the order in which each function draws its random numbers.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import AGING
from trapcard.physics.telegraph import RtnLaw, RtnTrap

# The constants of a `Scenario` are all chosen. The scores in docs/validation.md depend on them.
#: The mean number of BTI defects in a trace.
_MEAN_DEFECTS = 7
#: The means of the exponential distributions of eta, for BTI defects and for RTN traps [V].
_DEFECT_ETA, _TRAP_ETA = 4e-3, 3e-3
#: The range of a defect's log10(tau_e / 1 s), within which it is uniform.
_LOG_TAU_E_RANGE = (-2, 3)
#: The range of a trap's two mean dwells [s], within which their logarithms are uniform.
_DWELL_RANGE = (0.02, 5)
#: The mean and the standard deviation of the mains frequency [Hz].
_MAINS, _MAINS_SPREAD = 50, 0.03
#: The hum's phase is uniform up to this, which is a little over one turn [rad].
_MAX_PHASE = 7
#: The chance that a sample is a spike, and the spikes' standard deviation over the white noise's.
_SPIKE_CHANCE, _SPIKE_SIZE = 5e-4, 15


def telegraph(t: Array, tau_c: float, tau_e: float, rng: np.random.Generator) -> Array:
    """1 while a trap is charged, else 0. It starts in equilibrium at time zero.

    Parameters
    ----------
    t : rising times [s]
    tau_c, tau_e : the mean times to capture and to emission [s]
    rng : the source of random numbers
    """
    trap = RtnTrap(eta=1.0, tau_c=tau_c, tau_e=tau_e)
    starts_charged, switches = trap.switching_times(float(t[-1]), rng)
    has_flipped = np.searchsorted(switches, t) % 2 == 1
    return np.where(has_flipped != starts_charged, 1.0, 0.0)


def recovery(t: Array, emissions: Array, etas: Array) -> Array:
    """The shift [V] left by the defects that have not yet emitted.

    Parameters
    ----------
    t : times since the end of the stress [s]
    emissions : when each defect emits [s]
    etas : each defect's threshold shift [V]
    """
    order = np.argsort(emissions)
    from_each_on = np.cumsum(etas[order][::-1])[::-1]
    emitted = np.searchsorted(emissions[order], t)
    return np.asarray(np.append(from_each_on, 0.0)[emitted])


def flicker(count: int, rng: np.random.Generator) -> Array:
    """`count` samples of Gaussian 1/f noise, with a mean of 0 and a standard deviation of 1.

    They are the first half of a record twice as long, so that they do not end where they began.
    """
    bins = count + 1
    white = rng.normal(size=bins) + 1j * rng.normal(size=bins)
    noise = np.fft.irfft(white / np.sqrt(np.arange(1, bins + 1)))[:count]
    return np.asarray((noise - noise.mean()) / noise.std())


@dataclass(frozen=True)
class SyntheticTrace:
    """A threshold shift, with its truth.

    Attributes
    ----------
    t : the time of each sample [s]
    shift : the shift as it would be measured, with the noise [V]
    noise : the part of it that no defect or trap makes [V]
    emissions, etas : when each BTI defect emits [s], and its shift [V]
    traps : a row for each RTN trap, of eta [V], tau_c [s] and tau_e [s]
    """

    t: Array
    shift: Array
    noise: Array
    emissions: Array
    etas: Array
    traps: Array


@dataclass(frozen=True)
class Scenario:
    """A kind of trace to score methods on. It has about 7 BTI defects, with a mean eta of 4 mV.

    Attributes
    ----------
    noise : the standard deviation of the white noise [V]
    traps : the least and the most RTN traps, whose mean eta is 3 mV
    dirty : adds spikes, and 1/f noise, hum and converter steps as large as the white noise
    samples : the number of samples
    step : the sampling interval [s]
    """

    noise: float = 0.25e-3
    traps: tuple[int, int] = (0, 0)
    dirty: bool = False
    samples: int = 50_000
    step: float = 2e-3

    def draw(self, rng: np.random.Generator) -> SyntheticTrace:
        """One trace."""
        t = self.step * np.arange(1, self.samples + 1, dtype=np.float64)
        defects = rng.poisson(_MEAN_DEFECTS)
        etas = rng.exponential(_DEFECT_ETA, defects)
        emissions = rng.exponential(10 ** rng.uniform(*_LOG_TAU_E_RANGE, defects))
        traps = self._draw_traps(rng)
        shift = recovery(t, emissions, etas)
        noise = rng.normal(0, self.noise, len(t))
        for eta, tau_c, tau_e in traps:
            shift += eta * telegraph(t, tau_c, tau_e, rng)
        if self.dirty:
            noise += self.noise * _interference(t, rng)
            quantised = np.round((shift + noise) / self.noise) * self.noise
            noise = quantised - shift
        return SyntheticTrace(
            t=t, shift=shift + noise, noise=noise, emissions=emissions, etas=etas, traps=traps
        )

    def _draw_traps(self, rng: np.random.Generator) -> Array:
        """Rows of eta, tau_c and tau_e."""
        least, most = self.traps
        count = rng.integers(least, most + 1)
        shortest, longest = _DWELL_RANGE
        dwells = np.exp(rng.uniform(np.log(shortest), np.log(longest), (count, 2)))
        return np.column_stack([rng.exponential(_TRAP_ETA, count), dwells])


def _interference(t: Array, rng: np.random.Generator) -> Array:
    """1/f noise, mains hum and spikes, in units of the white noise."""
    frequency, phase = rng.normal(_MAINS, _MAINS_SPREAD), rng.uniform(0, _MAX_PHASE)
    hum = np.sin(2 * np.pi * frequency * t + phase)
    is_spike = rng.random(len(t)) < _SPIKE_CHANCE
    spikes = np.where(is_spike, rng.normal(0, _SPIKE_SIZE, len(t)), 0.0)
    return np.asarray(flicker(len(t), rng) + hum + spikes)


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
DEMO_TRAPS = RtnLaw(
    rtn_density=1e14,
    rtn_eta_mean=2.5e-3,
    rtn_log_tau_c=-0.3,
    rtn_log_tau_e=-0.5,
    rtn_sigma_tau=0.3,
    area=DEMO_DEFECTS.area,
)


def stressed_device(t: Array, stress_time: float, rng: np.random.Generator) -> Array:
    """The shift [V] of one of the demo's devices as it recovers, with its RTN about zero.

    Parameters
    ----------
    t : times since the end of the stress [s]
    stress_time : the length of the stress, during which no defect emits [s]
    rng : the source of random numbers
    """
    area = DEMO_DEFECTS.area
    defects = DEMO_DEFECTS.draw_defects(area, rng)
    charged = rng.exponential(1 / defects.capture) < stress_time
    emissions = rng.exponential(1 / defects.emission)
    shift = recovery(t, emissions[charged], defects.weight[charged])
    for trap in DEMO_TRAPS.draw(area, rng):
        shift += trap.eta * (telegraph(t, trap.tau_c, trap.tau_e, rng) - trap.occupancy)
    return shift
