"""What each group of traces says about a defect law, as residuals of unit variance."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy

from trapcard.common.arrays import Array
from trapcard.extraction.aging.amplitudes import log_survival
from trapcard.measurements.campaign import Group
from trapcard.physics.occupancy import DefectLaw, Defects

_BINS_PER_DECADE = 2
#: The error allowed in a mean curve, as a share of its height.
_CURVE_ERROR = 0.03


def charged_at(law: DefectLaw, classes: Defects, group: Group, times: Array) -> Array:
    """The mean number of charged defects per area, at each time of a group's traces."""
    condition = group.condition
    if condition.stress_time is None:
        return np.array(
            [np.sum(classes.weight * law.occupancy(classes, condition.at(t))) for t in times]
        )
    at_end = np.sum(classes.weight * law.occupancy(classes, condition.at(0.0)), axis=1)
    rate = classes.emission[:, 0] * law.factors(law.relax_vg, condition.site.temperature)[1]
    return np.asarray(np.exp(-np.outer(times, rate)) @ at_end)


class Emissions:
    """Counts of emissions in bins of ln t, which are Poisson variables.

    The expected count follows from the drop in occupancy over the bin. So it allows for the
    randomness of each emission time and for both ends of the window; each trace's exposure allows
    for the steps below its limit.
    """

    def __init__(self, group: Group, devices: Mapping[str, int]) -> None:
        self.group = group
        windows = np.log([trace.window for trace in group.traces])
        low, high = windows[:, 0].min(), windows[:, 1].max()
        edges = np.linspace(
            low, high, max(round((high - low) / math.log(10) * _BINS_PER_DECADE), 1) + 1
        )
        self.edges = np.exp(edges)
        overlap = np.minimum(windows[:, 1:], edges[1:]) - np.maximum(windows[:, :1], edges[:-1])
        self.cover = overlap.clip(1e-9) / np.diff(edges)
        self.limits = np.array([trace.limit for trace in group.traces])
        self.device = np.array([devices[trace.device] for trace in group.traces])
        seen = [trace.emissions[trace.trusted] for trace in group.traces]
        self.counts = np.array([np.histogram(times, self.edges)[0] for times in seen])
        self.total = self.counts.sum(axis=0)

    def expected(self, law: DefectLaw, classes: Defects) -> Array:
        """The mean count as [trace, bin]."""
        area = self.group.condition.area
        visible = np.exp(log_survival(self.limits * area / law.area, law.eta_mean, law.eta_sigma))
        emitted = -np.diff(charged_at(law, classes, self.group, self.edges)) * area
        return np.asarray(self.cover * np.outer(visible, emitted.clip(0)) + 1e-12)

    def residuals(self, law: DefectLaw, classes: Defects) -> Array:
        """Signed roots of the Poisson deviance."""
        mean = self.expected(law, classes).sum(axis=0)
        deviance = 2 * (mean - self.total + xlogy(self.total, self.total / mean))
        return np.asarray(np.sign(mean - self.total) * np.sqrt(deviance.clip(0)))

    def by_device(self, law: DefectLaw, classes: Defects, devices: int) -> Array:
        """Each device's part in the residuals, as [device, bin], about their mean."""
        mean = self.expected(law, classes)
        total = mean.sum(axis=0)
        own = (self.counts - mean * self.total / total) / np.sqrt(total)
        parts = np.zeros((devices, len(total)))
        np.add.at(parts, self.device, own)
        return parts


class MeanShift:
    """A group's mean shift: the whole curve, or only its end where emissions tell the rest."""

    def __init__(self, group: Group, whole: bool) -> None:
        self.group, self.whole = group, whole
        times, shifts = group.curves()
        self.times, shifts = (times, shifts) if whole else (times[-1:], shifts[:, -1:])
        self.absolute = math.isfinite(group.zero_error)
        if not self.absolute:
            shifts = shifts - shifts.mean(axis=1, keepdims=True)
        self.mean = shifts.mean(axis=0)
        devices = len({trace.device for trace in group.traces})
        height = max(
            float(np.abs(self.mean).max()), float(np.median([t.limit for t in group.traces])) / 10
        )
        self.spread = (
            shifts.std(axis=0, ddof=1)
            if len(shifts) > 1
            else np.full(len(self.times), 0.0 if whole else 1.0)
        )
        self.sigma = np.hypot(self.spread / math.sqrt(devices), _CURVE_ERROR * height + 1e-9)
        if whole:  # the points of one decade share their errors
            self.sigma *= math.sqrt(max(len(times) / max(math.log10(times[-1] / times[0]), 1), 1))

    def model(self, law: DefectLaw, classes: Defects, zero: float) -> Array:
        """The curve that a law gives, when the fresh current is off by `zero` volts."""
        shift = charged_at(law, classes, self.group, self.times) * law.area * law.eta_mean
        return np.asarray(shift + zero if self.absolute else shift - shift.mean())

    def residuals(self, law: DefectLaw, classes: Defects, zero: float) -> Array:
        """Model less measurement, over its error."""
        return np.asarray((self.model(law, classes, zero) - self.mean) / self.sigma)
