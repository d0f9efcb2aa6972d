"""Finds the broad stretches of a spectrum that are pick-up, and not the transistor's noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import binary_propagation, median_filter
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, Index, Mask, robust_sigma
from trapcard.extraction.options import Window

# All of these values were chosen, not derived.
#: Bands are this narrow, unless that leaves them too few bins for a median.
_BANDS_PER_DECADE, _MIN_BINS = 8, 5
#: Fewer bands show no shape that pick-up could stand out from.
_MIN_BANDS = 8
#: ln of the factor at which a stretch counts as pick-up (3 dB), and down to which it reaches.
_STANDS_OUT, _FLANK = math.log(2), 0.2
#: ln of the factor by which the top end must rise again (1.8 dB).
_RISE = math.log(1.5)
#: A rise or a stretch must also reach this many times the bands' scatter, to be beyond chance.
_SIGNIFICANT_SIGMAS = 4
#: A running median over three bands ignores one odd band.
_SMOOTHING_BANDS = 3
#: The floor ahead of a rise is the median of the lowest band and this many on each side.
_FLOOR_REACH = 2
#: A band is ragged if its bins scatter this many times as much as the spectrum's do...
_RAGGED = 1.8
#: ...and by more than ``1 + this / sqrt(bins)`` times, as the scatter of a few bins is uncertain.
_RAGGED_BY_CHANCE = 3.5
#: Scatter below this, in ln density, is never ragged.
_SMOOTH = 0.1
#: A ragged end takes up at most one in this many of the bands.
_RAGGED_DIVISOR = 4
#: Pick-up only adds, so the power law under it starts low: its floor at the lowest of the last few
#: bands, and its flicker level at this quantile of the bands.
_LAST_BANDS, _START_QUANTILE = 3, 0.2
#: Its ln levels may move this far from their start, which is as good as no bound.
_LEVEL_RANGE = 20.0
#: Its gamma may move this far from 1, or this far from a value that is known.
_FREE_GAMMA_RANGE, _KNOWN_GAMMA_RANGE = 0.5, 0.01
#: Its loss treats no ln residual below this as an outlier.
_MIN_LOSS_SCALE = 0.1


@dataclass(frozen=True)
class Bands:
    """A spectrum in coarse bands.

    Attributes
    ----------
    index : the band of each bin
    log_f : each band's median of ln frequency [Hz]
    log_psd : each band's median of ln density
    """

    index: Index
    log_f: Array
    log_psd: Array

    @property
    def sigma(self) -> float:
        """The scatter of `log_psd` about a smooth curve."""
        # A second difference of independent values has 1 + 4 + 1 times their variance.
        return robust_sigma(np.diff(self.log_psd, 2)) / math.sqrt(6)


def into_bands(f: Array, psd: Array) -> Bands:
    """Reduce a spectrum to the medians of bands, which narrow lines do not lift."""
    starts, step = [0], 10 ** (1 / _BANDS_PER_DECADE)
    while True:
        start = max(int(np.searchsorted(f, f[starts[-1]] * step)), starts[-1] + _MIN_BINS)
        if start > len(f) - _MIN_BINS:
            break
        starts.append(start)

    def medians(values: Array) -> Array:
        return np.array([np.median(band) for band in np.split(values, starts[1:])])

    return Bands(
        index=np.searchsorted(starts, np.arange(len(f)), "right") - 1,
        log_f=medians(np.log(f)),
        log_psd=medians(np.log(psd)),
    )


def find_pick_up(
    f: Array,
    psd: Array,
    in_band: Mask,
    background: Array | None,
    *,
    plain: bool,
    gamma: float | None = None,
) -> Mask:
    """The bins that are pick-up: a top end that rises or is ragged, and perhaps also bursts.

    Parameters
    ----------
    f : rising frequencies [Hz]
    psd : power density [V^2/Hz or A^2/Hz]
    in_band : the bins to search
    background : the set-up's own noise, in the unit of `psd`
    plain : whether the device is taken to have no Lorentzians. Whatever stands out above white
        and flicker noise is then a burst of pick-up.
    gamma : the exponent of that flicker noise, if it is known from other spectra
    """
    pick_up = np.zeros(len(f), dtype=bool)
    bands = into_bands(f[in_band], psd[in_band])
    if len(bands.log_f) >= _MIN_BANDS:
        first = min(_start_of_rise(bands), _start_of_ragged_end(f[in_band], psd[in_band], bands))
        pick_up[in_band] = bands.index >= first
    if plain:
        rest = in_band & ~pick_up
        known = np.zeros(len(f)) if background is None else background
        pick_up[rest] = _bursts(f[rest], psd[rest], known[rest], gamma)
    return pick_up


def stretches(f: Array, marked: Mask) -> tuple[Window, ...]:
    """The first and last frequency of each run of marked bins."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return tuple((float(f[first]), float(f[end - 1])) for first, end in edges)


def _start_of_rise(bands: Bands) -> int:
    """The band from which a spectrum rises again, or the number of bands if it does not.

    Flicker, Lorentzian and white noise never rise. Radio pick-up does, and so does an amplifier's
    own noise when it is divided by a gain that has rolled off.
    """
    level = median_filter(bands.log_psd, _SMOOTHING_BANDS, mode="nearest")
    lowest = int(np.argmin(level))
    floor = np.median(bands.log_psd[max(lowest - _FLOOR_REACH, 0) : lowest + _FLOOR_REACH + 1])
    least_rise = max(_RISE, _SIGNIFICANT_SIGMAS * bands.sigma)
    risen = lowest + np.flatnonzero(level[lowest:] > floor + least_rise)
    if lowest < len(level) / 2 or not risen.size:
        return len(level)
    # The cut lies before the flank of the rise, and before any band that interference has hit.
    on_floor = np.flatnonzero(bands.log_psd[: risen[0]] < floor + _FLANK)
    return int(on_floor[-1])


def _start_of_ragged_end(f: Array, psd: Array, bands: Bands) -> int:
    """The band from which most scatter far more than the rest, or else the number of bands.

    Such an end is what remains where a background as large as the signal was subtracted.
    """
    trend = make_interp_spline(bands.log_f, bands.log_psd, k=1)
    deviations = np.abs(np.log(psd) - trend(np.log(f)))
    counts = np.bincount(bands.index)
    scatter = np.bincount(bands.index, deviations) / counts
    factor = np.maximum(_RAGGED, 1 + _RAGGED_BY_CHANCE / np.sqrt(counts))
    ragged = scatter > factor * max(np.median(scatter), _SMOOTH)
    # Counting down from the top, the end reaches to where ragged bands lead the others by most.
    lead = np.cumsum(np.where(ragged, 1, -1)[::-1])[: len(counts) // _RAGGED_DIVISOR]
    if lead.max() < 1:
        return len(counts)
    ragged_bands = int(np.flatnonzero(lead == lead.max())[-1]) + 1
    return len(counts) - ragged_bands


def _bursts(f: Array, psd: Array, background: Array, gamma: float | None) -> Mask:
    """The bins of stretches that stand out above the white and flicker noise of the others."""
    bands = into_bands(f, psd)
    if len(bands.log_f) < _MIN_BANDS:
        return np.zeros(len(f), dtype=bool)
    excess = _excess_over_power_law(bands, np.interp(bands.log_f, np.log(f), background), gamma)
    peaks = excess > max(_STANDS_OUT, _SIGNIFICANT_SIGMAS * bands.sigma)
    with_flanks = binary_propagation(peaks, mask=excess > _FLANK)
    return np.asarray(with_flanks[bands.index])


def _excess_over_power_law(bands: Bands, background: Array, gamma: float | None) -> Array:
    """ln of each band over ``white + kf / f^gamma + background``.

    That is fitted with Cauchy's loss, on which outliers hardly pull.
    """
    x, log_psd = bands.log_f - bands.log_f.mean(), bands.log_psd

    def excess(parameters: Array) -> Array:
        log_white, log_kf, exponent = parameters
        model = np.exp(log_white) + np.exp(log_kf - exponent * x) + background
        return np.asarray(log_psd - np.log(model))

    start_gamma = gamma or 1.0
    start_white = log_psd[-_LAST_BANDS:].min()
    start_kf = np.quantile(log_psd + start_gamma * x, _START_QUANTILE)
    start = np.array([start_white, start_kf, start_gamma])
    gamma_range = _KNOWN_GAMMA_RANGE if gamma else _FREE_GAMMA_RANGE
    reach = np.array([_LEVEL_RANGE, _LEVEL_RANGE, gamma_range])
    fit = least_squares(
        excess,
        start,
        bounds=(start - reach, start + reach),
        loss="cauchy",
        f_scale=max(bands.sigma, _MIN_LOSS_SCALE),
    )
    return excess(fit.x)
