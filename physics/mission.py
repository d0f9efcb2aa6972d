"""Carries defects through a life of phases, in closed form.

Under constant rates an occupancy p becomes ``p exp(-x) + gain``. Such maps compose, and the n-th
power of one is again of that form, so ten years of days cost no more than one day.
docs/methods-aging.md gives the equation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from trapcard.common.arrays import Array
from trapcard.physics.occupancy import DefectLaw, Defects

#: Half a decade per class is within 0.1% of the law, as occupancy is smooth in log tau.
_GRID = np.arange(-14, 18, 0.5, dtype=float)
#: A class is dropped if it holds under this share of the defects that capture at least as fast.
#: Even a few thousand such classes add up to less than the grid's own error.
_NEGLIGIBLE_SHARE = 1e-7
#: Devices at a time, which keeps the arrays in the cache.
_CHUNK = 64


@dataclass(frozen=True)
class Exposure:
    """Each device's rates over the reference rates, averaged over its waveform in one phase."""

    capture: Array
    emission: Array


class PhaseTime(NamedTuple):
    """A `time` [s] that is spent in the phase with this index."""

    phase: int
    time: float


class PhaseRun(NamedTuple):
    """Phases that follow each other, and how often that sequence repeats."""

    phases: list[PhaseTime]
    repeats: float


@dataclass(frozen=True)
class Schedule:
    """Phases that repeat in order. One pass through all of them is a cycle.

    Attributes
    ----------
    lengths : of each phase [s], or its share of the time if `mixed`
    mixed : whether the phases alternate faster than any defect that matters
    """

    lengths: tuple[float, ...] = (1.0,)
    mixed: bool = True

    def within_cycle(self, start: float, end: float) -> list[PhaseTime]:
        """The phases between two times [s] that count from the start of one cycle."""
        edges = np.clip(np.cumsum([0, *self.lengths]), start, end)
        times = np.diff(edges)
        return [PhaseTime(phase, float(time)) for phase, time in enumerate(times) if time > 0]

    def runs(self, start: float, end: float) -> list[PhaseRun]:
        """The time between two ages [s]: the end of a cycle, whole cycles, and the start of one."""
        cycle = sum(self.lengths)
        first_cycle, into_first = divmod(start, cycle)
        last_cycle, into_last = divmod(end, cycle)
        if first_cycle == last_cycle:
            runs = [PhaseRun(self.within_cycle(into_first, into_last), repeats=1)]
        else:
            runs = [
                PhaseRun(self.within_cycle(into_first, cycle), repeats=1),
                PhaseRun(self.within_cycle(0, cycle), repeats=last_cycle - first_cycle - 1),
                PhaseRun(self.within_cycle(0, into_last), repeats=1),
            ]
        return [run for run in runs if run.phases and run.repeats]

    def shares(self, age: float) -> Array:
        """Each phase's share of the time up to an age [s]."""
        if self.mixed or age <= 0:
            times = np.array(self.lengths)
        else:
            times = np.zeros(len(self.lengths))
            for run in self.runs(0, age):
                for phase, time in run.phases:
                    times[phase] += time * run.repeats
        return np.asarray(times / times.sum())

    def phase_at(self, age: float) -> int | None:
        """The index of the phase that an age [s] ends in; None if the phases are mixed."""
        if self.mixed:
            return None
        cycle = sum(self.lengths)
        into_cycle = age % cycle or cycle  # a whole number of cycles ends in the last phase
        return self.within_cycle(0, into_cycle)[-1].phase


def flat_classes(law: DefectLaw) -> Defects:
    """A law's classes in one row, without those too rare to count. Weights are in 1/m^2."""
    grid = law.classes(_GRID, _GRID)
    at_least_as_fast = np.cumsum(grid.weight.sum(axis=0))
    return grid.select(grid.weight > _NEGLIGIBLE_SHARE * at_least_as_fast)


def advance(
    occupancy: Array,
    classes: Defects,
    exposures: Sequence[Exposure],
    schedule: Schedule,
    start: float,
    end: float,
) -> Array:
    """The occupancy at a later age, indexed [device, class].

    Rates are taken to be constant within each phase. That is exact for defects much slower than the
    waveform over which the `exposures` were averaged.

    Parameters
    ----------
    occupancy : the probability of being charged at `start`, indexed [device, class]
    classes : in one row, as from `flat_classes`
    exposures : one for each phase of the `schedule`
    start, end : ages [s]
    """
    if schedule.mixed:
        exposures = [_mean_exposure(exposures, schedule.shares(end))]
        runs = [PhaseRun([PhaseTime(phase=0, time=end - start)], repeats=1)]
    else:
        runs = schedule.runs(start, end)
    later = occupancy.copy()
    for first in range(0, len(later), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        of_chunk = [Exposure(each.capture[chunk], each.emission[chunk]) for each in exposures]
        for run in runs:
            later[chunk] = _after_run(later[chunk], classes, of_chunk, run)
    return later


def _mean_exposure(exposures: Sequence[Exposure], shares: Array) -> Exposure:
    return Exposure(
        capture=shares @ np.array([exposure.capture for exposure in exposures]),
        emission=shares @ np.array([exposure.emission for exposure in exposures]),
    )


def _after_run(
    occupancy: Array, classes: Defects, exposures: Sequence[Exposure], run: PhaseRun
) -> Array:
    """Compose the phases into one map ``p exp(-exponent) + gain``, and apply it repeatedly."""
    exponent, gain = np.zeros_like(occupancy), np.zeros_like(occupancy)
    for phase, time in run.phases:
        captures = np.outer(exposures[phase].capture * time, classes.capture)
        transitions = captures + np.outer(exposures[phase].emission * time, classes.emission)
        gain = gain * np.exp(-transitions) + captures * exprel(-transitions)
        exponent += transitions
    if run.repeats != 1:
        # The gains of the repeats add up as a geometric series in exp(-exponent).
        gain *= run.repeats * exprel(-run.repeats * exponent) / exprel(-exponent)
    return np.asarray(occupancy * np.exp(-run.repeats * exponent) + gain)
