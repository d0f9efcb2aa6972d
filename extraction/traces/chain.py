"""Fits one two-state trap sample by sample, summing over all of its histories.

The decoder looks for the likeliest history of segments, which fails once dwells last only a few
samples or steps are lost in the noise. The sum over histories needs no single step to be visible.
The noise is white, and the baseline follows what the trap leaves unexplained, which allows for slow
noise. Costs are minus natural logarithms of probabilities.
"""

import math
from dataclasses import replace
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
from trapcard.extraction.traces.forward import Filtered, ForwardFilter, NoisyTrap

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


class ChainFitter:
    """Fits a trap to the samples `y` [signal] at the times `t` [s]."""

    def __init__(self, t: Array, y: Array, min_variance: float) -> None:
        self.y, self._min_variance = y, min_variance
        self._classes = classify_intervals(np.diff(t))
        intervals, label = self._classes.interval, self._classes.label
        #: The commonest sampling interval [s].
        self.interval = float(intervals[np.bincount(label).argmax() if len(intervals) > 1 else 0])
        self._last_pass: tuple[NoisyTrap, Filtered] | None = None

    def cost(self, model: NoisyTrap) -> float:
        """Minus the log-likelihood of the samples, without the constant ln(2 pi) / 2 of each."""
        return float(self._filtered(model).costs[0])

    def _filtered(self, model: NoisyTrap) -> Filtered:
        """A forward pass with this model first, which the last one often was."""
        if self._last_pass and self._last_pass[0] == model:
            return self._last_pass[1]
        return self._filter([model])

    def _filter(self, models: list[NoisyTrap]) -> Filtered:
        self._last_pass = None  # frees its arrays before the next are made
        filtered = ForwardFilter(models, self._classes).run(self.y)
        self._last_pass = models[0], filtered
        return filtered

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
            costs = self._filter([replace(own, gain=_BASELINE_GAINS[2]) for own in guesses]).costs
            return self._with_best_gain(guesses[int(costs.argmin())])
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
        """The model with the first of the gains beyond which the cost rises."""
        # Its own gain goes first, as it mostly stays, and the pass then serves the next round too.
        gains = sorted(_BASELINE_GAINS, key=lambda gain: gain != model.gain)
        costs = self._filter([replace(model, gain=gain) for gain in gains]).costs
        rises_after = np.diff(costs[np.argsort(gains)], append=np.inf) > 0
        return replace(model, gain=_BASELINE_GAINS[int(rises_after.argmax())])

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
        """One round's new parameters."""
        p_high, counts = self._smoothed(model)
        emission, capture = fit_rates(counts.clip(0), self._classes.interval)
        above = self._filtered(model).above_low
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

    def _smoothed(self, model: NoisyTrap) -> tuple[Array, Array]:
        """Each sample's probability to be high, given them all, and the expected transitions."""
        p_high = self._filtered(model).p_high.copy()
        (moves,) = move_probabilities([model.trap], self._classes.interval)
        return p_high, backward_pass(p_high, label=self._classes.label, moves=moves)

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
        pairs = list(combinations(range(len(steps)), 2))
        moves = [*steps, *-steps, *(steps[i] + steps[j] for i, j in pairs)]
        costs = self._filter([model, *map(model.moved, moves)]).costs
        cost = float(costs[0])
        up, down, along_both = np.split(costs[1:], [len(steps), 2 * len(steps)])
        curvature = np.diag(up + down - 2 * cost)
        for (i, j), both in zip(pairs, along_both, strict=True):
            curvature[i, j] = curvature[j, i] = both - up[i] - up[j] + cost
        return cost, (up - down) / (2 * size), curvature / size**2

    def baseline(self, model: NoisyTrap) -> Array:
        """The low level at each sample [signal]."""
        return self.y - self._filtered(model).above_low

    def likeliest_states(self, model: NoisyTrap) -> Mask:
        """Whether each sample is more likely high than low."""
        p_high, _ = self._smoothed(model)
        return p_high > 0.5

    def possible_states(self, model: NoisyTrap) -> Mask:
        """One history, drawn with its probability, and the same on every call.

        Subtracting it leaves noise as it really is. The likeliest states would leave the dwells
        that they miss, and take some of the noise with them.
        """
        (moves,) = move_probabilities([model.trap], self._classes.interval)
        draws = np.random.default_rng(0).random(len(self.y))
        p_high = self._filtered(model).p_high
        is_high = draws < p_high
        _draw_backwards(is_high, p_high, self._classes.label, moves, draws)
        return is_high


@kernel
def _draw_backwards(is_high: Mask, p_high: Array, label: Index, moves: Array, draws: Array) -> None:
    """Fill `is_high` from its last sample back, by the filter's probabilities and uniform draws."""
    for i in range(len(p_high) - 2, -1, -1):
        following = HIGH if is_high[i + 1] else LOW
        if_high = p_high[i] * moves[label[i], HIGH, following]
        if_low = (1 - p_high[i]) * moves[label[i], LOW, following]
        is_high[i] = draws[i] * (if_high + if_low) < if_high
