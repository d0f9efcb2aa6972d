"""Traces that recover from each sample to the next, as large devices on a logarithmic clock do.

They have no levels to find, and their noise changes along the trace. A step counts only if it
towers over the increments around it.
"""

import numpy as np
from scipy.ndimage import median_filter

from trapcard.common.arrays import Array, Index, robust_sigma

_LONGEST, _WINDOW = 5000, 13


def steps_on_a_ramp(y: Array) -> tuple[Index, float] | None:
    """Such a trace's steps, and its larger increments. None for any other, or one with RTN."""
    if not 2 * _WINDOW < len(y) <= _LONGEST:
        return None
    change = np.diff(y)
    slope = median_filter(change, _WINDOW, mode="mirror")
    sigma = robust_sigma(change - slope) / np.sqrt(2)
    if np.mean(slope > 0.8 * sigma) < 0.15:
        return None
    scatter = np.maximum(median_filter(np.abs(change - slope), _WINDOW, mode="mirror"), sigma)
    excess = (change - slope) / (np.abs(slope) + scatter)
    if np.sum(excess < -6) > 1:
        return None
    return np.flatnonzero(excess > 6) + 1, float(np.quantile(np.abs(slope) + scatter, 0.9))
