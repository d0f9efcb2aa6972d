"""The runs of the fresh circuit, which tell its measures and what they change from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trapcard.batch.journal import Batch
from trapcard.common.arrays import Array
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits.trials import Experiment, Trial
from trapcard.lifetime.sampling import Population, TrialRunner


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
    baseline, traps = setup.baseline, None
    if rtn:
        traps = setup.telegraph()
        traps = replace(traps, deck=replace(traps.deck, runner=baseline.deck.runner))
    trials = TrialRunner(Experiment(baseline.deck, traps), baseline.measures, batch)
    row = baseline.fresh
    chips = np.broadcast_to(row, (samples * bool(len(row)), len(row)))
    return FreshRuns(trials, row, baseline.unshifted, baseline.is_random, chips, np.zeros(len(row)))
