"""What each group of traces says about a defect law, as residuals of unit variance.

Throughout, `classes` are the law's `DefectLaw.classes`, which callers compute once for all groups.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy

from trapcard.common.arrays import Array
from trapcard.extraction.aging.amplitudes import log_survival
from trapcard.measurements.campaign import Group
from trapcard.physics.occupancy import DefectLaw, Defects

#: Emissions are counted in bins of half a decade. The width was chosen.
_BINS_PER_DECADE = 2
#: The error allowed in a mean curve, as a share of its height. The value was chosen.
_CURVE_ERROR = 0.03
#: A curve counts as at least as high as its detection limit over this. The value was chosen.
_LIMIT_OVER_MIN_HEIGHT = 10
#: A voltage error [V] so far above any shift that what has it carries no weight.
UNKNOWN_VOLTAGE = 1.0
#: Negligible floors that keep divisions and logarithms finite: on the overlap of a window with a
#: bin (in ln t), on an expected count, and on the error of a shift [V].
_TINY_OVERLAP, _TINY_COUNT, _TINY_ERROR = 1e-9, 1e-12, 1e-9


def charged_at(law: DefectLaw, classes: Defects, group: Group, times: Array) -> Array:
    """The mean number of charged defects per area [1/m^2], at `times` [s] of a group's traces.

    In recovery, each class decays as ``exp(-t / tau_e)`` from its occupancy at the end of stress.
    """
    condition = group.condition
    if condition.stress_time is None:
        occupancies = (law.occupancy(classes, condition.at(time)) for time in times)
        return np.array([np.sum(classes.weight * occupancy) for occupancy in occupancies])
    # Each row of the classes has one emission rate.
    after_stress = np.sum(classes.weight * law.occupancy(classes, condition.at(0.0)), axis=1)
    _, emission_factor = law.factors(law.relax_vg, condition.site.temperature)
    rates = classes.emission.ravel() * emission_factor
    return np.asarray(np.exp(-np.outer(times, rates)) @ after_stress)


def mean_shift_at(law: DefectLaw, classes: Defects, group: Group, times: Array) -> Array:
    """The mean threshold shift [V], at `times` [s] of a group's traces."""
    return charged_at(law, classes, group, times) * law.area * law.eta_mean


class EmissionCounts:
    """A group's counts of emissions in bins of ln t, which are Poisson variables.

    The expected count follows from the drop in occupancy over the bin. So it allows for the
    randomness of each emission time and for both ends of the window; each trace's exposure allows
    for the steps below its limit.

    Parameters
    ----------
    group : recovery traces with single steps
    devices : the number of each device, by its name

    Attributes
    ----------
    edges : the edges of the bins [s]
    counts : the emissions that were seen, indexed [trace, bin]
    total : their sum over the traces
    """

    def __init__(self, group: Group, devices: Mapping[str, int]) -> None:
        self.group = group
        starts, ends = np.log([trace.window for trace in group.traces]).T
        decades = (ends.max() - starts.min()) / math.log(10)
        bins = max(round(decades * _BINS_PER_DECADE), 1)
        log_edges = np.linspace(starts.min(), ends.max(), bins + 1)
        self.edges = np.exp(log_edges)

        seen = [trace.emissions[trace.trusted] for trace in group.traces]
        self.counts = np.array([np.histogram(times, self.edges)[0] for times in seen])
        self.total = self.counts.sum(axis=0)
        self._coverage = _coverage(starts, ends, log_edges)
        self._limits = np.array([trace.limit for trace in group.traces])
        self._device_of_trace = np.array([devices[trace.device] for trace in group.traces])

    def expected(self, law: DefectLaw, classes: Defects) -> Array:
        """The mean count, indexed [trace, bin]."""
        area = self.group.condition.area
        scaled_limits = self._limits * area / law.area
        visible = np.exp(log_survival(scaled_limits, law.eta_mean, law.eta_sigma))
        emitted = -np.diff(charged_at(law, classes, self.group, self.edges)) * area
        return np.asarray(self._coverage * np.outer(visible, emitted.clip(min=0)) + _TINY_COUNT)

    def residuals(self, law: DefectLaw, classes: Defects) -> Array:
        """Per bin, the signed root of the Poisson deviance ``2 (m - n + n ln(n/m))``.

        Here n is the count and m its mean. Least squares on these maximises the likelihood.
        """
        mean = self.expected(law, classes).sum(axis=0)
        deviance = 2 * (mean - self.total + xlogy(self.total, self.total / mean))
        return np.asarray(np.sign(mean - self.total) * np.sqrt(deviance.clip(min=0)))

    def by_device(self, law: DefectLaw, classes: Defects, device_count: int) -> Array:
        """Each device's part in the Pearson residuals, about their mean, as [device, bin]."""
        mean = self.expected(law, classes)
        total_mean = mean.sum(axis=0)
        by_trace = (self.counts - mean * self.total / total_mean) / np.sqrt(total_mean)
        parts = np.zeros((device_count, len(total_mean)))
        np.add.at(parts, self._device_of_trace, by_trace)
        return parts


def _coverage(starts: Array, ends: Array, edges: Array) -> Array:
    """The share of each bin that each window covers, as [trace, bin]. All are given in ln t."""
    overlap = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    return np.asarray(overlap.clip(min=_TINY_OVERLAP) / np.diff(edges))


class MeanShift:
    """A group's mean threshold shift against time.

    Parameters
    ----------
    group : the traces
    whole : use the whole curve. Otherwise only its end is used, as emissions tell the rest.

    Attributes
    ----------
    absolute : whether a fresh transfer curve gives the shift's zero; if not, only changes count
    times : [s]
    mean : the mean shift at those times [V]
    spread : its standard deviation between traces [V]
    sigma : the error of the mean, with an allowance for the law's [V]
    """

    def __init__(self, group: Group, *, whole: bool) -> None:
        self.group = group
        self.absolute = math.isfinite(group.zero_error)
        self.times, shifts = group.curves()
        if not whole:
            self.times, shifts = self.times[-1:], shifts[:, -1:]
        if not self.absolute:
            shifts = shifts - shifts.mean(axis=1, keepdims=True)
        self.mean = shifts.mean(axis=0)
        if len(shifts) > 1:
            self.spread = shifts.std(axis=0, ddof=1)
        else:  # one stepwise trace says nothing of the mean; a smooth one is taken to be typical
            self.spread = np.full(len(self.times), 0.0 if whole else UNKNOWN_VOLTAGE)
        self.sigma = self._point_error()
        if whole:  # the points of one decade share their errors
            decades = max(math.log10(self.times[-1] / self.times[0]), 1)
            self.sigma *= math.sqrt(max(len(self.times) / decades, 1))

    def residuals(self, law: DefectLaw, classes: Defects, zero: float) -> Array:
        """Model less measurement, over its error, when the fresh current is off by `zero` [V]."""
        shift = mean_shift_at(law, classes, self.group, self.times)
        model = shift + zero if self.absolute else shift - shift.mean()
        return np.asarray((model - self.mean) / self.sigma)

    def _point_error(self) -> Array:
        traces = self.group.traces
        sampling_error = self.spread / math.sqrt(len({trace.device for trace in traces}))
        limit = float(np.median([trace.limit for trace in traces]))
        height = max(float(np.abs(self.mean).max()), limit / _LIMIT_OVER_MIN_HEIGHT)
        return np.asarray(np.hypot(sampling_error, _CURVE_ERROR * height + _TINY_ERROR))
