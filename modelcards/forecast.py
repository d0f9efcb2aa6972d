"""Forecasts of the threshold shift from a card, with the assumptions that they rest on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trapcard.common.caveat import Caveat
from trapcard.common.estimate import Z_95
from trapcard.common.notebook import Summarised
from trapcard.common.units import duration, engineering
from trapcard.modelcards.card import Card, Parameter
from trapcard.modelcards.caveats import caveats_on
from trapcard.physics.occupancy import DefectLaw, Stress
from trapcard.physics.parameters import AGING

#: The probabilities at which a distribution of shifts is reported.
QUANTILES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
#: A forecast names an assumed parameter if a credible change of it moves the mean by this share.
#: The value was chosen.
_NOTABLE_EFFECT = 0.05
#: Credible changes of parameters that are assumed with no error, in their units. They were chosen.
_CREDIBLE_CHANGES = {"permanent": 0.3, "ea_capture": 0.2, "ea_emission": 0.2}
#: A condition within this share of a measured range counts as inside it, which allows for rounding.
_RANGE_TOLERANCE = 0.01
#: The interval of the mean reaches a factor of exp(this) at most, which keeps it finite.
_MAX_LN_FACTOR = 20
#: The unit of each condition of stress.
_UNITS = {
    "stress_vg": "V",
    "stress_time": "s",
    "relax_time": "s",
    "stress_temperature": "K",
    "stress_w": "m",
    "stress_l": "m",
}


@dataclass(frozen=True)
class Forecast(Summarised):
    """The threshold shift (V, a magnitude) of devices of one size.

    It tells two things apart: how devices differ from each other (`sigma_dvt`, `quantiles`), and
    how well their mean is known (`mean_dvt_interval`).

    Attributes
    ----------
    mean_dvt : mean shift [V], which is the same at any size
    sigma_dvt : standard deviation of the shift between devices [V]
    quantiles : the shift [V] that each share of the devices stays below. The keys are those shares
        as text, from "0.001" to "0.999"; "0.5" gives the median.
    mean_dvt_interval : low and high end of the mean's 95% interval [V], from the errors of the fit.
        It leaves out parameters that are assumed with no error.
    samples : the number of devices that were drawn for the quantiles
    assumed : the parameters that the data did not determine, and that set the spread or could move
        this mean by over 5%
    extrapolated : the conditions that lie outside the measured ranges: "duty", "gate_sign", or
        keys of the card's `validity`, such as "stress_time"
    warnings : all that limits trust in the forecast, in words, the most serious first
    caveats : those of the card that concern its aging, such as a failed check
    """

    mean_dvt: float
    sigma_dvt: float
    quantiles: dict[str, float]
    mean_dvt_interval: tuple[float, float]
    samples: int
    assumed: tuple[str, ...]
    extrapolated: tuple[str, ...]
    warnings: tuple[str, ...]
    caveats: tuple[Caveat, ...] = ()


class ShiftUncertainty(NamedTuple):
    """What limits trust in a mean shift.

    Attributes
    ----------
    relative_error : its standard error from the fit, over its value
    assumed : the assumed parameters that matter to it
    extrapolated : for each condition outside the measured range, that fact in words
    """

    relative_error: float
    assumed: list[str]
    extrapolated: dict[str, str]


def forecast(
    card: Card, w: float, l: float, stress: Stress, samples: int = 100_000, seed: int = 0
) -> Forecast:
    """The shift after a stress, for devices of width `w` and length `l` [m].

    Mean and sigma are exact for the card's law; the quantiles come from `samples` drawn devices.
    The mean's error is taken to be lognormal, so its interval is a factor to each side.
    """
    law = card.defect_law()
    mean = law.mean_shift(stress)
    shifts = law.draw_shifts(law.charged(stress), w * l, samples, np.random.default_rng(seed))
    quantiles = np.quantile(shifts, QUANTILES).tolist()
    uncertainty = shift_uncertainty(card, stress, w, l)
    factor = math.exp(min(Z_95 * uncertainty.relative_error, _MAX_LN_FACTOR))
    caveats = caveats_on(card, ["aging"])
    warnings = [caveat.text for caveat in caveats]
    warnings += forecast_warnings(card, uncertainty.assumed, uncertainty.extrapolated)
    if stress.vg <= law.relax_vg:
        warnings.append(f"the model captures nothing up to the resting voltage, {law.relax_vg:g} V")
    return Forecast(
        mean_dvt=mean,
        sigma_dvt=law.sigma_shift(stress, w * l),
        quantiles=dict(zip(map(str, QUANTILES), quantiles, strict=True)),
        mean_dvt_interval=(mean / factor, mean * factor),
        samples=samples,
        assumed=tuple(uncertainty.assumed),
        extrapolated=tuple(uncertainty.extrapolated),
        warnings=tuple(warnings),
        caveats=tuple(caveats),
    )


def shift_uncertainty(card: Card, stress: Stress, w: float, l: float) -> ShiftUncertainty:
    """The error, assumptions and extrapolations of the mean shift, at a size [m]."""
    law = card.defect_law()
    extrapolated = _extrapolations(card, stress, w, l)
    if law.mean_shift(stress) <= 0:
        return ShiftUncertainty(relative_error=0.0, assumed=[], extrapolated=extrapolated)
    return ShiftUncertainty(
        relative_error=law.shift_error(card.require_aging().modes, stress),
        assumed=[name for name in AGING if _is_notable(name, card.parameters[name], law, stress)],
        extrapolated=extrapolated,
    )


def forecast_warnings(card: Card, assumed: list[str], extrapolated: dict[str, str]) -> list[str]:
    """Warnings for a forecast's assumed parameters, its extrapolations, and synthetic data."""
    warnings = []
    if assumed:
        warnings.append(f"this forecast leans on assumed parameters: {', '.join(assumed)}")
    if "stress_vg" not in card.validity:
        warnings.append("this forecast extrapolates: the card states no measured stress")
    elif extrapolated:
        warnings.append(f"this forecast extrapolates: {', '.join(extrapolated.values())}")
    if card.synthetic:
        warnings.append("the card rests on synthetic data")
    return warnings


def sign_warning(card: Card, vg: float) -> str | None:
    """A warning if a gate voltage [V] that counts by its magnitude cannot have been meant so.

    A positive voltage may be a pMOS's magnitude, but a negative one turns an nMOS off.
    """
    if card.polarity == "p" or vg >= 0:
        return None
    return (
        f"a gate at {vg:g} V has the wrong sign for this nMOS, and the card has no data for that. "
        f"The result is that of {-vg:+g} V"
    )


def _is_notable(name: str, parameter: Parameter, law: DefectLaw, stress: Stress) -> bool:
    """Whether a parameter is assumed, and matters to the shift after this stress."""
    if parameter.origin != "assumed":
        return False
    if parameter.stderr is not None:
        return abs(law.sensitivity(name, stress) * parameter.stderr) > _NOTABLE_EFFECT
    changes = _CREDIBLE_CHANGES | {
        "stress_emission": 1 - 2 * law.stress_emission,  # from 0 to 1, or from 1 to 0
        "voltage_acceleration": law.voltage_acceleration / 2,
    }
    if name not in changes:
        return True  # such as eta, which sets the spread
    changed = replace(law, **{name: parameter.value + changes[name]})
    return abs(changed.mean_shift(stress) / law.mean_shift(stress) - 1) > _NOTABLE_EFFECT


def _extrapolations(card: Card, stress: Stress, w: float, l: float) -> dict[str, str]:
    """Each condition that lies outside the card's measured range, with a description."""
    conditions = {
        "stress_vg": stress.vg,
        "stress_time": stress.time,
        "relax_time": stress.relax_time,
        "stress_temperature": stress.temperature,
        "stress_w": w,
        "stress_l": l,
    }
    found = {"duty": "duty (only constant stress was measured)"} if stress.duty < 1 else {}
    return found | beyond_measured(card, conditions)


def beyond_measured(card: Card, conditions: Mapping[str, float]) -> dict[str, str]:
    """Those of some conditions of stress that lie outside the card's `validity`, in words."""
    found = {}
    for name, value in conditions.items():
        unit = _UNITS[name]
        if name not in card.validity:
            found[name] = f"{name} {_with_unit(value, unit)} (not measured)"
            continue
        low, high = card.validity[name]
        if not (1 - _RANGE_TOLERANCE) * low <= value <= (1 + _RANGE_TOLERANCE) * high:
            first, last = _with_unit(low, unit), _with_unit(high, unit)
            measured = first if first == last else f"{first} to {last}"
            found[name] = f"{name} {_with_unit(value, unit)} (measured: {measured})"
    return found


def _with_unit(value: float, unit: str) -> str:
    return duration(value) if unit == "s" and value >= 1 else engineering(value, unit)
