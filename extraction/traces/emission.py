"""When a BTI defect is expected to emit."""

import numpy as np

from trapcard.common.arrays import Array, Index


def time_origin(t: Array) -> float:
    """When stress ended: at zero, or just before the first sample if that clock is implausible."""
    return 0.0 if 0 < t[0] < 0.1 * t[-1] else float(2 * t[0] - t[1])


def jump_cost(t: Array, index: Index) -> Array:
    """The cost of a one-off step just before these samples, for emission times uniform in ln t."""
    before, after = t[np.maximum(index, 1) - 1], t[np.maximum(index, 1)]
    expected = 0.5 * np.log1p((after - before) / (before - time_origin(t) + 3 * (t[1] - t[0])))
    return np.asarray(-np.log(np.minimum(expected, 0.5)))
