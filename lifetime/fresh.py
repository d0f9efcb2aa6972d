"""The runs of the fresh circuit, which tell its measures and what they change from."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trapcard.batch.journal import Batch
from trapcard.common.arrays import Array
from trapcard.lifetime.baseline import explaining_failure, require_the_same, run_unshifted
from trapcard.lifetime.circuits import scripts
from trapcard.lifetime.circuits.circuit import NOMINAL_SEED
from trapcard.lifetime.circuits.trials import Experiment, Measures, Trial
from trapcard.lifetime.preparation import AgingSetup
from trapcard.lifetime.sampling import Population, TrialRunner

#: Unless told, a trial may take this many times as long as the fresh run, and at least so long (s).
_PATIENCE, _LEAST_TIMEOUT = 50, 120.0


@dataclass(frozen=True)
class FreshRuns:
    """The fresh circuit's measures: as written, and with its gate sources at zero.

    `chips` has those of each fresh sample, as [sample, measure]. If the netlist draws random
    numbers, `offset` takes the values of its one nominal draw to the mean of those.
    """

    trials: TrialRunner
    fresh: Array
    unshifted: Array
    is_random: bool
    chips: Array
    offset: Array

    def mean_circuit(self, label: str, trial: Callable[[int], Trial], count: int) -> Array:
        """The measures of some trials with the nominal draw, as [trial, measure]."""
        return self.trials.run(label, trial, count)[0] + self.offset

    def with_drawn_chips(self, population: Population) -> "FreshRuns":
        """Each chip is simulated fresh, with the seed that it has when aged, and with no RTN."""
        quiet = replace(self.trials, experiment=Experiment(self.trials.experiment.deck))
        zero = np.zeros(len(population.setup.circuit.gates))
        chips, _ = quiet.run(
            "fresh samples", lambda k: Trial(zero, population.trial(k, 0).seed), len(self.chips)
        )
        known_ones = np.isfinite(chips - self.fresh)
        offset = np.where(known_ones, chips - self.fresh, 0).sum(axis=0) / known_ones.sum(
            axis=0
        ).clip(1)
        return replace(
            self,
            fresh=self.fresh + offset,
            unshifted=self.unshifted + offset,
            chips=chips,
            offset=offset,
        )


def run_fresh(setup: AgingSetup, samples: int, rtn: bool, batch: Batch) -> FreshRuns:
    """Those of a forecast with so many `samples`."""
    circuit, zero = setup.circuit, np.zeros(len(setup.circuit.gates))
    script, telegraph = scripts.measuring(circuit.netlist), rtn and setup.telegraph()
    written, deck = circuit.uncut().deck(script), circuit.deck(script)
    with explaining_failure(circuit.netlist.path, "the fresh circuit"):
        began = time.perf_counter()
        fresh = written.values(zero[:0])
        timeout = max(_PATIENCE * (time.perf_counter() - began), _LEAST_TIMEOUT)
        is_random = circuit.is_random and written.values(zero[:0], NOMINAL_SEED + 1) != fresh
    runner = replace(deck.runner, timeout=deck.runner.timeout or timeout)
    deck, outputs = replace(deck, runner=runner), [fresh]
    unshifted = run_unshifted(deck, circuit.netlist.path)
    if any(len(printed) > 1 for printed in fresh.values()):  # are they one measure, or several?
        outputs.append(Experiment(deck)(Trial(zero + 0.01)).get("values", {}))
    measures = Measures.of(scripts.declared_measures(circuit.netlist), outputs)
    require_the_same(
        deck, measures, measures.row(fresh), measures.row(unshifted), circuit.netlist.path
    )
    traps = replace(telegraph, deck=replace(telegraph.deck, runner=runner)) if telegraph else None
    trials = TrialRunner(Experiment(deck, traps), measures, batch)
    row = measures.row(fresh)
    chips = np.broadcast_to(row, (samples * bool(len(row)), len(row)))
    return FreshRuns(trials, row, measures.row(unshifted), is_random, chips, np.zeros(len(row)))
