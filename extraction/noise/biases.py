"""The flicker level at each bias, at 1 Hz and with one exponent for all."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.extraction.noise.parts import choose_parts
from trapcard.extraction.noise.spectrum import SpectrumFit, fit_spectrum, remarks
from trapcard.extraction.options import Window
from trapcard.measurements.dies import unbiased_mean
from trapcard.measurements.types import NoisePoint, describe, describe_bias

_NO_FLICKER = "no flicker noise stands clear of the other parts"


@dataclass(frozen=True)
class BiasLevel:
    """One point's fit. `dies` holds ln(level of each die / log-mean level).

    `alone` is the fit of this spectrum by itself, which may have more parts than `fit`.
    """

    point: NoisePoint
    fit: SpectrumFit
    dies: Array = field(repr=False)
    alone: SpectrumFit = field(repr=False)

    @property
    def resolved(self) -> bool:
        """Whether flicker noise stands clear of the white floor."""
        lowest = self.point.spectrum.f[self.fit.used][:1]
        clear = self.fit.flicker(lowest)[0] > self.fit.white.value and self.fit.gamma.value > 0.4
        return bool(clear and self.fit.level_error < 0.5 and not self.fit.drift)

    @property
    def measured(self) -> Array:
        """The density that was fitted: the mean of the dies."""
        return unbiased_mean(self.point)

    def log_level(self, gamma: float) -> float:
        """ln of the level at 1 Hz, carried there from the pivot with a common exponent."""
        fit = self.fit
        return math.log(fit.kf.value) + (gamma - fit.gamma.value) * math.log(fit.pivot)


def label(point: NoisePoint) -> str:
    """A noise point as messages spell it."""
    return f"{describe(point.site)} {describe_bias(point.spectrum)}"


def with_files(point: NoisePoint) -> str:
    """A noise point and the files behind it, for a message."""
    files = list(dict.fromkeys(die.source for die in point.dies if die.source))
    more = f" and {len(files) - 3} more" if len(files) > 3 else ""
    return f"{', '.join(files[:3])}{more} ({label(point)})" if files else label(point)


def _level(point: NoisePoint, fit: SpectrumFit, alone: SpectrumFit) -> BiasLevel:
    f, mean = point.spectrum.f, point.spectrum.psd
    share = fit.flicker(f) / (fit.flicker(f) + fit.white.value) * fit.used
    dies = np.array([np.log(die.psd / mean) @ share / (share @ share) for die in point.dies])
    return BiasLevel(point, fit, dies, alone)


def fit_levels(
    points: Sequence[NoisePoint], band: Window | None = None
) -> tuple[list[BiasLevel], list[str]]:
    """Fit every point. Those that cannot be fitted are left out, with a warning."""
    levels: list[BiasLevel] = []
    warnings = []
    for site in dict.fromkeys(point.site for point in points):
        fitted, spectra, fits = [], [], []
        for point in (point for point in points if point.site == site):
            spectrum = replace(point.spectrum, psd=unbiased_mean(point))
            try:
                fits.append(fit_spectrum(spectrum.f, spectrum.psd, band, spectrum.background))
            except DataError as error:
                warnings.append(f"left out {with_files(point)}: {error}")
                continue
            fitted.append(point)
            spectra.append(spectrum)
        if fits:
            levels += map(_level, fitted, choose_parts(spectra, fits, band), fits)
    return levels, warnings


def level_warnings(levels: Sequence[BiasLevel]) -> list[str]:
    """What is amiss with single spectra. A remark that many share is given once."""
    labels = defaultdict(list)
    for level in levels:
        usable = level.resolved or level.fit.drift
        for remark in remarks(level.fit) if usable else [_NO_FLICKER]:
            labels[remark].append(label(level.point))
    return [
        f"{name}: {remark}"
        for remark, names in labels.items()
        for name in (names if len(names) < 3 else [f"{len(names)} spectra, such as {names[0]}"])
    ]
