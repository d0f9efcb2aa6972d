"""Tests of a model's level and slopes, which the DC and the noise round trips share."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.outcome import Check, Comparison, Kind, bias_test, judge
from trapcard.spice_tests.trend import Deviation, ErrorTrend, fit_trend, mean_trend

#: Sizes and temperatures within this share count as one setting. It is that of `same_drain_bias`.
_SAME_SETTING = 0.02
_AGAINST = " against "


@dataclass(frozen=True)
class Floors:
    """The systematic error that a model is allowed however exact the data are, as ln ratios.

    Attributes
    ----------
    level : of the mean
    end : of the mean and one slope together, at the worse end of that slope's range
    """

    level: float
    end: float

    def slope(self, level: float) -> float:
        """What a mean error of `level` leaves for a slope."""
        return self.end - min(abs(level), self.level)

    def times(self, factor: float) -> "Floors":
        """The floors of a model that is allowed so many times the error."""
        return Floors(factor * self.level, factor * self.end)


class Subject(NamedTuple):
    """What is tested: a `quantity`, which names the groups of checks, and `where`, for messages."""

    quantity: str
    where: str = ""

    def __str__(self) -> str:
        """The subject of a sentence."""
        return f"the {self.quantity} {self.where}".strip()


def _high_or_low(ln_ratio: float) -> str:
    return f"{abs(math.expm1(ln_ratio)):.1%} too {'high' if ln_ratio > 0 else 'low'}"


def level_test(subject: Subject, level: Deviation, floor: float) -> Comparison:
    """Whether the mean error is more than its floor and chance allow."""
    words = f"{subject} is {_high_or_low(level.value)} on average"
    group = f"{subject.quantity} level"
    return bias_test(group, level.value, level.stderr, floor, words, level.dof)


def slope_tests(subject: Subject, trend: ErrorTrend, floors: Floors) -> list[Comparison]:
    """For each axis, whether the error grows along it by more than its floor and chance allow."""
    level, tests = trend.level.value, []
    for axis, slope in trend.slopes.items():
        words = (
            f"{subject} does not follow the {axis}: its trend is "
            f"{_high_or_low(level - slope.value)} at the lowest and "
            f"{_high_or_low(level + slope.value)} at the highest"
        )
        group = f"{subject.quantity} slope{_AGAINST}{axis}"
        floor = floors.slope(level)
        tests.append(bias_test(group, slope.value, slope.stderr, floor, words, slope.dof))
    return tests


def worst_of_each(tests: Iterable[Comparison]) -> list[Comparison]:
    """Of the tests that share a group, the one that is nearest to failing, or furthest beyond."""
    worst: dict[str, Comparison] = {}
    for test in tests:
        rivals = (worst.get(test.group, test), test)
        worst[test.group] = max(rivals, key=lambda rival: rival.error / rival.tolerance)
    return list(worst.values())


def slopes_grouped(checks: Sequence[Check]) -> list[Check]:
    """A quantity's slopes keep their own names, and share one row in the table of results."""
    return [replace(check, group=check.group.partition(_AGAINST)[0]) for check in checks]


def settings(values: Sequence[float]) -> Array:
    """Positive values on a log scale, with those that differ only by jitter made equal."""
    logs = np.log(values)
    labels = group_close(logs, _SAME_SETTING, 0.0)
    return np.array([logs[labels == label].mean() for label in labels])


def site_trends(bench: Bench, quantity: str, where: str = "") -> dict[Site, ErrorTrend]:
    """What the checks of single devices left on a bench, in an order that no thread decides."""
    trends = bench.simulated.trends
    sites = [site for *part, site in trends if part == [quantity, where]]
    sites.sort(key=lambda site: (site.temperature, site.w, site.l))
    return {site: trends[quantity, where, site] for site in sites}


def across_sites(
    subject: Subject, trends: Mapping[Site, ErrorTrend], floors: Floors
) -> list[Comparison]:
    """The level and slopes that several devices share, and the slopes against size and temperature.

    Each device is one observation.
    """
    if len(trends) <= 1:
        return []
    axes = {
        "length": settings([site.l for site in trends]),
        "width": settings([site.w for site in trends]),
        "temperature": settings([site.temperature for site in trends]),
    }
    plane = fit_trend([trend.level for trend in trends.values()], axes)
    whole = ErrorTrend(plane.level, {**mean_trend(list(trends.values())).slopes, **plane.slopes})
    return [level_test(subject, whole.level, floors.level), *slope_tests(subject, whole, floors)]


def judge_across_sites(bench: Bench, kind: Kind, tests: Iterable[Comparison]) -> list[Check]:
    """A check for the worst of each group of tests."""
    return slopes_grouped(judge(bench, kind, "over all devices", lambda: worst_of_each(tests)))
