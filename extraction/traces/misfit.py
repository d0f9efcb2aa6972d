"""How well the defects explain a trace, and what the residual shows that they do not."""

import math
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.units import engineering
from trapcard.extraction.traces import flags
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.residual import Residual
from trapcard.extraction.traces.results import Decomposition, Defect

#: A fit is poor beyond this misfit. Real records of coloured noise reach about half of it.
_POOR_FIT = 6.0
#: In a poor fit, only a defect of this many times the residual is believed. Chosen.
_SURE_OVER_RESIDUAL = 5.0
#: The residual of a shorter trace is not examined. Chosen.
_MIN_SAMPLES = 200
#: A corner is reported if its Lorentzian's largest share of the spectrum is above this. Chosen.
_CORNER_SHARE = 0.5
#: Kurtosis less squared skewness is 1 for two sharp levels, 1.8 for uniform noise and 3 for normal
#: noise. This lies just below uniform noise; two equal levels 4 sigma apart have it.
_TWO_LEVELS = 1.72
#: Two levels may be a converter's unless the residual is this many of the lowest credible sigma.
_ABOVE_CONVERTER = 2.0


def misfit_of(residual: Residual, sigma: float) -> float:
    """The root mean square of a residual, spikes aside, over the noise [normalised signal]."""
    deviation = residual.without_spikes(sigma)
    deviation -= deviation.mean()
    return math.sqrt(float(deviation @ deviation) / len(deviation)) / sigma


def with_misfit(trace: PreparedTrace, found: Decomposition, residual: Residual) -> Decomposition:
    """The decomposition with its misfit. If that is poor, what it may have made up is marked."""
    misfit = misfit_of(residual, sigma=found.noise / trace.scale)
    sure = _SURE_OVER_RESIDUAL * misfit * found.noise
    if misfit < _POOR_FIT or (
        found.defects and min(d.amplitude.value for d in found.defects) > sure
    ):
        return replace(found, misfit=misfit)
    doubt = (
        f"{flags.POOR_FIT}: the residual is {misfit:.0f} times the noise, so independent steps and "
        "two-level traps do not describe this trace"
    )
    return replace(
        found,
        defects=tuple(d if d.amplitude.value > sure else _disbelieved(d) for d in found.defects),
        limit=max(found.limit, sure),
        misfit=misfit,
        doubts=(doubt,),
    )


def _disbelieved(defect: Defect) -> Defect:
    kind = "step" if defect.kind == "bti" else defect.kind
    return replace(defect, kind=kind, flags=(*defect.flags, flags.POOR_FIT))


def undecoded_traps(trace: PreparedTrace, residual: Residual) -> tuple[str, ...]:
    """A sentence on a trap that the residual's histogram or spectrum shows, if either does."""
    if len(trace.y) < _MIN_SAMPLES:
        return ()
    if _has_two_levels(residual.noise, trace.min_variance):
        return ("the histogram shows two levels that could not be decoded; sample faster",)
    corner = None if residual.is_white else residual.corner
    if corner is None or corner.share < _CORNER_SHARE:
        return ()
    frequency = 1 / (2 * math.pi * corner.tau * float(np.median(np.diff(trace.t))))
    return (
        f"the spectrum has a corner near {engineering(float(f'{frequency:.1g}'), 'Hz')}: a trap "
        "that could not be decoded, unless a filter makes it",
    )


def _has_two_levels(noise: Array, min_variance: float) -> bool:
    centred = noise - noise.mean()
    squares = centred * centred
    variance = float(squares.mean())
    if variance < _ABOVE_CONVERTER**2 * min_variance:
        return False
    skewness = float(squares @ centred) / len(noise) / variance**1.5
    kurtosis = float(squares @ squares) / len(noise) / variance**2
    return bool(kurtosis - skewness**2 < _TWO_LEVELS)
