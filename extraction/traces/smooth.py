"""Traces that recover from each sample to the next, as large devices on a logarithmic clock do.

They have no levels to find, and their noise changes along the trace. A step counts only if it
towers over the increments around it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from trapcard.common.arrays import Array, Index, robust_sigma

#: A trace rises from sample to sample where its median increment exceeds this many sigma. Chosen.
RISING_SLOPE = 0.8
#: A ramp does so over at least this share of its samples. Chosen.
_MIN_RISING_SHARE = 0.15
#: A longer trace is never taken for a ramp. Chosen.
_MAX_SAMPLES = 5000
#: The number of increments in each running median. Chosen.
_WINDOW = 13
#: A step exceeds the local slope by this many times the local slope and scatter. Chosen.
_STEP_RATIO = 6
#: This quantile of the local slope and scatter stands for the whole trace, in keeping with a
#: detection limit that holds nine times in ten.
_LIMIT_QUANTILE = 0.9


@dataclass(frozen=True)
class Ramp:
    """A trace that rises from sample to sample.

    Attributes
    ----------
    step_index : the first sample after each step up
    increment : the size of its larger ordinary increments [signal]
    """

    step_index: Index
    increment: float

    @property
    def limit(self) -> float:
        """The smallest step that would have been found over most of the trace [signal]."""
        return _STEP_RATIO * self.increment


def find_ramp(y: Array) -> Ramp | None:
    """The trace as a ramp. None if it has levels, or if several steps down show that it has RTN."""
    if not 2 * _WINDOW < len(y) <= _MAX_SAMPLES:
        return None
    change = np.diff(y)
    slope = median_filter(change, _WINDOW, mode="mirror")
    deviation = change - slope
    sigma = robust_sigma(deviation) / np.sqrt(2)
    if np.mean(slope > RISING_SLOPE * sigma) < _MIN_RISING_SHARE:
        return None
    scatter = np.maximum(median_filter(np.abs(deviation), _WINDOW, mode="mirror"), sigma)
    ordinary = np.abs(slope) + scatter
    ratio = deviation / ordinary
    if np.count_nonzero(ratio < -_STEP_RATIO) > 1:
        return None
    return Ramp(
        step_index=np.flatnonzero(ratio > _STEP_RATIO) + 1,
        increment=float(np.quantile(ordinary, _LIMIT_QUANTILE)),
    )
