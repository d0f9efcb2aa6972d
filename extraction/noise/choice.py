"""Chooses the card's law of flicker noise, and widens its errors by what other laws would give."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.candidates import MOBILITY_CANDIDATES, TRAP_CANDIDATES
from trapcard.extraction.noise.correlated import NoiseLine
from trapcard.extraction.noise.evidence import Law
from trapcard.extraction.noise.laws import FittedLaw
from trapcard.extraction.noise.origin import DECISIVE, Verdict
from trapcard.extraction.noise.parts import MAX_FLICKER_GAMMA
from trapcard.measurements.types import FlickerTable

#: Number fluctuations stay the card's law while they are off by less than this [ln rms], which is
#: 0.43 dB. Chosen.
_TOLERANCE = 0.1
#: The same, 1.7 dB, over a narrow range of bias, where a second mechanism could follow any tilt.
#: Tuned on a real device whose four currents took a Hooge term, which cut its Nt to a third.
_TOLERANCE_NARROW = 0.4
#: Biases are narrow if they span less than each of these: decades of Id, volts of Id/gm, and
#: octaves of Vd. Chosen.
_NARROW_DECADES, _NARROW_ID_OVER_GM, _NARROW_OCTAVES = 2.0, 0.1, 1.0
#: A law with more terms must divide the scatter by this. Chosen.
_CLEARLY_BETTER = 2.0
#: A law needs this many levels for each of its parameters. Chosen, against overfitting.
_LEVELS_PER_PARAMETER = 3
#: An error has to allow for a mechanism with this probability, as intervals are to hold 95%.
_STILL_POSSIBLE = 0.05


def _is_number(law: Law) -> bool:
    """Whether the card's usual law holds this one: number fluctuations, with or without omega."""
    return law.trap == "classic" and law.mobility == "none"


def _is_narrow(table: FlickerTable) -> bool:
    """Whether the biases span too little to tell a mechanism from a tilt of another cause."""
    return bool(
        np.ptp(np.log10(table.id)) < _NARROW_DECADES
        and np.ptp(table.id / table.gm) < _NARROW_ID_OVER_GM
        and np.ptp(np.log2(table.vd)) < _NARROW_OCTAVES
    )


def _number_law_stands(verdict: Verdict, table: FlickerTable, line: NoiseLine) -> bool:
    """Whether number fluctuations fit well, or the evidence does not rule them out."""
    probability = sum(law.probability for law in verdict.laws if _is_number(law))
    tolerance = _TOLERANCE_NARROW if _is_narrow(table) else _TOLERANCE
    return probability >= 1 - DECISIVE or _is_number(verdict.best) or line.scatter < tolerance


def other_law(
    verdict: Verdict, table: FlickerTable, line: NoiseLine, refit: Callable[[Law], FittedLaw]
) -> FittedLaw | None:
    """The simplest law that fits, or None if that is number fluctuations.

    Mobility fluctuations alone are tried first, and then the verdict's best law. Each must fit
    clearly better than the law that stands so far.

    Parameters
    ----------
    verdict, table : the ranking of the laws, and the levels that it was made on
    line : the fit of number fluctuations
    refit : fits a ranked law as the model computes it
    """
    if _number_law_stands(verdict, table, line):
        return None
    laws = [verdict.best_of("mobility")]
    if verdict.best.mechanism != "mobility":
        laws.append(verdict.best)
    chosen, scatter = None, line.scatter
    for law in laws:
        fitted = refit(law)
        enough_levels = line.points >= _LEVELS_PER_PARAMETER * len(fitted.parameters)
        if enough_levels and fitted.scatter < scatter / _CLEARLY_BETTER:
            chosen, scatter = fitted, fitted.scatter
    return chosen


def reconciled(verdict: Verdict, line: NoiseLine, chosen: FittedLaw | None) -> Verdict:
    """The verdict, made ``undecided`` where the card's own fit does not bear it out.

    The card has the law `chosen`, or else the number fluctuations of `line`.
    """
    if verdict.mechanism == "undecided" or (chosen and chosen.law.mechanism == verdict.mechanism):
        return verdict
    if chosen or verdict.mechanism in {"mobility", "mixed"}:
        advice = (
            f"The evidence leans to {verdict.best.name}, but these levels do not prove it, so "
            "the card keeps a simpler law. Measure from weak to strong inversion, at a low Vd."
        )
    elif line.omega.origin == "assumed":
        advice = "To tell number from correlated, measure further into strong inversion."
    else:
        return verdict
    return replace(verdict, mechanism="undecided", advice=advice)


def _alternatives(verdict: Verdict) -> list[Law]:
    """If no mechanism is named, the best law of each that remains possible."""
    if verdict.mechanism != "undecided":
        return []
    return [
        verdict.best_of(mechanism)
        for mechanism, probability in verdict.probabilities.items()
        if probability >= _STILL_POSSIBLE
    ]


def _factor_with_lorentzians(levels: Sequence[BiasLevel]) -> float:
    """The factor on the level at 1 Hz, had each spectrum kept the parts that it asks for alone."""
    log_factors = [
        math.log(level.alone.kf.value / level.fit.kf.value)
        for level in levels
        if level.alone.gamma.value < MAX_FLICKER_GAMMA
    ]
    return math.exp(np.median(log_factors)) if log_factors else 1.0


def _factors_of_alternatives(line: NoiseLine, verdict: Verdict) -> list[float]:
    """The factor on Nt under each other law that remains possible; 0 for one without traps."""
    own = verdict.best_of("correlated" if line.omega.value > 0 else "number")
    others = [law for law in _alternatives(verdict) if not _is_number(law)]
    return [law.svfb / own.svfb if law.svfb and own.svfb else 0.0 for law in others]


def widened_line(
    line: NoiseLine, verdict: Verdict | None, levels: Sequence[BiasLevel]
) -> NoiseLine:
    """Nt with an interval that also holds what the other possible descriptions would give."""
    factors = [_factor_with_lorentzians(levels)]
    if verdict:
        factors += _factors_of_alternatives(line, verdict)
        if line.nt_without_weak and verdict.best.svfb:  # no law of the ranking has `nt_weak`
            factors.append(verdict.best.svfb / line.svfb.value)
    return line.covering_nt(factors)


def _terms_left_out(law: Law) -> set[str]:
    """The card's names for every kind of term that a law does without."""
    names = set()
    if not law.svfb:
        names.add("nt")
    if not law.coupling:
        names.update(entry.parameter for entry in TRAP_CANDIDATES.values())
    if not law.constant:
        names.update(entry.parameter for entry in MOBILITY_CANDIDATES.values())
    return names


def widened_parameters(chosen: FittedLaw, verdict: Verdict) -> dict[str, Estimate]:
    """The law's parameters. The interval of a term that an alternative lacks reaches zero."""
    dispensable = {name for law in _alternatives(verdict) for name in _terms_left_out(law)}
    # What the law leaves out is absent by the verdict: no fit found it to be zero.
    absent = Estimate(0.0, None, "assumed")
    parameters = {"nt": absent, "omega": absent}
    for name, estimate in chosen.parameters.items():
        parameters[name] = estimate.covering(0.0) if name in dispensable else estimate
    return parameters
