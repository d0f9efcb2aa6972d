"""The two methods that find levels from the distribution of the samples, ignoring their order.

Source: Saraza-Canflanca et al., "New method for the automated massive characterization of Bias
Temperature Instability in CMOS transistors".
"""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import find_peaks

from trapcard.common.arrays import Array
from trapcard.extraction.traces.conditioning import first_sigma
from trapcard.extraction.traces.pairing import defects_of_staircase
from trapcard.extraction.traces.results import Decomposition

_MAX_BINS, _MAX_LEVELS = 20_000, 200


def mixture_levels(signal: Array) -> tuple[Array, float]:
    """The maximum-likelihood levels and common sigma of a Gaussian mixture.

    Histogram peaks no closer than the noise are the starting point.
    """
    sigma, floor = first_sigma(signal)
    bins = int(np.clip(np.ptp(signal) / sigma * 8, 8, _MAX_BINS))
    counts, edges = np.histogram(signal, bins)
    x, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    sigma, reach = max(sigma, width), max(sigma / width, 1)
    height = gaussian_filter1d(np.pad(counts.astype(float), 1), reach / 2, mode="constant")
    peaks = find_peaks(np.pad(height[1:-1], 1), distance=2 * reach)[0] - 1
    peaks = np.sort(peaks[np.argsort(-height[peaks + 1])[:_MAX_LEVELS]])
    levels, share = x[peaks], height[peaks + 1]
    x, counts = x[counts > 0, None], counts[counts > 0, None]
    for _ in range(200):
        exponent = np.log(share) - ((x - levels) / sigma) ** 2 / 2
        belongs = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        belongs *= counts / belongs.sum(axis=1, keepdims=True)
        share, before = belongs.sum(axis=0) + 1e-12, levels
        levels = ((belongs * x).sum(axis=0) + 1e-12 * levels) / share
        sigma = max(float(np.sqrt(np.sum(belongs * (x - levels) ** 2) / len(signal))), floor)
        if np.abs(levels - before).max() < 1e-3 * sigma:
            break
    return np.sort(levels), sigma


def time_lag_density(signal: Array, width: float, bins: int) -> tuple[Array, Array]:
    """The weighted time-lag plot: bin centres, and the density of consecutive pairs, up to 1."""
    counts, edges, _ = np.histogram2d(
        signal[:-1], signal[1:], bins, [(signal.min(), signal.max())] * 2
    )
    density = gaussian_filter(counts, width / (edges[1] - edges[0]), mode="constant")
    return (edges[1:] + edges[:-1]) / 2, density / density.max()


def time_lag_levels(signal: Array, bins: int) -> tuple[Array, float]:
    """The maxima of the plot's diagonal, at the width that makes it most like the histogram.

    Their number depends on `bins`, which is the paper's objection to this method.
    """
    counts, edges = np.histogram(signal, bins)
    widths = (edges[1] - edges[0]) * np.geomspace(0.2, 10, 16)
    plots = [time_lag_density(signal, float(width), bins) for width in widths]
    diagonals = [np.diag(density) / np.diag(density).max() for _, density in plots]
    best = int(np.argmin([np.sum((line - counts / counts.max()) ** 2) for line in diagonals]))
    return plots[best][0][find_peaks(np.pad(diagonals[best], 1))[0] - 1], float(widths[best])


def by_nearest_level(t: Array, signal: Array, levels: Array) -> Decomposition:
    """Give each sample its nearest level, then remove the RTN steps."""
    clean = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, signal)]
    sigma = first_sigma(signal)[0]
    return Decomposition(defects_of_staircase(t, clean, sigma / 2), sigma, 2 * sigma)
