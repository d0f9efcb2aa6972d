"""Decides which parts the spectra of one device are made of: the fewest that describe them.

Real flicker noise is no exact power law. A fit of one spectrum readily spends Lorentzians on a
ripple of a decibel, and they trade against gamma, which moves the level at 1 Hz severalfold. So
each spectrum's *full* fit is compared with a *plain* one, which has white and flicker noise alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from trapcard.common.arrays import Array, Mask, rms
from trapcard.extraction.noise.decomposition import decompose, scale_spectrum
from trapcard.extraction.noise.interference import find_pick_up
from trapcard.extraction.noise.spectrum import SpectrumFit, select_band, summarise
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import excess_scatter
from trapcard.measurements.types import Spectrum

# All of these values were chosen, not derived.
#: A fit describes a spectrum if its half decades are off by less than this, in ln rms (0.87 dB),
#: which is about the ripple of real flicker noise.
_FAIR_MISFIT = 0.2
#: Lorentzians at a single bias must do better than that, and a plain fit may do a little worse.
_CLOSE_MISFIT, _ROUGH_MISFIT = _FAIR_MISFIT / 2, 1.5 * _FAIR_MISFIT
#: Lorentzians are the device's if this share of its spectra, and this many or more, show some...
_RECURRING_SHARE, _MIN_RECURRING = 0.7, 3
#: ...and if the flicker noise that they leave has one gamma, to within this.
_ONE_GAMMA = 0.025
#: Without its pick-up, a spectrum must keep this share of its decades.
_LEAST_KEPT = 0.55
#: A corner must lie these factors inside the band. At the low end it could otherwise be a burst of
#: interference, and at the high end a white floor that droops.
_LOW_MARGIN, _HIGH_MARGIN = 3.0, 10.0
#: A gamma this far from the device's usual one, and this many of its errors, calls for another
#: search for pick-up.
_ODD_GAMMA, _ODD_SIGMAS = 0.1, 3
#: Flicker noise beside true Lorentzians is less steep than this.
MAX_FLICKER_GAMMA = 1.35


class _PlainFitter:
    """Makes the plain fits of one spectrum.

    These differ only in the bins that are left out as pick-up. Where two searches for pick-up
    agree, the fit is not repeated.
    """

    def __init__(self, spectrum: Spectrum, band: Window | None) -> None:
        self.spectrum = spectrum
        self._in_band = select_band(spectrum.f, band)
        self._by_pick_up: dict[bytes, SpectrumFit] = {}

    def fit(self, usual_gamma: float | None = None) -> SpectrumFit:
        """The fit without what stands out above a power law, whose gamma may be known."""
        f, psd, background = self.spectrum.f, self.spectrum.psd, self.spectrum.background
        pick_up = find_pick_up(f, psd, self._in_band, background, plain=True, gamma=usual_gamma)
        key = pick_up.tobytes()
        if key not in self._by_pick_up:
            scaled = scale_spectrum(f, psd, background, candidates=self._in_band & ~pick_up)
            self._by_pick_up[key] = summarise(scaled, decompose(scaled, plain=True), pick_up)
        return self._by_pick_up[key]


def choose_parts(
    spectra: Sequence[Spectrum], fits: Sequence[SpectrumFit], band: Window | None
) -> list[SpectrumFit]:
    """For each spectrum of a device, its full fit or a plain one.

    Lorentzians stay if they recur, or if they are credible and the spectrum cannot do without
    them. Otherwise it is white + flicker noise, and what stands out from that is pick-up.

    Parameters
    ----------
    spectra : those of one device, at its several biases
    fits : the full fit of each
    band : the frequencies that were fitted [Hz]
    """
    if _lorentzians_recur(spectra, fits):
        return list(fits)
    fitters = [_PlainFitter(spectrum, band) for spectrum in spectra]
    chosen = [_simplest(fitter, fit) for fitter, fit in zip(fitters, fits, strict=True)]
    usual_gamma = _median_gamma(chosen)
    return [
        _nearer_usual_gamma(fitter, fit, usual_gamma)
        for fitter, fit in zip(fitters, chosen, strict=True)
    ]


def _lorentzians_recur(spectra: Sequence[Spectrum], fits: Sequence[SpectrumFit]) -> bool:
    """Whether Lorentzians show at most biases, and leave the same gamma at all."""
    showing = [fit for own, fit in zip(spectra, fits, strict=True) if any(_inside_band(own, fit))]
    if len(showing) < max(_MIN_RECURRING, _RECURRING_SHARE * len(fits)):
        return False
    gamma = np.array([fit.gamma.value for fit in fits])
    sigma = np.array([fit.gamma.stderr for fit in fits], dtype=float)
    deviations = gamma - np.average(gamma, weights=sigma**-2)
    return excess_scatter(deviations, sigma, len(fits) - 1) < _ONE_GAMMA


def _simplest(fitter: _PlainFitter, full: SpectrumFit) -> SpectrumFit:
    """The plain fit, unless the full one is as simple, is needed, or cannot be replaced."""
    spectrum = fitter.spectrum
    if not (full.lorentzians or full.drift or _misfit(spectrum, full, full.used) > _FAIR_MISFIT):
        return full
    plain = fitter.fit()
    if _misfit(spectrum, plain, full.used) > _FAIR_MISFIT and _is_credible(spectrum, full):
        return full
    return plain if _can_replace(spectrum, plain, full) else full


def _median_gamma(fits: Sequence[SpectrumFit]) -> float:
    """The median of gamma, weighted by its inverse variance."""
    gammas = [fit.gamma.value for fit in fits]
    weights = [(fit.gamma.stderr or 1.0) ** -2 for fit in fits]
    return float(np.quantile(gammas, 0.5, weights=weights, method="inverted_cdf"))


def _nearer_usual_gamma(fitter: _PlainFitter, fit: SpectrumFit, usual_gamma: float) -> SpectrumFit:
    """Search again for pick-up if gamma is odd, and take the new fit if it halves the difference.

    Pick-up over decades passes for another gamma, until the device's usual one is known.
    """
    difference = abs(fit.gamma.value - usual_gamma)
    if difference < max(_ODD_GAMMA, _ODD_SIGMAS * (fit.gamma.stderr or 0.0)):
        return fit
    plain = fitter.fit(usual_gamma)
    nearer = abs(plain.gamma.value - usual_gamma) < difference / 2
    return plain if nearer and _can_replace(fitter.spectrum, plain, fit) else fit


def _inside_band(spectrum: Spectrum, fit: SpectrumFit) -> list[bool]:
    """For each Lorentzian, whether the spectrum shows both its plateau and its fall."""
    lowest, highest = spectrum.f[fit.used][[0, -1]]
    low, high = lowest * _LOW_MARGIN, highest / _HIGH_MARGIN
    return [low < lorentzian.corner.value < high for lorentzian in fit.lorentzians]


def _is_credible(spectrum: Spectrum, fit: SpectrumFit) -> bool:
    """Whether a fit's Lorentzians look like a device's, and not like bursts of interference."""
    return (
        all(_inside_band(spectrum, fit))
        and fit.gamma.value < MAX_FLICKER_GAMMA
        and _misfit(spectrum, fit, fit.used) < _CLOSE_MISFIT
    )


def _can_replace(spectrum: Spectrum, plain: SpectrumFit, other: SpectrumFit) -> bool:
    """Whether a plain fit keeps most of what the other one used, and roughly describes it."""
    decades = np.gradient(np.log10(spectrum.f))
    keeps_most = decades[plain.used].sum() > _LEAST_KEPT * decades[other.used].sum()
    return keeps_most and _misfit(spectrum, plain, plain.used) < _ROUGH_MISFIT and not plain.drift


def _misfit(spectrum: Spectrum, fit: SpectrumFit, used: Mask) -> float:
    """The rms of ln(measured / fitted) over the half decades of `used`, beyond their noise."""
    f = spectrum.f
    background = 0.0 if spectrum.background is None else spectrum.background
    model = (fit.flicker(f) + fit.bumps(f) + fit.white.value) * fit.gain + background
    ratio = (spectrum.psd / model)[used]
    half_decades = np.floor(2 * np.log10(f[used] / f[used][0]))
    _, band, counts = np.unique(half_decades, return_inverse=True, return_counts=True)
    errors: Array = np.log(np.bincount(band, ratio) / counts)
    # The difference of two neighbouring bins has twice the variance of one.
    bin_variance = rms(np.diff(np.log(ratio))) ** 2 / 2
    band_variance = bin_variance * float(np.mean(1 / counts))
    return math.sqrt(max(rms(errors) ** 2 - band_variance, 0.0))
