"""What a rendered model says about itself: where it holds, and what was assumed."""

import math

from trapcard.common.units import engineering
from trapcard.modelcards.card import Card, Parameter
from trapcard.physics.parameters import CARD

#: Up to this drain bias (V), noise says nothing of the pinched-off region.
_LINEAR_VD = 0.15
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


def with_error(parameter: Parameter) -> str:
    """``0.497 +/- 0.01``."""
    error = "" if parameter.stderr is None else f" +/- {parameter.stderr:.2g}"
    return f"{parameter.value:.4g}{error}"


def parameter_lines(card: Card) -> list[str]:
    """One line per card-wide parameter."""
    return [
        f"{name} = {with_error(p)} {p.unit if p.unit != '1' else ''} ({p.origin}): "
        + CARD[name].description
        for name, p in card.parameters.items()
    ]


def range_lines(card: Card) -> list[str]:
    """The measured ranges, with the signs that a circuit sees."""
    lines = []
    for key, span in card.validity.items():
        name, unit = _RANGES.get(key, (key, ""))
        sign = -1 if unit == "V" and card.polarity == "p" else 1
        low, high = (engineering(sign * value + 0.0, unit) for value in span)
        lines.append(f"{name} {low} only" if low == high else f"{name} {low} to {high}")
    return lines


def voltage_limit(card: Card) -> float:
    """The voltage from the bulk at which a model clamps its terminals, far beyond any measured."""
    spans = [card.validity.get(name, (0.0, 0.0)) for name in ("vg", "vd", "vb")]
    return float(max(6, math.ceil(3 * max(abs(end) for span in spans for end in span))))


def assumptions(card: Card) -> list[str]:
    """What the model does where the data say nothing."""
    held = {name for device in card.devices for name in device.second_order}
    loose = {
        name
        for device in card.devices
        for name, parameter in device.channel.items()
        if parameter.origin == "assumed"
    }
    sites = [device.site for device in card.devices]
    saturated = all(device.methods.get("saturation") for device in card.devices)
    assumed = [name for name, p in card.parameters.items() if p.origin == "assumed"]
    floor = card.methods.get("white_noise", {}).get("floor", {})
    noise_vd = card.validity.get("noise_vd", (0.0, 0.0))[1]
    notes = {
        f"Assumed values: {', '.join(assumed)}.": assumed,
        f"Barely determined for some devices: {', '.join(sorted(loose))}.": loose,
        "No flicker noise was measured, so the model has none.": card.value("nt") == 0
        and card.noise_law.mobility == "none",
        "Saturation was not measured: no DIBL, velocity saturation or output conductance. "
        "A short channel's saturation current will be too high.": (
            "dibl" not in held and not saturated
        ),
        "Only saturation was measured: the linear region is extrapolated.": saturated,
        "One drain bias was measured: Vt holds its DIBL, and there is no output conductance.": (
            "dibl" not in held and saturated
        ),
        "Saturation was swept at one drain bias: gm and noise are least sure at its onset.": (
            "dibl" in held and "clm" not in held
        ),
        "Body bias was not measured: Vt moves by n - 1 volts per volt.": "body1" not in held,
        "One temperature was measured: only kT/q follows the circuit's, not Vt or mobility.": (
            len({site.temperature for site in sites}) == 1
        ),
        "One width was measured: current scales with W, with no narrow-width effect.": (
            len({site.w for site in sites}) == 1
        ),
        "One length was measured: current scales with 1/L, with no short-channel effect.": (
            len({site.l for site in sites}) == 1
        ),
        "Noise was measured only in the linear region: in saturation it rests on an assumed "
        "pinch_length.": "pinch_length" in card.parameters and noise_vd <= _LINEAR_VD,
        "Nt or thermal noise differ by size. The values above are their means, and the card's "
        "noise_by_size has each.": card.noise_by_size,
        str(
            floor.get("note", "Thermal noise follows from the fitted channel; it is not measured.")
        ): True,
        "Gate charge follows from the fitted channel and eot; it is not measured. There are no "
        "junctions, gate leakage or self-heating.": True,
        f"Terminals are clamped at {voltage_limit(card):g} V from the bulk.": True,
    }
    return [note for note, applies in notes.items() if applies]
