"""Synthetic traces of one trap, or of noise alone, made with no code of the package."""

from dataclasses import dataclass

import numpy as np

LENGTHS = (2_000, 5_000, 20_000)


@dataclass(frozen=True)
class OneTrap:
    """A trap in white noise of sigma 1. Times count in samples."""

    t: np.ndarray
    y: np.ndarray
    amplitude: float
    tau_c: float
    tau_e: float
    transitions: int


def is_high(t, tau_c, tau_e, rng):
    """The state at the times `t`, from dwells that are drawn in continuous time."""
    starts_high = rng.random() < tau_c / (tau_c + tau_e)
    means = [tau_c, tau_e] if starts_high else [tau_e, tau_c]
    cycles = int(2 * t[-1] / (tau_c + tau_e)) + 30
    switches = np.cumsum(rng.exponential(np.tile(means, cycles)))
    return (np.searchsorted(switches, t) % 2 == 0) == starts_high


def one_trap(rng, samples, amplitude, tau_c, tau_e):
    t = np.arange(1.0, samples + 1)
    high = is_high(t, tau_c, tau_e, rng)
    y = amplitude * high + rng.normal(size=samples)
    return OneTrap(t, y, amplitude, tau_c, tau_e, int(np.count_nonzero(np.diff(high))))


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_trap(rng):
    """2.5 to 20 sigma; a shorter dwell from 2 samples, a longer one up to 10 times that."""
    while True:
        samples = int(rng.choice(LENGTHS))
        shorter = log_uniform(rng, 2, samples / 10)
        dwells = rng.permutation([shorter, shorter * log_uniform(rng, 1, 10)])
        trace = one_trap(rng, samples, log_uniform(rng, 2.5, 20), *dwells)
        if trace.transitions >= 6:
            return trace


def coloured(rng, samples, slope):
    """Gaussian noise of sigma 1, whose power falls as f^-slope."""
    spectrum = np.fft.rfft(rng.normal(size=4 * samples))
    noise = np.fft.irfft(spectrum * np.arange(1, len(spectrum) + 1) ** (-slope / 2))[:samples]
    return (noise - noise.mean()) / noise.std()


def is_exactly(found, trace):
    """Whether a decomposition holds this trap, within 20% of its amplitude, and nothing else."""
    kinds = [defect.kind for defect in found.defects]
    return kinds == ["rtn"] and abs(found.defects[0].amplitude.value / trace.amplitude - 1) < 0.2


def markov_levels(rng, samples, levels, dwells):
    """A chain of `levels` in white noise. `dwells[i, j]` is the mean time from i to j [samples]."""
    y, now, state = np.empty(samples), 0.0, 0
    while now < samples:
        waits = {to: rng.exponential(tau) for (at, to), tau in dwells.items() if at == state}
        y[int(now) :] = levels[state]
        state = min(waits, key=waits.get)
        now += waits[state]
    return np.arange(1.0, samples + 1), y + rng.normal(size=samples)


def both_ways(*pairs):
    """Dwells for `markov_levels`, from (one state, another, the mean time either way)."""
    return {key: tau for i, j, tau in pairs for key in ((i, j), (j, i))}


#: The levels and dwells of traps that are not two-state and independent.
ANOMALIES = {
    "three-level": ([0, 8, 22], both_ways((0, 1, 40), (1, 2, 400))),
    "coupled": ([0, 8, 20, 28], both_ways((0, 1, 30), (2, 3, 300), (0, 2, 1500), (1, 3, 1500))),
    "vanishing": ([0, 8, 8], both_ways((0, 1, 40)) | {(1, 2): 2000, (2, 1): 4000}),
    "independent": ([0, 8, 20, 28], both_ways((0, 1, 30), (2, 3, 30), (0, 2, 500), (1, 3, 500))),
}
