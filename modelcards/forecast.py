"""Forecasts of the threshold shift from a card, with all that they lean on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.notebook import Summarised
from trapcard.common.units import duration, engineering
from trapcard.modelcards.card import Card
from trapcard.physics.occupancy import DefectLaw, Stress
from trapcard.physics.parameters import AGING

QUANTILES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
#: A forecast leans on an assumed parameter if a credible change moves it by this share.
_LEANS = 0.05


@dataclass(frozen=True)
class Forecast(Summarised):
    """The threshold shift (V, a magnitude) of devices of one size.

    `sigma_dvt` and `quantiles` describe the spread between devices. `mean_dvt_interval` is the 95%
    interval of the mean, from the fit's errors; it leaves out the parameters that have none.
    """

    mean_dvt: float
    sigma_dvt: float
    quantiles: dict[str, float]
    mean_dvt_interval: tuple[float, float]
    samples: int
    assumed: tuple[str, ...]
    extrapolated: tuple[str, ...]
    warnings: tuple[str, ...]


def _shown(value: float, unit: str) -> str:
    return duration(value) if unit == "s" and value >= 1 else engineering(value, unit)


def _beyond(card: Card, stress: Stress, sizes: dict[str, float]) -> dict[str, str]:
    asked = {
        "stress_vg": (stress.vg, "V"),
        "stress_time": (stress.time, "s"),
        "relax_time": (stress.relax_time, "s"),
        "stress_temperature": (stress.temperature, "K"),
        **{name: (value, "m") for name, value in sizes.items()},
    }
    found = {"duty": "duty (only constant stress was measured)"} if stress.duty < 1 else {}
    for name, (value, unit) in asked.items():
        low, high = card.validity.get(name, (math.nan, math.nan))
        if not 0.99 * low <= value <= 1.01 * high:
            ends = dict.fromkeys(_shown(end, unit) for end in (low, high))
            measured = "not measured" if math.isnan(low) else f"measured: {' to '.join(ends)}"
            found[name] = f"{name} {_shown(value, unit)} ({measured})"
    return found


def _leans_on(card: Card, law: DefectLaw, stress: Stress) -> list[str]:
    """The assumed parameters that matter here."""
    mean, names = law.mean_shift(stress), []
    changes = {"permanent": 0.3, "stress_emission": 1 - 2 * law.stress_emission}
    changes |= {
        "voltage_acceleration": law.voltage_acceleration / 2,
        "ea_capture": 0.2,
        "ea_emission": 0.2,
    }
    for name in AGING:
        parameter = card.parameters[name]
        if parameter.origin != "assumed":
            continue
        if parameter.stderr is not None:
            effect = law.slope(name, stress) * parameter.stderr
        elif name in changes:
            effect = (
                replace(law, **{name: parameter.value + changes[name]}).mean_shift(stress) / mean
                - 1
            )
        else:
            effect = 1.0  # eta sets the spread
        names += [name] if abs(effect) > _LEANS else []
    return names


def doubts(
    card: Card, stress: Stress, w: float, l: float
) -> tuple[float, list[str], dict[str, str]]:
    """The mean shift's relative error, the assumptions it leans on, and its extrapolations."""
    law, aging = card.defect_law(), card.require_aging()
    beyond = _beyond(card, stress, {"stress_w": w, "stress_l": l})
    if law.mean_shift(stress) <= 0:
        return 0.0, [], beyond
    return law.shift_error(aging.modes, stress), _leans_on(card, law, stress), beyond


def cautions(card: Card, assumed: list[str], beyond: dict[str, str]) -> list[str]:
    """In words: what `doubts` found, and what any forecast from this card should say."""
    measured = "stress_vg" in card.validity
    outside = list(beyond.values()) if measured else ["the card states no measured stress"]
    warnings = [
        f"this forecast {verb}: {', '.join(items)}"
        for verb, items in (("leans on assumed parameters", assumed), ("extrapolates", outside))
        if items
    ]
    if card.methods.get("aging", {}).get("fit", {}).get("poor"):
        warnings.append("the aging fit on this card is poor")
    if card.synthetic:
        warnings.append("the card rests on synthetic data")
    return warnings


def forecast(
    card: Card, w: float, l: float, stress: Stress, samples: int = 100_000, seed: int = 0
) -> Forecast:
    """Mean and sigma are exact for the card's law; the quantiles come from `samples` devices."""
    law = card.defect_law()
    shifts = law.draw_shifts(law.charged(stress), w * l, samples, np.random.default_rng(seed))
    relative, assumed, beyond = doubts(card, stress, w, l)
    mean, factor = law.mean_shift(stress), math.exp(min(1.96 * relative, 20))
    warnings = cautions(card, assumed, beyond)
    if stress.vg <= law.relax_vg:
        warnings.append(f"the model captures nothing up to the resting voltage, {law.relax_vg:g} V")
    return Forecast(
        mean,
        law.sigma_shift(stress, w * l),
        dict(zip(map(str, QUANTILES), np.quantile(shifts, QUANTILES).tolist(), strict=True)),
        (mean / factor, mean * factor),
        samples,
        tuple(assumed),
        tuple(beyond),
        tuple(warnings),
    )
