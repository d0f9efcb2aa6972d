"""Cuts a trace wherever its level may change.

The cuts are generous: the decoder can ignore a false one, but cannot add one that is missing. The
kernels take the trace as its `running_sum`, in which any mean is one subtraction.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.common.compiled import kernel
from trapcard.extraction.traces.allan import running_sum, second_difference
from trapcard.extraction.traces.ordering import distinct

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
        edges = distinct(np.concatenate([edges, pauses]))
    first, last = edges[:-1], edges[1:] - 1
    length = np.diff(edges).astype(float)
    after_cut = np.maximum(first, 1)
    gap = t[after_cut] - t[after_cut - 1]
    spacing = np.where(length > 1, (t[last] - t[first]) / np.maximum(length - 1, 1), gap)
    mean = np.diff(total[edges]) / length
    return Segments(edges=edges, length=length, mean=mean, gap=gap, spacing=spacing)


def _candidates(total: Array, variance: float) -> Index:
    """The places where the difference of neighbouring means peaks, at any scale, and both ends."""
    marked = np.zeros(len(total), dtype=np.bool_)
    marked[::_LONGEST] = marked[:_FIRST_SAMPLES] = marked[-1] = True
    _mark_peaks(marked, total, variance)
    return np.flatnonzero(marked)


@kernel
def _mark_peaks(marked: Mask, total: Array, variance: float) -> None:
    samples = len(total) - 1
    scale = 1
    while scale <= _MAX_SCALE:
        threshold = (2 * scale * _CANDIDATE_PENALTY * variance) ** 0.5
        peak_height, peak = 0.0, -1
        for i in range(scale, samples - scale + 1, max(scale // _PLACES_PER_SCALE, 1)):
            height = abs(second_difference(total, i, scale))
            if height > threshold:
                if peak >= 0 and i - peak >= scale:  # the last peak is over, and another begins
                    marked[peak], peak_height = True, 0.0
                if height > peak_height:
                    peak_height, peak = height, i
        if peak >= 0:
            marked[peak] = True
        scale *= 2


def _best_partition(total: Array, cuts: Index, penalty: float) -> Index:
    """The cuts that minimise squared error plus `penalty` each."""
    previous, starts = np.zeros((2, len(cuts)), dtype=np.intp)
    chosen = np.zeros(len(cuts), dtype=np.bool_)
    _link_cuts(previous, starts, place=cuts.astype(float), total=total[cuts], penalty=penalty)
    _follow_back(chosen, previous)
    return cuts[chosen]


@kernel
def _link_cuts(previous: Index, starts: Index, place: Array, total: Array, penalty: float) -> None:
    """Pruned dynamic programming (the PELT algorithm) on cuts with this `place` and running sum.

    `cost[end]` is that of the best partition up to cut `end`, less the sum of the squared samples,
    and `previous[end]` is set to the cut at which its last segment starts. The first `live` of
    `starts` are the cuts at which the last segment may still start.
    """
    cost, trial_cost = np.empty(len(place)), np.empty(len(place))
    cost[0], live = 0.0, 1
    for end in range(1, len(place)):
        best, best_start = np.inf, 0
        for k in range(live):
            start = starts[k]
            explained = (total[end] - total[start]) ** 2 / (place[end] - place[start])
            trial_cost[k] = cost[start] - explained
            if trial_cost[k] < best:
                best, best_start = trial_cost[k], start
        cost[end], previous[end] = best + penalty, best_start
        kept = 0
        for k in range(live):
            starts[kept] = start = starts[k]
            kept += (trial_cost[k] < best + penalty) & (place[end] - place[start] < _LONGEST)
        starts[kept], live = end, kept + 1


@kernel
def _follow_back(chosen: Mask, previous: Index) -> None:
    """Mark the chain of cuts that leads from the last one back to the first."""
    chosen[0] = True
    cut = len(previous) - 1
    while cut > 0:
        chosen[cut] = True
        cut = previous[cut]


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


def _pauses(t: Array) -> Index:
    """The samples that follow a break in the record."""
    intervals = np.diff(t)
    if len(t) < 2 or intervals.max() <= _PAUSE_RATIO * intervals.min():
        return np.empty(0, dtype=np.intp)
    neighbours = intervals[:-2] + intervals[2:]
    return np.flatnonzero(intervals[1:-1] > _PAUSE_RATIO * neighbours) + 2
