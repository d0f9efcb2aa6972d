"""Fits one two-state trap sample by sample, summing over all of its histories.

The decoder looks for the likeliest history of segments, which fails once dwells last only a few
samples or steps are lost in the noise. The sum over histories needs no single step to be visible.
The noise is white, and the baseline follows what the trap leaves unexplained, which allows for slow
noise. Costs are minus natural logarithms of probabilities.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.common.compiled import kernel
from trapcard.extraction.traces.dwell import (
    HIGH,
    LOW,
    Trap,
    backward_pass,
    classify_intervals,
    fit_rates,
    move_probabilities,
)

#: The shares of a sample's residual by which the baseline may follow it. Chosen.
_BASELINE_GAINS = (0.0, 0.002, 0.01, 0.05)
#: The first guesses have correlation times from one sample up, in steps of this factor, for as
#: long as the trace holds this many of them. Both are chosen.
_TIME_FACTOR, _MIN_CORRELATION_TIMES = 3, 20
#: A first guess gives the trap at most this share of the variance, and each state at least this
#: share of the time. Both are chosen.
_MAX_TRAP_SHARE, _MIN_STATE_SHARE = 0.95, 0.03
#: The most rounds of expectation-maximisation, and the fall in cost at which they end. Chosen.
_MAX_ROUNDS, _SETTLED = 40, 0.2
#: A fit is given up once this many rounds like the last would not reach its goal. Chosen.
_PATIENCE = 15
#: The step of the numerical derivatives, and the most Newton steps. Both are chosen.
_DERIVATIVE_STEP, _NEWTON_STEPS = 0.002, 4
#: A step that gains less than this moved by under two standard errors, and is the last.
_SMALL_NEWTON_GAIN = 2.0
#: A running product of likelihoods is folded into the cost before it underflows.
_SMALL_PRODUCT = 1e-200
#: The cap on a log-likelihood ratio, which keeps a probability from rounding to 0 or 1.
_MAX_LOG_RATIO = 25.0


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


class ChainFitter:
    """Fits a trap to the samples `y` [signal] at the times `t` [s]."""

    def __init__(self, t: Array, y: Array, min_variance: float) -> None:
        self.y, self._min_variance = y, min_variance
        self._classes = classify_intervals(np.diff(t))
        #: The commonest sampling interval [s].
        self.interval = float(self._classes.interval[np.bincount(self._classes.label).argmax()])
        self._p_high, self._above_low = np.empty(len(y)), np.empty(len(y))

    def cost(self, model: NoisyTrap) -> float:
        """Minus the log-likelihood of the samples, without the constant ln(2 pi) / 2 of each."""
        return _filter(
            self._p_high,
            self._above_low,
            y=self.y,
            label=self._classes.label,
            moves=move_probabilities(model.trap, self._classes.interval),
            amplitude=model.trap.amplitude,
            low=model.low,
            variance=model.variance,
            gain=model.gain,
        )

    def first_guess(self, correlation_time: float | None) -> NoisyTrap | None:
        """The best of the traps that the moments suggest; None if the samples are uncorrelated.

        Without a `correlation_time` [samples], a range of them is tried.
        """
        longest = max(len(self.y) / _MIN_CORRELATION_TIMES, 1)
        times = [_TIME_FACTOR**k for k in range(int(math.log(longest, _TIME_FACTOR)) + 1)]
        if correlation_time:
            times = [max(round(correlation_time), 1)]
        centred = self.y - self.y.mean()
        guesses = [guess for time in times if (guess := self._from_moments(centred, time))]
        if not guesses:
            return None
        # The baseline follows while they are compared, or slow noise would favour the slowest.
        if len(guesses) > 1:
            guesses.sort(key=lambda guess: self.cost(replace(guess, gain=_BASELINE_GAINS[2])))
        return self._with_best_gain(guesses[0])

    def _from_moments(self, centred: Array, correlation_time: int) -> NoisyTrap | None:
        """The trap with this correlation time [samples] that has the samples' covariance and skew.

        A trap that is high for the share p of the time has the variance a^2 p (1 - p), and the
        skewness (1 - 2 p) / sqrt(p (1 - p)).
        """
        total, near, far = (
            float(centred[lag:] @ centred[: len(centred) - lag]) / (len(centred) - lag)
            for lag in (0, 1, 1 + 2 * correlation_time)
        )
        of_trap = (near - far) / (math.exp(-1 / correlation_time) * -math.expm1(-2))
        if of_trap <= 0:
            return None
        of_trap = min(of_trap, _MAX_TRAP_SHARE * total)
        skewness = float((centred * centred) @ centred) / len(centred) / of_trap**1.5
        high = (1 - skewness / math.hypot(skewness, 2)) / 2
        high = min(max(high, _MIN_STATE_SHARE), 1 - _MIN_STATE_SHARE)
        amplitude = math.sqrt(of_trap / (high * (1 - high)))
        rate = 1 / (correlation_time * self.interval)
        return NoisyTrap(
            Trap(amplitude, emission_rate=rate * high, capture_rate=rate * (1 - high)),
            low=float(self.y.mean()) - amplitude * high,
            variance=max(total - of_trap, self._min_variance),
        )

    def _with_best_gain(self, model: NoisyTrap) -> NoisyTrap:
        """The cost has one minimum along the gains, so they are tried until it rises."""
        best, lowest = model, math.inf
        for trial in (replace(model, gain=gain) for gain in _BASELINE_GAINS):
            if (cost := self.cost(trial)) > lowest:
                break
            best, lowest = trial, cost
        return best

    def fit(self, model: NoisyTrap, goal: float) -> NoisyTrap | None:
        """Expectation-maximisation from `model`. None if the cost will not come below `goal`."""
        last = math.inf
        for round_ in range(1, _MAX_ROUNDS + 1):
            cost = self.cost(model)
            if cost - _PATIENCE * max(last - cost, 0) > goal:
                return None
            if last - cost < _SETTLED:
                break
            last, model = cost, self._maximised(model)
            if round_ % 8 == 2:
                model = self._with_best_gain(model)
        return model

    def _maximised(self, model: NoisyTrap) -> NoisyTrap:
        """One round's new parameters. It must follow `cost` of the same model."""
        counts = self._smooth(model)
        emission, capture = fit_rates(counts.clip(0), self._classes.interval)
        p_high, above = self._p_high, self._above_low
        high = float(np.clip(p_high.mean(), 1 / len(above), 1 - 1 / len(above)))
        mean = float(above.mean())
        amplitude = abs(float(p_high @ above) / len(above) - high * mean) / (high * (1 - high))
        variance = float(above.var()) - amplitude**2 * high * (1 - high)
        return NoisyTrap(
            Trap(amplitude, emission_rate=emission, capture_rate=capture),
            low=model.low + mean - amplitude * high,
            variance=max(variance, self._min_variance),
            gain=model.gain,
        )

    def _smooth(self, model: NoisyTrap) -> Array:
        moves = move_probabilities(model.trap, self._classes.interval)
        return backward_pass(self._p_high, label=self._classes.label, moves=moves)

    def polish(self, model: NoisyTrap) -> tuple[NoisyTrap, Array] | None:
        """Newton's method, for where expectation-maximisation crawls.

        Also gives the relative errors of the amplitude, the emission rate and the capture rate,
        from the curvature of the cost. None if the data do not determine them.
        """
        for _ in range(_NEWTON_STEPS):
            cost, slope, curvature = self._derivatives(model)
            curvature[4, 4] += 1  # a baseline that follows soon forgets where it began
            if np.linalg.eigvalsh(curvature)[0] <= 0:
                return None
            covariance = np.linalg.inv(curvature)
            trial = model.moved(np.clip(-covariance @ slope, -0.5, 0.5))
            gain = cost - self.cost(trial) if trial.variance >= self._min_variance else 0.0
            model = trial if gain > 0 else model
            if gain < _SMALL_NEWTON_GAIN:
                break
        return model, np.sqrt(covariance.diagonal()[:3])

    def _derivatives(self, model: NoisyTrap) -> tuple[float, Array, Array]:
        """The cost, its gradient and its Hessian, along the steps of `NoisyTrap.moved`."""
        steps, size = _DERIVATIVE_STEP * np.eye(5), _DERIVATIVE_STEP
        cost = self.cost(model)
        up, down = (np.array([self.cost(model.moved(s * x)) for x in steps]) for s in (1, -1))
        bend = up + down - 2 * cost
        curvature = np.diag(bend)
        for i, j in combinations(range(len(steps)), 2):
            both = self.cost(model.moved(steps[i] + steps[j]))
            curvature[i, j] = curvature[j, i] = both - up[i] - up[j] + cost
        return cost, (up - down) / (2 * size), curvature / size**2

    def baseline(self, model: NoisyTrap) -> Array:
        """The low level at each sample [signal]."""
        self.cost(model)
        return self.y - self._above_low

    def likeliest_states(self, model: NoisyTrap) -> Mask:
        """Whether each sample is more likely high than low."""
        self.cost(model)
        self._smooth(model)
        return self._p_high > 0.5

    def possible_states(self, model: NoisyTrap) -> Mask:
        """One history, drawn with its probability, and the same on every call.

        Subtracting it leaves noise as it really is. The likeliest states would leave the dwells
        that they miss, and take some of the noise with them.
        """
        self.cost(model)
        moves = move_probabilities(model.trap, self._classes.interval)
        draws = np.random.default_rng(0).random(len(self.y))
        return _draw_backwards(self._p_high, self._classes.label, moves, draws)


@kernel
def _filter(
    p_high: Array,
    above_low: Array,
    y: Array,
    label: Index,
    moves: Array,
    amplitude: float,
    low: float,
    variance: float,
    gain: float,
) -> float:
    """The cost of the samples, each predicted from those before it.

    Fills `p_high` with the probability that each sample is high, given those up to it, and
    `above_low` with each sample less the baseline.
    """
    cost, product, predicted, squares = len(y) * math.log(variance) / 2, 1.0, 0.5, 0.0
    slope, posterior = amplitude / variance, 0.5
    for i in range(len(y)):
        if i > 0:
            rise, keep = moves[label[i - 1], LOW, HIGH], moves[label[i - 1], HIGH, HIGH]
            predicted = rise + posterior * (keep - rise)
        above_low[i] = above = y[i] - low
        log_ratio = (above - amplitude / 2) * slope
        lesser = math.exp(-min(abs(log_ratio), _MAX_LOG_RATIO))
        if log_ratio > 0:
            if_low, if_high, error = (1 - predicted) * lesser, predicted, above - amplitude
        else:
            if_low, if_high, error = 1 - predicted, predicted * lesser, above
        squares += error * error
        product *= if_low + if_high
        if product < _SMALL_PRODUCT:
            cost, product = cost - math.log(product), 1.0
        p_high[i] = posterior = if_high / (if_low + if_high)
        if gain:  # without it, the next exponential need not wait for this sample
            low += gain * (above - amplitude * posterior)
    return cost + squares / (2 * variance) - math.log(product)


@kernel
def _draw_backwards(p_high: Array, label: Index, moves: Array, draws: Array) -> Mask:
    """A history from the filter's probabilities and uniform `draws`, from the last sample back."""
    is_high = draws < p_high
    for i in range(len(p_high) - 2, -1, -1):
        following = HIGH if is_high[i + 1] else LOW
        if_high = p_high[i] * moves[label[i], HIGH, following]
        if_low = (1 - p_high[i]) * moves[label[i], LOW, following]
        is_high[i] = draws[i] * (if_high + if_low) < if_high
    return is_high
