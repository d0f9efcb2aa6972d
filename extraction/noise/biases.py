"""The flicker level at each bias, at 1 Hz and with one exponent for all."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trapcard.common.arrays import Array, Index, group_close
from trapcard.common.errors import DataError
from trapcard.extraction.noise.parts import choose_parts
from trapcard.extraction.noise.spectrum import SpectrumFit, fit_spectrum, remarks
from trapcard.extraction.options import Window
from trapcard.measurements.dies import unbiased_mean
from trapcard.measurements.types import NoisePoint, describe, describe_bias

#: A power law that is flatter than this cannot be told from white noise. The value was chosen, a
#: little above the fit's lower bound on gamma.
_MIN_GAMMA = 0.4
#: A flicker level counts if its relative error is under this, so that it is two errors above zero.
_MAX_LEVEL_ERROR = 0.5
#: Gate voltages this close [V], and drain voltages within this share, count as the same setting.
#: Both were chosen; the share is that of `same_drain_bias`.
_SAME_VG, _SAME_VD = 2e-3, 0.02
#: When biases are compared, this change of Vg [V] counts like a factor e in Id or Vd. It is a round
#: number that was chosen.
VG_PER_E_FOLD = 0.1
#: To stay short, a message names at most this many files...
_FILES_NAMED = 3
#: ...and a remark that this many spectra share is given once.
_MANY_SPECTRA = 3
_NO_FLICKER = "no flicker noise stands clear of the other parts"


@dataclass(frozen=True)
class BiasLevel:
    """The noise of one site at one bias, taken apart.

    Attributes
    ----------
    point : the measured spectra
    fit : the fit of their mean, with the parts that were chosen for the whole device
    dies : ln of each die's flicker level over that of the log-mean spectrum
    alone : the fit of this spectrum by itself, which may have more parts than `fit`
    """

    point: NoisePoint
    fit: SpectrumFit
    dies: Array = field(repr=False)
    alone: SpectrumFit = field(repr=False)

    @property
    def resolved(self) -> bool:
        """Whether flicker noise stands clear of the white floor."""
        fit = self.fit
        lowest = self.point.spectrum.f[fit.used][:1]
        return bool(
            fit.flicker(lowest).item() > fit.white.value
            and fit.gamma.value > _MIN_GAMMA
            and fit.level_error < _MAX_LEVEL_ERROR
            and not fit.drift
        )

    @property
    def measured(self) -> Array:
        """The density that was fitted, which is the mean of the dies [V^2/Hz or A^2/Hz]."""
        return unbiased_mean(self.point)

    def log_level(self, gamma: float) -> float:
        """ln of the flicker density at 1 Hz [V^2/Hz or A^2/Hz], if its exponent is `gamma`.

        The density at the pivot does not depend on the fit's own gamma, so it is carried from
        there: ``ln Kf + (gamma - own gamma) ln(pivot)``.
        """
        fit = self.fit
        return math.log(fit.kf.value) + (gamma - fit.gamma.value) * math.log(fit.pivot)


def gate_groups(vg: Array) -> Index:
    """Number the distinct settings among gate voltages [V], in rising order."""
    return group_close(vg, absolute=_SAME_VG)


def drain_groups(vd: Array) -> Index:
    """Number the distinct settings among drain voltages [V], in rising order."""
    return group_close(vd, absolute=0, relative=_SAME_VD)


def describe_point(point: NoisePoint) -> str:
    """A noise point as messages spell it."""
    return f"{describe(point.site)} {describe_bias(point.spectrum)}"


def with_files(point: NoisePoint) -> str:
    """A noise point and the files behind it, for a message."""
    files = list(dict.fromkeys(die.source for die in point.dies if die.source))
    if not files:
        return describe_point(point)
    named = ", ".join(files[:_FILES_NAMED])
    if len(files) > _FILES_NAMED:
        named += f" and {len(files) - _FILES_NAMED} more"
    return f"{named} ({describe_point(point)})"


def fit_levels(
    points: Sequence[NoisePoint], band: Window | None = None
) -> tuple[list[BiasLevel], list[str]]:
    """Fit every point within `band` [Hz]. Returns the levels, and a warning for each left out."""
    levels, warnings = [], []
    for site in dict.fromkeys(point.site for point in points):
        own = [point for point in points if point.site == site]
        site_levels, site_warnings = _fit_site(own, band)
        levels += site_levels
        warnings += site_warnings
    return levels, warnings


def level_warnings(levels: Sequence[BiasLevel]) -> list[str]:
    """What is amiss with single spectra. A remark that many share is given once."""
    labels_by_remark = defaultdict(list)
    for level in levels:
        own = remarks(level.fit) if level.resolved or level.fit.drift else [_NO_FLICKER]
        for remark in own:
            labels_by_remark[remark].append(describe_point(level.point))
    warnings = []
    for remark, labels in labels_by_remark.items():
        if len(labels) >= _MANY_SPECTRA:
            warnings.append(f"{len(labels)} spectra, such as {labels[0]}: {remark}")
        else:
            warnings += [f"{name}: {remark}" for name in labels]
    return warnings


def _fit_site(
    points: Sequence[NoisePoint], band: Window | None
) -> tuple[list[BiasLevel], list[str]]:
    """Fit each spectrum of one site alone, and then choose their parts together."""
    fitted_points, spectra, fits, warnings = [], [], [], []
    for point in points:
        spectrum = replace(point.spectrum, psd=unbiased_mean(point))
        try:
            fits.append(fit_spectrum(spectrum.f, spectrum.psd, band, spectrum.background))
        except DataError as error:
            warnings.append(f"left out {with_files(point)}: {error}")
            continue
        fitted_points.append(point)
        spectra.append(spectrum)
    chosen = choose_parts(spectra, fits, band) if fits else []
    levels = [
        BiasLevel(point=point, fit=fit, dies=_die_offsets(point, fit), alone=alone)
        for point, fit, alone in zip(fitted_points, chosen, fits, strict=True)
    ]
    return levels, warnings


def _die_offsets(point: NoisePoint, fit: SpectrumFit) -> Array:
    """ln of each die's flicker level over the mean one, without a fit of each die.

    To first order, an offset in ln Kf moves ln of a bin by the flicker noise's share of that bin.
    The offset is the least-squares slope of the one against the other.
    """
    flicker, mean = fit.flicker(point.spectrum.f), point.spectrum.psd
    share = np.where(fit.used, flicker / (flicker + fit.white.value), 0.0)
    return np.array([np.log(die.psd / mean) @ share / (share @ share) for die in point.dies])
