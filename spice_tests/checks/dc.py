"""The DC round trip."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, rms
from trapcard.measurements.scatter import CurveScatter, curve_scatter
from trapcard.measurements.types import Curve, Device, describe
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.bias import (
    Floors,
    Subject,
    across_sites,
    judge_across_sites,
    level_test,
    site_trends,
    slope_tests,
    slopes_grouped,
    worst_of_each,
)
from trapcard.spice_tests.checks.dc_trends import ABOVE, BELOW, curve_trends
from trapcard.spice_tests.checks.outcome import Check, Comparison, judge, skipped
from trapcard.spice_tests.trend import ErrorTrend, mean_trend

#: The model error allowed in each region, before the measurement's own scatter.
TOLERANCE = {"linear": 0.03, "saturation": 0.05, "body bias": 0.05, "output": 0.05}
#: So many times that scatter is added, in quadrature.
SCATTER_ALLOWANCE = 1.5
#: The systematic error allowed in the linear region; other regions get more, in step with
#: `TOLERANCE`. The level may err as much as single points do. The end leaves room under 10% for
#: an error that curves, of which a straight line shows only some three quarters.
FLOORS = Floors(level=0.03, end=0.06)
#: Below threshold, 10% of current is only some 3 mV of Vt. The region that sets Vt and the swing is
#: held to `FLOORS` there too, and the others, which add DIBL and the body effect, get twice theirs.
_SECOND_ORDER_BELOW = 2.0
_QUANTITY = "current"


class _SimulatedCurve(NamedTuple):
    """A measured curve, and the model's current at its usable points [A]."""

    curve: Curve
    scatter: CurveScatter
    current: Array

    @property
    def error(self) -> Array:
        """The relative error at each judged point."""
        judged = self.scatter.judged
        return np.asarray(self.current[judged[self.scatter.usable]] / self.curve.id[judged] - 1)


def _region(curve: Curve) -> str:
    if curve.swept == "vd":
        return "output"
    if curve.vb:
        return "body bias"
    return "linear" if curve.held <= LINEAR_VD else "saturation"


def _scatter_tests(curves: Sequence[_SimulatedCurve]) -> list[Comparison]:
    """For each bias region, the rms relative error of Id over the judged points."""
    tests = []
    for region, allowed in TOLERANCE.items():
        if own := [each for each in curves if _region(each.curve) == region]:
            error = np.concatenate([each.error for each in own])
            sigma = np.concatenate([each.scatter.sigma[each.scatter.judged] for each in own])
            tests.append(
                Comparison(region, rms(error), math.hypot(allowed, SCATTER_ALLOWANCE * rms(sigma)))
            )
    return tests


def _floors(region: str, side: str, measured: Collection[str]) -> Floors:
    """The floors on one side of threshold in one of a device's `measured` regions."""
    floors = FLOORS.times(TOLERANCE[region] / TOLERANCE["linear"])
    sets_threshold = region == next(each for each in TOLERANCE if each in measured)
    return floors if sets_threshold or side != BELOW else floors.times(_SECOND_ORDER_BELOW)


def _bias_tests(bench: Bench, site: Site, curves: Sequence[_SimulatedCurve]) -> list[Comparison]:
    """The worst level and the worst slopes among the bias regions, below or above threshold."""
    parts: dict[tuple[str, str], list[ErrorTrend]] = defaultdict(list)
    for curve, scatter, current in curves:
        for side, trend in curve_trends(curve, scatter, current).items():
            parts[_region(curve), side].append(trend)
    tests = []
    for (region, side), trends in parts.items():
        trend = mean_trend(trends, random=False)
        subject = Subject(_QUANTITY, f"of the {region} curves {side}".strip())
        floors = _floors(region, side, {measured for measured, _ in parts})
        tests += [level_test(subject, trend.level, floors.level)]
        tests += slope_tests(subject, trend, floors)
    for side in (BELOW, ABOVE):
        if own := [trend for region in TOLERANCE for trend in parts.get((region, side), [])]:
            bench.simulated.trends[_QUANTITY, side, site] = ErrorTrend(
                mean_trend(own, random=False).level
            )
    return worst_of_each(tests)


def simulate_curves(
    bench: Bench, device: Device, scatters: Sequence[CurveScatter]
) -> list[_SimulatedCurve]:
    """The curves that have judged points. The other usable points are simulated for the report."""
    pairs = list(zip(device.curves, scatters, strict=True))
    biases = [np.array([c.vg, c.vd, np.full(len(c.id), c.vb)])[:, s.usable] for c, s in pairs]
    currents = bench.currents(device.site, *np.concatenate(biases, axis=1))
    by_curve = np.split(currents, np.cumsum([scatter.usable.sum() for scatter in scatters])[:-1])
    return [
        _SimulatedCurve(curve, scatter, current)
        for (curve, scatter), current in zip(pairs, by_curve, strict=True)
        if scatter.judged.any()
    ]


def check_dc(bench: Bench, device: Device, min_current: float | None = None) -> list[Check]:
    """One device's checks: of the scatter in each bias region, and then of level and slopes."""
    scatters = [curve_scatter(curve, min_current) for curve in device.curves]
    label = describe(device.site)
    if not any(scatter.judged.any() for scatter in scatters):
        return [skipped(bench.model.kind, "dc", label, "no point lies above the current floor")]

    def compare() -> list[Comparison]:
        curves = simulate_curves(bench, device, scatters)
        return [*_scatter_tests(curves), *_bias_tests(bench, device.site, curves)]

    return slopes_grouped(judge(bench, "dc", label, compare))


def check_dc_across_sites(bench: Bench) -> list[Check]:
    """The checks of size and temperature, once `check_dc` has run for every device."""
    tests = [
        test
        for side in (BELOW, ABOVE)
        for test in across_sites(
            Subject(_QUANTITY, side), site_trends(bench, _QUANTITY, side), FLOORS
        )
    ]
    return judge_across_sites(bench, "dc", tests)
