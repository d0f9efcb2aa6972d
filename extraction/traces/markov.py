"""The default method: change points, then a factorial hidden Markov model, then tests.

Traps can be found only if the noise is known, and the noise can be measured only without the traps
and steps. So `decompose` starts from a guess at the noise, and then takes turns between the two.
All signals here are normalised (see `conditioning.PreparedTrace`).
"""

from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.extraction.traces.allan import allan_curve
from trapcard.extraction.traces.anomalies import name_anomalies
from trapcard.extraction.traces.background import Background, fit_background, flicker_background
from trapcard.extraction.traces.conditioning import PreparedTrace, prepare, to_bandwidth
from trapcard.extraction.traces.decoder import Decoder, GlitchRates
from trapcard.extraction.traces.describe import describe, describe_ramp, report_order
from trapcard.extraction.traces.faint import find_faint_trap
from trapcard.extraction.traces.misfit import undecoded_traps, with_misfit
from trapcard.extraction.traces.remainder import (
    CLEAR_TREND,
    Remainder,
    fit_noise_and_steps,
    place_steps,
)
from trapcard.extraction.traces.residual import residual_of
from trapcard.extraction.traces.results import Decomposition, Defect
from trapcard.extraction.traces.search import add_traps, confirm_traps
from trapcard.extraction.traces.segments import segment
from trapcard.extraction.traces.smooth import Ramp, find_ramp
from trapcard.extraction.traces.steps import MAX_STEPS, fit_steps
from trapcard.extraction.traces.traps import TrapFit, TrapFitter

#: The glitch rates of the first decoding. They are chosen; later decodings count their own.
_FIRST_GLITCH_RATES = GlitchRates(spike=3e-4, halfway=0.01)
#: The most times that a trace is decoded again, which bounds the work.
_MAX_PASSES = 3
#: The most traps that are fitted sample by sample, which bounds the work.
_MAX_FAINT_TRAPS = 3
#: Where a jump costs more than this (a chance of 1 in 400 per sample), two real steps in a row are
#: unlikely. Earlier, they are as likely as one step caught half-way. Chosen.
_LATE_JUMP_COST = 6.0
#: Only a step of this many sigma can show a sample half-way. Chosen.
_LARGE_STEP = 4.0
#: Added to the counts of spikes and of half-way samples, so that neither rate is zero. Chosen.
_PRIOR_SPIKES, _PRIOR_HALFWAY = 0.5, 0.003
#: The cap on the chance of a half-way sample, which keeps it short of certainty. Chosen.
_MAX_HALFWAY = 0.9
#: A ramp's steps are fitted under white noise of this share of its larger increments. Chosen.
_RAMP_NOISE_SHARE = 0.25


@dataclass(frozen=True)
class _Decoding:
    """One decoding of a trace.

    Attributes
    ----------
    y : the samples that were decoded, which are the trace's less `removed_trend`
    removed_trend : the smooth part that earlier passes took out, if any
    fitter : holds the segments of `y`, and the noise that was assumed
    fit : the traps, jumps and glitches
    """

    y: Array
    removed_trend: Array | None
    fitter: TrapFitter
    fit: TrapFit

    def without_traps(self) -> Array:
        """The samples less the traps, with each glitch replaced by a neighbour."""
        segments = self.fitter.segments
        rest = self.y - segments.per_sample(self.fit.level)
        for i in segments.edges[:-1][self.fit.history.glitch].tolist():
            rest[i] = rest[i - 1] if i > 0 else rest[1]
        return rest

    def jumps(self) -> tuple[Index, Array]:
        """The first sample after each jump, and its size; the largest, if there are too many."""
        segments, history = self.fitter.segments, self.fit.history
        baseline = segments.mean - self.fit.level
        after = np.flatnonzero(history.jump)
        before = np.where(history.glitch[after - 1], after - 2, after - 1)
        size = baseline[after] - baseline[before]
        largest = np.sort(np.argsort(-np.abs(size))[:MAX_STEPS])
        return segments.edges[after[largest]], size[largest]


def decompose(t: Array, signal: Array) -> Decomposition:
    """Find the defects of a trace that rises as its device recovers.

    Parameters
    ----------
    t : rising times since the end of the stress [s]
    signal : the samples, in any unit, which is also that of the result
    """
    trace = prepare(t, signal)
    averaged = to_bandwidth(trace)
    ramp = find_ramp(averaged.y)
    if ramp is not None:
        found = _decompose_ramp(averaged, ramp)
        return with_misfit(averaged, found, residual_of(averaged, found))
    found = _decode(averaged)
    # A fast trap looks like a filter, so it is sought in the samples as they were measured.
    residual = residual_of(trace, found)
    faint_traps: list[Defect] = []
    while len(faint_traps) < _MAX_FAINT_TRAPS and (
        faint := find_faint_trap(trace, found, residual)
    ):
        faint_traps.append(faint.defect)
        trace = replace(trace, y=trace.y - faint.part)
        averaged = to_bandwidth(trace)
        found = _decode(averaged)
        residual = residual_of(trace, found)
    as_decoded = residual if averaged is trace else residual_of(averaged, found)
    found = with_misfit(averaged, found, as_decoded)
    defects = tuple(sorted([*found.defects, *faint_traps], key=report_order))
    if found.doubts:
        return replace(found, defects=defects)
    return replace(
        found, defects=name_anomalies(t, defects), doubts=undecoded_traps(trace, residual)
    )


def _decode(trace: PreparedTrace) -> Decomposition:
    """The traps and steps that show as changes of level."""
    decoding, remainder = _refine(trace, _first_decoding(trace))
    trend = _sum_of_trends(decoding.removed_trend, remainder.steps.trend)
    remainder = place_steps(trace.t, remainder, whole_trend=trend)
    trend = _sum_of_trends(decoding.removed_trend, remainder.steps.trend)
    return describe(trace, decoding.fitter, decoding.fit, remainder, trend=trend)


def _decompose_ramp(trace: PreparedTrace, ramp: Ramp) -> Decomposition:
    """Fit a smooth recovery and its steps, with no traps."""
    background = Background(white=(_RAMP_NOISE_SHARE * ramp.increment) ** 2)
    steps = fit_steps(trace.t, trace.y, ramp.step_index, background, allow_trend=True)
    return describe_ramp(trace, steps, limit=ramp.limit)


def _first_decoding(trace: PreparedTrace) -> _Decoding:
    """Search for traps under a first guess at the noise."""
    background = flicker_background(allan_curve(trace.y, trace.min_variance))
    segments = segment(trace.t, trace.y, background.sigma**2)
    fitter = TrapFitter(Decoder(trace.t, segments, background, _FIRST_GLITCH_RATES))
    fit = add_traps(fitter, fitter.fit([], rounds=1), try_faint=True)
    return _Decoding(y=trace.y, removed_trend=None, fitter=fitter, fit=fit)


def _refine(trace: PreparedTrace, decoding: _Decoding) -> tuple[_Decoding, Remainder]:
    """Measure the noise and decode again, in turn, until every trap is confirmed."""
    for passes_done in range(_MAX_PASSES):
        index, size = decoding.jumps()
        remainder = fit_noise_and_steps(
            trace,
            decoding.without_traps(),
            jump_index=index,
            jump_size=size,
            assumed=decoding.fitter.decoder.background,
        )
        kept = confirm_traps(decoding.fitter, decoding.fit, remainder.noise(), trace.min_variance)
        all_confirmed = len(kept) == len(decoding.fit.traps)
        if all_confirmed and (passes_done > 0 or _is_plain(decoding.fit, remainder)):
            return decoding, remainder
        decoding = _decode_again(trace, decoding, remainder, kept)
    rest, background = decoding.without_traps(), decoding.fitter.decoder.background
    index, _ = decoding.jumps()
    steps = fit_steps(trace.t, rest, index, background, allow_trend=True)
    return decoding, Remainder(rest, background, steps)


def _is_plain(fit: TrapFit, remainder: Remainder) -> bool:
    """Whether a trace holds only steps and white noise, so that one decoding is enough."""
    return (
        not fit.traps
        and not fit.history.glitch.any()
        and remainder.background.is_white
        and remainder.steps.trend is None
    )


def _decode_again(
    trace: PreparedTrace, last: _Decoding, remainder: Remainder, kept: list[int]
) -> _Decoding:
    """Decode with the traps in `kept`, the measured noise, and any clear trend taken out."""
    background, steps = remainder.background, remainder.steps
    all_confirmed = len(kept) == len(last.fit.traps)
    if not all_confirmed:  # what was no trap is noise
        rest = replace(last, fit=last.fit.only(kept)).without_traps()
        noise = rest - steps.signal(len(rest))
        background = fit_background(allan_curve(noise, trace.min_variance))
    y, removed_trend, segments = last.y, last.removed_trend, last.fitter.segments
    if steps.trend is not None and steps.trend_range > CLEAR_TREND * background.sigma:
        y = y - steps.trend
        removed_trend = _sum_of_trends(removed_trend, steps.trend)
        segments = segment(trace.t, y, background.sigma**2)
    glitches = _count_glitches(last.fitter.decoder, last.fit)
    fitter = TrapFitter(Decoder(trace.t, segments, background, glitches))
    fit = fitter.fit([last.fit.traps[k] for k in kept], rounds=2)
    if all_confirmed:
        fit = add_traps(fitter, fit, try_faint=False)
    return _Decoding(y=y, removed_trend=removed_trend, fitter=fitter, fit=fit)


def _count_glitches(decoder: Decoder, fit: TrapFit) -> GlitchRates:
    """How often a decoded trace has spikes, and samples caught in a step."""
    history, mean = fit.history, decoder.segments.mean
    change = np.diff(mean, prepend=mean[0], append=mean[-1])
    change_in, change_out = change[:-1], change[1:]
    is_between = change_in * change_out > 0
    has_step = (np.diff(history.state, prepend=history.state[0]) != 0) | history.jump
    is_large = np.abs(change_in) > _LARGE_STEP * decoder.sigma
    is_late = decoder.jump_cost > _LATE_JUMP_COST

    samples = int(decoder.segments.edges[-1])
    spikes = int(np.count_nonzero(history.glitch & ~is_between))
    halfway = int(np.count_nonzero(is_late & history.glitch & is_between))
    large_steps = int(np.count_nonzero(is_late & has_step & is_large))
    return GlitchRates(
        spike=(spikes + _PRIOR_SPIKES) / samples,
        halfway=min((halfway + _PRIOR_HALFWAY) / (max(large_steps, halfway) + 1), _MAX_HALFWAY),
    )


def _sum_of_trends(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return first + second
