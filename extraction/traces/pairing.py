"""From a noise-free staircase to defects, by the rule of Saraza-Canflanca et al. (see `histogram`).

A step down is RTN. A step up is RTN if some step down has its size, and BTI otherwise.
"""

import numpy as np

from trapcard.common.arrays import Array, Index, group_close
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.results import Defect

#: The label of a step that belongs to no RTN trap.
_NO_TRAP = -1


def defects_of_staircase(t: Array, clean: Array, tolerance: float) -> tuple[Defect, ...]:
    """The BTI defects in order of time, then the RTN traps from the largest down, without errors.

    Parameters
    ----------
    t : the time of each sample [s]
    clean : the level of each sample [signal]
    tolerance : steps that differ by no more than this have the same size [signal]
    """
    index = np.flatnonzero(np.diff(clean)) + 1
    size, time = clean[index] - clean[index - 1], (t[index] + t[index - 1]) / 2
    labels = _trap_labels(size, tolerance)
    is_bti = labels == _NO_TRAP
    defects = [
        Defect("bti", time=Estimate(when), amplitude=Estimate(step))
        for when, step in zip(time[is_bti].tolist(), size[is_bti].tolist(), strict=True)
    ]
    for label in np.unique(labels[~is_bti])[::-1]:
        defects.append(_rtn_trap(time[labels == label], size[labels == label]))
    return tuple(defects)


def _trap_labels(size: Array, tolerance: float) -> Index:
    """The number of the trap that each step belongs to. Traps are numbered by rising size."""
    labels = np.full(len(size), _NO_TRAP)
    falls = np.unique(-size[size < 0])
    if len(falls):
        nearest = np.searchsorted((falls[1:] + falls[:-1]) / 2, np.abs(size))
        matched = np.abs(np.abs(size) - falls[nearest]) <= tolerance
        labels[matched] = group_close(falls, tolerance)[nearest[matched]]
    return labels


def _rtn_trap(time: Array, size: Array) -> Defect:
    """The trap that makes these steps. Its time constants are plain means of its whole dwells."""
    dwells, step_before = np.diff(time), size[:-1]
    return Defect(
        kind="rtn",
        time=Estimate(float(time[0])),
        amplitude=Estimate(float(np.abs(size).mean())),
        tau_c=_mean_or_none(dwells[step_before > 0]),
        tau_e=_mean_or_none(dwells[step_before < 0]),
        high=size[0] < 0,
        switches=time,
    )


def _mean_or_none(dwells: Array) -> Estimate | None:
    return Estimate(float(dwells.mean())) if len(dwells) else None
