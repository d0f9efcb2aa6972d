"""Fits a spectrum's model and finds its narrow lines in turn, as each depends on the other."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array, Mask, rms
from trapcard.extraction.noise.lines import find_lines, local_level
from trapcard.extraction.noise.spectrum_model import SpectrumModel
from trapcard.extraction.noise.stepwise import DRIFT_EXPONENT, choose_terms
from trapcard.extraction.noise.whittle import Bins, GammaPrior, fit_model
from trapcard.measurements.scatter import spectrum_scatter
from trapcard.measurements.types import MIN_POINTS

#: Beyond its corner a filter passes less than this share of the power, and bins are left out.
GAIN_AT_CORNER = 0.5

# The values below were chosen, not derived.
#: The fit itself reaches further, down to this gain, as the roll-off is what fixes a filter.
_MIN_FITTED_GAIN = GAIN_AT_CORNER / 3
#: The model and the lines are found in turn at most this often.
_MAX_PASSES = 3
#: Weak priors, which keep gamma near 1, or near a random walk's 2, where the data leave it free.
_FLICKER_PRIOR, _DRIFT_PRIOR = GammaPrior(mean=1.0, sigma=0.5), GammaPrior(mean=2.0, sigma=0.3)
#: Between Lorentzians little of the 1/f part may show, so gamma leans more on its usual value.
_PRIOR_BESIDE_LORENTZIANS = GammaPrior(mean=1.0, sigma=0.1)
#: No bin is trusted beyond this relative deviation, so that simulated spectra have finite weights.
_MIN_BIN_SIGMA = 2e-3
#: Bins are merged to this density, at which the model hardly bends within one...
_BINS_PER_DECADE = 25
#: ...if there are more than the first of these numbers, and more than the second would remain.
_MANY_BINS, _ENOUGH_MERGED_BINS = 150, 20
#: Drift must show in the slope over each of these numbers of decades from the lowest bin.
_DRIFT_DECADES = 1, 2
#: The first guess comes from a tenth of the bins at each end, and from two at least.
_END_DIVISOR, _MIN_END_BINS = 10, 2
#: The white level starts at this share of the lowest density at the top end.
_WHITE_START = 0.5


@dataclass(frozen=True)
class ScaledSpectrum:
    """A spectrum in units that make its frequencies and densities near 1.

    Attributes
    ----------
    f, psd : the frequencies [Hz] and the density [V^2/Hz or A^2/Hz] as they were measured
    candidates : the bins that may be fitted
    log_centre : ln of the frequency [Hz] in the middle of the candidates
    unit : their geometric mean density, in the unit of `psd`
    x : ``ln(f) - log_centre``
    y : ``psd / unit``
    background : the set-up's own noise, over `unit`
    """

    f: Array
    psd: Array
    candidates: Mask
    log_centre: float
    unit: float
    x: Array
    y: Array
    background: Array

    def over_model(self, model: SpectrumModel) -> Array:
        """The measured density over a model's, in every bin."""
        return self.y / model.density(self.x, self.background)


@dataclass(frozen=True)
class ScaledFit:
    """The outcome of `decompose`.

    Attributes
    ----------
    model : the fitted model
    bins : the merged bins that it was fitted to
    used : the spectrum's bins that are neither lines nor far beyond a filter's corner
    lines : the frequencies of narrow lines [Hz]
    scatter : the relative standard deviation of a bin about the model
    drift : whether the low end falls too steeply for flicker noise
    """

    model: SpectrumModel
    bins: Bins
    used: Mask
    lines: list[float]
    scatter: float
    drift: bool


def scale_spectrum(
    f: Array, psd: Array, background: Array | None, candidates: Mask
) -> ScaledSpectrum:
    """Scale a spectrum by the middle of its `candidates`."""
    log_centre = float(np.log(f[candidates][[0, -1]]).mean())
    unit = float(np.exp(np.log(psd[candidates]).mean()))
    return ScaledSpectrum(
        f=f,
        psd=psd,
        candidates=candidates,
        log_centre=log_centre,
        unit=unit,
        x=np.log(f) - log_centre,
        y=psd / unit,
        background=np.zeros(len(f)) if background is None else background / unit,
    )


def decompose(spectrum: ScaledSpectrum, plain: bool) -> ScaledFit:
    """Fit the model, find the lines that stand above it, and repeat until they stay the same.

    A `plain` model has white and flicker noise alone. Any other gets the Lorentzians and filters
    that the data demand.
    """
    used = _without_obvious_lines(spectrum)
    drift = _is_drift(spectrum.x[used], spectrum.y[used])
    prior = _DRIFT_PRIOR if drift else _FLICKER_PRIOR
    model = guess = _guess_power_law(spectrum.x[used], spectrum.y[used], prior.mean)
    for _ in range(_MAX_PASSES):
        bins = _merge_bins(spectrum, used, prior)
        model = fit_model(bins, model).model if plain else choose_terms(bins, model, guess)
        ratio = spectrum.over_model(model)
        scatter = _residual_scatter(ratio[used], model.parameter_count)
        in_lines, lines = find_lines(spectrum.f, ratio, scatter)
        kept = spectrum.candidates & ~in_lines & (model.gain(spectrum.x) > _MIN_FITTED_GAIN)
        if kept.sum() < MIN_POINTS + model.parameter_count or np.array_equal(kept, used):
            break
        used = kept
    if model.lorentzians and not drift:
        bins = replace(bins, prior=_PRIOR_BESIDE_LORENTZIANS)
        model = fit_model(bins, model).model
    return ScaledFit(model=model, bins=bins, used=used, lines=lines, scatter=scatter, drift=drift)


def _bin_sigma(psd: Array) -> float:
    """One bin's relative standard deviation, which is 1/sqrt(M) for a periodogram of M averages.

    The variance of its logarithm is trigamma(M), or nearly ``1 / (M - 1/2)``.
    """
    averages = 0.5 + spectrum_scatter(psd) ** -2
    return float(max(averages**-0.5, _MIN_BIN_SIGMA))


def _residual_scatter(ratio: Array, parameter_count: int) -> float:
    """The standard deviation of measured over fitted density."""
    dof = max(len(ratio) - parameter_count, 1)
    return rms(ratio - 1) * math.sqrt(len(ratio) / dof)


def _without_obvious_lines(spectrum: ScaledSpectrum) -> Mask:
    """The candidates, less the lines that show before there is a model, if enough then remain."""
    ratio = spectrum.y / local_level(spectrum.f, spectrum.y)
    in_lines, _ = find_lines(spectrum.f, ratio, _bin_sigma(spectrum.psd))
    remaining = spectrum.candidates & ~in_lines
    return remaining if remaining.sum() >= MIN_POINTS else spectrum.candidates


def _is_drift(x: Array, y: Array) -> bool:
    """Whether the spectrum falls steeply from its lowest bin on, with no sign of a plateau."""
    for decades in _DRIFT_DECADES:
        low_end = x < x[0] + decades * math.log(10)
        if low_end.sum() < MIN_POINTS:
            return False
        # Each stretch of ln f counts alike, however many bins it has.
        weights = np.sqrt(np.gradient(x[low_end]))
        slope, _ = np.polyfit(x[low_end], np.log(y[low_end]), 1, w=weights)
        if not -slope > DRIFT_EXPONENT:
            return False
    return True


def _guess_power_law(x: Array, y: Array, gamma: float) -> SpectrumModel:
    """Flicker noise of this `gamma` through the lowest bins, and a floor under the highest."""
    count = max(len(x) // _END_DIVISOR, _MIN_END_BINS)
    log_kf = np.mean(np.log(y[:count]) + gamma * x[:count])
    white = _WHITE_START * y[-count:].min()
    return SpectrumModel(white=float(white), log_kf=float(log_kf), gamma=gamma)


def _merge_bins(spectrum: ScaledSpectrum, used: Mask, prior: GammaPrior) -> Bins:
    """The used bins, averaged where they are dense, which makes each fit quicker."""
    x = spectrum.x[used]
    labels = np.floor((x - x[0]) * (_BINS_PER_DECADE / math.log(10)))
    _, starts = np.unique(labels, return_index=True)
    if len(x) <= _MANY_BINS or len(starts) <= _ENOUGH_MERGED_BINS:
        starts = np.arange(len(x))
    counts = np.diff(starts, append=len(x))

    def merged(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values[used], starts) / counts)

    return Bins(
        x=merged(spectrum.x),
        y=merged(spectrum.y),
        background=merged(spectrum.background),
        weight=counts / _bin_sigma(spectrum.psd[used]) ** 2,
        prior=prior,
    )
