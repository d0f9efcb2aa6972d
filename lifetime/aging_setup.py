"""A circuit with its cards and its phases of use, ready to run."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.errors import DataError
from trapcard.lifetime.baseline import Baseline
from trapcard.lifetime.circuits.biases import UnmeasuredBias
from trapcard.lifetime.circuits.carriers import CarrierGroup
from trapcard.lifetime.circuits.circuit import Circuit
from trapcard.lifetime.circuits.drift import Drift, State
from trapcard.lifetime.circuits.loads import Family, Phase
from trapcard.lifetime.circuits.telegraph import Telegraph
from trapcard.lifetime.mission import Mission
from trapcard.modelcards.card import Card
from trapcard.physics.hot_carriers import CarrierScatter


@dataclass(frozen=True)
class AgingSetup:
    """`phases` drive the transistors of `circuit`. `inputs` are all the files that were read.

    `biases` are those that the fresh circuit has in any phase, and that no card has data for.
    """

    circuit: Circuit
    baseline: Baseline
    cards: Mapping[str, Card]
    mission: Mission
    phases: Sequence[Phase]
    stress: Sequence[str]
    inputs: Sequence[Path]
    warnings: Sequence[str]
    biases: Sequence[UnmeasuredBias]

    @cached_property
    def members(self) -> dict[str, Index]:
        """The places of each model's transistors."""
        models = np.array([instance.model for instance in self.circuit.instances])
        return {model: np.flatnonzero(models == model) for model in self.cards}

    @cached_property
    def families(self) -> dict[str, Family]:
        """By the name of each model that has BTI."""
        return {
            model: Family(card.defect_law(), card.sign, self.members[model], card.carrier_law())
            for model, card in self.cards.items()
            if card.aging
        }

    @cached_property
    def carrier_groups(self) -> dict[str, CarrierGroup]:
        """By the name of each model that has hot carriers."""
        return carrier_groups_of(self.cards, self.circuit)

    @cached_property
    def scatters(self) -> dict[str, CarrierScatter]:
        """Those of the members of each of the `carrier_groups`."""
        return {
            model: self.cards[model].carrier_scatter(self.areas[group.members])
            for model, group in self.carrier_groups.items()
        }

    def grouped_by_card(self, models: Iterable[str]) -> list[list[str]]:
        """Some of the models, with those together that were given the same card."""
        models_by_card = defaultdict(list)
        for model in models:
            models_by_card[self.cards[model].model_dump_json()].append(model)
        return list(models_by_card.values())

    def drift(self) -> Drift:
        """What ages the mean circuit."""
        loss_per_volt = np.zeros(len(self.circuit.instances))
        for model, family in self.families.items():
            loss_per_volt[family.members] = self.cards[model].loss_per_volt().value
        families, groups = list(self.families.values()), list(self.carrier_groups.values())
        return Drift(families, self.phases, self.mission.schedule, groups, loss_per_volt)

    @cached_property
    def areas(self) -> Array:
        """Each transistor's gate area."""
        return np.array([instance.w * instance.l for instance in self.circuit.instances])

    def sigmas(self, state: State) -> Array:
        """The spread of each transistor's shift [V]."""
        sigmas = np.zeros(len(state.charged))
        for family in self.families.values():
            own = family.members
            sigmas[own] = family.law.spread(state.charged[own], self.areas[own])
        for model, scatter in self.scatters.items():
            own = self.members[model]
            sigmas[own] = np.sqrt(sigmas[own] ** 2 + scatter.variance(state.damage.carriers[own]))
        return sigmas

    def telegraph(self) -> Telegraph:
        """What adds RTN to a sample."""
        laws = {m: (c.defect_law(), rtn) for m, c in self.cards.items() if (rtn := c.rtn_law())}
        if not laws:
            raise DataError(
                "no card has RTN traps", "Leave out --rtn, or fit traces that show some."
            )
        deck = self.circuit.probing(None, {})
        return Telegraph(deck, self.circuit.instances, laws)


def carrier_groups_of(cards: Mapping[str, Card], circuit: Circuit) -> dict[str, CarrierGroup]:
    groups = {}
    for model, card in cards.items():
        if law := card.carrier_law():
            own = {k: i.l for k, i in enumerate(circuit.instances) if i.model == model}
            groups[model] = CarrierGroup(
                law, card.sign, np.array(list(own)), np.array(list(own.values()))
            )
    return groups
