"""Studies for the checks on held-out data, with truths that our laws can or cannot predict."""

from dataclasses import dataclass, replace

import numpy as np

from trapcard.batch.workers import Workers
from trapcard.pipeline.fitting import DefectFits, fit_measurements
from trapcard.pipeline.holdout import held_out_checks
from trapcard.study.loading import load_measurements
from trapcard.study.schema import load_study

from .finfet import LENGTHS, FinFet, write_family


@dataclass(frozen=True)
class Uneven(FinFet):
    """Each of `LENGTHS` has its own offset of the threshold [V]."""

    offsets: tuple = (0.0, 0.0, 0.0)

    def current(self, vg, l, shift=0.0):
        return super().current(vg - self.offsets[LENGTHS.index(l)], l, shift)


def fitted(study):
    """A study's measurements and fits."""
    measurements = load_measurements(load_study(study))
    with Workers(1).start() as batch:
        return measurements, fit_measurements(measurements, batch)


def one_transistor(folder):
    """Measurements and fits from which nothing can be left out."""
    return fitted(write_family(folder, gates=(), lengths=LENGTHS[:1]))


def stress_checks(transistor, groups, simulator):
    """The held-out checks of a campaign on `one_transistor`."""
    measurements, fits = transistor
    return held_out_checks(measurements, replace(fits, defects=DefectFits(groups)), simulator)


def scaled(group, factor):
    """A group whose shifts are multiplied by a function of the time."""
    traces = [replace(t, shift=t.shift * factor(np.asarray(t.times))) for t in group.traces]
    return replace(group, traces=traces)
