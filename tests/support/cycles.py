"""Synthetic cycles of stress and recovery on one device, made with no code of the package."""

from pathlib import Path

import numpy as np

from trapcard import find_defects
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.summary import signal_of, summarise
from trapcard.measurements.types import Trace

GM, FRESH = 1e-5, 2e-6
#: Rows of eta [V], tau_e [s] and occupancy. Two share an eta, and two a tau_e.
FIVE = np.array(
    [[3e-3, 0.05, 0.8], [3e-3, 1.5, 0.7], [5e-3, 0.3, 0.9], [8e-3, 0.3, 0.6], [1.8e-3, 3.0, 0.75]]
)
LINEAR = 2e-3 * np.arange(1, 10_001)
LOGARITHMIC = np.geomspace(1e-4, 100, 1200)


def recovery_current(rng, defects, t, noise=0.2e-3, spread=0.0):
    """One cycle's drain current [A]. `spread` is the relative scatter of each eta."""
    eta, tau, occupancy = np.transpose(defects)
    eta = eta * (1 + spread * rng.normal(size=len(eta))) * (rng.random(len(eta)) < occupancy)
    shift = (t[:, None] < rng.exponential(tau)) @ eta + rng.normal(0, noise, len(t))
    return FRESH - GM * shift


def analysed_cycles(rng, defects, t, cycles, **options):
    transfer, summaries = Transfer.from_gm(GM), []
    for _ in range(cycles):
        trace = Trace(Path("synthetic"), "", t, recovery_current(rng, defects, t, **options))
        signal = signal_of(trace, transfer)
        summaries.append(summarise(trace, signal, find_defects(t, signal), transfer))
    return summaries


def paired(tracked, truth):
    """For each row of `truth`, the tracked defect that is nearest to it."""

    def distance(defect, eta, tau):
        late = np.log(defect.tau_e.value / tau) if defect.tau_e else 3
        return np.hypot(10 * np.log(defect.eta.value / eta), late)

    return [min(tracked, key=lambda d: distance(d, eta, tau)) for eta, tau, _ in truth]
