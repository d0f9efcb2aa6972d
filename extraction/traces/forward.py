"""The forward pass of a two-state chain in white noise, for several models at once.

Each sample has to wait for the result of the one before, which leaves most of a processor idle. So
a pass takes about as long for four models, side by side, as for one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trapcard.common.arrays import Array, Index
from trapcard.common.compiled import inner_kernel, vector_kernel
from trapcard.extraction.traces.dwell import HIGH, LOW, IntervalClasses, Trap, move_probabilities

#: The processor takes models in groups of this many. A group is filled up with copies, as those
#: left over would be taken one by one.
_GROUP = 4
#: The most models in one pass. The derivatives of a fit need 21.
_MAX_MODELS = 24
#: Each model's parameters, and how it stands at the latest sample. They share one record, as the
#: compiler takes several models at once only if it can see that no two arrays overlap.
_MODELS = np.dtype(
    [
        ("amplitude", float, _MAX_MODELS),
        ("slope", float, _MAX_MODELS),  # of the log-likelihood ratio: amplitude over variance
        ("gain", float, _MAX_MODELS),
        ("low", float, _MAX_MODELS),
        ("predicted", float, _MAX_MODELS),  # the probability that the next sample is high
        ("posterior", float, _MAX_MODELS),  # and that this one is
        ("squares", float, _MAX_MODELS),  # the sum of squared distances to the nearer level
        ("product", float, _MAX_MODELS),  # of the likelihoods, relative to that level's
        ("log_product", float, _MAX_MODELS),  # what has been folded out of the product
    ]
)
#: The cap on a log-likelihood ratio, which keeps a probability from rounding to 0 or 1.
_MAX_LOG_RATIO = 25.0
#: A running product of likelihoods is folded into a logarithm if it is below the first of these.
#: That is tested every so many samples, too few for it to underflow at exp(-25) each.
_SMALL_PRODUCT, _SAMPLES_PER_TEST = 1e-100, 16


@dataclass(frozen=True)
class NoisyTrap:
    """A trap, with the noise around it.

    Attributes
    ----------
    trap : its amplitude and rates
    low : the low level at the start of the trace [signal]
    variance : that of the white noise [signal^2]
    gain : the share of each sample's residual by which the baseline follows it
    """

    trap: Trap
    low: float
    variance: float
    gain: float = 0.0

    def moved(self, step: Array) -> "NoisyTrap":
        """With `step` added to the logarithms of the amplitude, both rates and the variance.

        Its fifth entry moves the low level, in units of the noise.
        """
        amplitude, emission, capture, variance = np.exp(step[:4]).tolist()
        trap = Trap(
            self.trap.amplitude * amplitude,
            emission_rate=self.trap.emission_rate * emission,
            capture_rate=self.trap.capture_rate * capture,
        )
        low = self.low + float(step[4]) * math.sqrt(self.variance)
        return NoisyTrap(trap, low, self.variance * variance, self.gain)


@dataclass(frozen=True)
class Filtered:
    """The result of a forward pass.

    Attributes
    ----------
    costs : minus the log-likelihood under each model, without the ln(2 pi) / 2 of each sample
    p_high : the first model's probability that each sample is high, given those up to it
    above_low : each sample less that model's baseline [signal]
    """

    costs: Array
    p_high: Array
    above_low: Array


class ForwardFilter:
    """Some models, ready to be run on samples whose intervals are in these `classes`."""

    def __init__(self, models: Sequence[NoisyTrap], classes: IntervalClasses) -> None:
        self._count, self._label = len(models), classes.label
        models = [*models, *[models[0]] * (-len(models) % _GROUP)]
        moves = move_probabilities([model.trap for model in models], classes.interval)
        self._rise, self._keep = moves[..., LOW, HIGH].T.copy(), moves[..., HIGH, HIGH].T.copy()
        self._variance = np.array([model.variance for model in models])
        self._start = np.zeros(1, dtype=_MODELS)
        start, used = self._start[0], slice(len(models))
        start["amplitude"][used] = [model.trap.amplitude for model in models]
        start["slope"][used] = start["amplitude"][used] / self._variance
        start["gain"][used] = [model.gain for model in models]
        start["low"][used] = [model.low for model in models]
        start["predicted"], start["product"] = 0.5, 1.0

    def run(self, y: Array) -> Filtered:
        """Predict each of the samples `y` [signal] from those before it."""
        p_high, above_low, state = np.empty(len(y)), np.empty(len(y)), self._start.copy()
        _filter(state, p_high, above_low, y, label=self._label, rise=self._rise, keep=self._keep)
        end, variance, used = state[0], self._variance[: self._count], slice(self._count)
        at_nearer_level = (len(y) * np.log(variance) + end["squares"][used] / variance) / 2
        costs = at_nearer_level - end["log_product"][used] - np.log(end["product"][used])
        return Filtered(costs, p_high, above_low)


@vector_kernel
def _filter(
    state: NDArray[np.void],
    p_high: Array,
    above_low: Array,
    y: Array,
    label: Index,
    rise: Array,
    keep: Array,
) -> None:
    """Take the one `_MODELS` record in `state` through the samples, and fill the next two arrays.

    `rise` and `keep` are the chances to be high after a low and after a high sample, as [class of
    interval, model]. `label` is the class of the interval after each sample.
    """
    own, models = state[0], rise.shape[1]
    for i in range(len(y)):
        sample, after = y[i], np.uintp(label[i] if i < len(label) else 0)
        above_low[i] = sample - own["low"][0]
        for k in range(models):
            above, amplitude = sample - own["low"][k], own["amplitude"][k]
            log_ratio = (above - amplitude / 2) * own["slope"][k]
            lesser = _decay(abs(log_ratio) if abs(log_ratio) < _MAX_LOG_RATIO else _MAX_LOG_RATIO)
            looks_high = log_ratio > 0
            if_low = (1 - own["predicted"][k]) * (lesser if looks_high else 1.0)
            if_high = own["predicted"][k] * (1.0 if looks_high else lesser)
            error = above - (amplitude if looks_high else 0.0)
            own["squares"][k] += error * error
            own["product"][k] *= if_low + if_high
            own["posterior"][k] = high = if_high / (if_low + if_high)
            own["predicted"][k] = rise[after, k] + high * (keep[after, k] - rise[after, k])
            own["low"][k] += own["gain"][k] * (above - amplitude * high)
        p_high[i] = own["posterior"][0]
        if i % _SAMPLES_PER_TEST == 0:
            for k in range(models):
                if own["product"][k] < _SMALL_PRODUCT:
                    own["log_product"][k] += math.log(own["product"][k])
                    own["product"][k] = 1.0


@inner_kernel
def _decay(x: float) -> float:
    """exp(-x), to 9 digits up to x = 10 and to 6 up to 25, as the 64th power of a series.

    The library's exponential cannot be run on several numbers at once.
    """
    z = -x / 64
    square = z * z
    first_terms = 1 + z + square * (1 / 2 + z * (1 / 6))
    later_terms = 1 / 24 + z * (1 / 120) + square * (1 / 720 + z * (1 / 5040))
    power = first_terms + square * square * later_terms
    for _ in range(6):
        power *= power
    return power
