"""The aging round trips of one group of traces: its mean curve, and the spread between devices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, rms
from trapcard.common.errors import DataError
from trapcard.measurements.campaign import Group
from trapcard.modelcards.card import Card
from trapcard.modelcards.samples import draw_sample, render_samples
from trapcard.modelcards.stress_range import StressRange
from trapcard.physics.occupancy import DefectLaw
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.outcome import Check, Comparison, judge, skipped
from trapcard.spice_tests.checks.populations import (
    MIN_SEEN,
    POPULATION,
    above_limits,
    compare_amplitudes,
    repeats,
)
from trapcard.spice_tests.shifts import ShiftBench

#: The model error allowed, as a share of the measured change, before the sampling error.
TOLERANCE = 0.10
_SAMPLES, MIN_DEVICES = 80, 15
#: A transient cannot resolve times shorter than this share of its length.
_RESOLUTION = 1e-8
#: A shift [V] that no one can measure, which keeps divisions finite.
TINY_SHIFT = 1e-9


@dataclass(frozen=True)
class ShiftCurve:
    """A group's threshold shift [V] against time [s], as measured and as simulated.

    Attributes
    ----------
    measured : indexed [trace, time], for the traces that cover all `times`
    devices : the name of each such trace's device
    simulated : the mean device's
    """

    group: Group
    times: Array
    measured: Array
    devices: Sequence[str]
    simulated: Array

    @property
    def least(self) -> int:
        """The index of the time of least shift: the end of a recovery, or the start of a stress."""
        return 0 if self.group.condition.stress_time is None else -1


def simulate_curve(bench: Bench, law: DefectLaw, group: Group) -> ShiftCurve:
    """The mean device along a group's traces.

    A recovery at the reading bias is simulated as a transient of the dynamic model. Other traces
    were read in short pulses, or follow more pulses of stress than a transient could hold. They
    take the static model at each time, as all do if there is no other.
    """
    condition, shifts = group.condition, ShiftBench(bench, group.condition)
    times, measured = group.curves()
    resolved = times[0] > _RESOLUTION * (condition.stress_time or np.inf)
    is_transient = condition.relax_vg == condition.vg and resolved and condition.duty == 1
    if is_transient and not bench.model.is_static:
        simulated = shifts.recovery(times)
    else:
        simulated = shifts.ripple(law, times) * shifts.mean_shifts(times)
    devices = [trace.device for trace in group.whole_traces()]
    return ShiftCurve(group, times, measured, devices, simulated)


def compare_curve(curve: ShiftCurve) -> Comparison:
    """The rms error of the mean change, counted from the time of least shift."""
    measured = curve.measured - curve.measured[:, [curve.least]]
    mean, devices = measured.mean(axis=0), len({trace.device for trace in curve.group.traces})
    error_of_mean = rms(measured.std(axis=0)) / math.sqrt(max(devices - 1, 1))
    error_of_mean = max(error_of_mean, math.sqrt(curve.group.reading_variance))
    height = max(float(np.abs(mean).max()), error_of_mean, TINY_SHIFT)
    error = rms(curve.simulated - curve.simulated[curve.least] - mean) / height
    tolerance = math.hypot(TOLERANCE, 3 * error_of_mean / height)
    name = "mean stress" if curve.group.condition.stress_time is None else "mean recovery"
    words = f"the model's curve is off by {1e3 * error * height:.3g} mV rms"
    return Comparison(name, error, tolerance, f"{words}, on a change of {1e3 * height:.3g} mV")


def check_spread(bench: Bench, card: Card, group: Group) -> list[Check]:
    """The distribution of the recovered shift, of seeded devices against the measured ones.

    The error is the mean distance between like quantiles, over the mean.
    """
    condition, shifts = group.condition, ShiftBench(bench, group.condition)
    start, end = np.median([trace.window for trace in group.traces], axis=0)
    measured = group.steps_between(start, end)
    site, within = condition.site, StressRange.of(condition.at(end))
    try:
        samples = [draw_sample(card, site.w, site.l, 0, k, within=within) for k in range(_SAMPLES)]
    except DataError as error:
        return [skipped(bench.model.kind, "aging", f"spread {condition.label}", error.cause)]

    def compare() -> list[Comparison]:
        instances = [
            f"{sample.name} {shifts.stress(t)}" for t in (start, end) for sample in samples
        ]
        static = shifts.static(instances, render_samples(card, samples)).reshape(2, -1)
        before, after = shifts.ripple(card.defect_law(), (start, end))[:, None] * static
        levels = (np.arange(100) + 0.5) / 100
        distance = np.abs(
            np.quantile(before - after, levels) - np.quantile(measured, levels)
        ).mean()
        devices = len({trace.device for trace in group.traces})
        sampling = measured.std() * math.sqrt(1 / devices + 1 / _SAMPLES) / measured.mean()
        return [
            Comparison(
                "spread", float(distance / measured.mean()), math.hypot(TOLERANCE, 3 * sampling)
            )
        ]

    return judge(bench, "aging", condition.label, compare)


def compare_steps(groups: Sequence[Group], law: DefectLaw) -> list[Comparison]:
    """The heights of the measured steps against the etas that the card gives its devices.

    The mean shift is the number of defects times their eta, so only this tells the two apart.
    """
    excess, limits = [], []
    for group in groups:
        scale = group.condition.area / law.area
        for trace in group.traces:
            excess += list((trace.etas[trace.trusted] - trace.limit) * scale)
            limits.append(trace.limit * scale)
    if len(excess) < MIN_SEEN:
        return []
    etas = law.draw_etas(POPULATION, law.area, np.random.default_rng(0))
    drawn = above_limits(etas, np.array(limits))
    return compare_amplitudes("step", np.array(excess), drawn, repeats(groups), "step height")
