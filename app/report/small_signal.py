"""gm/Id and gm/gds, by the same differences of measured and of simulated currents.

Slopes are those of ln Id. They are exact in weak inversion, however coarse the sweep, and their
ratio is not upset if two files of one device differ by a factor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Curve
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.scaling import Site
from trapcard.report.chart import spread_out
from trapcard.spice_tests.benches import Simulated

# The values below were chosen, not derived.
#: Curves whose biases differ by more [V] give a chord, and not a slope.
CLOSE_BIASES = 0.1
#: A ratio with a larger relative standard error is left out.
MAX_ERROR = 0.25
#: The least width of a difference [V], so that noise does not rule the slope of a fine sweep. That
#: of the drain is wider, as a saturated current hardly changes.
_LEAST_WIDTH = {"vg": 0.02, "vd": 0.1}
#: Biases that differ by less [V] are the same.
_SAME_BIAS = 1e-3
_MAX_POINTS = 50


class Both(NamedTuple):
    """A quantity as measured and as simulated, and the former's standard error. NaN is unknown."""

    measured: Array
    simulated: Array
    stderr: Array


class Ratio(NamedTuple):
    """gm/Id [1/V] or gm/gds at one drain bias `vd` [V], against ln of the current [A]."""

    vd: float
    ln_current: Both
    value: Both


@dataclass(frozen=True)
class LogCurve:
    """ln Id at those points `x` of a curve that stand clear of its floor."""

    curve: Curve
    x: Array
    ln_current: Both

    @classmethod
    def of(cls, site: Site, curve: Curve, simulated: Simulated, floor: float | None) -> Self:
        """`floor` is the study's least current [A], if it has one."""
        scatter = curve_scatter(curve, floor)
        rows = scatter.usable & (curve.id > 0)
        biases = zip(curve.vg[rows].tolist(), curve.vd[rows].tolist(), strict=True)
        model = np.array([simulated.currents.get((site, *at, curve.vb), np.nan) for at in biases])
        ln_model = np.log(np.where(model > 0, model, np.nan))
        return cls(
            curve, curve.x[rows], Both(np.log(curve.id[rows]), ln_model, scatter.sigma[rows])
        )

    @property
    def midpoints(self) -> Array:
        """Voltages halfway between neighbouring points, few enough to draw."""
        halfway = (self.x[1:] + self.x[:-1]) / 2
        return halfway[spread_out(len(halfway), _MAX_POINTS)]

    def at(self, x: Array) -> Both:
        """ln Id at any voltages, and NaN beyond the curve."""
        if len(self.x) < 2:
            return Both(*np.full((3, len(x)), np.nan))
        inside = (x > self.x[0] - _SAME_BIAS) & (x < self.x[-1] + _SAME_BIAS)
        return Both(*(np.where(inside, np.interp(x, self.x, y), np.nan) for y in self.ln_current))

    def slope(self, x: Array) -> Both:
        """The slope of ln Id [1/V], over one step of the sweep or over the least width."""
        width = max(float(np.median(np.diff(self.curve.x))), _LEAST_WIDTH[self.curve.swept])
        return _difference(self.at(x - width / 2), self.at(x + width / 2), width)


def _difference(low: Both, high: Both, width: float) -> Both:
    return Both(
        (high.measured - low.measured) / width,
        (high.simulated - low.simulated) / width,
        np.hypot(high.stderr, low.stderr) / width,
    )


def _mean(one: Both, other: Both) -> Both:
    return Both(
        (one.measured + other.measured) / 2,
        (one.simulated + other.simulated) / 2,
        np.hypot(one.stderr, other.stderr) / 2,
    )


def _joined(parts: Sequence[Both]) -> Both:
    return Both(*np.concatenate(parts, axis=1))


def _is_clear(slope: Both) -> Mask:
    """Where a measured slope is positive, and stands out from its noise."""
    return np.asarray(slope.stderr < MAX_ERROR * slope.measured)


def _where_clear(vd: float, ln_current: Both, value: Both) -> Ratio:
    rows = _is_clear(value)
    return Ratio(vd, Both(*(a[rows] for a in ln_current)), Both(*(a[rows] for a in value)))


def efficiency(transfer: LogCurve) -> Ratio:
    """gm/Id along an Id-Vg sweep."""
    vg = transfer.midpoints
    return _where_clear(transfer.curve.held, transfer.at(vg), transfer.slope(vg))


def _gain(vd: float, ln_current: Both, by_gate: Both, by_drain: Both) -> Ratio:
    """gm/gds, from the slopes of ln Id by the two voltages."""
    measured_gds = np.where(_is_clear(by_drain), by_drain.measured, np.nan)
    simulated_gds = np.where(by_drain.simulated > 0, by_drain.simulated, np.nan)
    measured = by_gate.measured / measured_gds
    stderr = np.hypot(by_gate.stderr, measured * by_drain.stderr) / measured_gds
    return _where_clear(vd, ln_current, Both(measured, by_gate.simulated / simulated_gds, stderr))


def _at_crossings(transfers: Sequence[LogCurve], outputs: Sequence[LogCurve]) -> Iterator[Ratio]:
    """Where each Id-Vg sweep crosses the output curves."""
    vg = np.array([output.curve.held for output in outputs])
    for transfer in transfers if outputs else ():
        vd = transfer.curve.held
        by_drain = _joined([output.slope(np.array([vd])) for output in outputs])
        yield _gain(vd, transfer.at(vg), transfer.slope(vg), by_drain)


def _close_pairs(curves: Sequence[LogCurve]) -> list[tuple[LogCurve, LogCurve]]:
    return [
        (low, high)
        for low, high in pairwise(curves)
        if _SAME_BIAS < high.curve.held - low.curve.held < CLOSE_BIASES + _SAME_BIAS
    ]


def _between(low: LogCurve, high: LogCurve, x: Array) -> tuple[Both, Both, Both]:
    """Halfway between two curves: ln Id, its slope along them, and its slope across them."""
    across = _difference(low.at(x), high.at(x), high.curve.held - low.curve.held)
    return _mean(low.at(x), high.at(x)), _mean(low.slope(x), high.slope(x)), across


def _between_transfers(transfers: Sequence[LogCurve]) -> Iterator[Ratio]:
    for low, high in _close_pairs(transfers):
        ln_current, by_gate, by_drain = _between(low, high, low.midpoints)
        yield _gain((low.curve.held + high.curve.held) / 2, ln_current, by_gate, by_drain)


def _between_outputs(outputs: Sequence[LogCurve]) -> Iterator[Ratio]:
    """At half of the highest drain bias, where an amplifier's transistor would sit."""
    pairs = _close_pairs(outputs)
    if pairs and (vd := max(float(output.curve.vd.max()) for output in outputs) / 2) > LINEAR_VD:
        each = [_between(low, high, np.array([vd])) for low, high in pairs]
        ln_current, by_drain, by_gate = (_joined(parts) for parts in zip(*each, strict=True))
        yield _gain(vd, ln_current, by_gate, by_drain)


def intrinsic_gains(curves: Sequence[LogCurve]) -> list[Ratio]:
    """gm/gds beyond the linear region, in the first way that a device's curves allow.

    The curves must share one body bias.
    """
    transfers = [own for own in curves if own.curve.swept == "vg" and own.curve.held > LINEAR_VD]
    outputs = [own for own in curves if own.curve.swept == "vd"]
    for family in (transfers, outputs):
        family.sort(key=lambda own: own.curve.held)
    for ratios in (
        _at_crossings(transfers, outputs),
        _between_outputs(outputs),
        _between_transfers(transfers),
    ):
        if found := [ratio for ratio in ratios if len(ratio.value.measured)]:
            return found
    return []
