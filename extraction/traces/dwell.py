"""Capture and emission rates of a two-state trap.

Rates maximise the likelihood of a sampled Markov chain. That counts the cut-off first and last
dwells as time without a transition, and allows for round trips between two samples. If a state is
left at the rate r, and R is the sum of both rates, the next sample after an interval dt finds the
other state with the probability

    p = (r / R) (1 - exp(-R dt))
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.compiled import kernel

#: A trap's states, as indices. It holds its charge while the current is low.
LOW, HIGH = 0, 1
#: Near the smallest normal float. It keeps logarithms and quotients finite.
TINY = 1e-300
#: Sampling intervals within this factor share a class, and are taken to be equal. Chosen.
_CLASS_RATIO = 1.15
#: A state that is never left, or never seen, counts as half a time. That keeps its rate positive.
_PSEUDO_COUNT = 0.5
#: The cap on 1 - exp(-R dt), at R dt = 3. Beyond it, samples are all but independent.
_MAX_MIXING = 0.95
#: Below this R dt, round trips between samples bias the counted rates by under 5%.
_NEGLIGIBLE_MIXING = 0.1
#: The factors on the counted R that are tried on an uneven clock: a wide range, in steps of 7%.
_RATE_FACTORS = np.geomspace(0.3, 1e4, 160)
#: The likelihood levels off at high rates, so the lowest rate this close to its peak is taken.
_LOG_LIKELIHOOD_TOLERANCE = 0.01
#: Bounds on a sample's log-likelihood ratio and on a transition's probability. They keep the
#: forward-backward pass from rounding a probability to exactly 0 or 1.
_MAX_LOG_RATIO, _MIN_PROBABILITY = 25.0, 1e-12


@dataclass(frozen=True)
class Trap:
    """A two-state trap, as it is fitted.

    Attributes
    ----------
    amplitude : the high level less the low one [normalised signal]
    emission_rate : the rate out of the low current, 1 / tau_e [1/s]
    capture_rate : the rate out of the high current, 1 / tau_c [1/s]
    """

    amplitude: float
    emission_rate: float
    capture_rate: float

    @property
    def total_rate(self) -> float:
        """The sum of both rates, which is the inverse of the correlation time [1/s]."""
        return self.emission_rate + self.capture_rate


@dataclass(frozen=True)
class IntervalClasses:
    """Sampling intervals, grouped so that transitions can be counted on an uneven clock.

    Attributes
    ----------
    label : the class of each interval
    interval : the mean interval of each class [s]
    """

    label: Index
    interval: Array


def classify_intervals(intervals: Array) -> IntervalClasses:
    """Group sampling intervals [s] in classes of equal width in their logarithm."""
    shortest = intervals.min()
    if intervals.max() < _CLASS_RATIO * shortest:
        label = np.zeros(len(intervals), dtype=np.intp)
        return IntervalClasses(label, interval=np.array([intervals.mean()]))
    label = (np.log(intervals / shortest) / math.log(_CLASS_RATIO) + 0.5).astype(np.intp)
    mean = np.bincount(label, weights=intervals) / np.maximum(np.bincount(label), 1)
    return IntervalClasses(label, interval=mean + TINY)


def times_left(counts: Array) -> Array:
    """How often each state was left, as [..., state], from counts as [..., from, to]."""
    return counts[..., ::-1].diagonal(axis1=-2, axis2=-1)


def times_stayed(counts: Array) -> Array:
    """How often each state was kept, as [..., state], from counts as [..., from, to]."""
    return counts.diagonal(axis1=-2, axis2=-1)


def fit_rates(counts: Array, intervals: Array) -> tuple[float, float]:
    """The maximum-likelihood emission rate and capture rate [1/s].

    Parameters
    ----------
    counts : transitions from each sample to the next, as [class of interval, from, to]
    intervals : the sampling interval of each class [s]
    """
    if len(intervals) == 1:
        return _rates_on_even_clock(counts[0], float(intervals[0]))
    shortest = intervals[counts.any(axis=(1, 2))].min()
    time_in_state = np.maximum(intervals @ counts.sum(axis=2), shortest)
    rates = np.maximum(times_left(counts).sum(axis=0), _PSEUDO_COUNT) / time_in_state
    if rates.sum() * intervals.max() >= _NEGLIGIBLE_MIXING:
        rates = _scan_rates(counts, intervals, counted_total=rates.sum())
    return float(rates[LOW]), float(rates[HIGH])


def _rates_on_even_clock(counts: Array, interval: float) -> tuple[float, float]:
    """There the two probabilities add up to 1 - exp(-R dt), which gives R."""
    (stayed_low, rose), (fell, stayed_high) = counts.tolist()
    p_rise = max(rose, _PSEUDO_COUNT) / max(stayed_low + rose, 1)
    p_fall = max(fell, _PSEUDO_COUNT) / max(stayed_high + fell, 1)
    mixing = min(p_rise + p_fall, _MAX_MIXING)
    rate_per_probability = -math.log1p(-mixing) / mixing / interval
    return p_rise * rate_per_probability, p_fall * rate_per_probability


def _scan_rates(counts: Array, intervals: Array, counted_total: float) -> Array:
    """The likeliest pair of rates on a grid of their sum. The occupancy fixes their ratio."""
    visits = counts.sum(axis=(0, 2)) + _PSEUDO_COUNT
    total = counted_total * _RATE_FACTORS
    emission = total * visits[HIGH] / visits.sum()
    capture = total * visits[LOW] / visits.sum()
    probabilities = _transition_probabilities(emission, capture, intervals)
    log_likelihood = np.sum(counts * np.log(probabilities + TINY), axis=(1, 2, 3))
    best = np.argmax(log_likelihood > log_likelihood.max() - _LOG_LIKELIHOOD_TOLERANCE)
    return np.array([emission[best], capture[best]])


def _transition_probabilities(emission: Array, capture: Array, intervals: Array) -> Array:
    """The module's equation for any array of rates, as [..., class, from, to]."""
    total = (emission + capture)[..., None]
    mixed = -np.expm1(-total * intervals) / total
    rise, fall = emission[..., None] * mixed, capture[..., None] * mixed
    moves = np.empty((*rise.shape, 2, 2))
    moves[..., LOW, LOW], moves[..., LOW, HIGH] = 1 - rise, rise
    moves[..., HIGH, LOW], moves[..., HIGH, HIGH] = fall, 1 - fall
    return moves


def move_probabilities(traps: Sequence[Trap], intervals: Array) -> Array:
    """The chances of moves in these intervals [s], as [trap, class, from, to]. None is sure."""
    emission = np.array([trap.emission_rate for trap in traps])
    capture = np.array([trap.capture_rate for trap in traps])
    moves = _transition_probabilities(emission, capture, intervals)
    return moves.clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY)


def refine_trap(start: Trap, t: Array, y: Array, *, variance: float, rounds: int) -> Trap:
    """Refit one trap by expectation-maximisation (the Baum-Welch algorithm).

    This sums over all histories, so it counts the dwells too short to stand out of the noise. The
    noise is taken to be white and Gaussian.

    Parameters
    ----------
    start : the trap as it was decoded
    t : the time of each sample [s]
    y : this trap's signal plus noise, with levels near 0 and its amplitude [normalised signal]
    variance : that of the noise [normalised signal^2]
    rounds : the number of iterations
    """
    classes = classify_intervals(np.diff(t))
    emission, capture = start.emission_rate, start.capture_rate
    amplitude, low_level = start.amplitude, 0.0
    p_high, total = np.empty(len(y)), y.sum()
    for _ in range(rounds):
        (moves,) = move_probabilities([Trap(amplitude, emission, capture)], classes.interval)
        middle, slope = low_level + amplitude / 2, amplitude / variance
        _forward_pass(p_high, y, middle=middle, slope=slope, label=classes.label, moves=moves)
        counts = backward_pass(p_high, label=classes.label, moves=moves)
        emission, capture = fit_rates(counts.clip(0), classes.interval)
        samples_high, total_high = p_high.sum(), p_high @ y
        if 1 < samples_high < len(y) - 1:
            low_level = (total - total_high) / (len(y) - samples_high)
            amplitude = total_high / samples_high - low_level
    return Trap(float(amplitude), emission_rate=emission, capture_rate=capture)


@kernel
def _forward_pass(
    p_high: Array, y: Array, middle: float, slope: float, label: Index, moves: Array
) -> None:
    """Fill `p_high` with the probability that each sample is high, given those up to it.

    A sample's log-likelihood ratio of high over low is `slope` times its height above `middle`.
    `label` is the class of the interval after each sample, and `moves` holds probabilities as
    [class, from, to].
    """
    predicted = 0.5
    for i in range(len(y)):
        ratio = math.exp(min(max((y[i] - middle) * slope, -_MAX_LOG_RATIO), _MAX_LOG_RATIO))
        p_high[i] = high = predicted * ratio / (1 - predicted + predicted * ratio)
        if i < len(label):
            rise, keep = moves[label[i], LOW, HIGH], moves[label[i], HIGH, HIGH]
            predicted = rise + high * (keep - rise)


def backward_pass(p_high: Array, label: Index, moves: Array) -> Array:
    """Update `p_high` for the later samples too. Gives expected counts as [class, from, to]."""
    counts = np.zeros(moves.shape)
    _smooth(counts, p_high, label, moves)
    return counts


@kernel
def _smooth(counts: Array, p_high: Array, label: Index, moves: Array) -> None:
    next_high = p_high[-1]
    for i in range(len(p_high) - 2, -1, -1):
        own_class, high = np.uintp(label[i]), p_high[i]
        rise, keep = moves[own_class, LOW, HIGH], moves[own_class, HIGH, HIGH]
        predicted = rise + high * (keep - rise)
        stayed_high = high * keep / predicted * next_high
        fell = high * (1 - keep) / (1 - predicted) * (1 - next_high)
        counts[own_class, LOW, LOW] += 1 - next_high - fell
        counts[own_class, LOW, HIGH] += next_high - stayed_high
        counts[own_class, HIGH, LOW] += fell
        counts[own_class, HIGH, HIGH] += stayed_high
        p_high[i] = next_high = stayed_high + fell
