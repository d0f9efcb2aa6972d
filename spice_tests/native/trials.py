"""Runs trial cards in ngspice, many side by side, and compares them with a target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Model
from trapcard.spice_tests.native.process import Process
from trapcard.spice_tests.native.targets import Target
from trapcard.spice_tests.simulators.interface import Analysis, Deck, Simulator
from trapcard.templates import fill

#: Between the biases of a `rising` pair, ln Id is to rise by this at least, which even a long
#: channel's output conductance gives. A shortfall has this weight against the error of a curve.
_LEAST_RISE, _RISE_WEIGHT = 2e-4, 100.0
#: Keeps the logarithm of a current finite [A].
_TINY_CURRENT = 1e-30


@dataclass(frozen=True)
class Trials:
    """The model behind the fit."""

    process: Process
    simulator: Simulator

    def residuals(self, target: Target, trials: Sequence[Mapping[str, float]]) -> Array:
        """For each set of values of `FITTED`, the weighted errors of ln Id, as [trial, error].

        Those at the target's points are followed by the shortfall of each rising pair.
        """
        trials = [{**own, "u0": own["u0"] * (1 - target.loss)} for own in trials]
        biases = np.hstack([target.biases, target.rising])
        ln_current = np.log(self.currents(target.site, biases, trials).clip(_TINY_CURRENT))
        at_points, at_pairs = np.hsplit(ln_current, [len(target.weights)])
        shortfall = (_LEAST_RISE - (at_pairs[:, 1::2] - at_pairs[:, ::2])).clip(0)
        errors = target.weights * (at_points - target.ln_current)
        return np.hstack([errors, _RISE_WEIGHT * shortfall])

    def currents(self, site: Site, biases: Array, trials: Sequence[Mapping[str, float]]) -> Array:
        """The drain current [A] as [trial, point], at Vg, Vd and Vb [V] as [terminal, point]."""
        sign = self.process.sign
        circuit = fill(
            "benches/trials.j2",
            site=site,
            biases=(sign * biases).tolist(),
            kind="nmos" if sign > 0 else "pmos",
            cards=[self.process.card(trial) for trial in trials],
            zip=zip,
        )
        count, vectors = biases.shape[1], [f"@m{k}[id]" for k in range(len(trials))]
        sweep = Analysis([f"save {' '.join(vectors)}", f"dc Vpoint 0 {count - 1} 1"], vectors)
        currents: Array = self.simulator.run(Deck(circuit, [sweep]))[0][1:]
        if currents.shape[1] != count or not np.isfinite(currents).all():
            raise SimulationError(f"{self.simulator.name} did not solve every bias")
        return currents


def trial_model(sign: int, cards: Sequence[str]) -> Model:
    """A bare subcircuit on the parameters of one ``.model``, or of each of several bins."""
    text = fill("benches/native.j2", kind="nmos" if sign > 0 else "pmos", cards=cards)
    return Model("native", "trial_device", sign, text)
