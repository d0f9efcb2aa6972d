"""Compares the defects or traps that the traces showed with those that a card's devices get.

A campaign shows some tens of them, and statistics of so few are skewed. So the range that chance
allows is found by drawing as many from the card, again and again.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from trapcard.common.arrays import Array
from trapcard.measurements.campaign import Group
from trapcard.spice_tests.checks.outcome import FALSE_ALARM, Comparison

#: The bias that is allowed however many were seen: under the 10% that a check must notice.
FLOOR = 0.07
#: With fewer than this, a mean and a spread say nothing.
MIN_SEEN = 5
#: How many of the card's defects or traps stand for its law.
POPULATION = 40_000
#: So many campaigns are drawn, each of at most so many. The range of a larger one is scaled.
_CAMPAIGNS, _MAX_PER_CAMPAIGN = 2000, 200
#: Values are raised by this share of their mean, so that one just above its limit does not rule a
#: geometric mean. The value was chosen.
_LIFT = 0.05

#: Gives the logarithm of some statistic of the values along the last axis.
Statistic = Callable[[Array], Array]


def log_mean(values: Array) -> Array:
    """ln of the mean."""
    return np.asarray(np.log(values.mean(axis=-1)))


def log_sigma(values: Array) -> Array:
    """ln of the standard deviation."""
    return np.asarray(np.log(values.std(axis=-1, ddof=1).clip(1e-300)))


def log_inequality(values: Array) -> Array:
    """ln of the mean over the geometric mean. Laws of eta differ most in their share of small
    values, which this sees and a standard deviation does not."""
    relative = values / values.mean(axis=-1, keepdims=True)
    return np.asarray(np.log((1 + _LIFT) / (relative + _LIFT)).mean(axis=-1))


def mean_of_logs(values: Array) -> Array:
    """ln of the geometric mean, of values that are logarithms already."""
    return np.asarray(values.mean(axis=-1))


def repeats(groups: Sequence[Group]) -> float:
    """Traces per device. A device shows the same defects again, which then tell nothing new."""
    devices = [trace.device for group in groups for trace in group.traces]
    return len(devices) / len(set(devices))


@dataclass(frozen=True)
class Sampled:
    """One quantity of those that were `seen`, and of very many that were `drawn` from the card.

    `repeats` is how often each was seen.
    """

    seen: Array
    drawn: Array
    repeats: float

    def compare(self, group: str, statistic: Statistic, what: str) -> Comparison:
        """ln of the card's statistic over the measured one. `what` names it in a sentence."""
        independent = max(len(self.seen) / self.repeats, MIN_SEEN)
        count = round(min(independent, _MAX_PER_CAMPAIGN))
        by_chance = statistic(np.random.default_rng(0).choice(self.drawn, (_CAMPAIGNS, count)))
        centre = float(statistic(self.drawn))
        excess = float(statistic(self.seen)) - centre
        reach = _reach(by_chance - centre, upwards=excess > 0) * math.sqrt(count / independent)
        words = f"the model's {what} is {math.exp(min(-excess, 99)):.3g} times the measured"
        return Comparison(group, abs(excess), math.hypot(FLOOR, reach), words)


def _reach(deviations: Array, upwards: bool) -> float:
    """How far chance takes a statistic to one side, by the Cornish-Fisher expansion."""
    outwards = deviations if upwards else -deviations
    mean, sigma = float(outwards.mean()), float(outwards.std())
    skewness = float(np.mean((outwards - mean) ** 3)) / sigma**3 if sigma else 0.0
    z = float(ndtri(1 - FALSE_ALARM / 2))
    return max(mean + sigma * (z + skewness * (z * z - 1) / 6), 0.0)


def above_limits(drawn: Array, limits: Array) -> Array:
    """By how much the drawn amplitudes [V] exceed detection limits like these, where they do."""
    excess = drawn - np.resize(limits, len(drawn))
    return np.asarray(excess[excess > 0])


def compare_amplitudes(
    name: str, seen: Array, drawn: Array, repeated: float, what: str
) -> list[Comparison]:
    """The mean and the shape of the amplitudes, each given by its excess over the limit [V]."""
    if len(drawn) < _MAX_PER_CAMPAIGN:
        words = f"the model has almost no {what} as large as the measured ones"
        return [Comparison(f"{name} amplitude", 1.0, FLOOR, words)]
    sampled = Sampled(seen, drawn, repeated)
    return [
        sampled.compare(f"{name} amplitude", log_mean, f"mean {what} above the detection limit"),
        sampled.compare(
            f"{name} amplitude law", log_inequality, f"mean over geometric mean of {what}"
        ),
    ]
