"""Names the conditions of a circuit's life that its cards have no data for."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from trapcard.common.units import ZERO_CELSIUS
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits.biases import BiasKind, UnmeasuredBias
from trapcard.lifetime.circuits.drift import State
from trapcard.lifetime.results import AgedDevice
from trapcard.modelcards.card import Card
from trapcard.modelcards.forecast import assumptions, beyond_measured, name_parameters
from trapcard.modelcards.phrases import some_of
from trapcard.physics.parameters import LASTING

#: A temperature or a voltage within this share of a card's reference is that reference.
_SAME = 0.01
#: A transistor with under this share of its model's largest shift has no stress worth a warning.
MINOR_SHIFT = 0.01
#: The parameters that carry a law to another temperature, at rest and in stress, and to another
#: voltage. The lasting defects may have their own of each.
_OF_HEAT_AT_REST = ("ea_emission", "energy_spread")
_OF_HEAT = ("ea_capture", *_OF_HEAT_AT_REST)
_OF_VOLTAGE = ("voltage_acceleration", "voltage_exponent", "voltage_bend")
_BIASES: dict[BiasKind, str] = {
    "stress_vd": "drain bias under stress was not measured, so hot carriers are left out for",
    "stress_vb": "body bias under stress was not measured, so its effect on BTI is left out for",
    "gate_sign": "a gate voltage of the wrong sign was not measured, so it counts as rest for",
    "off_state": "a high drain bias with the gate off has no law, so it counts as rest for",
}
_PASSING: dict[BiasKind, str] = {
    "stress_vd": "drain",
    "stress_vb": "body",
    "gate_sign": "reverse gate",
    "off_state": "off-state drain",
}


class Reservations(NamedTuple):
    """What limits trust in one mechanism's damage to one model's transistors.

    Attributes
    ----------
    assumed : the assumed parameters that matter
    extrapolated : for the most damaged transistor, each unmeasured condition in words
    concerned : for each such condition of any transistor, all that are under it
    """

    assumed: list[str]
    extrapolated: dict[str, str]
    concerned: dict[str, list[str]]
    notes: list[str]


class PhaseGap(NamedTuple):
    """What one phase of a mission asks of one card beyond its data.

    Attributes
    ----------
    phase : its name and temperature, in words
    extrapolated : for each condition outside the measured range, that fact in words
    assumed : the assumed parameters that carry the card's law to this phase
    """

    phase: str
    extrapolated: dict[str, str]
    assumed: list[str]

    @property
    def warning(self) -> str:
        """All of it in one sentence."""
        parts = []
        if self.extrapolated:
            parts.append(f"extrapolates: {', '.join(self.extrapolated.values())}")
        if self.assumed:
            parts.append(f"leans on assumed {name_parameters(self.assumed)}")
        return f"{self.phase} {', and '.join(parts)}"


def on_held_biases(biases: Sequence[UnmeasuredBias]) -> Iterator[str]:
    """A warning for each kind of bias that transistors are kept at, the largest voltages first."""
    for kind, words in _BIASES.items():
        peaks = _peaks([bias for bias in biases if bias.kind == kind and bias.held])
        if named := [f"{name} ({volts:.3g} V)" for name, volts in peaks.items()]:
            yield f"{words} {some_of(named)}"


def on_passing_biases(biases: Sequence[UnmeasuredBias]) -> Iterator[str]:
    """One line for all that comes with switching, which nearly every digital circuit has."""
    if passing := [bias for bias in biases if not bias.held]:
        kinds, peaks = {bias.kind for bias in passing}, _peaks(passing)
        terminals = " and ".join(name for kind, name in _PASSING.items() if kind in kinds)
        yield (
            f"{terminals} bias while switching, up to {max(peaks.values()):.2g} V, "
            f"is not modelled: {some_of(list(peaks), 3)}"
        )


def _peaks(biases: Sequence[UnmeasuredBias]) -> dict[str, float]:
    """Each transistor's largest voltage over the phases, in falling order."""
    peaks: dict[str, float] = {}
    for bias in sorted(biases, key=lambda bias: -bias.peak):
        peaks.setdefault(bias.transistor, bias.peak)
    return peaks


def transistors_beyond(
    setup: AgingSetup, model: str, devices: Mapping[str, AgedDevice]
) -> dict[str, list[str]]:
    """A model's aged transistors, by each voltage, size or temperature that was not measured."""
    card, found = setup.cards[model], defaultdict[str, list[str]](list)
    own = {name: device for name, device in devices.items() if device.model == model}
    least = MINOR_SHIFT * max(device.mechanisms["bti"].mean_dvt for device in own.values())
    alike = defaultdict(list)
    for name, device in own.items():
        if device.mechanisms["bti"].mean_dvt > least:
            alike[round(device.stress_vg, 3), device.temperature, device.w, device.l].append(name)
    keys = ("stress_vg", "stress_temperature", "stress_w", "stress_l")
    for values, names in alike.items():
        conditions = {k: v for k, v in zip(keys, values, strict=True) if k in card.validity}
        for condition in beyond_measured(card, conditions):
            found[condition] += names
    return found


def phase_gaps(setup: AgingSetup, model: str, state: State) -> Iterator[PhaseGap]:
    """Each phase of a mission that has begun, and that goes beyond a card's data.

    A phase that captures nothing counts too, as the recovery in it sets what is left of the shift.
    """
    mission = setup.mission
    if len(mission.phase) == 1:
        return
    for phase, share in enumerate(mission.schedule.shares(state.age)):
        gap = _phase_gap(setup, model, phase, state)
        if share and (gap.extrapolated or gap.assumed):
            yield gap


def _phase_gap(setup: AgingSetup, model: str, phase: int, state: State) -> PhaseGap:
    card, family, stresses = setup.cards[model], setup.families[model], state.stresses
    law, members = family.law, family.members
    name, kelvin = setup.mission.names[phase], float(stresses.temperature[phase, members].max())
    conditions, needed = {"stress_temperature": kelvin}, list[str]()
    is_other_temperature = abs(kelvin - law.temperature) > _SAME * law.temperature
    if stresses.captures[phase, members].any():
        highest = members[[stresses.voltage[phase, members].argmax()]]
        (stress,) = stresses.pulses(phase, highest, setup.mission.schedule, state.age)
        conditions["stress_vg"] = stress.vg
        if is_other_temperature:
            needed += _with_lasting(_OF_HEAT)
        if abs(stress.vg - law.stress_vg) > _SAME * law.stress_vg:
            needed += _with_lasting(_OF_VOLTAGE)
        if not law.is_one_lognormal:
            # Several parameters then share each effect, and some do next to nothing.
            notable = assumptions(card, stress)
            needed = [each for each in needed if each in notable]
    else:
        if is_other_temperature:
            needed += _OF_HEAT_AT_REST
        if length := setup.mission.phase[phase].duration:
            conditions["relax_time"] = length
    return PhaseGap(
        phase=f"phase {name.removeprefix('phase ')}, at {kelvin - ZERO_CELSIUS:.4g} C,",
        extrapolated=beyond_measured(card, conditions) if "stress_vg" in card.validity else {},
        assumed=[each for each in needed if _is_assumed(card, each)],
    )


def _is_assumed(card: Card, name: str) -> bool:
    """An error of 0 marks a parameter that the data put at a natural bound."""
    own = card.parameters.get(name)
    return own is not None and own.origin == "assumed" and own.stderr != 0


def _with_lasting(names: Sequence[str]) -> list[str]:
    return [prefix + name for name in names for prefix in ("", LASTING)]
