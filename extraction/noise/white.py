"""The white floor: the device's thermal noise, which is then modelled, or the set-up's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from trapcard.common.estimate import Estimate
from trapcard.extraction.bounds import AtBound
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.exponents import Exponents
from trapcard.extraction.noise.floors import Floor, measure_floors
from trapcard.extraction.noise.thermal import chi2_of_added_constant, fit_thermal
from trapcard.physics.scaling import Site
from trapcard.physics.transistors import Transistors

# All of these values were chosen, not derived.
#: No channel and gate make more than this many times the ideal thermal noise.
MAX_OVER_IDEAL = 8.0
#: The floors under that limit are looked into if they are this many, or half of all.
_ENOUGH_FLOORS = 3
#: A floor within this ln factor (1 dB) of the ideal thermal noise needs no explanation.
_AS_IDEAL = 0.23
#: A floor below this share of the ideal thermal noise was wrongly scaled.
_TOO_LOW = 0.5
#: The device explains the floors only if it is off by less than this, in ln rms (1.7 dB).
_MAX_SCATTER = 0.4
#: Excess noise shows once a unit of `thermal_excess` adds this share, as it does in saturation.
_SATURATED = 0.3
#: The ideal noise must span this factor over the biases, to tell it from a constant floor.
_MIN_SPAN = 2
#: An added constant fits clearly better if the device's chi-square is this many times its own.
_CLEARLY_BETTER = 2


@dataclass(frozen=True)
class WhiteFloor:
    """The verdict on the white floor of a study's spectra.

    Attributes
    ----------
    origin : whose the floor is, or "hidden" if none shows
    note : the reason, for the card and the report
    spectra : the number of spectra that the verdict is about
    over_ideal : the median ratio of the floor to the ideal device's thermal noise
    parameters : for the device's floor, `thermal_excess` and, if the floors demand it, `rg` [ohm]
    by_site : each site's own excess, if they differ
    bounds : those of the parameters that lie at a bound
    """

    origin: Literal["device", "set-up", "hidden"]
    note: str
    spectra: int = 0
    over_ideal: float | None = None
    parameters: Mapping[str, Estimate] = field(default_factory=dict, repr=False)
    by_site: Mapping[Site, Estimate] = field(default_factory=dict, repr=False)
    bounds: tuple[AtBound, ...] = field(default=(), repr=False)

    @property
    def impossible(self) -> bool:
        """Whether the floor lies clearly below the device's own thermal noise."""
        return (self.over_ideal or 1.0) < _TOO_LOW


def fit_white(
    levels: Sequence[BiasLevel], exponents: Exponents, transistors: Transistors
) -> WhiteFloor:
    """Compare the floors with thermal noise, and fit the device's if they follow its bias.

    Parameters
    ----------
    levels : the fitted spectra
    exponents : the gamma of the flicker noise that lies over each floor
    transistors : the DC model, which gives the ideal thermal noise
    """
    floors = measure_floors(levels, exponents, transistors)
    if not floors:
        return WhiteFloor("hidden", "No white floor shows, so thermal noise is the ideal device's.")
    total, ratio = len(floors), _median_over_ideal(floors)
    if ratio < _TOO_LOW:
        note = (
            f"The white floor is only {ratio:.2g} times the least thermal noise that the device "
            "can have. Check `gain`, `unit`, `density`, the bias and the background."
        )
        return WhiteFloor("set-up", note, spectra=total, over_ideal=ratio)
    possible = [floor for floor in floors if floor.over_ideal < MAX_OVER_IDEAL]
    if len(possible) < min(_ENOUGH_FLOORS, total / 2):
        reason = ", which is more than a transistor makes: it is the set-up's, and not modelled."
        return _of_set_up(ratio, total, reason)
    if max(floor.per_excess / floor.ideal for floor in possible) < _SATURATED:
        return _in_linear_region(possible, total)
    return _in_saturation(possible, total)


def _in_linear_region(floors: Sequence[Floor], total: int) -> WhiteFloor:
    """The verdict where Nyquist's law leaves nothing to fit. `floors` are some of `total`."""
    ratio = _median_over_ideal(floors)
    if _is_ideal(ratio):
        return _of_device(floors, total, ", which the model has.")
    reason = ", which holds in the linear region: it is the set-up's, and not modelled."
    return _of_set_up(ratio, total, reason)


def _in_saturation(floors: Sequence[Floor], total: int) -> WhiteFloor:
    """The verdict where the device may have excess noise. `floors` are some of `total`."""
    ratio, thermal = _median_over_ideal(floors), fit_thermal(floors)
    ideal = [floor.ideal for floor in floors]
    bias_varies = max(ideal) > _MIN_SPAN * min(ideal)
    follows_bias = bias_varies and thermal.chi2 < _CLEARLY_BETTER * chi2_of_added_constant(floors)
    if thermal.scatter < _MAX_SCATTER and (_is_ideal(ratio) or follows_bias):
        verdict = _of_device(floors, total, ". It follows the device's bias, and is modelled.")
        return replace(
            verdict, parameters=thermal.parameters, by_site=thermal.by_site, bounds=thermal.bounds
        )
    if bias_varies:
        why = "it does not follow the bias as a device's would"
    else:
        why = "one current cannot tell"
    reason = f". The rest is taken to be the set-up's, as {why}, and is not modelled."
    return _of_set_up(ratio, total, reason)


def _of_device(floors: Sequence[Floor], total: int, reason: str) -> WhiteFloor:
    ratio = _median_over_ideal(floors)
    note = _note(ratio, reason)
    if total > len(floors):
        note += f" That of {total - len(floors)} other spectra is the set-up's."
    return WhiteFloor("device", note, spectra=len(floors), over_ideal=ratio)


def _of_set_up(ratio: float, total: int, reason: str) -> WhiteFloor:
    return WhiteFloor("set-up", _note(ratio, reason), spectra=total, over_ideal=ratio)


def _note(ratio: float, ending: str) -> str:
    return f"The white floor is {ratio:.2g} times the ideal thermal noise{ending}"


def _median_over_ideal(floors: Sequence[Floor]) -> float:
    return float(np.median([floor.over_ideal for floor in floors]))


def _is_ideal(ratio: float) -> bool:
    return abs(math.log(ratio)) < _AS_IDEAL
