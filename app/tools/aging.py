"""Forecasts and seeded devices from a card."""

from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.validation import require, si
from trapcard.modelcards.card import Card
from trapcard.modelcards.forecast import Forecast, forecast
from trapcard.modelcards.storage import as_card
from trapcard.physics.occupancy import Stress

Quantity = float | str


def _size(card: Card, w: Quantity | None, l: Quantity | None) -> tuple[float, float]:
    card.require_aging()
    sizes = [
        card.reference["w"] if w is None else si("w", w, "m"),
        card.reference["l"] if l is None else si("l", l, "m"),
    ]
    if not 1e-9 <= min(sizes) <= max(sizes) <= 0.1:
        raise InputError(
            "W = {:g} m and L = {:g} m is no transistor".format(*sizes), "Write sizes as in 80nm."
        )
    return sizes[0], sizes[1]


def predict(
    card: Card | Path | str,
    *,
    stress_vg: Quantity,
    stress_time: Quantity,
    relax_time: Quantity = 0.0,
    w: Quantity | None = None,
    l: Quantity | None = None,
    temperature: Quantity | None = None,
    duty: Quantity = 1.0,
    period: Quantity = 0.0,
    samples: int = 100_000,
    seed: int = 0,
) -> Forecast:
    """The threshold shift after a stress and a rest. Size and temperature default to the measured.

    With a `duty` below 1, the gate rests for part of each `period`; 0 is the high-frequency limit.
    """
    card = as_card(card)
    kelvin = (
        card.require_aging().temperature
        if temperature is None
        else si("temperature", temperature, "K")
    )
    stress = Stress(
        abs(si("stress_vg", stress_vg, "V")),
        si("stress_time", stress_time, "s"),
        kelvin,
        si("duty", duty, ""),
        si("period", period, "s"),
        si("relax_time", relax_time, "s"),
    )
    limits = {
        "times must not be negative": min(stress.time, stress.relax_time, stress.period) >= 0,
        "duty must lie from 0 to 1": 0 <= stress.duty <= 1,
        "the temperature must be above 0 K": kelvin > 0,
        "samples must lie from 1 to 100 million": 1 <= samples <= 1e8,
        "the seed must not be negative": seed >= 0,
    }
    require(limits)
    return forecast(card, *_size(card, w, l), stress, samples, seed)


def sample(
    card: Card | Path | str,
    output: Path | str,
    *,
    count: int = 1,
    seed: int = 0,
    w: Quantity | None = None,
    l: Quantity | None = None,
    duration: Quantity = 0.0,
    overlay: bool = False,
) -> list[Path]:
    """Write ``NAME_s1`` to ``NAME_sCOUNT``, each with its own defects and traps, and their model.

    RTN waveforms last for `duration`. A device is the same for any `count` and `duration`.
    With `overlay`, they are built on ``NAME_overlay``.
    """
    from trapcard.modelcards.models import render_models
    from trapcard.modelcards.samples import draw_sample, render_samples

    card, seconds = as_card(card), max(si("duration", duration, "s"), 0.0)
    devices = [draw_sample(card, *_size(card, w, l), seed, k + 1, seconds) for k in range(count)]
    return render_models(card).write(
        output, {"_samples.lib": render_samples(card, devices, overlay)}
    )
