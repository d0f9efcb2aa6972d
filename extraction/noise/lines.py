"""Finds mains lines and other narrow peaks in a spectrum."""

import numpy as np
from scipy.ndimage import binary_propagation, median_filter

from trapcard.common.arrays import Array, Index, Mask

#: A bin is a peak from this normal score, which noise reaches in one bin of some 75,000.
_PEAK_SCORE = 4.2
#: The frequencies of the world's mains [Hz].
_MAINS = 50.0, 60.0

# The values below were chosen, not derived.
#: Beside a peak, or at a harmonic of the mains, a bin belongs to a line from this lower score.
_RAISED_SCORE = 2
#: So many harmonics are searched, if one of the first few in the band is a peak.
_HARMONICS, _FIRST_HARMONICS = 40, 3
#: Bins are taken to scatter by this share at least, or any misfit of smooth data would be a line.
_MIN_SIGMA = 0.01
#: A run of raised bins is narrow up to this many bins, or up to this ratio of frequencies.
_NARROW_BINS, _NARROW_RATIO = 3, 1.3
#: A wider run is a line if its scores span this much, and this share of the lowest on top.
_SHARP_SPAN, _SHARP_SHARE = 6, 0.5
#: The running median reaches this fraction of the bins to each side, within these numbers of bins.
_REACH_DIVISOR, _MIN_REACH, _MAX_REACH = 24, 3, 12
#: So many bins at each end get their level from their neighbours.
_END_BINS = 2


def local_level(f: Array, psd: Array) -> Array:
    """A running median of the density, which narrow peaks do not lift, in the unit of `psd`."""
    log_f = np.log(f)
    reach = min(max(len(f) // _REACH_DIVISOR, _MIN_REACH), _MAX_REACH)
    width = 2 * reach + 1
    level = median_filter(np.log(psd), width, mode="nearest")
    if len(f) > 2 * width:
        # The median follows a peak in an end bin; a line through the neighbours does not.
        bottom = slice(0, _END_BINS), slice(_END_BINS, _END_BINS + width)
        top = slice(-_END_BINS, None), slice(-_END_BINS - width, -_END_BINS)
        for end, neighbours in (bottom, top):
            line = np.polyfit(log_f[neighbours], level[neighbours], 1)
            level[end] = np.polyval(line, log_f[end])
    return np.asarray(np.exp(level))


def normal_score(ratio: Array, sigma: float) -> Array:
    """Measured over expected density, turned into a standard normal variable.

    `ratio` is taken to be a gamma variable of mean 1 and standard deviation `sigma`. Its cube root
    is then nearly normal, with mean ``1 - sigma^2/9`` and deviation ``sigma/3`` (the
    Wilson-Hilferty transformation).
    """
    return np.asarray(3 * (np.cbrt(ratio) - 1 + sigma**2 / 9) / sigma)


def find_lines(f: Array, ratio: Array, sigma: float) -> tuple[Mask, list[float]]:
    """The bins that belong to narrow lines, and the frequency of each line [Hz].

    Parameters
    ----------
    f : rising frequencies [Hz]
    ratio : measured over expected density
    sigma : the standard deviation of `ratio` where there is no line
    """
    score = normal_score(ratio, max(sigma, _MIN_SIGMA))
    peaks = _peaks(f, score)
    raised = binary_propagation(peaks, mask=peaks | (score > _RAISED_SCORE))
    in_lines, lines = np.zeros(len(f), dtype=bool), []
    for run in _runs(np.flatnonzero(raised)):
        if _is_line(f[run], score[run]):
            in_lines[run] = True
            lines.append(float(f[run[np.argmax(score[run])]]))
    return in_lines, lines


def _peaks(f: Array, score: Array) -> Mask:
    """The bins that stand out. The harmonics of a mains frequency that shows need less evidence."""
    peaks = score > _PEAK_SCORE
    bin_edges = np.sqrt(f[1:] * f[:-1])
    for mains in _MAINS:
        harmonics = mains * np.arange(1, _HARMONICS + 1, dtype=float)
        bins = np.searchsorted(bin_edges, harmonics[(harmonics >= f[0]) & (harmonics <= f[-1])])
        if np.any(peaks[bins[:_FIRST_HARMONICS]]):
            peaks[bins] |= score[bins] > _RAISED_SCORE
    return peaks


def _runs(indices: Index) -> list[Index]:
    """Split rising indices into runs of consecutive ones."""
    if not len(indices):
        return []
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)


def _is_line(f: Array, score: Array) -> bool:
    """Whether raised bins are narrow or sharp. A broad, low rise is an unfitted Lorentzian."""
    narrow = len(f) <= _NARROW_BINS or f[-1] < _NARROW_RATIO * f[0]
    return bool(narrow or np.ptp(score) > _SHARP_SPAN + _SHARP_SHARE * score.min())
