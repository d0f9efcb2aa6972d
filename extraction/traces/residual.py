"""What the defects and the trend leave of a trace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.allan import allan_curve
from trapcard.extraction.traces.background import white_variance
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.gaussian import gaussian_cost
from trapcard.extraction.traces.ordering import quantiles
from trapcard.extraction.traces.results import Decomposition, Defect
from trapcard.extraction.traces.spectral import Corner, CosineSpectrum

#: This share of the samples at each end of the histogram may be spikes. Chosen.
_SPIKE_SHARE = 0.003
#: About this many samples give those quantiles. That bounds the work.
_QUANTILE_SAMPLES = 5000


@dataclass(frozen=True)
class Residual:
    """Unexplained samples, and what several steps of the method ask of them, each computed once.

    Attributes
    ----------
    y : the samples, up to a constant [normalised signal]
    min_variance : the lowest credible variance of their noise [normalised signal^2]
    """

    y: Array
    min_variance: float

    @cached_property
    def _bulk(self) -> list[float]:
        some = self.y[:: len(self.y) // _QUANTILE_SAMPLES + 1]
        return quantiles(some, _SPIKE_SHARE, 1 - _SPIKE_SHARE)

    def without_spikes(self, sigma: float) -> Array:
        """The samples, with the few that lie over `sigma` beyond the others brought in."""
        low, high = self._bulk
        return self.y.clip(low - sigma, high + sigma)

    @cached_property
    def noise(self) -> Array:
        """The samples without spikes, for noise of about 1. The properties below describe these."""
        return self.without_spikes(sigma=1.0)

    @cached_property
    def is_white(self) -> bool:
        """Whether there is no slow noise."""
        return white_variance(allan_curve(self.noise, self.min_variance)) is not None

    @cached_property
    def _spectrum(self) -> CosineSpectrum:
        return CosineSpectrum(self.noise, self.min_variance)

    @cached_property
    def corner(self) -> Corner | None:
        """The Lorentzian that stands out of the spectrum, if one does."""
        return self._spectrum.corner()

    @cached_property
    def noise_cost(self) -> float:
        """The cost as noise of any spectrum, on the scale of `ChainFitter.cost`.

        The autoregression also covers the spectra that filters give, which Lorentzians do not.
        """
        y, increments = self.noise, np.diff(self.noise)
        sigma = math.sqrt(float(increments @ increments) / len(increments) / 2 + self.min_variance)
        autoregression = gaussian_cost(y / sigma, self.min_variance / sigma**2)
        autoregression += len(y) * (math.log(sigma) + 0.5)
        return min(autoregression, self._spectrum.noise_cost())


def residual_of(trace: PreparedTrace, found: Decomposition) -> Residual:
    """The samples less all that was found in them."""
    explained = signal_of_defects(trace, found.defects)
    if found.trend:
        explained += np.interp(trace.t, found.trend.t, found.trend.change) / trace.scale
    return Residual(np.subtract(trace.y, explained, out=explained), trace.min_variance)


def signal_of_defects(trace: PreparedTrace, defects: Sequence[Defect]) -> Array:
    """The sum of the defects' parts of a trace [normalised signal], as in `Defect.part`."""
    if not defects:
        return np.zeros(len(trace.t))
    times = np.concatenate([defect.transition_times for defect in defects])
    changes = np.concatenate([defect.changes for defect in defects])
    first_level = sum(defect.amplitude.value for defect in defects if defect.high)
    order = np.argsort(times, stable=True)
    levels = np.concatenate([[first_level], changes[order]]).cumsum() / trace.scale
    edges = np.concatenate([[0], trace.t.searchsorted(times[order], side="right"), [len(trace.t)]])
    return np.repeat(levels, edges[1:] - edges[:-1])
