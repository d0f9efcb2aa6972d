"""Cuts a trace wherever its level may change.

The cuts are generous: the decoder can ignore a false one, but cannot add one that is missing.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.extraction.traces.allan import running_sum
from trapcard.extraction.traces.compiled import kernel

#: In units of the noise variance. White noise gets a false cut every few hundred samples.
_PENALTY = 9.0
_LONGEST = 512


@kernel
def _candidates(total: Array, variance: float) -> Index:
    """Where the difference of neighbouring means peaks, at any scale."""
    count = len(total) - 1
    marked = np.zeros(count + 1, dtype=np.bool_)
    marked[::_LONGEST] = True
    marked[:16] = True
    marked[count] = True
    m = 1
    while m <= 128:
        threshold, best, where = (2 * m * 6.0 * variance) ** 0.5, 0.0, -1
        for i in range(m, count - m + 1, max(m // 4, 1)):
            size = abs(total[i + m] - 2 * total[i] + total[i - m])
            if size > threshold:
                if where >= 0 and i - where >= m:
                    marked[where], best = True, 0.0
                if size > best:
                    best, where = size, i
        if where >= 0:
            marked[where] = True
        m *= 2
    return np.flatnonzero(marked)


@kernel
def _best_partition(total: Array, cuts: Index, penalty: float) -> Index:
    """The least-squares partition among the given cuts, by pruned dynamic programming."""
    cost, previous = np.zeros(len(cuts)), np.zeros(len(cuts), dtype=np.intp)
    alive, trial, live = np.zeros(len(cuts), dtype=np.intp), np.zeros(len(cuts)), 1
    for j in range(1, len(cuts)):
        best = np.inf
        for a in range(live):
            i = alive[a]
            trial[a] = cost[i] - (total[cuts[j]] - total[cuts[i]]) ** 2 / (cuts[j] - cuts[i])
            if trial[a] < best:
                best, previous[j] = trial[a], i
        cost[j], kept = best + penalty, 0
        for a in range(live):
            if trial[a] < cost[j] and cuts[j] - cuts[alive[a]] < _LONGEST:
                alive[kept] = alive[a]
                kept += 1
        alive[kept], live = j, kept + 1
    chosen, j = np.zeros(len(cuts), dtype=np.bool_), len(cuts) - 1
    while j:
        chosen[j], j = True, previous[j]
    chosen[0] = True
    return cuts[chosen]


@kernel
def _polish(total: Array, edges: Index) -> None:
    """Move each cut to the best sample nearby."""
    for k in range(1, len(edges) - 1):
        low, high, best = edges[k - 1], edges[k + 1], -1.0
        mean = (total[high] - total[low]) / (high - low)
        for i in range(max(low + 1, edges[k] - 20), min(high, edges[k] + 21)):
            gain = (total[i] - total[low] - mean * (i - low)) ** 2 / ((i - low) * (high - i))
            if gain > best:
                best, edges[k] = gain, i


@kernel
def _pauses(t: Array) -> Index:
    """The samples that follow a break in the record."""
    broken = np.zeros(len(t), dtype=np.bool_)
    for i in range(2, len(t) - 1):
        broken[i] = t[i] - t[i - 1] > 10 * (t[i - 1] - t[i - 2] + t[i + 1] - t[i])
    return np.flatnonzero(broken)


@dataclass(frozen=True)
class Segments:
    """Stretches between cuts. `gap` is the time across the cut before each, `pace` that within."""

    edges: Index
    length: Array
    mean: Array
    gap: Array
    pace: Array


def segment(t: Array, y: Array, variance: float) -> Segments:
    """Penalised change points for noise of the given variance."""
    total = running_sum(y)
    edges = _best_partition(total, _candidates(total, variance), _PENALTY * variance)
    _polish(total, edges)
    if len(pauses := _pauses(t)):
        edges = np.union1d(edges, pauses)
    first, last = edges[:-1], edges[1:] - 1
    length = np.diff(edges).astype(float)
    gap = t[np.maximum(first, 1)] - t[np.maximum(first, 1) - 1]
    pace = np.where(length > 1, (t[last] - t[first]) / np.maximum(length - 1, 1), gap)
    return Segments(edges, length, np.diff(total[edges]) / length, gap, pace)
