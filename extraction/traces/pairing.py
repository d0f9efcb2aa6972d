"""From a noise-free staircase to defects, by the rule of Saraza-Canflanca et al.

A step down is RTN. A step up is RTN if some step down has its size, and BTI otherwise.
"""

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.results import Defect


def defects_of_staircase(t: Array, clean: Array, tolerance: float) -> tuple[Defect, ...]:
    """Classify the steps of `clean`. Sizes within `tolerance` are the same. There are no errors."""
    index = np.flatnonzero(np.diff(clean)) + 1
    size, time = clean[index] - clean[index - 1], (t[index] + t[index - 1]) / 2
    downs = np.unique(-size[size < 0])
    trap = np.full(len(size), -1)
    if len(downs):
        nearest = np.searchsorted((downs[1:] + downs[:-1]) / 2, np.abs(size))
        matched = np.abs(np.abs(size) - downs[nearest]) <= tolerance
        trap[matched] = group_close(downs, tolerance)[nearest[matched]]
    defects = [
        Defect("bti", Estimate(when), Estimate(step))
        for when, step in zip(time[trap < 0].tolist(), size[trap < 0].tolist(), strict=True)
    ]
    for label in np.unique(trap[trap >= 0])[::-1]:
        steps, times = size[trap == label], time[trap == label]
        high, low = (np.diff(times)[steps[:-1] * side > 0] for side in (1, -1))
        tau_c, tau_e = (Estimate(float(v.mean())) if len(v) else None for v in (high, low))
        first, amplitude = Estimate(float(times[0])), Estimate(float(np.abs(steps).mean()))
        defects.append(Defect("rtn", first, amplitude, tau_c, tau_e, (), steps[0] < 0, times))
    return tuple(defects)
