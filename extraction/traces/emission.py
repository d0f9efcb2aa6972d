"""When a BTI defect is expected to emit: at a time that is uniform in ln t after the stress."""

import numpy as np

from trapcard.common.arrays import Array, Index

#: A clock is taken to start with the recovery if its first time is under this share of its last.
#: Chosen.
_LATEST_START = 0.1
#: The number of emissions expected per unit of ln t, which is about one per decade. Chosen.
_EMISSIONS_PER_LOG_TIME = 0.5
#: Time is offset by this many first intervals, which tempers the odds at the very start. Chosen.
_START_OFFSET = 3
#: No interval is more likely to hold an emission than not.
_MAX_CHANCE = 0.5


def time_origin(t: Array) -> float:
    """When stress ended [s]: at zero or, if that is implausible, an interval before sample 0."""
    if 0 < t[0] < _LATEST_START * t[-1]:
        return 0.0
    return float(2 * t[0] - t[1])


def jump_cost(t: Array, index: Index) -> Array:
    """Minus the natural logarithm of the chance of a one-off step just before these samples.

    Parameters
    ----------
    t : the time of each sample [s]
    index : the first sample after each step; sample 0 counts as sample 1
    """
    index = np.maximum(index, 1)
    before, after = t[index - 1], t[index]
    elapsed = before - time_origin(t) + _START_OFFSET * (t[1] - t[0])
    expected = _EMISSIONS_PER_LOG_TIME * np.log1p((after - before) / elapsed)
    return np.asarray(-np.log(np.minimum(expected, _MAX_CHANCE)))
