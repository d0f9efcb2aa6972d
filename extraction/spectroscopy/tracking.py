"""Decides how many defects made a device's steps: add while that pays, then drop the needless."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from trapcard.common.arrays import Mask
from trapcard.extraction.spectroscopy.association import (
    Association,
    DefectSet,
    associate,
    fit_defects,
    size_density,
    stray_density,
)
from trapcard.extraction.spectroscopy.cycles import Emissions

#: A defect must raise the log-likelihood by this, and by ln(steps) for the choice of its place.
_DEFECT_COST = 6.0
#: A defect emitted at least this often. Fewer steps do not show that anything repeats.
_MIN_EMISSIONS = 2.5
#: The most defects of one device, and the most steps tried as the centre of one. They bound work.
_MAX_DEFECTS, _MAX_SEEDS = 40, 150
#: The rounds of fitting for a trial, and for a set that is kept. Both are chosen.
_TRIAL_ROUNDS, _FULL_ROUNDS = 8, 40
#: The scatter of sizes that is assumed at first. Chosen.
_FIRST_SPREAD = 0.015
#: A defect is split in size by this many times its scatter, or in time by this factor. Chosen.
_SPLIT_SIZE, _SPLIT_TIME = 0.8, 3.0
#: Two steps read as one within about this many sampling intervals of each other. Chosen.
_MERGING_INTERVALS = 2.0
#: A defect is the sum of two others within this share of its size, if it was seen no more often
#: than this many times what chance would give, plus that number. Both are chosen.
_SUM_TOLERANCE, _SUM_MARGIN = 0.05, 3.0


def track(steps: Emissions) -> Association | None:
    """The defects that repeat in these cycles, in order of tau; None if there are none."""
    count = int(steps.is_real.sum())
    if count < _MIN_EMISSIONS:
        return None
    cost, nothing = _DEFECT_COST + math.log(count), np.empty(0)
    fit = associate(steps, DefectSet(nothing, nothing, nothing, _FIRST_SPREAD, count / len(steps)))
    for _ in range(_MAX_DEFECTS):
        trials = (fit_defects(steps, guess, _TRIAL_ROUNDS) for guess in _guesses(steps, fit))
        better = next((x for x in trials if x.log_likelihood > fit.log_likelihood + cost), None)
        if better is None:
            break
        fit = fit_defects(steps, better.defects, _FULL_ROUNDS)
    fit = _without_needless(steps, fit, cost)
    seen = fit.share.sum(axis=(0, 1))
    kept = np.flatnonzero((seen > _MIN_EMISSIONS) & ~_are_coincidences(steps, fit))
    if not len(kept):
        return None
    in_order = kept[np.argsort(fit.defects.tau[kept])]
    return fit_defects(steps, fit.defects.only(in_order), _FULL_ROUNDS)


def _guesses(steps: Emissions, fit: Association) -> Iterator[DefectSet]:
    """Sets with one more defect: where the strays crowd most, and then each defect split."""
    defects = fit.defects
    if seed := _densest_strays(steps, fit):
        yield defects.plus(*seed)
    for k, (size, tau) in enumerate(zip(defects.size, defects.tau, strict=True)):
        others, half = defects.only(np.arange(len(defects.size)) != k), defects.occupancy[k] / 2
        deviation = np.average((steps.size - size) ** 2, weights=fit.share[..., k] + 1e-300)
        apart = min(_SPLIT_SIZE * math.sqrt(deviation), size / 2)
        yield others.plus(size - apart, tau, half).plus(size + apart, tau, half)
        yield others.plus(size, tau / _SPLIT_TIME, half).plus(size, tau * _SPLIT_TIME, half)


def _densest_strays(steps: Emissions, fit: Association) -> tuple[float, float, float] | None:
    """The size, tau [s] and occupancy of the defect, centred on a stray, that explains most."""
    stray = steps.is_real * np.maximum(1 - fit.share.sum(axis=2), 0)
    is_seed = stray > 0.5
    if not is_seed.any():
        return None
    stride = int(is_seed.sum()) // _MAX_SEEDS + 1
    size, tau = steps.size[is_seed][::stride], steps.time[is_seed][::stride]
    density = (
        size_density(steps, size, fit.defects.spread) * np.exp(-steps.time[..., None] / tau) / tau
    )
    odds = density * (stray / (fit.defects.strays * stray_density(steps)))[..., None]
    per_cycle, in_window = odds.sum(axis=1), steps.chance_in_window(tau)
    occupancies = np.array([0.03, 0.1, 0.3, 0.7])
    gains = [np.log1p(p * (per_cycle - in_window)).sum(axis=0) for p in occupancies]
    row, best = np.unravel_index(np.argmax(gains), (len(occupancies), len(size)))
    return float(size[best]), float(tau[best]), float(occupancies[row])


def _without_needless(steps: Emissions, fit: Association, cost: float) -> Association:
    """Drop each defect that later ones have made needless."""
    for k in reversed(range(len(fit.defects.size))):
        others = fit.defects.only(np.arange(len(fit.defects.size)) != k)
        trial = fit_defects(steps, others, _FULL_ROUNDS)
        if trial.log_likelihood > fit.log_likelihood - cost:
            fit = trial
    return fit


def _are_coincidences(steps: Emissions, fit: Association) -> Mask:
    """Which defects are only two others that emitted between the same samples."""
    defects, seen = fit.defects, fit.share.sum(axis=(0, 1))
    # A time that is uniform within an interval has an error of that over sqrt(12).
    interval = (
        np.sum(fit.share * steps.time_error[..., None], axis=(0, 1)) * 12**0.5 / (seen + 1e-9)
    )
    is_sum = np.zeros(len(seen), dtype=bool)
    for i, j in combinations(range(len(seen)), 2):
        both_charged = len(steps) * defects.occupancy[i] * defects.occupancy[j]
        expected = both_charged * _MERGING_INTERVALS * interval / (defects.tau[i] + defects.tau[j])
        fits = np.abs((defects.size[i] + defects.size[j]) / defects.size - 1) < _SUM_TOLERANCE
        is_sum |= fits & (seen < _SUM_MARGIN * (expected + 1)) & (seen < min(seen[i], seen[j]))
    return is_sum
