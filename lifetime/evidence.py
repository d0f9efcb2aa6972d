"""Each device's stress in a few numbers, and how far the cards can be trusted under it."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Z_95
from trapcard.lifetime.circuits.drift import State
from trapcard.lifetime.preparation import AgingSetup, some_of
from trapcard.lifetime.results import AgedDevice
from trapcard.modelcards.forecast import forecast_warnings, shift_uncertainty
from trapcard.physics.occupancy import Stress

#: A gate voltage (V) above this is a bias, and not a transistor that is off.
_BIASED = 0.25


def describe_devices(setup: AgingSetup, state: State) -> dict[str, AgedDevice]:
    """A device's stress is that of the phase in which it captures most."""
    loads, instances = state.loads, setup.circuit.instances
    capture = np.array([load.exposure.capture for load in loads])
    capture *= setup.mission.schedule.shares(state.age)[:, None]
    voltages = np.array([load.voltage for load in loads])
    main = np.where(capture.any(axis=0), capture.argmax(axis=0), voltages.argmax(axis=0))
    voltage, duty = voltages[main, np.arange(len(main))], np.zeros(len(main))
    for family in setup.families.values():
        for k, load in enumerate(loads):
            own = family.members[main[family.members] == k]
            steady = family.law.factors_at(voltage[own], load.temperature)[0]
            duty[own] = (capture[:, own].sum(axis=0) / steady.clip(1e-300)).clip(0, 1)
    kelvin = np.array([load.temperature for load in loads])[main]
    rows = np.column_stack([state.shifts, setup.sigmas(state.charged), voltage + 0.0, duty, kelvin])
    return {
        instance.name: AgedDevice(instance.model, instance.w, instance.l, *row)
        for instance, row in zip(instances, rows.tolist(), strict=True)
    }


@dataclass(frozen=True)
class Evidence:
    """`factors` take each model's mean shifts to the ends of their 95% interval, if it has one."""

    factors: dict[str, float]
    assumed: dict[str, list[str]]
    extrapolated: dict[str, list[str]]
    warnings: list[str]


def assess_cards(setup: AgingSetup, state: State, devices: dict[str, AgedDevice]) -> Evidence:
    """Each card is judged at the stress of its most shifted transistor."""
    found = Evidence({}, {}, {}, [])
    names, listed = list(devices), list(devices.values())
    models_by_note = defaultdict(list)
    for model, family in setup.families.items():
        card, own, rest = setup.cards[model], family.members, family.law.relax_vg
        worst = listed[own[state.shifts[own].argmax()]]
        stress = Stress(worst.stress_vg, state.age, worst.temperature, round(worst.duty, 6))
        relative, assumed, beyond = shift_uncertainty(card, stress, worst.w, worst.l)
        if card.require_aging().modes:
            found.factors[model] = math.exp(min(Z_95 * relative, 20))
        found.assumed[model], found.extrapolated[model] = assumed, list(beyond)
        notes = forecast_warnings(card, assumed, beyond)
        if model not in found.factors:
            notes.append("the card gives no errors for its aging, so the intervals leave those out")
        if below := [names[k] for k in own if _BIASED < listed[k].stress_vg <= rest]:
            notes.append(
                f"the card has no aging up to its resting voltage, {rest:g} V, "
                f"and these stay below it: {some_of(below)}"
            )
        elif not state.shifts[own].any() and state.age:
            notes.append("no transistor is under stress; check the sources and the polarity")
        if slow := [names[k] for k in own if state.rippling[k] > 0.02 * state.shifts[k] > 0]:
            notes.append(
                "the transient is so long that some defects would follow its waveform; "
                f"the shift is that of a faster one for {some_of(slow)}"
            )
        for note in notes:
            models_by_note[note].append(model)
    found.warnings.extend(f"{', '.join(own)}: {note}" for note, own in models_by_note.items())
    return found


def with_intervals(devices: dict[str, AgedDevice], evidence: Evidence) -> dict[str, AgedDevice]:
    """The devices, each with its model's interval."""
    return {
        name: replace(
            device, mean_dvt_interval=(device.mean_dvt / factor, device.mean_dvt * factor)
        )
        if (factor := evidence.factors.get(device.model))
        else device
        for name, device in devices.items()
    }


def corners(setup: AgingSetup, state: State, evidence: Evidence) -> list[Array]:
    """The mean shifts, then those with each card alone at its low and at its high end."""
    cards = {model: setup.cards[model].model_dump_json() for model in evidence.factors}
    shifts = [state.shifts]
    for card in dict.fromkeys(cards.values()):
        factors = np.ones(len(state.shifts))
        for model in (model for model, own in cards.items() if own == card):
            factors[setup.families[model].members] = evidence.factors[model]
        shifts += [state.shifts / factors, state.shifts * factors]
    return shifts
