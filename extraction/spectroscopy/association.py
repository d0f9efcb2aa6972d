"""Which defect made which step, and the defects that make the steps likeliest.

In each cycle a defect is charged with the chance `occupancy`, and then emits once, at a time that
is exponential with the mean tau. Other steps are strays, which are uniform in the logarithms of
size and time. Belief propagation sums over the ways to pair steps with defects, one to one.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import xlogy

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.spectroscopy.cycles import Emissions

#: Sizes scatter as Student's t with this many degrees of freedom, as a few steps are misread.
_FREEDOM = 6
_PEAK = math.gamma((_FREEDOM + 1) / 2) / math.gamma(_FREEDOM / 2) / math.sqrt(_FREEDOM * math.pi)
#: The relative scatter from cycle to cycle that a defect's size may have beyond its errors. Chosen.
_SPREADS = np.array([0.002, 0.005, 0.01, 0.015, 0.022, 0.033, 0.05, 0.07])
#: The rounds of messages. Chosen: more change no result.
_MESSAGE_ROUNDS = 12
#: Tau is sought from this share of the windows' start to this multiple of their end, in this many
#: steps. All are chosen.
_SHORTEST, _LONGEST, _TAU_STEPS = 0.2, 300.0, 500
#: No defect is sure to be seen, as a step may be missed. Chosen.
_MAX_CHANCE = 0.995
#: At least this many strays are expected in all, and the logarithm of their sizes spans at least
#: this. Both are chosen.
_MIN_STRAYS, _MIN_SIZE_RANGE = 1.0, 2.0
#: A fit has settled when a round gains less log-likelihood than this.
_SETTLED = 0.02
_TINY = 1e-300


@dataclass(frozen=True)
class DefectSet:
    """The defects of one device.

    Attributes
    ----------
    size, tau, occupancy : of each defect, in the steps' unit and in [s]
    spread : the relative scatter of a defect's size
    strays : the mean number of other steps per cycle
    """

    size: Array
    tau: Array
    occupancy: Array
    spread: float
    strays: float

    def only(self, kept: Index | Mask) -> Self:
        """Some of the defects."""
        return replace(
            self, size=self.size[kept], tau=self.tau[kept], occupancy=self.occupancy[kept]
        )

    def plus(self, size: float, tau: float, occupancy: float) -> Self:
        """With one more defect."""
        return replace(
            self,
            size=np.append(self.size, size),
            tau=np.append(self.tau, tau),
            occupancy=np.append(self.occupancy, occupancy),
        )


@dataclass(frozen=True)
class Association:
    """`defects`, and the chance `share` that each made each step, as [cycle, place, defect]."""

    defects: DefectSet
    share: Array
    log_likelihood: float


def size_density(steps: Emissions, size: Array, spread: float) -> Array:
    """The density of each step's size if a defect of each size made it, as [cycle, place, size]."""
    variance = steps.error[..., None] ** 2 + (spread * size) ** 2
    squared = (steps.size[..., None] - size) ** 2 / variance
    return np.asarray(_PEAK / np.sqrt(variance) * (1 + squared / _FREEDOM) ** (-(_FREEDOM + 1) / 2))


def stray_density(steps: Emissions) -> Array:
    """The density of one stray in size and time, at each step, as [cycle, place]."""
    sizes = max(float(np.ptp(np.log(steps.size[steps.is_real]))), _MIN_SIZE_RANGE)
    times = np.log(steps.end / steps.start)[:, None]
    return np.asarray(1 / (sizes * steps.size * times * steps.time))


def associate(steps: Emissions, defects: DefectSet) -> Association:
    """Weigh all pairings. The log-likelihood is Bethe's, which is exact without rival pairings."""
    strays = defects.strays * stray_density(steps)
    unseen = 1 - np.minimum(defects.occupancy * steps.chance_in_window(defects.tau), _MAX_CHANCE)
    density = defects.occupancy * np.exp(-steps.time[..., None] / defects.tau) / defects.tau
    density = density * size_density(steps, defects.size, defects.spread)
    odds = density * (steps.is_real / strays)[..., None] / unseen[:, None, :]
    to_defect = np.ones_like(odds)
    for _ in range(_MESSAGE_ROUNDS):
        offers = odds * to_defect
        to_step = odds / (1 + np.maximum(offers.sum(axis=1, keepdims=True) - offers, 0))
        to_defect = 1 / (1 + np.maximum(to_step.sum(axis=2, keepdims=True) - to_step, 0))
    share = to_step / (1 + to_step.sum(axis=2, keepdims=True))
    free_step, free_defect = (np.maximum(1 - share.sum(axis=axis), 0) for axis in (2, 1))
    pairings = np.sum(
        share * np.log(odds + _TINY) - xlogy(share, share) + xlogy(1 - share, 1 - share)
    )
    pairings -= xlogy(free_step, free_step).sum() + xlogy(free_defect, free_defect).sum()
    unpaired = (
        np.log(strays[steps.is_real]).sum() + np.log(unseen).sum() - defects.strays * len(steps)
    )
    return Association(defects, share, float(pairings + unpaired))


def fit_defects(steps: Emissions, defects: DefectSet, rounds: int) -> Association:
    """Expectation-maximisation from `defects`, for at most this many rounds."""
    fit = associate(steps, defects)
    for _ in range(rounds):
        last, fit = fit, associate(steps, _maximised(steps, fit))
        if abs(fit.log_likelihood - last.log_likelihood) < _SETTLED:
            break
    return fit


def _maximised(steps: Emissions, fit: Association) -> DefectSet:
    old, share = fit.defects, fit.share
    weight = size_weights(steps, fit) + _TINY
    size = np.sum(weight * steps.size[..., None], axis=(0, 1)) / weight.sum(axis=(0, 1))
    by_spread = [np.sum(share * np.log(size_density(steps, size, x) + _TINY)) for x in _SPREADS]
    taus, occupancy, log_likelihood = time_profile(steps, share)
    best = log_likelihood.argmax(axis=0)
    return replace(
        old,
        size=size,
        tau=taus[best],
        occupancy=occupancy[best, np.arange(len(best))],
        spread=float(_SPREADS[np.argmax(by_spread)]) if len(size) else old.spread,
        strays=max(float(steps.is_real.sum() - share.sum()), _MIN_STRAYS) / len(steps),
    )


def size_weights(steps: Emissions, fit: Association) -> Array:
    """The inverse variance with which each step tells each defect's size; outliers count less."""
    size = fit.defects.size
    variance = steps.error[..., None] ** 2 + (fit.defects.spread * size) ** 2
    squared = (steps.size[..., None] - size) ** 2 / variance
    return np.asarray(fit.share * (_FREEDOM + 1) / (_FREEDOM + squared) / variance)


def time_profile(steps: Emissions, share: Array) -> tuple[Array, Array, Array]:
    """A range of taus [s], and the best occupancy and its log-likelihood, as [tau, defect].

    It allows for the emissions before and after the window, so tau is the true mean, and not that
    of the times that were seen. The cycles' chances to show an emission are taken at their mean.
    """
    taus = np.geomspace(_SHORTEST * steps.start.min(), _LONGEST * steps.end.max(), _TAU_STEPS)
    in_window = steps.chance_in_window(taus).mean(axis=0)[:, None] + _TINY
    seen = share.sum(axis=(0, 1)) + _TINY
    total_time = np.sum(share * steps.time[..., None], axis=(0, 1))
    occupancy = np.clip(seen / len(steps), _TINY, in_window) / in_window
    unseen = np.log1p(-np.minimum(occupancy * in_window, _MAX_CHANCE))
    log_likelihood = seen * np.log(occupancy / taus[:, None]) - total_time / taus[:, None]
    return taus, occupancy, log_likelihood + np.maximum(len(steps) - seen, 0) * unseen
