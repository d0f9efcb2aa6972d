"""What the defects and the trend leave of a trace."""

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.results import Decomposition

#: This share of the samples at each end of the histogram may be spikes. Chosen.
_SPIKE_SHARE = 0.003
#: About this many samples give those quantiles. That bounds the work.
_QUANTILE_SAMPLES = 5000


def residual_of(trace: PreparedTrace, found: Decomposition) -> Array:
    """The samples less all that was found in them, up to a constant [normalised signal]."""
    changes = np.zeros(len(trace.t) + 1)
    for defect in found.defects:
        switches = defect.transition_times
        rises = (np.arange(len(switches)) % 2 == 1) == defect.high
        index = np.searchsorted(trace.t, switches, side="right")
        np.add.at(changes, index, np.where(rises, 1, -1) * defect.amplitude.value)
    explained = np.cumsum(changes[:-1])
    if found.trend:
        explained += np.interp(trace.t, found.trend.t, found.trend.change)
    return trace.y - explained / trace.scale


def without_spikes(y: Array) -> Array:
    """Normalised samples, with the few that lie over one sigma beyond the others brought in."""
    some = y[:: len(y) // _QUANTILE_SAMPLES + 1]
    low, high = np.quantile(some, [_SPIKE_SHARE, 1 - _SPIKE_SHARE])
    return np.asarray(np.clip(y, low - 1, high + 1))
