"""Finds the broad stretches of a spectrum that are pick-up, and not the transistor's noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import binary_propagation, median_filter
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, Index, Mask, robust_sigma
from trapcard.extraction.options import Window

#: Bands are this narrow, unless that leaves them too few bins for a median.
_BANDS_PER_DECADE, _MIN_BINS = 8, 5
#: Fewer bands show no shape that pick-up could stand out from.
_MIN_BANDS = 8
#: ln of the factor at which a stretch counts as pick-up (3 dB), and down to which it reaches.
_STANDS_OUT, _FLANK = math.log(2), 0.2
#: ln of the factor by which the top end must rise again (1.8 dB).
_RISE = math.log(1.5)
#: A band is ragged if its bins scatter this many times as much as the spectrum's do.
_RAGGED = 1.8
#: Scatter below this, in ln density, is never ragged.
_SMOOTH = 0.1


@dataclass(frozen=True)
class Bands:
    """Per band, the medians of ln f and ln density. `index` is the band of each bin."""

    index: Index
    log_f: Array
    log_psd: Array

    @property
    def sigma(self) -> float:
        """The scatter of `log_psd` about a smooth curve."""
        return robust_sigma(np.diff(self.log_psd, 2)) / math.sqrt(6)


def into_bands(f: Array, psd: Array) -> Bands:
    """Medians, which narrow lines do not lift."""
    starts, step = [0], 10 ** (1 / _BANDS_PER_DECADE)
    while True:
        start = max(int(np.searchsorted(f, f[starts[-1]] * step)), starts[-1] + _MIN_BINS)
        if start > len(f) - _MIN_BINS:
            break
        starts.append(start)
    log_f, log_psd = (
        np.array([np.median(part) for part in np.split(np.log(v), starts[1:])]) for v in (f, psd)
    )
    return Bands(np.searchsorted(starts, np.arange(len(f)), "right") - 1, log_f, log_psd)


def rising_end(f: Array, psd: Array) -> Mask:
    """The bins above the frequency from which a spectrum rises again.

    Flicker, Lorentzian and white noise never rise. Radio pick-up does, and so does an amplifier's
    own noise when it is divided by a gain that has rolled off.
    """
    bands, nothing = into_bands(f, psd), np.zeros(len(f), dtype=bool)
    if len(bands.log_f) < _MIN_BANDS:
        return nothing
    level = median_filter(bands.log_psd, 3, mode="nearest")
    lowest = int(np.argmin(level))
    floor = np.median(bands.log_psd[max(lowest - 2, 0) : lowest + 3])
    risen = np.flatnonzero(level[lowest:] > floor + max(_RISE, 4 * bands.sigma))
    if lowest < len(level) / 2 or not risen.size:
        return nothing
    # The cut lies before the flank of the rise, and before any band that interference has hit.
    calm = np.flatnonzero(bands.log_psd[: lowest + risen[0]] < floor + _FLANK)
    return np.asarray(bands.index >= calm[-1])


def ragged_end(f: Array, psd: Array) -> Mask:
    """The top bins, from where most bands scatter far more than the spectrum does elsewhere.

    That is what remains where a background as large as the signal was subtracted.
    """
    bands = into_bands(f, psd)
    if len(bands.log_f) < _MIN_BANDS:
        return np.zeros(len(f), dtype=bool)
    trend = make_interp_spline(bands.log_f, bands.log_psd, k=1)
    index, about = bands.index, np.log(psd) - trend(np.log(f))
    count = np.bincount(index)
    rough = np.bincount(index, np.abs(about)) / count
    beyond_chance = np.maximum(_RAGGED, 1 + 3.5 / np.sqrt(count))
    ragged = np.where(rough > beyond_chance * max(np.median(rough), _SMOOTH), 1, -1)
    lead = np.cumsum(ragged[::-1])[: len(rough) // 4]
    if lead.max() < 1:
        return np.zeros(len(f), dtype=bool)
    return np.asarray(index >= len(rough) - 1 - np.flatnonzero(lead == lead.max())[-1])


def excess_stretches(f: Array, psd: Array, background: Array, gamma: float | None = None) -> Mask:
    """The bins of stretches that stand out above the white + 1/f^gamma that fits the others.

    `gamma` is fitted too, unless it is known from other spectra.
    """
    bands = into_bands(f, psd)
    if len(bands.log_f) < _MIN_BANDS:
        return np.zeros(len(f), dtype=bool)
    x, y = bands.log_f - bands.log_f.mean(), bands.log_psd
    known = np.interp(bands.log_f, np.log(f), background)

    def excess(p: Array) -> Array:
        log_white, log_flicker, slope = p
        return np.asarray(y - np.log(np.exp(log_white) + np.exp(log_flicker - slope * x) + known))

    # Pick-up only adds, so the fit starts low, and outliers hardly pull on it.
    start = np.array([y[-3:].min(), np.quantile(y + (gamma or 1.0) * x, 0.2), gamma or 1.0])
    reach = np.array([20.0, 20.0, 0.01 if gamma else 0.5])
    scale = max(bands.sigma, 0.1)
    fit = least_squares(
        excess, start, bounds=(start - reach, start + reach), loss="cauchy", f_scale=scale
    )
    peaks = excess(fit.x) > max(_STANDS_OUT, 4 * bands.sigma)
    return np.asarray(binary_propagation(peaks, mask=excess(fit.x) > _FLANK)[bands.index])


def stretches(f: Array, marked: Mask) -> tuple[Window, ...]:
    """The first and last frequency of each run of marked bins."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return tuple((float(f[first]), float(f[end - 1])) for first, end in edges)
