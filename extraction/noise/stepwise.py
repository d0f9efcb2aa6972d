"""Chooses the Lorentzians and filters of one spectrum's model, by stepwise selection.

A term is added if it lowers the deviance by more than its penalty, and dropped once it no longer
does. Frequencies and densities are in the scaled units of `spectrum_model`.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trapcard.extraction.noise.spectrum_model import FilterKind, LorentzianTerm, SpectrumModel
from trapcard.extraction.noise.whittle import (
    LOW_PASS_REACH,
    MAX_STEPS,
    Bins,
    FittedModel,
    fit_model,
    pearson_residuals,
    score_test,
)
from trapcard.extraction.statistics import serial_inflation

#: A fall steeper than 1/f to this power is drift. It was chosen between flicker noise's 1 and the
#: 2 of a random walk.
DRIFT_EXPONENT = 1.55
#: The deviance that a term must gain: chance gives a Lorentzian that once in some 300 spectra.
_TERM_PENALTY = 14.0
#: A filter must gain a little more, so that a tie goes to a Lorentzian.
_FILTER_SURCHARGE = 1.0
#: A chosen limit, which bounds the time of the search.
_MAX_LORENTZIANS = 6
#: A chosen guard against overfitting: a model is tried only with more bins than this per parameter.
_BINS_PER_PARAMETER = 2
#: A model that has just lost a term starts near its optimum, and so is given fewer steps.
_STEPS_AFTER_REMOVAL = 15

# The rest say which fits are tried and where they start. Their values were chosen, not derived.
#: Trial corners lie this close in ln f, from a little above the lowest bin to the highest.
_CORNER_SPACING, _FIRST_CORNER, _MIN_CORNERS = 0.5, 0.3, 3
#: So many of the trial corners are fitted, if the score test gives them this z or more.
_CORNERS_FITTED, _LORENTZIAN_Z = 2, 1.5
#: A roll-off is fitted if an end of the spectrum droops with this z or more.
_DROOP_Z = 2.5
#: A new roll-off starts with this order, and with its corner this ln factor inside the band.
_START_ORDER, _START_INSIDE = 1.5, 0.5
#: A power law with a gamma above this may be the tail of a Lorentzian. That fit starts with these
#: shares of the lowest bin as flicker noise and as plateau, and the corner this ln factor above it.
_TAIL_GAMMA = 1.25
_TAIL_FLICKER, _TAIL_PLATEAU, _TAIL_CORNER = 0.3, 0.5, 1.2
#: A white floor shows if it makes up this share of the highest bin.
_VISIBLE_FLOOR = 0.5
#: A shelf starts with its corner this ln factor above that of the Lorentzian that it replaces.
_SHELF_ABOVE = 1.0
#: A Lorentzian within this ln factor (a decade) of the lowest bin may be due to a high-pass.
_NEAR_LOW_END = 2.5


def choose_terms(bins: Bins, start: SpectrumModel, power_law: SpectrumModel) -> SpectrumModel:
    """The fitted model with the terms that the data demand.

    Flicker noise behind a high-pass looks like a Lorentzian at the low end. If the search from
    `start` finds one there, a second search begins from `power_law` with a high-pass.

    Parameters
    ----------
    bins : the data
    start : where the search begins, such as the outcome of an earlier one
    power_law : a guess of white and flicker noise alone
    """
    found = _search(bins, start)
    low_end = bins.x[0]
    if not any(term.log_corner < low_end + _NEAR_LOW_END for term in found.model.lorentzians):
        return found.model
    filtered = power_law.with_filter(FilterKind.HIGH_PASS, low_end + _START_INSIDE, _START_ORDER)
    alternative = _search(bins, filtered)
    if alternative.model.gamma > DRIFT_EXPONENT:
        return found.model
    return min(found, alternative, key=_penalised_deviance).model


def _search(bins: Bins, start: SpectrumModel) -> FittedModel:
    """Add the best Lorentzian, or failing that the best filter, until neither is an improvement."""
    current = fit_model(bins, start)
    for _ in range(2 * _MAX_LORENTZIANS):
        better = _improve(bins, current, _lorentzian_starts(bins, current.model))
        if better is None:
            better = _improve(bins, current, _filter_starts(bins, current.model))
        if better is None:
            break
        current = _drop_idle_terms(bins, better)
    return current


def _drop_idle_terms(bins: Bins, current: FittedModel) -> FittedModel:
    """Remove terms that a newer one has made needless."""
    while current.model.term_count > 1:
        model = current.model
        starts = [model.without(term) for term in model.lorentzians + model.filters]
        better = _improve(bins, current, starts, _STEPS_AFTER_REMOVAL)
        if better is None:
            break
        current = better
    return current


def _improve(
    bins: Bins, current: FittedModel, starts: Iterable[SpectrumModel], max_steps: int = MAX_STEPS
) -> FittedModel | None:
    """The best of the fits from `starts`, if it is better than the current one."""
    fits = [fit_model(bins, start, max_steps) for start in starts if _has_enough_bins(bins, start)]
    fits = [fit for fit in fits if not _hides_drift(fit.model)]
    if not fits:
        return None
    best = min(fits, key=_penalised_deviance)
    # Correlated or uneven bins scatter beyond their weights, and then prove less.
    dof = max(len(bins.x) - best.model.parameter_count, 1)
    dispersion = max(min(best.deviance, current.deviance) / dof, 1.0)
    gained = (current.deviance - best.deviance) / dispersion
    return best if gained > _penalty(best.model) - _penalty(current.model) else None


def _has_enough_bins(bins: Bins, model: SpectrumModel) -> bool:
    return _BINS_PER_PARAMETER * model.parameter_count < len(bins.x)


def _hides_drift(model: SpectrumModel) -> bool:
    """Whether the model is a steep fall behind a high-pass, which only imitates a Lorentzian."""
    return model.find_filter(FilterKind.HIGH_PASS) is not None and not model.gamma < DRIFT_EXPONENT


def _penalty(model: SpectrumModel) -> float:
    return _TERM_PENALTY * model.term_count + _FILTER_SURCHARGE * len(model.filters)


def _penalised_deviance(fit: FittedModel) -> float:
    return fit.deviance + _penalty(fit.model)


def _lorentzian_starts(bins: Bins, model: SpectrumModel) -> list[SpectrumModel]:
    """Models with one more Lorentzian."""
    if len(model.lorentzians) >= _MAX_LORENTZIANS:
        return []
    starts = _at_best_corners(bins, model)
    if model.gamma > _TAIL_GAMMA and not model.lorentzians:
        starts.append(_as_lorentzian_tail(bins, model))
    return starts


def _at_best_corners(bins: Bins, model: SpectrumModel) -> list[SpectrumModel]:
    """The model with a Lorentzian at each of the corners where the score test peaks highest."""
    x = bins.x
    count = max(round(np.ptp(x) / _CORNER_SPACING), _MIN_CORNERS)
    corners = np.linspace(x[0] + _FIRST_CORNER, x[-1], count)
    unit_lorentzians = model.gain(x) / (1 + np.exp(2 * (x - corners[:, None])))
    size, z = score_test(bins, model, unit_lorentzians)
    padded = np.pad(z, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((z >= padded[:-2]) & (z > padded[2:]) & (z > _LORENTZIAN_Z))
    best = peaks[np.argsort(-z[peaks])][:_CORNERS_FITTED]
    # At its corner a Lorentzian has half its plateau, and that cannot exceed the whole density.
    plateaus = np.minimum(size, 2 * np.interp(corners, x, model.density(x, bins.background)))
    return [model.with_lorentzian(math.log(plateaus[k]), corners[k]) for k in best]


def _as_lorentzian_tail(bins: Bins, model: SpectrumModel) -> SpectrumModel:
    """1/f noise and a Lorentzian at the low end, in place of a steep power law."""
    low_end, density = bins.x[0], bins.y[0]
    flatter = replace(model, log_kf=math.log(_TAIL_FLICKER * density) + low_end, gamma=1.0)
    return flatter.with_lorentzian(math.log(_TAIL_PLATEAU * density), low_end + _TAIL_CORNER)


def _filter_starts(bins: Bins, model: SpectrumModel) -> list[SpectrumModel]:
    """Models with one more filter, which may take the place of the highest Lorentzian."""
    starts = _at_drooping_ends(bins, model)
    if not model.lorentzians:
        return starts
    highest = max(model.lorentzians, key=lambda term: term.log_corner)
    visible_floor = _VISIBLE_FLOOR * model.density(bins.x, bins.background)[-1]
    if model.white < visible_floor:
        near_top = highest.log_corner > bins.x[-1] - LOW_PASS_REACH
        if near_top and not model.find_filter(FilterKind.LOW_PASS):
            starts.append(_as_low_pass(model, highest))
    elif not model.filters and serial_inflation(pearson_residuals(bins, model)) > 1:
        starts.append(_as_shelf(bins, model, highest))
    return starts


def _at_drooping_ends(bins: Bins, model: SpectrumModel) -> list[SpectrumModel]:
    """The model with a roll-off at each end at which the data fall below it."""
    x, density = bins.x, model.density(bins.x, bins.background)
    ends = {FilterKind.LOW_PASS: x[-1], FilterKind.HIGH_PASS: x[0]}
    # To first order, this is what a filter with its corner beyond the end takes away.
    droops = [
        -density * np.exp(2 * _START_ORDER * kind.direction * (x - end))
        for kind, end in ends.items()
    ]
    z_scores = score_test(bins, model, np.array(droops)).z_score
    return [
        model.with_filter(kind, end - _START_INSIDE * kind.direction, _START_ORDER)
        for (kind, end), z in zip(ends.items(), z_scores, strict=True)
        if z > _DROOP_Z and not model.find_filter(kind)
    ]


def _as_low_pass(model: SpectrumModel, lorentzian: LorentzianTerm) -> SpectrumModel:
    """Read a Lorentzian that has no floor under it as white noise behind a low-pass."""
    white = replace(model.without(lorentzian), white=math.exp(lorentzian.log_plateau))
    return white.with_filter(FilterKind.LOW_PASS, lorentzian.log_corner, order=1.0)


def _as_shelf(bins: Bins, model: SpectrumModel, lorentzian: LorentzianTerm) -> SpectrumModel:
    """Read a Lorentzian that fits badly as 1/f noise that is filtered ahead of the floor."""
    corner = lorentzian.log_corner
    density = np.interp(corner, bins.x, model.density(bins.x, bins.background))
    flicker = replace(model.without(lorentzian), log_kf=math.log(density) + corner, gamma=1.0)
    return flicker.with_filter(FilterKind.SHELF, corner + _SHELF_ABOVE, order=1.0)
