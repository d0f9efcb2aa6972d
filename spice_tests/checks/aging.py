"""The aging round trips: the mean curve, and the spread between devices."""

import math

import numpy as np

from trapcard.common.arrays import rms
from trapcard.common.errors import DataError
from trapcard.measurements.campaign import Group
from trapcard.modelcards.card import Card
from trapcard.modelcards.samples import draw_sample, render_samples
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.outcome import Check, Comparison, judge, skipped
from trapcard.spice_tests.shifts import ShiftBench

#: The model error allowed, as a share of the measured change, before the sampling error.
TOLERANCE = 0.10
_SAMPLES, MIN_DEVICES = 80, 15
#: A transient cannot resolve times shorter than this share of its length.
_RESOLUTION = 1e-8


def check_mean(bench: Bench, group: Group) -> list[Check]:
    """The mean change along the traces, counted from the time of least shift.

    A recovery at the reading bias is simulated as a transient of the dynamic model. Other traces
    were read in short pulses, and take the static model at each time.
    """
    condition, shifts = group.condition, ShiftBench(bench, group.condition)
    times, measured = group.curves()
    recovery = condition.stress_time is not None
    dynamic = condition.relax_vg == condition.vg and times[0] > _RESOLUTION * (
        condition.stress_time or np.inf
    )
    least = -1 if recovery else 0
    measured = measured - measured[:, [least]]
    mean, devices = measured.mean(axis=0), len({trace.device for trace in group.traces})
    error_of_mean = rms(measured.std(axis=0)) / math.sqrt(max(devices - 1, 1))
    height = max(float(np.abs(mean).max()), error_of_mean, 1e-9)

    def compare() -> list[Comparison]:
        if dynamic:
            simulated = shifts.recovery(times)
        else:
            simulated = shifts.static(
                [f"{bench.model.name}_aged {shifts.size} {shifts.stress(t)}" for t in times]
            )
        error = rms(simulated - simulated[least] - mean) / height
        tolerance = math.hypot(TOLERANCE, 3 * error_of_mean / height)
        return [Comparison("mean recovery" if recovery else "mean stress", error, tolerance)]

    return judge(bench, "aging", condition.label, compare)


def check_spread(bench: Bench, card: Card, group: Group) -> list[Check]:
    """The distribution of the recovered shift, of seeded devices against the measured ones.

    The error is the mean distance between like quantiles, over the mean.
    """
    condition, shifts = group.condition, ShiftBench(bench, group.condition)
    start, end = np.median([trace.window for trace in group.traces], axis=0)
    measured = group.steps_between(start, end)
    try:
        samples = [
            draw_sample(card, condition.site.w, condition.site.l, 0, k) for k in range(_SAMPLES)
        ]
    except DataError as error:
        return [skipped(bench.model.kind, "aging", f"spread {condition.label}", error.cause)]

    def compare() -> list[Comparison]:
        instances = [
            f"{sample.name} {shifts.stress(t)}" for t in (start, end) for sample in samples
        ]
        before, after = shifts.static(instances, render_samples(card, samples)).reshape(2, -1)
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
