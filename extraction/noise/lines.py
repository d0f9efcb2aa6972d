"""Finds mains lines and other narrow peaks in a spectrum."""

import numpy as np
from scipy.ndimage import binary_propagation, median_filter

from trapcard.common.arrays import Array, Mask


def local_level(f: Array, psd: Array) -> Array:
    """A smooth level that narrow peaks do not lift, before there is a fit."""
    log, x = np.log(psd), np.log(f)
    width = 2 * min(max(len(f) // 24, 3), 12) + 1
    level = median_filter(log, width, mode="nearest")
    # At the ends the median follows a peak in the last bin; a line through the neighbours does not.
    for end, inner in (
        (slice(0, 2), slice(2, 2 + width)),
        (slice(-2, None), slice(-2 - width, -2)),
    ):
        if len(f) > 2 * width:
            level[end] = np.polyval(np.polyfit(x[inner], level[inner], 1), x[end])
    return np.asarray(np.exp(level))


def significance(ratio: Array, sigma: float) -> Array:
    """Measured over expected as a normal score, for gamma variables of deviation `sigma`."""
    return np.asarray(3 * (np.cbrt(ratio) - 1 + sigma**2 / 9) / sigma)


def find_lines(f: Array, ratio: Array, sigma: float) -> tuple[Mask, list[float]]:
    """The bins to leave out, and each line's frequency. `ratio` is measured over expected.

    Less evidence is needed at the harmonics of a mains frequency that clearly shows.
    """
    score = significance(ratio, max(sigma, 0.01))
    peaks = score > 4.2
    for mains in (50.0, 60.0):
        harmonics = mains * np.arange(1, 41, dtype=float)
        bins = np.searchsorted(
            np.sqrt(f[1:] * f[:-1]), harmonics[(harmonics >= f[0]) & (harmonics <= f[-1])]
        )
        if np.any(peaks[bins[:3]]):
            peaks[bins] |= score[bins] > 2
    raised = np.flatnonzero(binary_propagation(peaks, mask=peaks | (score > 2)))
    masked, lines = np.zeros(len(f), dtype=bool), []
    for own in np.split(raised, np.flatnonzero(np.diff(raised) > 1) + 1) if len(raised) else ():
        # A broad, low bump is a Lorentzian that is yet to be fitted.
        if (
            len(own) <= 3
            or f[own[-1]] < 1.3 * f[own[0]]
            or np.ptp(score[own]) > 6 + 0.5 * score[own].min()
        ):
            masked[own] = True
            lines.append(float(f[own[np.argmax(score[own])]]))
    return masked, lines
