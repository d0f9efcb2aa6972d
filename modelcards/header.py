"""What a rendered model says about itself: where it holds, and what was assumed."""

import math
from collections.abc import Iterator, Mapping

from trapcard.common.units import engineering
from trapcard.modelcards.card import Card, Parameter
from trapcard.physics.parameters import CARD

#: Up to this drain bias [V], noise says nothing of the pinched-off region.
_LINEAR_VD = 0.15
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
    "stress_temperature": ("aging: temperature", "K"),
    "stress_w": ("aging: W", "m"),
    "stress_l": ("aging: L", "m"),
}


def parameter_lines(card: Card) -> list[str]:
    """One line per card-wide parameter, with its error, unit, origin and meaning."""
    lines = []
    for name, parameter in card.parameters.items():
        error = "" if parameter.stderr is None else f" +/- {parameter.stderr:.2g}"
        unit = "" if parameter.unit == "1" else parameter.unit
        value = f"{parameter.value:.4g}{error} {unit}"
        lines.append(f"{name} = {value} ({parameter.origin}): {CARD[name].description}")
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
    spans = [card.validity.get(name, (0.0, 0.0)) for name in ("vg", "vd", "vb")]
    largest = max(abs(end) for span in spans for end in span)
    return float(max(_LEAST_CLAMP, math.ceil(_CLAMP_OVER_MEASURED * largest)))


def assumptions(card: Card) -> list[str]:
    """What the model does where the data say nothing, in sentences."""
    notes = list(_parameter_notes(card))
    if card.value("nt") == 0 and card.noise_law.mobility == "none":
        notes.append("No flicker noise was measured, so the model has none.")
    return [
        *notes,
        *_bias_notes(card),
        *_scaling_notes(card),
        *_noise_notes(card),
        "Gate charge follows from the fitted channel and eot; it is not measured. There are no "
        "junctions, gate leakage or self-heating.",
        f"Terminals are clamped at {voltage_limit(card):g} V from the bulk.",
    ]


def _parameter_notes(card: Card) -> Iterator[str]:
    """The parameters that the data did not determine."""
    card_wide = _assumed(card.parameters)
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
    if all(device.methods.get("saturation") for device in card.devices):
        yield "Only saturation was measured: the linear region is extrapolated."
        if "dibl" not in held:
            yield (
                "One drain bias was measured: Vt holds its DIBL, and there is no output "
                "conductance."
            )
    elif "dibl" not in held:
        yield (
            "Saturation was not measured: no DIBL, velocity saturation or output conductance. "
            "A short channel's saturation current will be too high."
        )
    if "dibl" in held and "clm" not in held:
        yield "Saturation was swept at one drain bias: gm and noise are least sure at its onset."
    if "body1" not in held:
        yield "Body bias was not measured: Vt moves by n - 1 volts per volt."


def _scaling_notes(card: Card) -> Iterator[str]:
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
    if "pinch_length" in card.parameters and highest_vd <= _LINEAR_VD:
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
