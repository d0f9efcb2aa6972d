"""What a rendered model says about itself: its caveats, where it holds, and what was assumed."""

import math
import re
from collections.abc import Collection, Iterator, Mapping

from trapcard.common.caveat import Topic
from trapcard.common.digest import digest
from trapcard.common.units import engineering
from trapcard.modelcards.card import Card
from trapcard.modelcards.caveats import EVERY_TOPIC, caveats_on
from trapcard.modelcards.fields import Parameter
from trapcard.modelcards.fitted_classes import LEAST_SHIFT, MOST_SHIFT, fitted_classes
from trapcard.modelcards.format_1 import has_released_law
from trapcard.modelcards.stress_range import StressRange
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.parameters import CARD
from trapcard.physics.populations import DefectPopulation
from trapcard.physics.time_constants import PowerTimes
from trapcard.templates import comment

#: Terminals are clamped at this multiple of the largest measured voltage. It was chosen to lie far
#: beyond any bias in use, so that the clamp acts only on stray Newton steps.
_CLAMP_OVER_MEASURED = 3
#: The lowest clamp [V], chosen likewise, for cards that were measured at small voltages only.
_LEAST_CLAMP = 6
#: The label and the unit of each key of a card's `validity`.
_RANGES = {
    "w": ("W", "m"),
    "l": ("L", "m"),
    "temperature": ("temperature", "K"),
    "vg": ("Vgs", "V"),
    "vd": ("Vds", "V"),
    "vb": ("Vbs", "V"),
    "noise_vg": ("noise: Vgs", "V"),
    "noise_vd": ("noise: Vds", "V"),
    "frequency": ("noise: frequency", "Hz"),
    "stress_vg": ("aging: stress Vgs", "V"),
    "stress_time": ("aging: stress time", "s"),
    "relax_time": ("aging: time at rest", "s"),
    "duty": ("aging: duty", ""),
    "stress_temperature": ("aging: temperature", "K"),
    "stress_w": ("aging: W", "m"),
    "stress_l": ("aging: L", "m"),
    "hc_stress_vg": ("hot carriers: stress Vgs", "V"),
    "stress_vd": ("hot carriers: stress Vds", "V"),
    "stress_vsb": ("hot carriers: stress Vsb", "V"),
    "hc_stress_time": ("hot carriers: stress time", "s"),
    "hc_stress_temperature": ("hot carriers: temperature", "K"),
    "hc_stress_l": ("hot carriers: L", "m"),
}
#: The most warnings in a header, so that it stays about a page long.
_MAX_WARNINGS = 20
#: The error that a model's classes of defects stay within, unless their fit found a larger one.
_USUAL_CLASS_ERROR = 0.03
#: The laws of flicker noise in words. Any other goes by its name alone.
_LAWS = {
    "classic": "number fluctuations with correlated mobility",
    "integrated": "number fluctuations with correlated mobility, summed along the channel",
    "hooge": "Hooge's mobility fluctuations",
    **dict.fromkeys(("eq1", "eq15"), "number fluctuations under Coulomb scattering"),
    **dict.fromkeys(("eq2", "eq13", "eq14"), "mobility fluctuations under Coulomb scattering"),
}


def caveat_lines(card: Card, model: str, topics: Collection[Topic] = EVERY_TOPIC) -> list[str]:
    """The caveats of one of the card's models, which is named as in the checks."""
    return [caveat.text for caveat in caveats_on(card, topics, [model])]


def with_short_header(
    text: str, card: Card, model: str, topics: Collection[Topic] = EVERY_TOPIC
) -> str:
    """A SPICE library with no full header, with the caveats and the noise law below its title."""
    caveats = [comment(line, "*   ") for line in caveat_lines(card, model, topics)]
    lines = ["* Caveats", *caveats] if caveats else []
    lines.append(comment(f"The card's flicker noise: {noise_law_line(card)}"))
    title, rest = re.split(r"\n(?!\*   )", text, maxsplit=1)  # a long title wraps, indented
    return "\n".join([title, "*", *lines, "*", rest])


def noise_law_line(card: Card) -> str:
    """The laws of flicker noise that are in effect, with their names on the card."""
    law = card.noise_law
    names: list[str] = [law.trap] if card.value("nt") > 0 else []
    names += [law.mobility] if law.mobility != "none" else []
    laws = [f"{_LAWS[name]} ({name})" if name in _LAWS else name for name in names]
    if "vd_crossover" in card.parameters:
        return " above vd_crossover, and below it ".join(laws)
    return ", plus ".join(laws) or "none"


def aging_lines(card: Card) -> list[str]:
    """The card's laws of aging, and how far its static and dynamic models follow that of BTI."""
    return [*_bti_lines(card), *_carrier_lines(card)]


def law_lines(card: Card) -> list[str]:
    """Those laws alone."""
    return [*([aging_law_line(card)] if card.aging else []), *_carrier_lines(card)]


def _carrier_lines(card: Card) -> list[str]:
    if not (own := card.hot_carriers):
        return []
    family = f" The rate law is that of {own.families[0].name}." if own.families else ""
    return [
        f"Hot carriers: the damage is a saturating power of an age, and never recovers.{family} A "
        f"second is a second of age at |Vgs| = {own.stress_vg:g} V, |Vds| = {own.stress_vd:g} V, "
        f"{own.temperature:g} K and L = {engineering(own.l, 'm')}. The damage acts alike in both "
        "directions of the channel, and a transistor that is off takes none."
    ]


def _bti_lines(card: Card) -> list[str]:
    if not card.aging:
        return []
    if has_released_law(card):
        return [aging_law_line(card)]
    stresses = StressRange.modelled(card)
    error = max(_USUAL_CLASS_ERROR, fitted_classes(card.defect_law(), stresses).worst_error)
    lines = [
        aging_law_line(card),
        f"The model follows that law within {error:.0%} for {stresses.in_words()}, where "
        f"the shift is {engineering(LEAST_SHIFT, 'V')} to {engineering(MOST_SHIFT, 'V')}. Beyond "
        "the measured range, the law itself extrapolates.",
    ]
    if any(own.acceleration.voltage_exponent for own in card.defect_law().populations):
        lines.append(
            "Dynamic aging fills the defects of a class as one. Under a lower stress that follows "
            "a higher one, it can add too little."
        )
    return lines


def aging_law_line(card: Card) -> str:
    """The family of the law of aging, and how each of its populations grows."""
    law, families = card.defect_law(), card.require_aging().families
    parts = [
        f"{kind} defects {_population_in_words(population)}."
        for kind, population in zip(("Recoverable", "Lasting"), law.populations, strict=False)
    ]
    if families:
        parts.insert(0, f"Family: {families[0].name}.")
    if law.energy_spread:
        parts.append("Slower defects have higher activation energies.")
    return " ".join(parts)


def _population_in_words(population: DefectPopulation) -> str:
    times, exponent = population.capture_times, population.acceleration.voltage_exponent
    if isinstance(times, PowerTimes):
        in_time = f"charge as t^{times.time_exponent:.2g}, without end"
    else:
        in_time = "have lognormal capture times, and saturate"
    if not exponent:
        return in_time
    return f"{in_time}; their number grows as V^{exponent:.2g} near the reference stress"


def warning_lines(card: Card) -> list[str]:
    """The card's most serious warnings, but for those that are caveats too."""
    caveats = caveat_lines(card, "spice")
    lines = digest(warning for warning in card.warnings if warning not in caveats)
    return lines[:_MAX_WARNINGS] + ["More are on the card."] * (len(lines) > _MAX_WARNINGS)


def parameter_lines(card: Card) -> list[str]:
    """One line per card-wide parameter, with its error, unit, origin and meaning."""
    lines = []
    for name, parameter in card.parameters.items():
        error = "" if parameter.stderr is None else f" +/- {parameter.stderr:.2g}"
        unit = "" if parameter.unit == "1" else parameter.unit
        value = f"{parameter.value:.4g}{error} {unit}"
        origin = "not used" if name in card.unused_parameters else parameter.origin
        lines.append(f"{name} = {value} ({origin}): {CARD[name].description}")
    return lines


def range_lines(card: Card) -> list[str]:
    """The measured ranges, with the signs that a circuit sees."""
    lines = []
    for key, span in card.validity.items():
        label, unit = _RANGES.get(key, (key, ""))
        sign = card.sign if unit == "V" else 1
        # Adding zero turns -0.0 into 0.0.
        low, high = (engineering(sign * value + 0.0, unit) for value in span)
        lines.append(f"{label} {low} only" if low == high else f"{label} {low} to {high}")
    return lines


def voltage_limit(card: Card) -> float:
    """The voltage from the bulk [V] at which a model clamps its terminals."""
    spans = [card.validity.get(name, (0.0, 0.0)) for name in ("vg", "vd", "vb", "stress_vd")]
    largest = max(abs(end) for span in spans for end in span)
    return float(max(_LEAST_CLAMP, math.ceil(_CLAMP_OVER_MEASURED * largest)))


def assumptions(card: Card) -> list[str]:
    """What the model does where the data say nothing, in sentences."""
    notes = list(_parameter_notes(card))
    if not card.has_flicker_noise:
        notes.append("No flicker noise was measured, so the model has none.")
    return [
        *notes,
        *_bias_notes(card),
        *scaling_notes(card),
        *_noise_notes(card),
        "Gate charge follows from the fitted channel and eot; it is not measured. There are no "
        "junctions, gate leakage or self-heating.",
        f"Terminals are clamped at {voltage_limit(card):g} V from the bulk.",
    ]


def _parameter_notes(card: Card) -> Iterator[str]:
    """The parameters that the data did not determine."""
    card_wide = [name for name in _assumed(card.parameters) if name not in card.unused_parameters]
    if card_wide:
        yield f"Assumed values: {', '.join(card_wide)}."
    of_devices = {name for device in card.devices for name in _assumed(device.channel)}
    if of_devices:
        yield f"Barely determined for some devices: {', '.join(sorted(of_devices))}."


def _assumed(parameters: Mapping[str, Parameter]) -> list[str]:
    return [name for name, parameter in parameters.items() if parameter.origin == "assumed"]


def _bias_notes(card: Card) -> Iterator[str]:
    """The regions of bias that no sweep reached, as told by the parameters that no device holds."""
    held = {name for device in card.devices for name in device.second_order}
    lowest_vd, highest_vd = card.validity.get("vd", (0.0, 0.0))
    saturated = all(device.methods.get("saturation") for device in card.devices)
    if saturated or lowest_vd > LINEAR_VD:
        measured = "saturation" if saturated else f"a drain bias of {lowest_vd:.3g} V or more"
        yield f"Only {measured} was measured: the linear region is extrapolated."
        if "dibl" not in held:
            yield (
                "One drain bias was measured: Vt holds its DIBL, and there is no output "
                "conductance."
            )
    elif "dibl" not in held and highest_vd > LINEAR_VD:
        yield f"The sweeps reach a drain bias of {highest_vd:.3g} V, but the model has no DIBL."
    elif "dibl" not in held:
        yield (
            "Saturation was not measured: no DIBL, velocity saturation or output conductance. "
            "A short channel's saturation current will be too high."
        )
    if "dibl" in held and "clm" not in held:
        yield "Saturation was swept at one drain bias: gm and noise are least sure at its onset."
    if "body1" not in held:
        yield "Body bias was not measured: Vt moves by n - 1 volts per volt."


def scaling_notes(card: Card) -> Iterator[str]:
    """The directions in which a single value was measured."""
    if len({device.temperature for device in card.devices}) == 1:
        yield "One temperature was measured: only kT/q follows the circuit's, not Vt or mobility."
    if len({device.w for device in card.devices}) == 1:
        yield "One width was measured: current scales with W, with no narrow-width effect."
    if len({device.l for device in card.devices}) == 1:
        yield "One length was measured: current scales with 1/L, with no short-channel effect."


def _noise_notes(card: Card) -> Iterator[str]:
    """What the noise rests on in saturation, across sizes, and in its white floor."""
    _, highest_vd = card.validity.get("noise_vd", (0.0, 0.0))
    if "pinch_length" in card.parameters and highest_vd <= LINEAR_VD:
        yield (
            "Noise was measured only in the linear region: in saturation it rests on an assumed "
            "pinch_length."
        )
    if card.noise_by_size:
        yield (
            "Nt or thermal noise differ by size. The values above are their means, and the card's "
            "noise_by_size has each."
        )
    floor = card.methods.get("white_noise", {}).get("floor", {})
    unmeasured = "Thermal noise follows from the fitted channel; it is not measured."
    yield str(floor.get("note", unmeasured))
