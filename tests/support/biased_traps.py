"""Synthetic RTN against gate voltage and temperature, by a law that is not the package's.

Capture is Shockley-Read-Hall: its rate goes as the channel's charge and an activated cross-section.
Emission follows from detailed balance, with a level that the oxide's field moves.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trapcard import find_defects
from trapcard.extraction.spectroscopy.following import follow, sightings_in
from trapcard.extraction.spectroscopy.levels import describe_trap
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.summary import summarise
from trapcard.measurements.campaign import Condition
from trapcard.measurements.types import Trace
from trapcard.physics.scaling import Site

from support.one_trap import is_high

BOLTZMANN, VT, MIDDLE, GM = 8.617333e-5, 0.2, 0.7, 1e-5
VOLTAGES = np.linspace(0.6, 0.8, 5)
TIMES = 1e-3 * np.arange(1, 20_001)


@dataclass(frozen=True)
class OxideTrap:
    """At `MIDDLE` and 300 K it has this `energy` [eV] and `tau_c` [s]. `depth` is a share."""

    eta: float
    depth: float
    energy: float
    tau_c: float
    barrier: float

    def dwells(self, vg, kelvin):
        kt = BOLTZMANN * kelvin
        activation = np.exp(self.barrier * (1 / kt - 1 / (BOLTZMANN * 300)))
        tau_c = self.tau_c * (MIDDLE - VT) / (vg - VT) * activation
        return tau_c, tau_c * np.exp(-(self.energy - self.depth * (vg - MIDDLE)) / kt)


def random_oxide_trap(rng, eta):
    depth, energy = rng.uniform(0.05, 0.5), rng.uniform(-0.03, 0.03)
    return OxideTrap(eta, depth, energy, 10 ** rng.uniform(-1.5, -0.7), rng.uniform(0.1, 0.4))


def shift_of(rng, traps, vg, kelvin, noise=0.2e-3):
    """The threshold shift [V] at `TIMES`."""
    charged = (~is_high(TIMES, *trap.dwells(vg, kelvin), rng) * trap.eta for trap in traps)
    return sum(charged) + rng.normal(0, noise, len(TIMES))


def followed(rng, traps, biases):
    """The traps that the analysis follows through these pairs of gate voltage and temperature."""
    traces, transfer = [], Transfer.from_gm(GM)
    for vg, kelvin in biases:
        signal = vg - shift_of(rng, traps, vg, kelvin)
        trace = Trace(Path("synthetic"), "", TIMES, GM * signal)
        summary = summarise(trace, signal, find_defects(TIMES, signal, stressed=False), transfer)
        condition = Condition(Site(1e-7, 1e-7, kelvin), vg, 0.05, vg, None, vg)
        traces.append(sightings_in(summary, condition))
    return [describe_trap(trap) for trap in follow(traces) if len(trap) > 1]


def coverage(seeds):
    """The shares of traps that are followed whole, and with depth and energy in their intervals."""
    rows = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        truth = [
            random_oxide_trap(rng, eta)
            for eta in (rng.uniform(1e-3, 2e-3), rng.uniform(3e-3, 6e-3))
        ]
        found = followed(rng, truth, [(vg, 300.0) for vg in VOLTAGES])
        for trap in truth:
            own = min(
                found, key=lambda x: (abs(x.eta.value / trap.eta - 1) > 0.2, -len(x.sightings))
            )
            energy = trap.energy - trap.depth * (own.capture.vg - MIDDLE)
            pairs = (own.depth, trap.depth), (own.energy, energy)
            holds = [bool(x and abs(x.value - true) < 1.96 * x.stderr) for x, true in pairs]
            rows.append([len(own.sightings) == len(VOLTAGES), *holds])
    return np.mean(rows, axis=0)
