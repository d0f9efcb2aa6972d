"""Capture and emission rates of a two-state trap.

Rates maximise the likelihood of a sampled Markov chain. That counts the cut-off first and last
dwells as time without a transition, and allows for round trips between two samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.extraction.traces.compiled import kernel

#: Time steps within this factor share a class.
_CLASS_RATIO = 1.15


def step_classes(steps: Array) -> tuple[Index, Array]:
    """The class of each time step, and each class's mean step."""
    if steps.max() < _CLASS_RATIO * steps.min():
        return np.zeros(len(steps), dtype=np.intp), np.array([steps.mean()])
    label = (np.log(steps / steps.min()) / math.log(_CLASS_RATIO) + 0.5).astype(np.intp)
    return label, np.bincount(label, steps) / np.maximum(np.bincount(label), 1) + 1e-300


def _moves(up: Array, down: Array, steps: Array) -> Array:
    """Transition probabilities, indexed [..., class, from, to]."""
    total = (up + down)[..., None]
    mixed = -np.expm1(-total * steps) / total
    rise, fall = up[..., None] * mixed, down[..., None] * mixed
    return np.stack([1 - rise, rise, fall, 1 - fall], axis=-1).reshape(*rise.shape, 2, 2)


def fit_rates(counts: Array, steps: Array) -> tuple[float, float]:
    """The rates out of the low and high state, from transitions counted as [class, from, to].

    A state that is never left counts as left half a time, which keeps its rate positive.
    """
    time = np.maximum(steps @ counts.sum(axis=2), steps[counts.any(axis=(1, 2))].min())
    rates = np.maximum(counts[:, [0, 1], [1, 0]].sum(axis=0), 0.5) / time
    if len(steps) == 1:
        mixed = min(float(rates.sum() * steps[0]), 0.95)
        up, down = rates * -math.log1p(-mixed) / mixed
    elif rates.sum() * steps.max() < 0.1:
        up, down = rates
    else:
        visits = counts.sum(axis=(0, 2)) + 0.5
        total = rates.sum() * np.geomspace(0.3, 1e4, 160)
        ups, downs = total * visits[1] / visits.sum(), total * visits[0] / visits.sum()
        likelihood = np.sum(counts * np.log(_moves(ups, downs, steps) + 1e-300), axis=(1, 2, 3))
        best = np.argmax(likelihood > likelihood.max() - 0.01)
        up, down = ups[best], downs[best]
    return float(up), float(down)


@kernel
def _expected(ratio: Array, label: Index, moves: Array, high: Array) -> Array:
    """Forward-backward pass. `ratio` is each sample's likelihood if high over that if low."""
    count = len(ratio)
    high[0] = ratio[0] / (1 + ratio[0])
    for i in range(1, count):
        rise, keep = moves[label[i - 1], 0, 1], moves[label[i - 1], 1, 1]
        ahead = rise + high[i - 1] * (keep - rise)
        high[i] = ahead * ratio[i] / (1 - ahead + ahead * ratio[i])
    counts = np.zeros(moves.shape)
    for i in range(count - 2, -1, -1):
        c = label[i]
        rise, keep = moves[c, 0, 1], moves[c, 1, 1]
        ahead = rise + high[i] * (keep - rise)
        to_high, to_low = high[i + 1] / ahead, (1 - high[i + 1]) / (1 - ahead)
        stayed, fell = high[i] * keep * to_high, high[i] * (1 - keep) * to_low
        counts[c, 0, 0] += 1 - high[i + 1] - fell
        counts[c, 0, 1] += high[i + 1] - stayed
        counts[c, 1, 0] += fell
        counts[c, 1, 1] += stayed
        high[i] = stayed + fell
    return counts


@dataclass(frozen=True)
class Dwell:
    """Rates (1/s) out of the low and high state, and the amplitude that goes with them."""

    up: float
    down: float
    amplitude: float


def refine_rates(
    y: Array, variance: float, start: Dwell, label: Index, steps: Array, rounds: int
) -> Dwell:
    """Expectation-maximisation on one trap's signal, with levels near 0 and its amplitude.

    This sums over all histories, so it counts the dwells too short to stand out of the noise.
    """
    up, down, amplitude, low = start.up, start.down, start.amplitude, 0.0
    high, total = np.empty(len(y)), y.sum()
    for _ in range(rounds):
        evidence = (y - (low + amplitude / 2)) * (amplitude / variance)
        ratio = np.exp(evidence.clip(-25, 25))
        moves = _moves(np.array(up), np.array(down), steps).clip(1e-12, 1 - 1e-12)
        up, down = fit_rates(_expected(ratio, label, moves, high).clip(0), steps)
        weight, inside = high.sum(), high @ y
        if 1 < weight < len(y) - 1:
            low = (total - inside) / (len(y) - weight)
            amplitude = inside / weight - low
    return Dwell(up, down, float(amplitude))
