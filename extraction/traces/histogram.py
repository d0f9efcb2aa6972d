"""The two methods that find levels from the distribution of the samples, ignoring their order.

Source: Saraza-Canflanca et al., "New method for the automated massive characterization of Bias
Temperature Instability in CMOS transistors". Equation numbers are that paper's.
"""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import find_peaks

from trapcard.common.arrays import Array, Index
from trapcard.extraction.traces.conditioning import rough_noise
from trapcard.extraction.traces.pairing import defects_of_staircase
from trapcard.extraction.traces.results import Decomposition

#: The mixture is fitted to a histogram this fine, where binning adds 0.13% to the variance.
_BINS_PER_SIGMA = 8
#: Bounds on the numbers of bins, levels and iterations. The upper ones bound the work.
_MIN_BINS, _MAX_BINS, _MAX_LEVELS, _MAX_ITERATIONS = 8, 20_000, 200, 200
#: Two equal Gaussians show as two peaks only if they are more than this many sigma apart.
_RESOLUTION = 2
#: The histogram is smoothed over this many sigma before its peaks are sought. Chosen.
_SMOOTHING = 0.5
#: The mixture has converged when no level moves by more than this many sigma. Chosen.
_LEVEL_TOLERANCE = 1e-3
#: A level that loses all its samples keeps this weight, and so stays where it is.
_MIN_WEIGHT = 1e-12
#: The widths of the time-lag plot's Gaussians that are tried [bins]. Chosen.
_TRIAL_WIDTHS = np.geomspace(0.2, 10, 16)
#: Steps within this many sigma of each other have the same size. Chosen.
_SAME_SIZE = 0.5


def mixture_levels(signal: Array) -> tuple[Array, float]:
    """The maximum-likelihood levels and common sigma of a Gaussian mixture, (3) to (6).

    The samples are taken to be independent, with the same noise at every level. The likelihood of
    their histogram is maximised by expectation-maximisation, starting from the histogram's peaks.

    Returns
    -------
    levels : in rising order [signal]
    sigma : the standard deviation of the noise [signal]
    """
    noise = rough_noise(signal)
    bins = int(np.clip(np.ptp(signal) / noise.sigma * _BINS_PER_SIGMA, _MIN_BINS, _MAX_BINS))
    counts, edges = np.histogram(signal, bins)
    centres, bin_width = _centres(edges), edges[1] - edges[0]
    sigma = max(noise.sigma, bin_width)
    peaks, weights = _highest_peaks(counts, sigma_in_bins=sigma / bin_width)
    levels = centres[peaks]
    values, counts = centres[counts > 0, None], counts[counts > 0, None]
    for _ in range(_MAX_ITERATIONS):
        # How many of each bin's samples belong to each level, as [bin, level].
        log_density = np.log(weights) - ((values - levels) / sigma) ** 2 / 2
        members = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        members *= counts / members.sum(axis=1, keepdims=True)
        before = levels
        weights = members.sum(axis=0) + _MIN_WEIGHT
        levels = ((members * values).sum(axis=0) + _MIN_WEIGHT * before) / weights
        variance = np.sum(members * (values - levels) ** 2) / len(signal)
        sigma = max(float(np.sqrt(variance)), noise.floor)
        if np.abs(levels - before).max() < _LEVEL_TOLERANCE * sigma:
            break
    return np.sort(levels), sigma


def _highest_peaks(counts: Index, sigma_in_bins: float) -> tuple[Index, Array]:
    """The bins and heights of a histogram's peaks that the noise lets one tell apart."""
    height = gaussian_filter1d(counts.astype(float), _SMOOTHING * sigma_in_bins, mode="constant")
    peaks = _maxima(height, distance=_RESOLUTION * sigma_in_bins)
    peaks = np.sort(peaks[np.argsort(-height[peaks])[:_MAX_LEVELS]])
    return peaks, height[peaks]


def time_lag_density(signal: Array, width: float, bins: int) -> tuple[Array, Array]:
    """The weighted time-lag plot, (1) and (2): each sample against the next, as a Gaussian.

    Parameters
    ----------
    signal : the samples, in any unit
    width : the standard deviation of each Gaussian [signal]
    bins : the number of bins along each axis

    Returns
    -------
    centres : those of the bins [signal]
    density : as [bin of a sample, bin of the next], scaled to a maximum of 1
    """
    span = (signal.min(), signal.max())
    counts, edges, _ = np.histogram2d(signal[:-1], signal[1:], bins=bins, range=[span, span])
    density = gaussian_filter(counts, width / (edges[1] - edges[0]), mode="constant")
    return _centres(edges), density / density.max()


def time_lag_levels(signal: Array, bins: int) -> Array:
    """The maxima [signal] of the plot's diagonal, at the width that best matches the histogram.

    Their number depends on `bins`, which is the paper's objection to this method.
    """
    counts, edges = np.histogram(signal, bins)
    histogram = counts / counts.max()
    diagonals = []
    for width in (edges[1] - edges[0]) * _TRIAL_WIDTHS:
        centres, density = time_lag_density(signal, float(width), bins)
        diagonals.append(np.diag(density) / np.diag(density).max())
    misfits = [np.sum((diagonal - histogram) ** 2) for diagonal in diagonals]
    return centres[_maxima(diagonals[np.argmin(misfits)])]


def by_nearest_level(t: Array, signal: Array, levels: Array) -> Decomposition:
    """Give each sample the nearest of some rising levels, and sort the steps into BTI and RTN."""
    clean = levels[np.searchsorted(_centres(levels), signal)]
    sigma = rough_noise(signal).sigma
    defects = defects_of_staircase(t, clean, tolerance=_SAME_SIZE * sigma)
    return Decomposition(defects, noise=sigma, limit=_RESOLUTION * sigma)


def _centres(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _maxima(height: Array, distance: float | None = None) -> Index:
    """The places of a curve's peaks, including any at its two ends."""
    peaks, _ = find_peaks(np.pad(height, 1), distance=distance)
    return peaks - 1
