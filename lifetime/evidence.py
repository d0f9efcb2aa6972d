"""How far the cards can be trusted under a circuit's stress."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.caveat import Caveat, Topic
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.carrier_evidence import (
    carrier_errors_by_card,
    carrier_reservations,
    has_carrier_errors,
)
from trapcard.lifetime.circuits.biases import BIASED
from trapcard.lifetime.circuits.damage import CircuitDamage
from trapcard.lifetime.circuits.drift import State
from trapcard.lifetime.intervals import CarrierErrors, ShiftErrors, shift_errors
from trapcard.lifetime.results import AgedDevice
from trapcard.lifetime.unmeasured import MINOR_SHIFT, Reservations, phase_gaps, transistors_beyond
from trapcard.modelcards.card import Card
from trapcard.modelcards.caveats import caveats_on
from trapcard.modelcards.forecast import assumptions, extrapolations, forecast_warnings
from trapcard.modelcards.phrases import some_of
from trapcard.modelcards.unvaried import unvaried_conditions
from trapcard.physics.occupancy import Stress


@dataclass(frozen=True)
class Evidence:
    """How far the cards can be trusted. The fields but `errors` are those of `CircuitForecast`.

    `errors` has an entry for each card that gives some.
    """

    errors: list[ShiftErrors]
    assumed: dict[str, list[str]]
    extrapolated: dict[str, list[str]]
    unmeasured: dict[str, list[str]]
    warnings: list[str]


def assess_cards(setup: AgingSetup, state: State, devices: dict[str, AgedDevice]) -> Evidence:
    """Each card is judged at its leading transistors, then at the others and in each phase."""
    found = Evidence(list(_errors_by_card(setup, state, list(devices.values()))), {}, {}, {}, [])
    notes: dict[str, list[str]] = {}
    widths = np.zeros(len(devices))
    for errors in found.errors:
        widths[errors.devices] = errors.factors[1] / errors.factors[0]
    of_carriers: dict[str, CarrierErrors] = {}
    for models, own in carrier_errors_by_card(setup, state):
        of_carriers |= dict.fromkeys(models, own)
        found.errors.extend([own] if has_carrier_errors(setup.cards[models[0]]) else [])
    for model, card in setup.cards.items():
        parts = [_bti_reservations(setup, model, state, devices, widths)] if card.aging else []
        if card.hot_carriers:
            parts.append(carrier_reservations(setup, model, state, of_carriers.get(model)))
        assumed = _each_once(*(part.assumed for part in parts))
        beyond = {key: words for part in parts for key, words in part.extrapolated.items()}
        concerned = {key: list(names) for part in parts for key, names in part.concerned.items()}
        gaps = list(phase_gaps(setup, model, state)) if card.aging else []
        outside = _each_once(beyond, *(gap.extrapolated for gap in gaps), concerned)
        unvaried = unvaried_conditions(card) if card.aging else {}
        notes[model] = [
            *forecast_warnings(card, assumed, beyond),
            *(own.warning for key, own in unvaried.items() if key in outside),
            *(gap.warning for gap in gaps),
            *(
                f"{condition} is outside the measured range for {some_of(names)}"
                for condition, names in concerned.items()
                if condition not in beyond
            ),
            *(note for part in parts for note in part.notes),
        ]

        for bias in (bias for bias in setup.biases if bias.model == model):
            concerned.setdefault(bias.kind, []).append(bias.transistor)
        for condition, names in concerned.items():
            found.unmeasured.setdefault(condition, []).extend(dict.fromkeys(names))
        found.assumed[model] = _each_once(assumed, *(gap.assumed for gap in gaps))
        found.extrapolated[model] = _each_once(outside, concerned)
    found.warnings.extend(by_models(notes))
    return found


def _bti_reservations(
    setup: AgingSetup, model: str, state: State, devices: dict[str, AgedDevice], widths: Array
) -> Reservations:
    """`widths` are the ratios of the ends of each device's interval."""
    card, listed = setup.cards[model], list(devices.values())
    leading = [listed[k] for k in _leading(setup.members[model], state.shifts, widths)]
    stresses = [_stress_of(device, state.age) for device in leading]
    return Reservations(
        assumed=_each_once(*(assumptions(card, stress) for stress in stresses)),
        extrapolated=extrapolations(card, stresses[0], leading[0].w, leading[0].l),
        concerned=transistors_beyond(setup, model, devices),
        notes=list(_stress_notes(setup, model, state, devices)),
    )


def _stress_of(device: AgedDevice, age: float) -> Stress:
    return Stress(device.stress_vg, age, device.temperature, float(f"{device.duty:.6g}"))


def _has_errors(card: Card) -> bool:
    aging = card.require_aging()
    return bool(aging.modes or aging.families or aging.departure)


def _errors_by_card(
    setup: AgingSetup, state: State, devices: Sequence[AgedDevice]
) -> Iterator[ShiftErrors]:
    """Models that were given the same card share its errors."""
    uncertain = [model for model, card in setup.cards.items() if card.aging and _has_errors(card)]
    for models in setup.grouped_by_card(uncertain):
        card, groups = setup.cards[models[0]], [setup.families[model].members for model in models]
        members = np.concatenate(groups)
        if card.format_version > 1:
            places = list(map(list(setup.families).index, models))
            life = state.life(places, members, setup.mission.schedule)
            yield shift_errors(card.ensemble(), state, members, life)
            continue
        # Such a card keeps its one interval for each model: that of its most shifted transistor.
        worst = [_stress_of(devices[own[state.shifts[own].argmax()]], state.age) for own in groups]
        factors = card.ensemble().factors(worst).repeat(list(map(len, groups)), axis=1)
        yield ShiftErrors(members, factors, patterns=np.ones((1, len(members))))


def _leading(members: Index, shifts: Array, widths: Array) -> list[int]:
    """The most shifted member, and one whose interval is wider, if its shift is not minor."""
    most = int(members[shifts[members].argmax()])
    notable = members[shifts[members] >= MINOR_SHIFT * shifts[most]]
    widest = int(notable[widths[notable].argmax()])
    return [most, widest] if widths[widest] > widths[most] else [most]


def _each_once(*groups: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(chain(*groups)))


def _stress_notes(
    setup: AgingSetup, model: str, state: State, devices: dict[str, AgedDevice]
) -> Iterator[str]:
    """Where the intervals or the shifts of one model's transistors are not what they seem."""
    names, listed, family = list(devices), list(devices.values()), setup.families[model]
    own, rest = family.members, family.law.relax_vg
    if not _has_errors(setup.cards[model]):
        yield "the card gives no errors for its aging, so the intervals leave those out"
    if below := [names[k] for k in own if BIASED < listed[k].stress_vg <= rest]:
        yield (
            f"the card has no aging up to its resting voltage, {rest:g} V, "
            f"and these stay below it: {some_of(below)}"
        )
    elif not state.damage.shifts[own].any() and state.age:
        yield "no transistor is under stress; check the sources and the polarity"
    if slow := [names[k] for k in own if state.rippling[k] > 0.02 * state.shifts[k] > 0]:
        yield (
            "the transient is so long that some defects would follow its waveform; "
            f"the shift is that of a faster one for {some_of(slow)}"
        )


def card_caveats(setup: AgingSetup, rtn: bool) -> dict[str, list[Caveat]]:
    """For each model, the caveats on those parts of its card that the forecast uses.

    Current and noise are the netlist's own, unless it places the subcircuit rendered from the card.
    """
    found = {}
    for model, card in setup.cards.items():
        topics: list[Topic] = ["aging", "rtn"] if rtn else ["aging"]
        instance = setup.circuit.instances[setup.members[model][0]]
        if model == card.name.lower() and instance.is_subcircuit:
            topics += ["dc", "noise"]
        found[model] = caveats_on(card, topics)
    return found


def by_models(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Each note once, after the names of the models that it is about."""
    models_by_note = defaultdict(list)
    for model, own in notes.items():
        for note in own:
            models_by_note[note].append(model)
    return [f"{', '.join(models)}: {note}" for note, models in models_by_note.items()]


def corners(state: State, evidence: Evidence) -> list[CircuitDamage]:
    """The mean damage, then that at both ends of each pattern of each card's errors."""
    return [state.damage, *(each for own in evidence.errors for each in own.corners(state.damage))]
