"""How far a card's law of hot carriers can be trusted under a circuit's stress."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits.drift import State
from trapcard.lifetime.circuits.ranking import NEGLIGIBLE
from trapcard.lifetime.intervals import CarrierErrors, carrier_errors_of
from trapcard.lifetime.unmeasured import MINOR_SHIFT, Reservations
from trapcard.modelcards.card import Card
from trapcard.modelcards.drain_forecast import NO_BTI, carrier_assumptions, unvaried_warnings
from trapcard.modelcards.forecast import beyond_measured
from trapcard.modelcards.phrases import some_of

#: With larger steps of voltage [V] where the damage is done, a transient does not resolve an edge.
COARSE_JUMP = 0.15


def has_carrier_errors(card: Card) -> bool:
    """Whether it says how uncertain its law is."""
    return bool(card.hot_carriers and (card.hot_carriers.families or card.hot_carriers.departure))


def carrier_errors_by_card(
    setup: AgingSetup, state: State
) -> Iterator[tuple[list[str], CarrierErrors]]:
    """Each with the models that were given its card, and so share it."""
    for models in setup.grouped_by_card(setup.carrier_groups):
        groups = [setup.carrier_groups[model] for model in models]
        joined = replace(
            groups[0],
            members=np.concatenate([group.members for group in groups]),
            lengths=np.concatenate([group.lengths for group in groups]),
        )
        ensemble = setup.cards[models[0]].carrier_ensemble()
        if ensemble and (
            errors := carrier_errors_of(ensemble, joined, state, setup.mission.schedule)
        ):
            yield models, errors


def carrier_reservations(
    setup: AgingSetup, model: str, state: State, errors: CarrierErrors | None
) -> Reservations:
    """Transistors with a small part of the model's largest damage are not worth a warning."""
    card, group, stress = setup.cards[model], setup.carrier_groups[model], state.carrier_stress
    sizes = state.damage.carrier_sizes[group.members]
    notes = [] if card.aging else [NO_BTI]
    if not errors or sizes.max() < NEGLIGIBLE:
        return Reservations([], {}, {}, notes)
    notable = np.flatnonzero(sizes >= MINOR_SHIFT * sizes.max())
    leading: dict[str, str] = {}
    concerned, coarse = defaultdict[str, list[str]](list), []
    for place in notable[np.argsort(-sizes[notable], stable=True)].tolist():
        k = group.members[place]
        name = setup.circuit.instances[k].name
        conditions = {
            "hc_stress_vg": round(float(stress.vg[k]), 3),
            "stress_vd": round(float(stress.vd[k]), 3),
            "stress_vsb": round(float(stress.vsb[k]), 2) + 0.0,
            "hc_stress_temperature": float(stress.temperature[k]),
            "hc_stress_l": float(group.lengths[place]),
        }
        beyond = beyond_measured(card, conditions)
        if place == sizes.argmax():
            leading = beyond | beyond_measured(card, {"hc_stress_time": state.age})
        for condition in beyond:
            concerned[condition].append(name)
        if stress.jump[k] > COARSE_JUMP:
            coarse.append(name)
    notes += unvaried_warnings(card, concerned)
    if not has_carrier_errors(card):
        notes.append("the card gives no errors for hot carriers, so the intervals leave those out")
    if coarse:
        notes.append(
            f"the transient takes steps of over {COARSE_JUMP:g} V through the edges at which hot "
            f"carriers act, so their damage is rough for {some_of(coarse)}. Shorten .tran's step"
        )
    assumed = carrier_assumptions(card, group.law, errors.history)
    return Reservations(assumed, leading, dict(concerned), notes)
