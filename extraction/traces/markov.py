"""The default method: change points, then a factorial hidden Markov model, then tests."""

from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.extraction.traces.allan import allan_curve
from trapcard.extraction.traces.background import (
    Background,
    fit_background,
    flicker_background,
)
from trapcard.extraction.traces.conditioning import PreparedTrace, prepare
from trapcard.extraction.traces.decoder import Decoder, GlitchRates
from trapcard.extraction.traces.describe import describe, describe_ramp
from trapcard.extraction.traces.results import Decomposition
from trapcard.extraction.traces.search import add_traps, confirm_traps
from trapcard.extraction.traces.segments import Segments, segment
from trapcard.extraction.traces.smooth import find_ramp
from trapcard.extraction.traces.steps import (
    MAX_STEPS,
    Steps,
    clear_of,
    detection_limit,
    fit_steps,
    on_slope,
    relocate,
)
from trapcard.extraction.traces.traps import TrapFit, TrapFitter

_CLEAR_TREND = 3.0
#: Where a jump costs more than this (a chance of 1 in 400 per sample), two real steps in a row are
#: unlikely. Earlier, they are as likely as one step caught half-way. Chosen.
_LATE_JUMP_COST = 6.0
#: Only a step of this many sigma can show a sample half-way. Chosen.
_LARGE_STEP = 4.0
#: Added to the counts of spikes and of half-way samples, so that neither rate is zero. Chosen.
_PRIOR_SPIKES, _PRIOR_HALFWAY = 0.5, 0.003
#: The cap on the chance of a half-way sample, which keeps it short of certainty. Chosen.
_MAX_HALFWAY = 0.9


def _without_traps(y: Array, segments: Segments, solution: TrapFit) -> Array:
    """The trace less its traps, with ignored samples replaced by a neighbour."""
    rest = y - np.repeat(solution.level, np.diff(segments.edges))
    for i in segments.edges[:-1][solution.history.glitch].tolist():
        rest[i] = rest[i - 1] if i else rest[1]
    return rest


def _jumps(segments: Segments, solution: TrapFit) -> tuple[Index, Array]:
    """Where the history jumps, and by how much; the largest, if there are too many."""
    where = np.flatnonzero(solution.history.jump)
    rest = segments.mean - solution.level
    size = rest[where] - rest[where - 1 - solution.history.glitch[where - 1]]
    largest = np.sort(np.argsort(-np.abs(size))[:MAX_STEPS])
    return segments.edges[where[largest]], size[largest]


def _noise_and_steps(
    trace: PreparedTrace, rest: Array, index: Index, size: Array, first: Background
) -> tuple[Background, Steps]:
    """Measure the noise with only undoubted steps removed, so that it cannot talk itself down."""
    count = len(rest)
    sloping = on_slope(rest, index, size, first.sigma)
    sloping &= sloping.sum() >= 3
    index, size = index[~sloping], size[~sloping]
    sure = (np.abs(size) > 8 * first.sigma) | ((size > 0).all() and len(size) < count / 100)
    steps = Steps(index[sure], size[sure], size[sure], None)
    if sloping.any():
        steps = fit_steps(trace.t, rest, index[:0], first, smooth=True)
    for _ in range(3):
        # A slight trend may be 1/f noise, and stays in.
        known = steps.signal(count, steps.swing > _CLEAR_TREND * first.sigma)
        background = fit_background(allan_curve(rest - known, trace.min_variance))
        earlier, steps = steps, fit_steps(trace.t, rest, index, background, smooth=True)
        settled = steps.swing < 2 * earlier.swing + _CLEAR_TREND * first.sigma
        if settled and np.array_equal(earlier.index, steps.index):
            break
    return background, steps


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


def decompose(t: Array, signal: Array) -> Decomposition:
    """Find the defects of a trace that rises as its device recovers."""
    trace = prepare(t, signal)
    count = len(trace.y)
    if ramp := find_ramp(trace.y):
        index, scatter = ramp.step_index, ramp.increment
        steps = fit_steps(trace.t, trace.y, index, Background(scatter**2 / 16), smooth=True)
        return describe_ramp(trace, steps, 6 * scatter)
    background = flicker_background(allan_curve(trace.y, trace.min_variance))
    segments = segment(trace.t, trace.y, background.sigma**2)
    search = TrapFitter(Decoder(trace.t, segments, background, GlitchRates(3e-4, 0.01)))
    solution = add_traps(search, search.fit([], 1), try_faint=True)
    y, trend = trace.y, None
    for attempt in range(3):
        rest = _without_traps(y, segments, solution)
        background, steps = _noise_and_steps(trace, rest, *_jumps(segments, solution), background)
        kept = confirm_traps(search, solution, rest - steps.signal(count), trace.min_variance)
        plain = not (solution.traps or len(background.taus) or solution.history.glitch.any())
        if len(kept) == len(solution.traps) and (attempt or (plain and steps.trend is None)):
            break
        odds, traps = _count_glitches(search.decoder, solution), [solution.traps[k] for k in kept]
        trusted = len(kept) == len(solution.traps)
        if not trusted:
            # What was no trap is noise.
            rest = _without_traps(y, segments, solution.only(kept)) - steps.signal(count)
            background = fit_background(allan_curve(rest, trace.min_variance))
        if steps.trend is not None and steps.swing > _CLEAR_TREND * background.sigma:
            y, trend = y - steps.trend, steps.trend + (0 if trend is None else trend)
            segments = segment(trace.t, y, background.sigma**2)
        search = TrapFitter(Decoder(trace.t, segments, background, odds))
        solution = search.fit(traps, 2)
        if trusted:
            solution = add_traps(search, solution, try_faint=False)
    else:
        rest = _without_traps(y, segments, solution)
        steps = fit_steps(trace.t, rest, _jumps(segments, solution)[0], background, smooth=True)
    index = relocate(rest if steps.trend is None else rest - steps.trend, steps)
    total = (0.0 if trend is None else trend) + (0.0 if steps.trend is None else steps.trend)
    if np.ptp(total) > _CLEAR_TREND * background.sigma:
        index = index[clear_of(steps, np.asarray(total), detection_limit(trace.t, background))]
    if not np.array_equal(index, steps.index):
        steps = fit_steps(trace.t, rest, index, background, smooth=steps.trend is not None)
    noise = rest - steps.signal(count)
    if trend is not None:
        steps = replace(steps, trend=trend + (0 if steps.trend is None else steps.trend))
    return describe(trace, search, solution, steps, background, noise)
