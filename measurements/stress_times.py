"""The stress times of a device that was measured between stresses, and what is wrong with them."""

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.errors import InputError
from trapcard.measurements.columns import find, require
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.readings import MIN_TIMES

#: The leading digits of the times at which people plan to measure, as in 1, 2, 5, 10 or 1, 3, 10.
_ROUND_DIGITS = (1, 2, 3, 5, 10)
#: A time counts as planned if it is within this share of the plan. The value was chosen.
_PLAN_TOLERANCE = 0.005
#: Fewer times could follow a plan by chance. The value was chosen.
_MIN_TIMES_OF_A_PLAN = 4
_CUMULATIVE = "stress_time is the total so far, and not the length of each step"


def stress_times(table: RawTable, hints: Hints) -> Array:
    """The total stress [s] before each row. A plain column of times serves if there is no other."""
    times = find(table, "stress_time", hints)
    times = require(table, "t", hints) if times is None else times
    if (negative := np.flatnonzero(times < 0)).size:
        cause = f"the stress time {times[negative[0]]:g} s is negative"
        remedy = "Count from the start of the first stress; the fresh device has time 0."
        raise table.error(cause, remedy, negative[0])
    return times


def repeated(table: RawTable, time: float, row: int) -> InputError:
    """The error for a second reading at one time [s]."""
    remedy = f"Give each device its own file, with one reading per time: {_CUMULATIVE}."
    return table.error(f"the stress time {time:g} s is repeated", remedy, row)


def check_count(times: Array, table: RawTable) -> None:
    """Refuse a device with too few `times` above zero."""
    if len(times) < MIN_TIMES:
        cause = f"has too few points: {len(times)} usable stress time{'s' * (len(times) != 1)}"
        remedy = f"Measure after at least {MIN_TIMES}, best over three decades or more."
        raise table.error(f"{cause} above zero", remedy)


def order_note(times: Array, lines: Index) -> list[str]:
    """A note if the `lines` on which rising `times` start run neither down a file nor up it."""
    backwards = np.diff(lines) < 0
    if backwards.all() or not backwards.any():
        return []
    first = int(np.argmax(backwards))
    return [
        f"the stress times are out of order: {times[first]:g} s (line {lines[first]}) comes after "
        f"{times[first + 1]:g} s. They are taken as they stand, so check that {_CUMULATIVE}"
    ]


def per_step_note(times: Array) -> list[str]:
    """A note if the running totals of rising `times` follow a plan, and they themselves do not."""
    totals = np.cumsum(times)
    if len(times) < _MIN_TIMES_OF_A_PLAN or _planned(times) or not _planned(totals):
        return []
    given, summed = (", ".join(f"{t:.4g}" for t in own[:4]) for own in (times, totals))
    return [
        f"the stress times {given} s look like steps that add up to {summed} s, but are taken as "
        f"they are. If they are steps, add them up: {_CUMULATIVE}"
    ]


def _planned(times: Array) -> bool:
    """Whether times are all round, or evenly spaced in their logarithm."""
    digits = times / 10 ** np.floor(np.log10(times))
    are_round = np.isclose(digits[:, None], _ROUND_DIGITS, rtol=_PLAN_TOLERANCE).any(axis=1)
    return bool(are_round.all() or np.ptp(np.diff(np.log(times))) < 2 * _PLAN_TOLERANCE)
