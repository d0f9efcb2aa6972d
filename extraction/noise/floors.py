"""Measures the white floor of each spectrum, and sets the device's thermal noise beside it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.exponents import Exponents
from trapcard.physics.noise import thermal_noise
from trapcard.physics.scaling import Site
from trapcard.physics.transistors import Transistors

# All of these values were chosen, not derived.
#: The other noise that lies over a floor is known to this share at best.
_OTHER_NOISE_ERROR = 0.1
#: The floor and the weights of the bins depend on each other, and are found in turn this often.
_REWEIGHTINGS = 5
#: A floor shows if it is this many times its error, and this share of the coloured noise at the
#: highest frequency.
_MIN_SIGMAS, _MIN_SHARE = 3, 0.5


@dataclass(frozen=True)
class Floor:
    """One spectrum's white floor and the model's thermal noise, as noise of the drain current.

    Attributes
    ----------
    site : the device's size and temperature
    measured : the floor [A^2/Hz]
    sigma : its relative standard error
    ideal : the thermal noise of an ideal long channel and its series resistance [A^2/Hz]
    per_excess : what that gains when `thermal_excess` rises by 1 [A^2/Hz]
    per_ohm : what it gains from gate resistance [A^2/Hz/ohm]
    """

    site: Site
    measured: float
    sigma: float
    ideal: float
    per_excess: float
    per_ohm: float

    @property
    def over_ideal(self) -> float:
        """The measured floor over the ideal thermal noise."""
        return self.measured / self.ideal


def measure_floors(
    levels: Sequence[BiasLevel], exponents: Exponents, transistors: Transistors
) -> list[Floor]:
    """The floors that show. Spectra that are drift, or at which the model has no gm, give none."""
    floors = []
    for level in levels:
        if level.fit.drift:
            continue
        white = _white_level(level, exponents.of(level.point.site).value)
        if white and (floor := _beside_thermal_noise(level, white, transistors)):
            floors.append(floor)
    return floors


def _white_level(level: BiasLevel, gamma: float) -> Estimate | None:
    """The floor under flicker noise of the device's `gamma`, or None if it does not show.

    It is the weighted mean of what the coloured noise and the background leave of each bin, in the
    spectrum's own unit. A bin's standard deviation is proportional to its total density.
    """
    fit, spectrum, used = level.fit, level.point.spectrum, level.fit.used
    f = spectrum.f[used]
    flicker = math.exp(level.log_level(gamma)) / f**gamma if level.resolved else fit.flicker(f)
    coloured = flicker + fit.bumps(f)
    background = 0.0 if spectrum.background is None else (spectrum.background / fit.gain)[used]
    remainder = (level.measured / fit.gain)[used] - background - coloured
    white = fit.white.value
    for _ in range(_REWEIGHTINGS):
        weights = (coloured + background + white) ** -2.0
        white = max(float(np.average(remainder, weights=weights)), 0.0)
    other_noise = float(np.average(coloured + background, weights=weights))
    error = math.hypot(fit.scatter * weights.sum() ** -0.5, _OTHER_NOISE_ERROR * other_noise)
    shows = white > max(_MIN_SIGMAS * error, _MIN_SHARE * coloured[-1])
    return Estimate(white, error) if shows else None


def _beside_thermal_noise(
    level: BiasLevel, white: Estimate, transistors: Transistors
) -> Floor | None:
    site, spectrum = level.point.site, level.point.spectrum
    state = transistors.at(site, *spectrum.bias)
    gm = state.gm.item()
    if not gm > 0:
        return None
    # Thermal noise is linear in both parameters, so one step of each gives its slope.
    ideal = thermal_noise(state, site.temperature).item()
    return Floor(
        site=site,
        measured=white.value * gm**2 if spectrum.kind == "svg" else white.value,
        sigma=(white.stderr or 0.0) / white.value,
        ideal=ideal,
        per_excess=thermal_noise(state, site.temperature, excess=2).item() - ideal,
        per_ohm=thermal_noise(state, site.temperature, rg=1).item() - ideal,
    )
