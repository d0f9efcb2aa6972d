"""The forward pass, against the textbook's recursion with matrices."""

import numpy as np
import pytest
from scipy.linalg import expm

from trapcard.extraction.traces.dwell import Trap, classify_intervals
from trapcard.extraction.traces.forward import ForwardFilter, NoisyTrap

from support.one_trap import is_high
from support.tools import near


def textbook(model, t, y):
    """The cost, and the probability that each sample is high."""
    up, down = model.trap.emission_rate, model.trap.capture_rate
    moves = {dt: expm(dt * np.array([[-up, up], [down, -down]])) for dt in (0, *set(np.diff(t)))}
    levels = np.array([0, model.trap.amplitude])
    chances, low, cost, p_high = np.array([0.5, 0.5]), model.low, 0.0, []
    for interval, sample in zip(np.diff(t, prepend=t[0]), y, strict=True):
        density = np.exp(-((sample - low - levels) ** 2) / (2 * model.variance))
        joint = chances @ moves[interval] * density / np.sqrt(model.variance)
        chances, cost = joint / joint.sum(), cost - np.log(joint.sum())
        low += model.gain * (sample - low - chances @ levels)
        p_high.append(chances[1])
    return cost, p_high


@pytest.mark.parametrize("count", [1, 3, 9])
def test_each_of_several_models_gets_its_own_cost(count):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.choice([1.0, 3.0], 1000))
    y = 3 * is_high(t, 6, 10, rng) + rng.normal(size=len(t))
    models = [
        NoisyTrap(Trap(3 - k / 5, 0.1, 0.2 / (k + 1)), low=k / 9, variance=1 + k / 7, gain=k / 200)
        for k in range(1, count + 1)
    ]
    filtered = ForwardFilter(models, classify_intervals(np.diff(t))).run(y)
    assert filtered.costs == near([textbook(model, t, y)[0] for model in models], 1e-9)
    assert filtered.p_high == near(textbook(models[0], t, y)[1], 1e-6)
