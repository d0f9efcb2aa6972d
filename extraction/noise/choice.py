"""Chooses the card's law of flicker noise, and widens its errors by what other laws would give."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.correlated import NoiseLine
from trapcard.extraction.noise.evidence import Law
from trapcard.extraction.noise.laws import FittedLaw
from trapcard.extraction.noise.origin import DECISIVE, Verdict
from trapcard.extraction.noise.parts import STEEPEST
from trapcard.measurements.types import FlickerTable

#: Number fluctuations stay the card's law while they are off by less than this (ln rms, 0.43 dB).
_FITS = 0.1
#: The same (1.7 dB) over a narrow range of bias, where a second mechanism could follow any tilt.
_FITS_NARROW = 0.4
#: A law with more terms must divide the scatter by this.
_CLEARLY_BETTER = 2.0
#: A mechanism with this probability is one that an error has to allow for.
_CONTENDER = 0.05


def _is_number(law: Law) -> bool:
    return (law.trap, law.mobility) == ("classic", "none")


def _is_narrow(table: FlickerTable) -> bool:
    """Whether the biases span under two decades of Id, 0.1 V of Id/gm and a factor 2 in Vd."""
    spans = (np.ptp(np.log10(table.id)), np.ptp(table.id / table.gm), np.ptp(np.log2(table.vd)))
    return bool(np.all(np.array(spans) < (2, 0.1, 1)))


def other_law(
    verdict: Verdict, table: FlickerTable, line: NoiseLine, refit: Callable[[Law], FittedLaw]
) -> FittedLaw | None:
    """The simplest law that fits, unless that is number fluctuations.

    The evidence must be against those, and there must be three levels for each term of the other.
    """
    number = sum(law.probability for law in verdict.laws if _is_number(law))
    fits = line.scatter < (_FITS_NARROW if _is_narrow(table) else _FITS)
    if number >= 1 - DECISIVE or _is_number(verdict.best) or fits:
        return None
    chosen, scatter = None, line.scatter
    single = [law for law in verdict.laws if law.mechanism == "mobility"][:1]
    for law in single + ([] if verdict.best.mechanism == "mobility" else [verdict.best]):
        fitted = refit(law)
        if fitted.scatter < scatter / _CLEARLY_BETTER and 3 * len(fitted.parameters) <= line.points:
            chosen, scatter = fitted, fitted.scatter
    return chosen


def reconciled(verdict: Verdict, line: NoiseLine, chosen: FittedLaw | None) -> Verdict:
    """The verdict, made `undecided` where the card's own fit does not bear it out."""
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


def _contenders(verdict: Verdict) -> list[Law]:
    """If no mechanism is named, the best law of each that remains possible."""
    best = {law.mechanism: law for law in reversed(verdict.laws)}
    likely = [law for name, law in best.items() if verdict.probabilities[name] >= _CONTENDER]
    return likely if verdict.mechanism == "undecided" else []


def _ratio_with_lorentzians(levels: Sequence[BiasLevel]) -> float:
    """The factor on the level at 1 Hz, had each spectrum kept the parts that it asks for alone."""
    flicker = [level for level in levels if level.alone.gamma.value < STEEPEST]
    return math.exp(
        np.median([math.log(x.alone.kf.value / x.fit.kf.value) for x in flicker] or [0])
    )


def widened_line(
    line: NoiseLine, verdict: Verdict | None, levels: Sequence[BiasLevel]
) -> NoiseLine:
    """Nt with an interval that also holds what the other possible descriptions would give."""
    ratios = [_ratio_with_lorentzians(levels)]
    if verdict:
        mechanism = "correlated" if line.omega.value > 0 else "number"
        own = next(law.svfb for law in verdict.laws if law.mechanism == mechanism) or math.inf
        ratios += [(law.svfb or 0.0) / own for law in _contenders(verdict) if not _is_number(law)]

    def widened(nt: Estimate) -> Estimate:
        return nt.covering(*(nt.value * ratio for ratio in ratios))

    by_site = {site: widened(nt) for site, nt in line.by_site.items()}
    return replace(line, nt=widened(line.nt), svfb=widened(line.svfb), by_site=by_site)


def widened_parameters(chosen: FittedLaw, verdict: Verdict) -> dict[str, Estimate]:
    """The law's parameters. The interval of a term that a contender does without reaches zero."""
    rivals = _contenders(verdict)
    optional = {
        "nt": any(not law.svfb for law in rivals),
        **dict.fromkeys(["omega", "coupling"], any(not law.coupling for law in rivals)),
        **dict.fromkeys(["alpha_h", "k_coulomb"], any(not law.constant for law in rivals)),
    }
    # What the law leaves out is absent by the verdict: no fit found it to be zero.
    absent = dict.fromkeys(["nt", "omega"], Estimate(0.0, None, "assumed"))
    return absent | {
        name: estimate.covering(0.0) if optional.get(name) else estimate
        for name, estimate in chosen.parameters.items()
    }
