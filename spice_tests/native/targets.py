"""The currents that a native card is fitted to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.measurements.scatter import JUDGED_SHARE, CurveScatter, curve_scatter
from trapcard.measurements.types import Curve, Device
from trapcard.modelcards.card import Card
from trapcard.physics.channel import drain_current
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.hot_carriers import fixed_share
from trapcard.physics.scaling import Site
from trapcard.physics.transistors import Transistors

# The values below were chosen on real devices of three processes.
#: The points of one device at the nominal temperature and at another, and of one curve. Each point
#: costs the simulator a solution per parameter, and BSIM4 is smooth in between.
_POINTS, _POINTS_OFF_NOMINAL, _PER_CURVE = 240, 130, (6, 30)
#: A point counts less once its own relative scatter nears this, the error that is aimed at.
_MODEL_ERROR = 0.02
#: Points below the judged range keep the swing right, down to this share of the least judged one.
_TAIL_SHARE, _TAIL_POINTS = 0.01, 2
#: The weight of that tail, and of a curve of our own model, against a measured curve.
_TAIL_WEIGHT, _GUIDE_WEIGHT = 0.15, 0.15
#: Our own model guides the card at these shares of the highest drain bias, unless a curve was
#: measured within this factor of one...
_GUIDE_DRAINS, _NEAR_BIAS = (0.1, 0.25, 0.5, 1.0), 1.4
#: ...and halfway between sizes that differ by more than this factor.
_WIDE_GAP = 1.8
#: The gate voltages of a guide: in volts from our threshold, and as shares of the way up from it.
_GUIDE_OFFSETS, _GUIDE_SHARES = (-0.08, 0.03), (0.15, 0.4, 1.0)
#: The loss of gain of an aged guide, so large that it outweighs the error of the fresh curve, and
#: the factor on a guide's weights there.
_AGED_LOSS, _AGED_EMPHASIS = 0.7, 3.0
#: The current must go on rising between these shares of the highest gate voltage.
_RISING_GATES = (1.08, 1.12)
#: Its multiples spread evenly over any interval, however few are taken.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
#: An error of ln Id counts as no more than this, so that its exponential is finite.
_LARGEST_LN = 20.0
#: The `curve` of a point that was not measured, or is not judged. As an index, it is the last.
UNJUDGED = -1


@dataclass(frozen=True)
class Target:
    """What is fitted at one site.

    Attributes
    ----------
    biases : Vg, Vd and Vb [V], as [terminal, point]
    ln_current : of the current [A] at each point
    weights : of each point's error. Their squares sum to about 1 over a measured curve.
    shares : the share of its curve that each point stands for, whatever its noise
    curve : the number of each point's measured curve, or `UNJUDGED`
    rising : pairs of further biases, as [terminal, 2 * pair], whose second has the larger current
    loss : the share of its mobility that aging has taken from the device
    """

    site: Site
    biases: Array
    ln_current: Array
    weights: Array
    shares: Array
    curve: Index
    rising: Array
    loss: float = 0.0

    def only(self, points: Mask) -> "Target":
        """A part of it, for one stage of a fit."""
        return replace(
            self,
            biases=self.biases[:, points],
            ln_current=self.ln_current[points],
            weights=self.weights[points],
            shares=self.shares[points],
            curve=self.curve[points],
        )

    def curve_errors(self, residuals: Array) -> Array:
        """The rms relative error of each measured curve, from the weighted `residuals`.

        As in the round trip, a noisy point counts as much as any other.
        """
        judged = self.curve != UNJUDGED
        errors = np.expm1((residuals[: len(self.curve)] / self.weights).clip(max=_LARGEST_LN))
        curve, shares = self.curve[judged], self.shares[judged]
        sums = np.bincount(curve, shares * errors[judged] ** 2)
        return np.sqrt(sums / np.bincount(curve, shares))

    def stressing(self, factors: Array) -> "Target":
        """The same, with each measured curve's weights times its factor."""
        return replace(self, weights=self.weights * np.append(factors, 1.0)[self.curve])


class _Points(NamedTuple):
    """A part of a `Target`."""

    biases: Array
    ln_current: Array
    weights: Array
    shares: Array
    curve: Index


class Reach(NamedTuple):
    """The extremes of the judged biases [V]."""

    vg: float
    lowest_vd: float
    vd: float
    vb: float


def reach_of(devices: Sequence[Device], min_current: float | None) -> Reach | None:
    """How far the sweeps go, if any point of them is judged."""
    curves = [curve for device in devices for curve in device.curves]
    judged = [_biases(curve)[:, curve_scatter(curve, min_current).judged] for curve in curves]
    vg, vd, vb = np.hstack([np.empty((3, 0)), *judged])
    if not np.any(vd > 0):
        return None
    return Reach(vg=vg.max(), lowest_vd=vd[vd > 0].min(), vd=vd.max(), vb=vb.min())


def measured_targets(
    devices: Sequence[Device], card: Card, reach: Reach, min_current: float | None
) -> list[Target]:
    """Each device's sweeps, with our own model's curves at the drain biases between them."""
    targets, ours = [], card.transistors()
    for device in devices:
        scatters = [curve_scatter(curve, min_current) for curve in device.curves]
        curves = [
            pair for pair in zip(device.curves, scatters, strict=True) if pair[1].judged.any()
        ]
        if not curves:
            continue
        is_nominal = device.site.temperature == card.base_temperature
        count = (_POINTS if is_nominal else _POINTS_OFF_NOMINAL) // len(curves)
        parts = [
            part
            for number, (curve, scatter) in enumerate(curves)
            for part in _of_curve(curve, scatter, number, int(np.clip(count, *_PER_CURVE)))
        ]
        if is_nominal:
            measured = np.hstack([part.biases[1] for part in parts])
            for vd in np.multiply(_GUIDE_DRAINS, reach.vd):
                if not np.any((measured > vd / _NEAR_BIAS) & (measured < vd * _NEAR_BIAS)):
                    parts.append(_guide(ours, device.site, reach.vg, vd, 0.0))
        targets.append(_joined(device.site, parts, reach))
    return targets


def guide_targets(card: Card, widths: Array, lengths: Array, reach: Reach) -> list[Target]:
    """Our own model's curves at the knots that were not measured, and in wide gaps between sizes.

    They keep a mix of two bins' parameters as good a transistor as either.
    """
    nominal, ours = card.base_temperature, card.transistors()
    measured = [(own.w, own.l) for own in card.devices if own.temperature == nominal]
    widest, longest = (max(sizes, key=sizes.count) for sizes in zip(*measured, strict=True))
    sizes = [size for size in product(widths, lengths) if size not in measured]
    sizes += [(widest, l) for l in _gap_middles(lengths)]
    sizes += [(w, longest) for w in _gap_middles(widths)]
    biases = dict.fromkeys(product((reach.lowest_vd, reach.vd), (0.0, min(reach.vb, 0.0))))
    sites = [Site(float(w), float(l), nominal) for w, l in sizes]
    return [
        _joined(site, [_guide(ours, site, reach.vg, vd, vb) for vd, vb in biases], reach)
        for site in sites
    ]


def aged_targets(card: Card, reach: Reach) -> list[Target]:
    """Our own model's linear curves after a loss of gain, if aging gives the card one.

    Fresh sweeps hardly tell the series resistance from the fall of mobility with the gate voltage.
    But a loss of gain leaves only the first alone, so the aged current depends on their split.
    """
    if not card.loses_gain:
        return []
    ours, vd, targets = card.transistors(), reach.lowest_vd, []
    for site in (own.site for own in card.devices if own.temperature == card.base_temperature):
        fresh = _guide(ours, site, reach.vg, vd, vb=0.0)
        fixed = fixed_share(card.fixed_rsd_w() / site.w, np.exp(fresh.ln_current), vd)
        fixed = fixed.clip(min=0)  # BSIM4 has no negative resistance
        aged_over_fresh = (1 - _AGED_LOSS) / (1 - _AGED_LOSS * fixed)
        aged = fresh._replace(
            ln_current=fresh.ln_current + np.log(aged_over_fresh),
            weights=_AGED_EMPHASIS * fresh.weights,
        )
        targets.append(replace(_joined(site, [aged], reach), loss=_AGED_LOSS))
    return targets


def rising_target(site: Site, biases: Sequence[Sequence[float]]) -> Target:
    """One that only asks the current to rise, from each even one of the `biases` to the next."""
    return Target(
        site,
        biases=np.empty((3, 0)),
        ln_current=np.empty(0),
        weights=np.empty(0),
        shares=np.empty(0),
        curve=np.empty(0, int),
        rising=np.transpose(biases),
    )


def is_linear(target: Target) -> Mask:
    """The points in the linear region, or else at the lowest drain bias."""
    vd = target.biases[1]
    return np.asarray(vd <= max(LINEAR_VD, vd.min()))


def _gap_middles(sizes: Array) -> list[float]:
    return [math.sqrt(low * high) for low, high in pairwise(sizes) if high > _WIDE_GAP * low]


def _biases(curve: Curve) -> Array:
    return np.array([curve.vg, curve.vd, np.full(len(curve.id), curve.vb)])


def _of_curve(curve: Curve, scatter: CurveScatter, number: int, count: int) -> Iterator[_Points]:
    """Some of a curve's judged points, and a few below them."""
    least = _TAIL_SHARE * curve.id[scatter.judged].min()
    tail = scatter.usable & ~scatter.judged & (curve.id > least) & (curve.swept == "vg")
    for mask, most, weight, label in (
        (scatter.judged, count, 1.0, number),
        (tail, _TAIL_POINTS, _TAIL_WEIGHT, UNJUDGED),
    ):
        if mask.any():
            rows, shares = _thinned(np.flatnonzero(mask), np.log(curve.id[mask]), most, number)
            trust = _MODEL_ERROR / np.hypot(_MODEL_ERROR, scatter.sigma[rows])
            yield _Points(
                biases=_biases(curve)[:, rows],
                ln_current=np.log(curve.id[rows]),
                weights=weight * trust * np.sqrt(shares),
                shares=shares,
                curve=np.full(len(rows), label),
            )


def _thinned(rows: Index, ln_current: Array, most: int, number: int) -> tuple[Index, Array]:
    """About so many of a curve's `rows`, and the share of all that each stands for.

    They lie closer where the current changes fast. The lowest is kept, as errors peak there. The
    others start at another place on each curve, so that together they leave no gaps.
    """
    if len(rows) <= most:
        return rows, np.full(len(rows), 1 / len(rows))
    climb = np.cumsum(np.abs(np.diff(ln_current, prepend=ln_current[0])))
    way = np.linspace(0, 1, len(rows)) + climb / max(climb[-1], 1.0)
    wanted = way[-1] * (np.arange(most) + number * _GOLDEN_RATIO % 1) / most
    chosen = np.union1d([0], np.abs(way[:, None] - wanted).argmin(axis=0))
    nearest = np.abs(np.arange(len(rows))[:, None] - chosen).argmin(axis=1)
    return rows[chosen], np.bincount(nearest) / len(rows)


def _guide(ours: Transistors, site: Site, supply: float, vd: float, vb: float) -> _Points:
    """One transfer curve of our own model."""
    channel, rsd = ours.grid.channel(site), ours.rsd_w / site.w
    vt = float(channel.vt)
    vg = vt + np.array([*_GUIDE_OFFSETS, *np.multiply(_GUIDE_SHARES, max(supply - vt, 0.1))])
    current = drain_current(channel, vg, vd, vb, rsd, site.temperature)
    vg, current = (own[current > JUDGED_SHARE * current.max()] for own in (vg, current))
    return _Points(
        biases=np.array([vg, np.full(len(vg), vd), np.full(len(vg), vb)]),
        ln_current=np.log(current),
        weights=np.full(len(vg), _GUIDE_WEIGHT / math.sqrt(len(vg))),
        shares=np.full(len(vg), 1 / len(vg)),
        curve=np.full(len(vg), UNJUDGED),
    )


def _joined(site: Site, parts: Sequence[_Points], reach: Reach) -> Target:
    bodies = dict.fromkeys((0.0, min(reach.vb, 0.0)))
    rising = [(share * reach.vg, reach.lowest_vd, vb) for vb in bodies for share in _RISING_GATES]
    joined = _Points(*(np.hstack(own) for own in zip(*parts, strict=True)))
    return Target(site, **joined._asdict(), rising=np.transpose(rising))
