"""Nt and omega by three methods, which differ in how they get Id/gm0.

The classic and Y-function methods use the biases above threshold in the linear region, as their
paper does (see `gain`). The Rsd-free method holds at any bias, and uses all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import mode

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import DataError
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.correlated import NoiseLine, fit_line, fit_line_like, observe
from trapcard.extraction.noise.exponents import Exponents
from trapcard.extraction.noise.gain import (
    TransistorGain,
    measured_gain,
    model_gain,
    model_profile,
    y_function_gain,
)
from trapcard.extraction.noise.level_fit import Observations
from trapcard.extraction.options import Window
from trapcard.measurements.types import NoisePoint
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.noise import PINCH_OFF, Profile, flat_band_noise
from trapcard.physics.scaling import Site

#: The method whose result goes on the card.
CARD_METHOD = "rsd_free"
#: How each method gets gm and Id/gm0. The card's is first, as the others take its terms.
_GAINS = {CARD_METHOD: model_gain, "classic": measured_gain, "y_function": y_function_gain}
#: The range of Vg - Vt [V] for the other methods, unless the study gives one.
_ABOVE_THRESHOLD = (0.0, np.inf)


@dataclass(frozen=True, kw_only=True)
class FlickerInputs:
    """The flicker levels to fit, and what the study says about them.

    Attributes
    ----------
    levels : those whose flicker noise stands clear
    exponents : gamma, which carries each level to 1 Hz
    eot : equivalent oxide thickness [m]
    tunnel_length : the attenuation length of tunnelling into the oxide [m]
    omega : the correlated mobility factor [1/V], if it is given
    overdrive : the range of Vg - Vt to fit [V], if it is given
    """

    levels: Sequence[BiasLevel]
    exponents: Exponents
    eot: float
    tunnel_length: float
    omega: float | None
    overdrive: Window | None

    @property
    def points(self) -> list[NoisePoint]:
        """The site and spectrum of each level."""
        return [level.point for level in self.levels]

    @property
    def main_site(self) -> Site:
        """The site with the most spectra."""
        return mode(point.site for point in self.points)

    @property
    def cox(self) -> float:
        """Oxide capacitance [F/m^2]."""
        return oxide_capacitance(self.eot)

    @property
    def svfb_per_nt(self) -> Array:
        """Per level, the flat-band noise of a unit trap density [V^2/Hz per cm^-3 eV^-1]."""
        area = np.array([point.site.w * point.site.l for point in self.points])
        temperature = np.array([point.site.temperature for point in self.points])
        return np.asarray(flat_band_noise(1.0, area, self.cox, temperature, self.tunnel_length))

    def observed(self, gain: TransistorGain, window: Mask, profile: Profile) -> Observations:
        """The levels in `window`, referred to the gate with one method's gain."""
        return observe(
            self.levels,
            gain,
            exponents=self.exponents,
            svfb_per_nt=self.svfb_per_nt,
            window=window,
            profile=profile,
        )


@dataclass(frozen=True)
class MethodFits:
    """What each method gave, by its name. Arrays follow `FlickerInputs.levels`.

    Attributes
    ----------
    lines : Nt and omega, with the card's method last
    gains : gm and Id/gm0
    windows : which levels lie in the method's range of gate bias
    warnings : why a method gave no line
    """

    lines: Mapping[str, NoiseLine]
    gains: Mapping[str, TransistorGain]
    windows: Mapping[str, Mask]
    warnings: Sequence[str]


def in_overdrive(levels: Sequence[BiasLevel], dc: DcModel, overdrive: Window | None) -> Mask:
    """Whether each level's Vg - Vt lies in a range [V]. All do if there is none."""
    low, high = overdrive or (-np.inf, np.inf)
    vg = np.array([level.point.spectrum.vg for level in levels])
    vt = np.array([dc.nearest(level.point.site).classic.vt for level in levels])
    return np.asarray((vg - vt >= low) & (vg - vt <= high))


def fit_methods(inputs: FlickerInputs, dc: DcModel) -> MethodFits:
    """Fit number fluctuations by each method that the measurements allow."""
    profile = model_profile(inputs.points, dc, inputs.cox)
    lines: dict[str, NoiseLine] = {}
    gains, windows = {}, {}
    failed_by_cause: dict[str, list[str]] = {}
    for name, find_gain in _GAINS.items():
        usual_range = None if name == CARD_METHOD else _ABOVE_THRESHOLD
        try:
            gains[name] = find_gain(inputs.points, dc)
            windows[name] = in_overdrive(inputs.levels, dc, inputs.overdrive or usual_range)
            data = inputs.observed(gains[name], windows[name], profile)
        except DataError as error:
            failed_by_cause.setdefault(str(error), []).append(name)
        else:
            lines[name] = _fit_method(data, inputs, card_line=lines.get(CARD_METHOD))
    if CARD_METHOD in lines:
        lines[CARD_METHOD] = lines.pop(CARD_METHOD)  # Cards and charts list it last.
    warnings = [
        f"no {' or '.join(names)} noise result: {cause}" for cause, names in failed_by_cause.items()
    ]
    return MethodFits(lines=lines, gains=gains, windows=windows, warnings=warnings)


def _fit_method(
    data: Observations, inputs: FlickerInputs, card_line: NoiseLine | None
) -> NoiseLine:
    """Fit the form of the law that the card's method found, or else the simplest that holds."""
    if card_line:
        return fit_line_like(data, inputs.omega, card_line)
    return fit_line(
        data,
        omega=inputs.omega,
        pinch_length=PINCH_OFF.per_eot * inputs.eot,
        # Nt refers to 1 Hz, so sizes that differ in gamma differ in Nt too.
        by_site=bool(inputs.exponents.by_size),
    )


def fit_upper_bound(inputs: FlickerInputs) -> NoiseLine | None:
    """Nt without Id/gm, from the lowest Svg, which bounds Svfb from above.

    None if every spectrum is of the drain current, as gm would be needed to refer it to the gate.
    """
    is_svg = np.array([point.spectrum.kind == "svg" for point in inputs.points])
    if not is_svg.any():
        return None
    log_nt = inputs.exponents.log_levels(inputs.levels) - np.log(inputs.svfb_per_nt)
    lowest = is_svg & (log_nt == log_nt[is_svg].min())
    count = len(inputs.levels)
    no_error = np.zeros((1, count))
    no_gain = TransistorGain(
        gm=np.ones(count),
        id_over_gm0=np.zeros(count),
        gm_modes=no_error,
        id_over_gm0_modes=no_error,
    )
    data = inputs.observed(no_gain, lowest, Profile())
    return fit_line(data, omega=None, pinch_length=0.0, by_site=False)
