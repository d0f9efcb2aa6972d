"""What each group of traces says about a defect law: counts of emissions, and mean shifts.

Each kind has `stresses`, at which it needs the law's mean shifts. Those of a whole campaign are
computed together.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy

from trapcard.common.arrays import Array
from trapcard.extraction.aging.amplitudes import log_survival
from trapcard.measurements.campaign import Group
from trapcard.physics.occupancy import DefectLaw, Stress
from trapcard.physics.populations import StressTable

#: Emissions are counted in bins of half a decade. The width was chosen.
_BINS_PER_DECADE = 2
#: A mean curve is averaged down to this many points per decade, as it is smooth. Chosen.
_POINTS_PER_DECADE = 3
#: The error allowed in a mean curve, as a share of its height. The value was chosen.
CURVE_ERROR = 0.03
#: A curve counts as at least as high as its detection limit over this. The value was chosen.
_LIMIT_OVER_MIN_HEIGHT = 10
#: A voltage error [V] so far above any shift that what has it carries no weight.
UNKNOWN_VOLTAGE = 1.0
#: Negligible floors that keep divisions and logarithms finite: on the overlap of a window with a
#: bin (in ln t), on an expected count, and on the error of a shift [V].
_TINY_OVERLAP, _TINY_COUNT, _TINY_ERROR = 1e-9, 1e-12, 1e-9


def mean_shift_at(law: DefectLaw, group: Group, times: Array) -> Array:
    """The mean threshold shift [V], at `times` [s] of a group's traces."""
    return law.mean_shifts(StressTable([group.condition.at(time) for time in times]))


class EmissionCounts:
    """A group's counts of emissions in bins of ln t, which are Poisson variables.

    The expected count follows from the drop in occupancy over the bin. So it allows for the
    randomness of each emission time and for both ends of the window; each trace's exposure allows
    for the steps below its limit.

    Parameters
    ----------
    group : recovery traces with single steps
    devices : the number of each device, by its name
    repeats : how many emissions count as one, because one defect made them

    Attributes
    ----------
    edges : the edges of the bins [s]
    stresses : what a device has been through at each edge
    counts : the emissions that were seen, indexed [trace, bin]
    total : their sum over the traces
    """

    def __init__(self, group: Group, devices: Mapping[str, int], repeats: float = 1.0) -> None:
        self.group, self._repeats = group, repeats
        starts, ends = np.log([trace.window for trace in group.traces]).T
        decades = (ends.max() - starts.min()) / math.log(10)
        bins = max(round(decades * _BINS_PER_DECADE), 1)
        log_edges = np.linspace(starts.min(), ends.max(), bins + 1)
        self.edges = np.exp(log_edges)
        self.stresses = [group.condition.at(time) for time in self.edges]

        seen = [trace.emissions[trace.trusted] for trace in group.traces]
        self.counts = np.array([np.histogram(times, self.edges)[0] for times in seen])
        self.total = self.counts.sum(axis=0)
        self._coverage = _coverage(starts, ends, log_edges)
        self._limits = np.array([trace.limit for trace in group.traces])
        self._device_of_trace = np.array([devices[trace.device] for trace in group.traces])

    def expected(self, law: DefectLaw, shifts: Array) -> Array:
        """The mean count as [trace, bin], from the law's mean `shifts` [V] at the edges."""
        relative_area = self.group.condition.area / law.area
        scaled_limits = self._limits * relative_area
        visible = np.exp(log_survival(scaled_limits, law.eta_mean, law.eta_sigma))
        emitted = -np.diff(shifts) * relative_area / law.eta_mean
        return np.asarray(self._coverage * np.outer(visible, emitted.clip(min=0)) + _TINY_COUNT)

    def residuals(self, law: DefectLaw, shifts: Array) -> Array:
        """Per bin, the signed root of the Poisson deviance ``2 (m - n + n ln(n/m))``.

        Here n is the count and m its mean. Least squares on these maximises the likelihood.
        """
        mean = self.expected(law, shifts).sum(axis=0)
        deviance = 2 * (mean - self.total + xlogy(self.total, self.total / mean))
        return np.asarray(
            np.sign(mean - self.total) * np.sqrt(deviance.clip(min=0) / self._repeats)
        )

    def by_device(self, law: DefectLaw, shifts: Array, device_count: int) -> Array:
        """Each device's part in the Pearson residuals, about their mean, as [device, bin]."""
        mean = self.expected(law, shifts)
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
    own_zero_error : that of each device's fresh reading [V], if it counts from its own
    times : [s]
    stresses : what a device has been through at each
    curves : the shift of each trace at those times [V], as [trace, time]
    mean : their mean [V]
    devices : the number of different devices behind it
    """

    def __init__(self, group: Group, *, whole: bool) -> None:
        self.group, self.whole = group, whole
        self.absolute = math.isfinite(group.zero_error)
        self.own_zero_error = group.zero_error if group.own_zero else 0.0
        times, curves = group.curves()
        self.times, self.curves = _thinned(times, curves) if whole else (times[-1:], curves[:, -1:])
        if not self.absolute:
            self.curves = self.curves - self.curves.mean(axis=1, keepdims=True)
        self.stresses: list[Stress] = [group.condition.at(time) for time in self.times]
        self.mean: Array = self.curves.mean(axis=0)
        self.devices = min(len({trace.device for trace in group.traces}), len(self.curves))

    @property
    def spread(self) -> Array:
        """The standard deviation between traces [V].

        One stepwise trace says nothing of the mean; a smooth one is taken to be typical.
        """
        if len(self.curves) > 1:
            return np.asarray(self.curves.std(axis=0, ddof=1))
        return np.full(len(self.times), 0.0 if self.whole else UNKNOWN_VOLTAGE)

    @property
    def least_height(self) -> float:
        """The height [V] that the curve counts as having, however flat it is."""
        limit = float(np.median([trace.limit for trace in self.group.traces]))
        return limit / _LIMIT_OVER_MIN_HEIGHT + _TINY_ERROR

    def plain_covariance(self) -> Array:
        """Errors [V^2] that need no law: those of sampling, and an allowance for the law's."""
        height = max(float(np.abs(self.mean).max()), self.least_height)
        variance = self.spread**2 / self.devices + (CURVE_ERROR * height) ** 2
        decades = max(math.log10(self.times[-1] / self.times[0]), 1)
        # The points of one decade share their errors.
        of_points = np.diag(variance * max(len(self.times) / decades, 1))
        return np.asarray(of_points + self.own_zero_error**2 / self.devices)


def _thinned(times: Array, curves: Array) -> tuple[Array, Array]:
    """The curves averaged in runs of points that are close in ln t, at their mean ln t."""
    log_times = np.log10(times)
    bins = np.round((log_times - log_times[0]) * _POINTS_PER_DECADE)
    _, firsts, counts = np.unique(bins, return_index=True, return_counts=True)
    means = np.add.reduceat(np.vstack([log_times, curves]), firsts, axis=1) / counts
    return 10 ** means[0], means[1:]
