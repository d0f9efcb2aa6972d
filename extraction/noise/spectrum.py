"""Takes a spectrum apart into white, flicker and Lorentzian noise, each with its error."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.bounds import bound_reached
from trapcard.extraction.noise.decomposition import (
    GAIN_AT_CORNER,
    ScaledFit,
    ScaledSpectrum,
    decompose,
    scale_spectrum,
)
from trapcard.extraction.noise.interference import find_pick_up, stretches
from trapcard.extraction.noise.lines import normal_score
from trapcard.extraction.noise.spectrum_model import GAMMA, LOG_KF, FilterKind, SpectrumModel
from trapcard.extraction.noise.stepwise import DRIFT_EXPONENT
from trapcard.extraction.noise.whittle import MAX_GAMMA, MIN_GAMMA, GammaPrior, parameter_covariance
from trapcard.extraction.options import Window
from trapcard.extraction.statistics import serial_inflation
from trapcard.measurements.types import MIN_POINTS
from trapcard.physics.noise import two_point_kf

#: A relative error or scatter is never taken as less, so that exact data divide by no zero.
_MIN_RELATIVE_ERROR = 1e-6
#: White level, Kf and gamma each take a degree of freedom from the test for a trend.
_POWER_LAW_PARAMETERS = 3

# The values below were chosen, not derived.
#: Gamma is undetermined if its error is still this share of its prior's width. Chosen.
_UNDETERMINED_SHARE = 0.6
#: The pivot stays within this ln factor of the spectrum, even if gamma is hardly determined.
_PIVOT_OUTSIDE_BAND = 2
#: The test for a trend compares the residuals' means over bands of this density...
_TREND_BANDS_PER_DECADE = 4
#: ...with the scatter within them, which needs this many degrees of freedom.
_MIN_TREND_DOF = 5
#: A trend is a warning below this p-value, unless the relative scatter is too small to matter.
_TREND_P, _NEGLIGIBLE_SCATTER = 0.002, 0.01
#: Kf is a warning from this relative error.
_POOR_KF_ERROR = 0.5
#: ``S f = Kf + A f`` holds well below a corner. The two-point estimate reads up to this share of
#: the first one, or with no Lorentzian up to this multiple of the lowest frequency.
_TWO_POINT_SHARE, _TWO_POINT_SPAN = 0.5, 30
#: Each of its two points is the mean of two bins or more.
_MIN_TWO_POINT_BINS = 4


@dataclass(frozen=True)
class Lorentzian:
    """``plateau / (1 + (f/corner)^2)``, with `plateau` in the spectrum's unit and `corner` [Hz]."""

    plateau: Estimate
    corner: Estimate


@dataclass(frozen=True)
class SpectrumFit:
    """The parts of a spectrum. Densities are in its own unit [V^2/Hz or A^2/Hz].

    Attributes
    ----------
    white : the white density
    kf : the flicker density at 1 Hz
    gamma : the frequency exponent of the flicker noise
    kf_two_point : Kf by `physics.noise.two_point_kf`, for comparison, if enough bins allow it
    lines : mains lines and other narrow peaks, which were left out [Hz]
    low_pass, high_pass : the corners of the amplifier's roll-off, if it shows [Hz]
    drift : whether the low end falls too steeply for flicker noise
    scatter : the relative standard deviation of a bin about the fit
    trend_p : the chance of residuals as uneven along frequency as these
    pivot : the frequency at which the error of the flicker level is independent of gamma's [Hz]
    level_error : the relative standard error of the flicker level there
    lorentzians : in the order of their corners
    used : the bins of the band that are not lines, pick-up, or beyond a roll-off
    gain : the density with the filters over that without them, in each bin
    pick_up : the first and last frequency of each stretch of pick-up, which was left out [Hz]
    """

    white: Estimate
    kf: Estimate
    gamma: Estimate
    kf_two_point: float | None
    lines: tuple[float, ...]
    low_pass: float | None
    high_pass: float | None
    drift: bool
    scatter: float
    trend_p: float
    pivot: float
    level_error: float
    lorentzians: tuple[Lorentzian, ...] = field(repr=False)
    used: Mask = field(repr=False)
    gain: Array = field(repr=False)
    pick_up: tuple[Window, ...] = ()

    def flicker(self, f: Array) -> Array:
        """The flicker density at the frequencies `f` [Hz]."""
        return self.kf.value / f**self.gamma.value

    def bumps(self, f: Array) -> Array:
        """The summed density of the Lorentzians at the frequencies `f` [Hz]."""
        parts = (own.plateau.value / (1 + (f / own.corner.value) ** 2) for own in self.lorentzians)
        return sum(parts, 0 * f)


def fit_spectrum(
    f: Array,
    psd: Array,
    band: Window | None = None,
    background: Array | None = None,
) -> SpectrumFit:
    """Fit ``white + kf / f^gamma + sum(plateau / (1 + (f/corner)^2))`` by maximum likelihood.

    The model is equation 3 of Cretu et al., Solid-State Electronics, 2020, article 107771. The
    spectrum is taken to be an averaged periodogram. The data decide the number of Lorentzians,
    and whether an amplifier's roll-off shows. Narrow lines and pick-up are left out.

    Parameters
    ----------
    f : rising frequencies [Hz]
    psd : one-sided power density [V^2/Hz or A^2/Hz]
    band : the lowest and highest frequency to fit [Hz]; by default all are fitted
    background : the set-up's own noise, in the unit of `psd`. It is added to the model, and not
        subtracted from the data, so that no bin becomes negative.
    """
    in_band = select_band(f, band)
    pick_up = find_pick_up(f, psd, in_band, background, plain=False)
    spectrum = scale_spectrum(f, psd, background, candidates=in_band & ~pick_up)
    return summarise(spectrum, decompose(spectrum, plain=False), pick_up)


def select_band(f: Array, band: Window | None) -> Mask:
    """The bins that lie in a band [Hz]. Raises `DataError` if they are too few to fit."""
    low, high = band or (-np.inf, np.inf)
    in_band = (f >= low) & (f <= high)
    if in_band.sum() < MIN_POINTS:
        raise DataError(f"fewer than {MIN_POINTS} bins lie in the band", "Widen it.")
    return in_band


def summarise(spectrum: ScaledSpectrum, fit: ScaledFit, pick_up: Mask) -> SpectrumFit:
    """A fit in the spectrum's own units, with its errors and diagnostics."""
    model, x = fit.model, spectrum.x
    covariance = parameter_covariance(fit.bins, model)
    errors = model.with_vector(np.sqrt(covariance.diagonal().clip(0)))
    lorentzians = _lorentzians(spectrum, model, errors)
    used = _within_corners(spectrum, fit)
    pivot = _pivot(covariance, x)
    lowest, highest = spectrum.f[spectrum.candidates][[0, -1]]
    return SpectrumFit(
        white=Estimate(max(model.white, 0.0) * spectrum.unit, errors.white * spectrum.unit),
        kf=_flicker_at_1hz(spectrum, model, covariance),
        gamma=_gamma(model.gamma, errors.gamma, fit.bins.prior),
        kf_two_point=_two_point_estimate(spectrum, model, used, lorentzians),
        lines=tuple(line for line in fit.lines if lowest <= line <= highest),
        low_pass=_corner(spectrum, model, FilterKind.LOW_PASS, FilterKind.SHELF),
        high_pass=_corner(spectrum, model, FilterKind.HIGH_PASS),
        drift=fit.drift or model.gamma - errors.gamma > DRIFT_EXPONENT,
        scatter=fit.scatter,
        trend_p=_trend_p_value(x[used], spectrum.over_model(model)[used], fit.scatter),
        pivot=math.exp(spectrum.log_centre + pivot),
        level_error=_flicker_error(covariance, pivot),
        lorentzians=lorentzians,
        used=used,
        gain=model.density(x) / replace(model, filters=()).density(x),
        pick_up=stretches(spectrum.f, pick_up),
    )


def remarks(fit: SpectrumFit) -> list[str]:
    """What deserves a warning."""
    notes = []
    if fit.drift:
        notes.append(f"a fall as 1/f^{fit.gamma.value:.2f} is drift, not flicker noise")
    if fit.trend_p < _TREND_P and fit.scatter > _NEGLIGIBLE_SCATTER:
        notes.append("the residuals have a trend along frequency")
    if (fit.kf.stderr or 0) > _POOR_KF_ERROR * fit.kf.value:
        notes.append("Kf is poorly determined")
    if fit.pick_up:
        notes.append("stretches of pick-up are left out of the fit")
    if fit.low_pass:
        notes.append(f"the amplifier rolls off above {fit.low_pass:.3g} Hz")
    if fit.high_pass:
        notes.append(f"the amplifier rolls off below {fit.high_pass:.3g} Hz")
    return notes


def _within_corners(spectrum: ScaledSpectrum, fit: ScaledFit) -> Mask:
    """The used bins that the filters pass, or all of them if the filters pass none."""
    passed = fit.used & (fit.model.gain(spectrum.x) > GAIN_AT_CORNER)
    return passed if passed.any() else fit.used


def _corner(spectrum: ScaledSpectrum, model: SpectrumModel, *kinds: FilterKind) -> float | None:
    """The corner [Hz] of the first of these kinds of filter that the model has."""
    for kind in kinds:
        if term := model.find_filter(kind):
            return math.exp(spectrum.log_centre + term.log_corner)
    return None


def _lorentzians(
    spectrum: ScaledSpectrum, model: SpectrumModel, errors: SpectrumModel
) -> tuple[Lorentzian, ...]:
    """The model's Lorentzians. `errors` holds the standard error of each of its parameters."""
    found = []
    for term, error in zip(model.lorentzians, errors.lorentzians, strict=True):
        plateau = spectrum.unit * math.exp(term.log_plateau)
        corner = math.exp(spectrum.log_centre) * math.exp(term.log_corner)
        found.append(
            Lorentzian(
                plateau=Estimate(plateau, plateau * error.log_plateau),
                corner=Estimate(corner, corner * error.log_corner),
            )
        )
    return tuple(sorted(found, key=lambda lorentzian: lorentzian.corner.value))


def _gamma(value: float, error: float, prior: GammaPrior) -> Estimate:
    """Gamma, which is assumed if its prior or a bound sets it."""
    at_bound = bound_reached(value, error, MIN_GAMMA, MAX_GAMMA) is not None
    held_by_prior = error > _UNDETERMINED_SHARE * prior.sigma
    return Estimate(value, error, "assumed" if at_bound or held_by_prior else "fitted")


def _flicker_at_1hz(spectrum: ScaledSpectrum, model: SpectrumModel, covariance: Array) -> Estimate:
    x_at_1hz = -spectrum.log_centre
    kf = spectrum.unit * math.exp(model.log_kf - model.gamma * x_at_1hz)
    return Estimate(kf, kf * _flicker_error(covariance, x_at_1hz))


def _flicker_error(covariance: Array, x: float) -> float:
    """The standard error of ``log_kf - gamma x``: the relative one of the flicker level at x."""
    variance = (
        covariance[LOG_KF, LOG_KF]
        - 2 * x * covariance[LOG_KF, GAMMA]
        + x**2 * covariance[GAMMA, GAMMA]
    )
    return math.sqrt(max(variance, _MIN_RELATIVE_ERROR**2))


def _pivot(covariance: Array, x: Array) -> float:
    """The x at which `_flicker_error` is least, and is uncorrelated with the error of gamma."""
    pivot = covariance[LOG_KF, GAMMA] / covariance[GAMMA, GAMMA]
    return float(np.clip(pivot, x[0] - _PIVOT_OUTSIDE_BAND, x[-1] + _PIVOT_OUTSIDE_BAND))


def _trend_p_value(x: Array, ratio: Array, scatter: float) -> float:
    """A chi-square test of the mean residuals of narrow bands, against the scatter within them.

    `ratio` is the measured over the fitted density, and `scatter` is its standard deviation.
    """
    residuals = normal_score(ratio, max(scatter, _MIN_RELATIVE_ERROR))
    labels = np.floor((x - x[0]) * _TREND_BANDS_PER_DECADE / math.log(10))
    _, band, counts = np.unique(labels, return_inverse=True, return_counts=True)
    means = np.bincount(band, residuals) / counts
    within, within_dof = residuals - means[band], len(x) - len(counts)
    if within_dof < _MIN_TREND_DOF or not within.any():
        return 1.0
    variance = within @ within / within_dof * serial_inflation(within) ** 2
    chi2 = counts @ means**2 / variance
    return float(chdtrc(max(len(counts) - _POWER_LAW_PARAMETERS, 1), chi2))


def _two_point_estimate(
    spectrum: ScaledSpectrum, model: SpectrumModel, used: Mask, lorentzians: tuple[Lorentzian, ...]
) -> float | None:
    """Kf from the means of ``S f`` in two bands below the first corner (Cretu et al., Table 2)."""
    f = spectrum.f
    top = _TWO_POINT_SHARE * lorentzians[0].corner.value if lorentzians else _TWO_POINT_SPAN * f[0]
    rows = np.flatnonzero(used & (f < top))
    if len(rows) < _MIN_TWO_POINT_BINS:
        return None
    device_psd = (spectrum.psd - spectrum.background * spectrum.unit) / model.gain(spectrum.x)
    lower, upper = np.array_split(rows, 2)
    f1, f2 = f[lower].mean(), f[upper].mean()
    s1, s2 = (device_psd * f)[lower].mean() / f1, (device_psd * f)[upper].mean() / f2
    return two_point_kf(f1, s1, f2, s2)
