"""The round trip of a stress that lowers the gain too: aged Id-Vg curves against measured ones.

Curves are compared by their fall of ln Id from the device's own fresh curve, so that neither the
spread between dies nor the error of the fresh model counts as one of aging.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Index, Mask, rms
from trapcard.measurements.damage import DamageGroup
from trapcard.measurements.readings import Readings
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Curve, linear_curve, saturated_curve
from trapcard.modelcards.card import Card
from trapcard.physics.constants import LINEAR_VD
from trapcard.spice_tests.aged_sweeps import SweepBench
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.outcome import Comparison, bias_test

# The values below were chosen.
#: The model error allowed, as a share of the measured fall, before noise and scatter.
TOLERANCE = 0.05
#: Devices under one stress are taken to differ by this share, if none was measured twice.
USUAL_SCATTER = 0.05
#: So many standard errors of noise and scatter are allowed.
_SIGMAS = 3.0
#: A curve is compared at so many points, from this share of its highest current on. Below that, a
#: change of swing would count, which the model does not have.
_POINTS, _LEAST_CURRENT_SHARE = 8, 0.2
#: It is compared at these shares of its readings.
_TIME_SHARES = (0.6, 0.8, 1.0)
#: Shifts from a table are compared over these overdrives, at this drain bias [V].
_TABLE_OVERDRIVES, _TABLE_VD = (0.25, 0.8), 0.05
#: A fall of ln Id that no one can measure, which keeps divisions finite.
_TINY_FALL = 1e-6


@dataclass(frozen=True)
class AgedCurves:
    """The fall of ln Id as [time, point], as measured and as simulated, after one stress.

    Attributes
    ----------
    biases : Vg, Vd and Vb [V] as [terminal, point]
    noise : the standard error of `measured` at each point
    dynamic : the dynamic model's fall at the last time and the `_ends`, if it was simulated
    """

    group: DamageGroup
    times: Array
    biases: Array
    measured: Array
    noise: Array
    static: Array
    dynamic: Array | None

    @property
    def regions(self) -> dict[str, Mask]:
        """The points of the linear curve and of the saturated one, where there are any."""
        linear = self.biases[1] <= LINEAR_VD
        found = {"linear": linear, "saturation": ~linear}
        return {name: points for name, points in found.items() if points.any()}


class _MeasuredFall(NamedTuple):
    """As the fields of `AgedCurves`, for one curve. `sigma` is the noise of one reading."""

    biases: Array
    fall: Array
    sigma: Array


def is_checkable(card: Card, group: DamageGroup) -> bool:
    """A table without shifts says nothing of the current of a model that has one."""
    return bool(group.dvt or not (card.aging or card.value_or_default("hc_dvt")))


def simulate_sweeps(bench: Bench, card: Card, group: DamageGroup) -> AgedCurves:
    """The static model at a few times and, for hot carriers, the whole stress as a transient."""
    chosen = np.unique(np.ceil(np.array(_TIME_SHARES) * len(group.times)).astype(np.intp) - 1)
    times, condition = group.times[chosen], group.condition
    curves = _measured_falls(group.readings, times)
    biases = np.hstack([own.biases for own in curves]) if curves else _table_biases(card, group)
    sweeps = SweepBench(bench, condition, biases)
    more = "" if group.dbeta else bench.model.shift_alone
    instances = [f"{sweeps.static(time)} {more}" for time in times.tolist()]
    instances += [] if curves else _as_measured(bench, group, chosen)
    fresh, falls = sweeps.fresh_and_aged(instances)
    noise = _noise_of_readings(group, biases, fresh)
    if curves:
        noise = np.hypot(noise, np.concatenate([own.sigma for own in curves]))
    at_ends = SweepBench(bench, condition, biases[:, _ends(biases)])
    in_time = not card.aging or sweeps.resolves_delay(float(times[-1]))  # only BTI recovers
    is_transient = condition.stress_vd and condition.duty == 1 and in_time
    is_transient = is_transient and not bench.model.is_static
    return AgedCurves(
        group=group,
        times=times,
        biases=biases,
        measured=np.hstack([own.fall for own in curves]) if curves else falls[len(times) :],
        noise=noise * math.sqrt(2 / group.devices),
        static=falls[: len(times)],
        dynamic=at_ends.after_transient(float(times[-1]), more) if is_transient else None,
    )


def _ends(biases: Array) -> Mask:
    """The first and the last point of each curve. Each point costs a transient many steps."""
    return np.isin(np.arange(biases.shape[1]) % _POINTS, (0, _POINTS - 1))


def _measured_falls(devices: Sequence[Readings], times: Array) -> list[_MeasuredFall]:
    """Of the linear curve, and of the saturated one if all devices have it; none for tables."""
    linear, saturated = [], []
    for own in devices:
        if own.fresh:
            rows = np.searchsorted(own.times, times).tolist()
            linear.append([linear_curve(own.fresh.curves), *(own.aged[k] for k in rows)])
            saturated.append([saturated_curve(own.fresh.curves), *(own.saturated[k] for k in rows)])
    if not linear:
        return []
    whole = [[curve for curve in curves if curve] for curves in saturated]
    has_saturation = all(len(curves) > len(times) for curves in whole)
    return [_mean_fall(own) for own in (linear, whole)[: 1 + has_saturation]]


def _mean_fall(devices: Sequence[Sequence[Curve]]) -> _MeasuredFall:
    """Each device has its fresh curve, and then the aged ones."""
    first, curves = devices[0][0], [curve for own in devices for curve in own]
    low = max(c.vg[np.argmax(c.id > _LEAST_CURRENT_SHARE * c.id.max())] for c in curves)
    vg = np.linspace(low, min(curve.vg[-1] for curve in curves), _POINTS)
    logs = np.log([[np.interp(vg, curve.vg, curve.id) for curve in own] for own in devices])
    biases = np.array([vg, 0 * vg + first.held, 0 * vg + first.vb])
    sigma = np.interp(vg, first.vg, curve_scatter(first).sigma)
    return _MeasuredFall(biases, (logs[:, :1] - logs[:, 1:]).mean(axis=0), sigma)


def _table_biases(card: Card, group: DamageGroup) -> Array:
    largest = float(np.nanmax(group.dvt.values)) if group.dvt else 0.0
    vt = float(card.grid().channel(group.condition.site).vt) + largest
    vg = vt + np.linspace(*_TABLE_OVERDRIVES, _POINTS)
    return np.array([vg, 0 * vg + _TABLE_VD, 0 * vg])


def _as_measured(bench: Bench, group: DamageGroup, chosen: Index) -> list[str]:
    """Fresh instances that are given a table's mean shift and loss, at some of its times."""
    given = {"dvt": group.dvt, "dbeta": group.dbeta if bench.model.loses_gain else None}
    means = {name: _means(group.times, own.values) for name, own in given.items() if own}
    return [
        " ".join([bench.model.name, *(f"{name}={own[k]:.10g}" for name, own in means.items())])
        for k in chosen
    ]


def _means(times: Array, values: Array) -> Array:
    """Over the devices. A value that a table lacks lies between its neighbours."""
    filled = [
        np.interp(np.log(times), np.log(times[known]), own[known])
        for own, known in zip(values, np.isfinite(values), strict=True)
        if known.any()
    ]
    return np.asarray(np.mean(filled, axis=0)) if filled else np.zeros(len(times))


def _noise_of_readings(group: DamageGroup, biases: Array, fresh: Array) -> Array:
    """What the noise of one shift and of one loss of gain makes of ln Id."""
    curves = zip(fresh.reshape(-1, _POINTS), biases[0].reshape(-1, _POINTS), strict=True)
    slopes = np.concatenate([np.gradient(ln_id, vg) for ln_id, vg in curves])
    of_shift, of_loss = (own.noise if own else 0.0 for own in (group.dvt, group.dbeta))
    return np.asarray(np.hypot(of_shift * slopes, 0.0 if group.readings[0].fresh else of_loss))


def compare_sweeps(curves: AgedCurves, scatter: float) -> list[Comparison]:
    """The rms error of the fall of current. Like devices differ in it by the share `scatter`."""
    found, ends = [], _ends(curves.biases)
    for region, points in curves.regions.items():
        pairs = {f"aged {region}": (curves.static[:, points], curves.measured[:, points])}
        if curves.dynamic is not None:
            pairs[f"stressed {region}"] = (
                curves.dynamic[points[ends]],
                curves.measured[-1, points & ends],
            )
        for name, (simulated, measured) in pairs.items():
            noise = rms(curves.noise[points])
            height = max(rms(measured), noise, _TINY_FALL)
            by_chance = math.hypot(noise / height, scatter / math.sqrt(curves.group.devices))
            words = (
                f"the model's current falls by {_in_percent(simulated)} on average, and the "
                f"measured one by {_in_percent(measured)}"
            )
            error, tolerance = (
                rms(simulated - measured) / height,
                math.hypot(TOLERANCE, _SIGMAS * by_chance),
            )
            found.append(Comparison(name, error, tolerance, words))
    return found


def _in_percent(fall: Array) -> str:
    return f"{-math.expm1(-float(fall.mean())):.2%}"


def damage_biases(stresses: Sequence[AgedCurves]) -> list[Comparison]:
    """The mean error of all stresses, where the shift rules the current and where the gain does."""
    halves = {
        "near threshold": slice(0, _POINTS // 2),
        "at high gate": slice(_POINTS // 2, _POINTS),
    }
    found = []
    for name, points in halves.items():
        falls = np.array(
            [
                [own.static[:, points].mean(), own.measured[:, points].mean()]
                for own in stresses
                if own.measured[:, points].mean() > _SIGMAS * rms(own.noise[points])
            ]
        )
        if (count := len(falls)) > 2:
            errors = falls[:, 0] / falls[:, 1] - 1
            bias, stderr = float(errors.mean()), float(errors.std(ddof=1)) / math.sqrt(count)
            words = (
                f"the model loses {abs(bias):.0%} too {'much' if bias > 0 else 'little'} current"
            )
            found.append(
                bias_test(f"aged current {name}", bias, stderr, TOLERANCE, words, count - 1)
            )
    return found
