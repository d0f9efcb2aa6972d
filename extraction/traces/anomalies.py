"""Names the traps that do not switch independently and at constant rates.

The decoder assumes that they do, so the time constants of any other trap are not what they seem.
The tests work on the decoded transitions, and time counts in samples, so pauses do not enter.
"""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.special import xlogy

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.traces import flags
from trapcard.extraction.traces.ordering import distinct, median
from trapcard.extraction.traces.results import Defect

#: A trap with fewer transitions is not tested. Chosen.
_MIN_TRANSITIONS = 12
#: The log-likelihood ratio that shows an anomaly. Chance gives it about once in a million tests;
#: the margin is for the decoder's mistakes.
_EVIDENCE = 12.0
#: Coupling changes a rate by at least this factor. The decoder's mistakes can mimic less. Chosen.
_COUPLING_FACTOR = 3.0
#: Two traps switch together if they share this many of the transitions of the slower. Chosen.
_SHARED = 0.3
#: In a three-level trap, one of the four pairs of states takes under this share of the time that
#: two independent traps would give it. Chosen.
_MISSING_LEVEL = 0.05
#: Samples stand for time unless the interval changes by this factor along the trace. Chosen.
_UNEVEN_CLOCK = 2.0


class _Switching:
    """A defect's transitions, as the first sample after each."""

    def __init__(self, defect: Defect, t: Array) -> None:
        self.defect, self.samples = defect, len(t)
        self.index = np.searchsorted(t, defect.transition_times, side="right")

    def is_high(self, samples: Index) -> Mask:
        flips = np.searchsorted(self.index, samples, side="right")
        return np.asarray((flips % 2 == 1) != self.defect.high)


def name_anomalies(t: Array, defects: tuple[Defect, ...]) -> tuple[Defect, ...]:
    """The same defects, with a flag on each coupled, three-level or vanishing trap."""
    if not any(d.transitions >= _MIN_TRANSITIONS for d in defects) or not _is_even(t):
        return defects
    histories = [_Switching(defect, t) for defect in defects]
    names: dict[int, str] = {}
    for (i, trap), (j, other) in permutations(enumerate(histories), 2):
        if len(trap.index) < _MIN_TRANSITIONS or other.defect.kind != "rtn":
            continue
        time, exits = _by_states(trap, other)
        if not (_rates_depend(time, exits) or _switch_together(trap, other)):
            continue
        if len(other.index) > 1 and _lacks_a_level(time):
            names[i] = names[j] = flags.THREE_LEVEL
        else:
            names.setdefault(i, flags.COUPLED)
    for i, trap in enumerate(histories):
        if len(trap.index) >= _MIN_TRANSITIONS and _has_long_silence(trap):
            names.setdefault(i, flags.VANISHING)
    return tuple(
        replace(defect, flags=(*defect.flags, names[i])) if i in names else defect
        for i, defect in enumerate(defects)
    )


def _is_even(t: Array) -> bool:
    tenth = len(t) // 10 + 2
    early, late = median(np.diff(t[:tenth])), median(np.diff(t[-tenth:]))
    return bool(max(early, late) < _UNEVEN_CLOCK * min(early, late))


def _by_states(trap: _Switching, other: _Switching) -> tuple[Array, Array]:
    """The samples in each pair of states, and the trap's exits from it, as [own, other's]."""
    starts = distinct(np.concatenate([[0], trap.index, other.index]))
    pair = 2 * trap.is_high(starts) + other.is_high(starts)
    time = np.bincount(pair, weights=np.diff(starts, append=trap.samples), minlength=4)
    before = trap.index - 1
    exits = np.bincount(2 * trap.is_high(before) + other.is_high(before), minlength=4)
    return time.reshape(2, 2).astype(float), exits.reshape(2, 2).astype(float)


def _rates_depend(time: Array, exits: Array) -> bool:
    """Whether the rate out of either state clearly differs between the other's two states."""
    for own_time, own_exits in zip(time, exits, strict=True):
        if not own_time.all() or not own_exits.any():
            continue
        expected = own_exits.sum() * own_time / own_time.sum()
        evidence = xlogy(own_exits, own_exits / expected).sum()
        rates = own_exits / own_time
        if evidence > _EVIDENCE and rates.max() > _COUPLING_FACTOR * rates.min():
            return True
    return False


def _switch_together(trap: _Switching, other: _Switching) -> bool:
    """Whether many more transitions fall on the same sample than chance would put there."""
    shared = len(np.intersect1d(trap.index, other.index, assume_unique=True))
    expected = len(trap.index) * len(other.index) / trap.samples
    if shared < max(_COUPLING_FACTOR * expected, _SHARED * min(len(trap.index), len(other.index))):
        return False
    return shared * math.log(shared / expected) - shared + expected > _EVIDENCE


def _lacks_a_level(time: Array) -> bool:
    independent = np.outer(time.sum(axis=1), time.sum(axis=0)) / time.sum()
    return bool(np.any(time < _MISSING_LEVEL * independent))


def _has_long_silence(trap: _Switching) -> bool:
    """Whether a dwell is too long for the exponential distribution of the others in its state.

    One of n such dwells exceeds x times the sum of the others with the chance n (1 + x)^(1 - n).
    The others' sum is taken from their median, so that several silences do not hide each other.
    """
    dwells = np.diff(trap.index, prepend=0, append=trap.samples)
    for own in (dwells[::2], dwells[1::2]):
        others = len(own) - 1
        typical = (median(own) + 1) / math.log(2)
        surprise = others / 2 * math.log1p(2 * own.max() / (others * typical)) - math.log(len(own))
        if surprise > _EVIDENCE:
            return True
    return False
