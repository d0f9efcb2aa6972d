"""Decides which parts the spectra of one device are made of: the fewest that describe them.

Real flicker noise is no exact power law. A fit of one spectrum readily spends Lorentzians on a
ripple of a decibel, and they trade against gamma, which moves the level at 1 Hz severalfold.
"""

import math
from collections.abc import Sequence

import numpy as np

from trapcard.common.arrays import Array, Mask, rms
from trapcard.extraction.noise.spectrum import SpectrumFit, fit_spectrum
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import excess_scatter
from trapcard.measurements.types import Spectrum

#: A fit describes a spectrum if its half decades are off by less than this, in ln rms (0.87 dB).
DESCRIBES = 0.2
#: Lorentzians are the device's if this share of its spectra, and three or more, show some...
_RECURRING = 0.7
#: ...and if the flicker noise that they leave has one gamma, to within this.
_ONE_GAMMA = 0.025
#: Without its pick-up, a spectrum must keep this share of its decades.
_LEAST_KEPT = 0.55
#: A corner must lie this factor inside the band. At the low end it could otherwise be a burst of
#: interference, and at the high end a white floor that droops.
_INSIDE_BAND = 3.0, 10.0
#: A gamma this far from the device's usual one calls for another search for pick-up.
_ODD_GAMMA = 0.1
#: Flicker noise beside true Lorentzians is less steep than this.
STEEPEST = 1.35


def misfit(spectrum: Spectrum, fit: SpectrumFit, used: Mask) -> float:
    """The rms of ln(measured / fitted) over the half decades of `used`, beyond their noise."""
    f = spectrum.f
    background = 0.0 if spectrum.background is None else spectrum.background
    model = (fit.flicker(f) + fit.bumps(f) + fit.white.value) * fit.gain + background
    ratio = (spectrum.psd / model)[used]
    band = np.unique(np.floor(2 * np.log10(f[used] / f[used][0])), return_inverse=True)[1]
    count = np.bincount(band)
    errors: Array = np.log(np.bincount(band, ratio) / count)
    noise = rms(np.diff(np.log(ratio))) ** 2 / 2 * float(np.mean(1 / count))
    return math.sqrt(max(rms(errors) ** 2 - noise, 0.0))


def _inside_band(spectrum: Spectrum, fit: SpectrumFit) -> list[bool]:
    """For each Lorentzian, whether the spectrum shows both its plateau and its fall."""
    low, high = spectrum.f[fit.used][[0, -1]]
    low, high = low * _INSIDE_BAND[0], high / _INSIDE_BAND[1]
    return [low < part.corner.value < high for part in fit.lorentzians]


def _recurring(spectra: Sequence[Spectrum], fits: Sequence[SpectrumFit]) -> bool:
    """Whether Lorentzians show at most biases, and leave the same gamma at all."""
    if sum(map(any, map(_inside_band, spectra, fits))) < max(3, _RECURRING * len(fits)):
        return False
    gamma = np.array([fit.gamma.value for fit in fits])
    sigma = np.array([fit.gamma.stderr for fit in fits], dtype=float)
    deviations = gamma - np.average(gamma, weights=sigma**-2)
    return excess_scatter(deviations, sigma, len(fits) - 1) < _ONE_GAMMA


def _credible(spectrum: Spectrum, fit: SpectrumFit) -> bool:
    """Whether a fit's Lorentzians look like a device's, and not like bursts of interference."""
    return (
        all(_inside_band(spectrum, fit))
        and fit.gamma.value < STEEPEST
        and misfit(spectrum, fit, fit.used) < DESCRIBES / 2
    )


def _plain(spectrum: Spectrum, band: Window | None, gamma: float | None = None) -> SpectrumFit:
    return fit_spectrum(spectrum.f, spectrum.psd, band, spectrum.background, True, gamma)


def _can_replace(spectrum: Spectrum, plain: SpectrumFit, other: SpectrumFit) -> bool:
    """Whether a plain fit keeps most of what the other one used, and roughly describes it."""
    decades = np.gradient(np.log10(spectrum.f))
    kept = decades[plain.used].sum() > _LEAST_KEPT * decades[other.used].sum()
    return kept and misfit(spectrum, plain, plain.used) < 1.5 * DESCRIBES and not plain.drift


def _simplest(spectrum: Spectrum, rich: SpectrumFit, band: Window | None) -> SpectrumFit:
    if not (rich.lorentzians or rich.drift or misfit(spectrum, rich, rich.used) > DESCRIBES):
        return rich
    plain = _plain(spectrum, band)
    if misfit(spectrum, plain, rich.used) > DESCRIBES and _credible(spectrum, rich):
        return rich
    return plain if _can_replace(spectrum, plain, rich) else rich


def _like_the_others(
    spectrum: Spectrum, fit: SpectrumFit, usual: float, band: Window | None
) -> SpectrumFit:
    """Pick-up over decades passes for another gamma, until the device's usual one is known."""
    if abs(fit.gamma.value - usual) < max(_ODD_GAMMA, 3 * (fit.gamma.stderr or 0.0)):
        return fit
    plain = _plain(spectrum, band, usual)
    nearer = abs(plain.gamma.value - usual) < abs(fit.gamma.value - usual) / 2
    return plain if nearer and _can_replace(spectrum, plain, fit) else fit


def choose_parts(
    spectra: Sequence[Spectrum], fits: Sequence[SpectrumFit], band: Window | None
) -> list[SpectrumFit]:
    """For each spectrum of a device, its fit or a plainer one.

    Lorentzians stay if they recur, or if they are credible and the spectrum cannot do without
    them. Otherwise it is white + flicker noise, and what stands out from that is pick-up.
    """
    if _recurring(spectra, fits):
        return list(fits)
    chosen = [_simplest(spectrum, fit, band) for spectrum, fit in zip(spectra, fits, strict=True)]
    gammas, weights = np.array([(f.gamma.value, (f.gamma.stderr or 1.0) ** -2) for f in chosen]).T
    usual = float(np.quantile(gammas, 0.5, weights=weights, method="inverted_cdf"))
    return [_like_the_others(s, fit, usual, band) for s, fit in zip(spectra, chosen, strict=True)]
