"""Cuts a trace wherever its level may change.

The cuts are generous: the decoder can ignore a false one, but cannot add one that is missing. The
kernels take the trace as its `running_sum`, in which any mean is one subtraction.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.compiled import inner_kernel, kernel
from trapcard.extraction.traces.allan import running_sum

#: What a cut must save in squared error, in units of the noise variance. White noise gets a false
#: cut every few hundred samples.
_PENALTY = 9.0
#: The same for a candidate. It is chosen below the penalty, so that few good cuts are missed.
_CANDIDATE_PENALTY = 6.0
#: A cut falls about this often [samples] even where nothing happens, which bounds the work.
_LONGEST = 512
#: Each of the first samples is a candidate, as emissions crowd there and the means have no room.
_FIRST_SAMPLES = 16
#: The longest means that are compared [samples], and the places tried per mean's length. Chosen.
_MAX_SCALE, _PLACES_PER_SCALE = 128, 4
#: How far a cut may move to its best sample. This is a little over half of the 32 samples
#: between the places that are tried at the longest scale.
_POLISH_REACH = 20
#: An interval is a pause if it is this many times its two neighbours together. Chosen.
_PAUSE_RATIO = 10


@dataclass(frozen=True)
class Segments:
    """The stretches of a trace between its cuts.

    Attributes
    ----------
    edges : the first sample of each segment, and then the number of samples
    length : the number of samples in each
    mean : their mean [signal]
    gap : the sampling interval across the cut before each segment [s]
    spacing : the mean sampling interval within each [s]
    """

    edges: Index
    length: Array
    mean: Array
    gap: Array
    spacing: Array

    def per_sample(self, values: Array) -> Array:
        """Repeat a value for each segment over that segment's samples."""
        return np.repeat(values, np.diff(self.edges))


def segment(t: Array, y: Array, variance: float) -> Segments:
    """Cut a trace at its penalised least-squares change points, and at pauses in its record.

    Parameters
    ----------
    t : the time of each sample [s]
    y : the samples [signal]
    variance : that of the noise, which is taken to be white [signal^2]
    """
    total = running_sum(y)
    edges = _best_partition(total, _candidates(total, variance), _PENALTY * variance)
    _polish(total, edges)
    pauses = _pauses(t)
    if len(pauses):
        edges = np.union1d(edges, pauses)
    first, last = edges[:-1], edges[1:] - 1
    length = np.diff(edges).astype(float)
    after_cut = np.maximum(first, 1)
    gap = t[after_cut] - t[after_cut - 1]
    spacing = np.where(length > 1, (t[last] - t[first]) / np.maximum(length - 1, 1), gap)
    mean = np.diff(total[edges]) / length
    return Segments(edges=edges, length=length, mean=mean, gap=gap, spacing=spacing)


@kernel
def _candidates(total: Array, variance: float) -> Index:
    """The places where the difference of neighbouring means peaks, at any scale, and both ends."""
    samples = len(total) - 1
    marked = np.zeros(samples + 1, dtype=np.bool_)
    marked[::_LONGEST] = True
    marked[:_FIRST_SAMPLES] = True
    marked[samples] = True
    scale = 1
    while scale <= _MAX_SCALE:
        threshold = (2 * scale * _CANDIDATE_PENALTY * variance) ** 0.5
        peak_height, peak = 0.0, -1
        for i in range(scale, samples - scale + 1, max(scale // _PLACES_PER_SCALE, 1)):
            height = abs(total[i + scale] - 2 * total[i] + total[i - scale])
            if height > threshold:
                if peak >= 0 and i - peak >= scale:  # the last peak is over, and another begins
                    marked[peak], peak_height = True, 0.0
                if height > peak_height:
                    peak_height, peak = height, i
        if peak >= 0:
            marked[peak] = True
        scale *= 2
    return np.flatnonzero(marked)


@kernel
def _best_partition(total: Array, cuts: Index, penalty: float) -> Index:
    """The cuts that minimise squared error plus `penalty` each, by pruned dynamic programming.

    This is the PELT algorithm. `cost[end]` is that of the best partition up to cut `end`, less the
    sum of the squared samples, and `previous[end]` is the cut at which its last segment starts.
    """
    cost, previous = np.zeros(len(cuts)), np.zeros(len(cuts), dtype=np.intp)
    # The first `live` of `starts` are the cuts at which the last segment may still start.
    starts, live = np.zeros(len(cuts), dtype=np.intp), 1
    trial_cost = np.zeros(len(cuts))
    for end in range(1, len(cuts)):
        best = np.inf
        for k in range(live):
            start = starts[k]
            explained = (total[cuts[end]] - total[cuts[start]]) ** 2 / (cuts[end] - cuts[start])
            trial_cost[k] = cost[start] - explained
            if trial_cost[k] < best:
                best, previous[end] = trial_cost[k], start
        cost[end] = best + penalty
        kept = 0
        for k in range(live):
            if trial_cost[k] < cost[end] and cuts[end] - cuts[starts[k]] < _LONGEST:
                starts[kept] = starts[k]
                kept += 1
        starts[kept], live = end, kept + 1
    return cuts[_follow_back(previous)]


@inner_kernel
def _follow_back(previous: Index) -> Index:
    """The chain of cuts that leads from the last one back to the first, in rising order."""
    chosen = np.zeros(len(previous), dtype=np.bool_)
    chosen[0] = True
    cut = len(previous) - 1
    while cut > 0:
        chosen[cut] = True
        cut = previous[cut]
    return np.flatnonzero(chosen)


@kernel
def _polish(total: Array, edges: Index) -> None:
    """Move each cut, in place, to the sample nearby that best splits its two segments."""
    for k in range(1, len(edges) - 1):
        start, stop = edges[k - 1], edges[k + 1]
        mean = (total[stop] - total[start]) / (stop - start)
        first = max(start + 1, edges[k] - _POLISH_REACH)
        last = min(stop - 1, edges[k] + _POLISH_REACH)
        best = -1.0
        for i in range(first, last + 1):
            excess = total[i] - total[start] - mean * (i - start)
            gain = excess**2 / ((i - start) * (stop - i))
            if gain > best:
                best, edges[k] = gain, i


@kernel
def _pauses(t: Array) -> Index:
    """The samples that follow a break in the record."""
    follows_pause = np.zeros(len(t), dtype=np.bool_)
    for i in range(2, len(t) - 1):
        neighbours = t[i - 1] - t[i - 2] + t[i + 1] - t[i]
        follows_pause[i] = t[i] - t[i - 1] > _PAUSE_RATIO * neighbours
    return np.flatnonzero(follows_pause)
