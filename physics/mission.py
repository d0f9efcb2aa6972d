"""Carries defects through a life of phases, in closed form.

Under constant rates an occupancy p becomes ``p exp(-x) + gain``. Such maps compose, and the n-th
power of one is again of that form, so ten years of days cost no more than one day.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from trapcard.common.arrays import Array
from trapcard.physics.occupancy import DefectLaw, Defects

#: Half a decade per class is within 0.1% of the law, as occupancy is smooth in log tau.
_GRID = np.arange(-14, 18, 0.5, dtype=float)
#: Devices at a time, which keeps the arrays in the cache.
_CHUNK = 64


@dataclass(frozen=True)
class Exposure:
    """Each device's capture and emission factors, averaged over its waveform in one phase."""

    capture: Array
    emission: Array


@dataclass(frozen=True)
class Schedule:
    """Phases that repeat in order, each for its length (s).

    If `mixed`, they alternate faster than any defect that matters, and the lengths are shares.
    """

    lengths: tuple[float, ...] = (1.0,)
    mixed: bool = True

    def parts(self, start: float, end: float) -> list[tuple[int, float]]:
        """Each phase's time between two times within one cycle."""
        edges = np.clip(np.cumsum([0, *self.lengths]), start, end)
        return [(k, float(time)) for k, time in enumerate(np.diff(edges)) if time > 0]

    def pieces(self, start: float, end: float) -> Iterator[tuple[list[tuple[int, float]], float]]:
        """The time between two ages, as runs of phases and how often each run repeats."""
        cycle = sum(self.lengths)
        (first, into), (last, upto) = divmod(start, cycle), divmod(end, cycle)
        if first == last:
            yield self.parts(into, upto), 1
        else:
            yield self.parts(into, cycle), 1
            yield self.parts(0, cycle), last - first - 1
            yield self.parts(0, upto), 1

    def shares(self, age: float) -> Array:
        """Each phase's share of the time up to an age."""
        times = np.array(self.lengths) * (self.mixed or age <= 0)
        for parts, repeats in () if self.mixed else self.pieces(0, age):
            for k, time in parts:
                times[k] += time * repeats
        return np.asarray(times / times.sum())

    def phase_at(self, age: float) -> int | None:
        """The phase that an age ends in."""
        if self.mixed:
            return None
        return self.parts(0, age % sum(self.lengths) or sum(self.lengths))[-1][0]


def flat_classes(law: DefectLaw) -> Defects:
    """A law's classes in one row, without those too rare to count."""
    grid = law.classes(_GRID, _GRID)
    kept = grid.weight > 1e-7 * np.cumsum(grid.weight.sum(axis=0))
    capture, emission = (np.broadcast_to(r, kept.shape) for r in (grid.capture, grid.emission))
    return Defects(capture[kept], emission[kept], grid.weight[kept])


def _carry(
    occupancy: Array, classes: Defects, run: Sequence[tuple[Array, Array, float]], repeats: float
) -> Array:
    exponent, gain = np.zeros_like(occupancy), np.zeros_like(occupancy)
    for capture, emission, time in run:
        filling = np.outer(capture * time, classes.capture)
        x = filling + np.outer(emission * time, classes.emission)
        gain = gain * np.exp(-x) + filling * exprel(-x)
        exponent += x
    if repeats != 1:
        gain *= repeats * exprel(-repeats * exponent) / exprel(-exponent)
    return np.asarray(occupancy * np.exp(-repeats * exponent) + gain)


def advance(
    occupancy: Array,
    classes: Defects,
    exposures: Sequence[Exposure],
    schedule: Schedule,
    start: float,
    end: float,
) -> Array:
    """The occupancy, as [device, class], at the age `end`, from that at `start`."""
    capture = np.array([exposure.capture for exposure in exposures])
    emission = np.array([exposure.emission for exposure in exposures])
    pieces = [(parts, n) for parts, n in schedule.pieces(start, end) if parts and n]
    if schedule.mixed:
        shares = schedule.shares(end)[None, :]
        capture, emission, pieces = shares @ capture, shares @ emission, [([(0, end - start)], 1)]
    later = occupancy.copy()
    for first in range(0, len(later), _CHUNK):
        some = slice(first, first + _CHUNK)
        for parts, repeats in pieces:
            run = [(capture[k, some], emission[k, some], time) for k, time in parts]
            later[some] = _carry(later[some], classes, run, repeats)
    return later
