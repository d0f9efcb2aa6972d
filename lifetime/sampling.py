"""Draws the samples' shifts, and has trials run."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trapcard.batch.executors import Lost
from trapcard.batch.journal import Batch, fingerprint
from trapcard.common.arrays import Array
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits.circuit import NOMINAL_SEED
from trapcard.lifetime.circuits.damage import CircuitDamage
from trapcard.lifetime.circuits.drift import State
from trapcard.lifetime.circuits.trials import Experiment, Measures, Trial


@dataclass(frozen=True)
class Population:
    """Seeded chips. A chip is the same however many others are drawn, and at every age."""

    setup: AgingSetup
    states: Sequence[State]
    seed: int

    @cached_property
    def _increments(self) -> tuple[Any, Array]:
        """Each device's ages by rising charge, and the charge that each adds to the one before."""
        charged = np.array([state.charged for state in self.states])
        order = np.argsort(charged, axis=0, stable=True)
        steps = np.diff(np.take_along_axis(charged, order, 0), axis=0, prepend=0.0)
        return np.argsort(order, axis=0), steps

    def trial(self, number: int, age: int) -> Trial:
        """A chip at one of the ages. The defects of a less aged state stay in a more aged one."""
        rng, (ranks, steps) = np.random.default_rng([self.seed, number]), self._increments
        seed, added = int(rng.integers(NOMINAL_SEED + 1, 2**31 - 1)), np.zeros_like(steps)
        for row, step in zip(added, steps, strict=True):
            for family in self.setup.families.values():
                own = family.members
                row[own] = family.law.draw_shifts(step[own], self.setup.areas[own], len(own), rng)
        bti = np.take_along_axis(added.cumsum(axis=0), ranks, 0)[age]
        return self._with_carriers(number, age)._replace(bti=bti).trial(seed)

    def _with_carriers(self, number: int, age: int) -> CircuitDamage:
        """A device has one factor on its damage for life, and gathers charges from age to age."""
        rng, mean = np.random.default_rng([self.seed, number, 1]), self.states[age].damage
        shifts, losses = np.zeros((2, len(mean.bti)))
        factors = {
            model: own.factors(len(self.setup.members[model]), rng)
            for model, own in self.setup.scatters.items()
        }
        for step in np.diff([s.damage.carriers for s in self.states[: age + 1]], axis=0, prepend=0):
            for model, scatter in self.setup.scatters.items():
                own = self.setup.members[model]
                shifts[own] += scatter.charges(factors[model] * step[own].clip(0), rng)
                losses[own] = factors[model] * mean.carrier_losses[own]
        return mean._replace(carriers=shifts, carrier_losses=losses)


def _digest(trial: Trial) -> bytes:
    losses = b"" if trial.losses is None else trial.losses.tobytes()
    return hashlib.sha256(trial.shifts.tobytes() + losses).digest()


def _received(result: dict[str, Any]) -> Any:
    return Lost(result["error"]) if result.get("unfinished") else result


@dataclass(frozen=True)
class TrialRunner:
    """Runs trials of one experiment, and reads its measures off them."""

    experiment: Experiment
    measures: Measures
    batch: Batch

    @cached_property
    def _identity(self) -> str:
        deck, telegraph = self.experiment.deck, self.experiment.telegraph
        runner, traps = deck.runner, telegraph and (telegraph.laws, telegraph.instances)
        files = [hashlib.sha256(content).hexdigest() for content in runner.attachments.values()]
        return fingerprint(
            deck.head,
            deck.commands,
            deck.gates,
            deck.gains,
            deck.shift_by,
            runner.startup,
            runner.version,
            files,
            traps,
        )

    def run(
        self, label: str, trial: Callable[[int], Trial], count: int
    ) -> tuple[Array, dict[int, str]]:
        """The measures as [trial, measure], with NaN for a failure, and why whole trials failed."""
        keys = [
            fingerprint(self._identity, each.seed, _digest(each))
            for each in map(trial, range(count))
        ]
        values, causes = np.full((count, len(self.measures.places)), np.nan), {}
        for k, result in enumerate(self.batch.run(label, self.experiment, trial, keys, _received)):
            if isinstance(result, Lost) or "error" in result:
                causes[k] = result.cause if isinstance(result, Lost) else result["error"]
            else:
                values[k] = self.measures.row(result["values"])
        return values, causes
