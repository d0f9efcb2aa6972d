"""Splits what is left of a trace without its traps into one-off steps, a trend and noise."""

from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.traces.allan import allan_curve
from trapcard.extraction.traces.background import Background, fit_background
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.smooth import RISING_SLOPE
from trapcard.extraction.traces.steps import Steps, detection_limit, fit_steps

#: A trend is clear if it spans this many sigma. A slighter one may be 1/f noise. Chosen.
CLEAR_TREND = 3.0
#: A jump of this many sigma is a step, whatever the noise turns out to be. Chosen.
_SURE_JUMP = 8.0
#: Noise goes both ways, so jumps that all rise are steps too, if there are more than this many
#: samples for each. Chosen.
_SAMPLES_PER_JUMP = 100
#: The most turns between fitting the noise and fitting the steps, which bounds the work.
_MAX_ROUNDS = 3
#: The slope around a jump is the median over this many samples on each side. Chosen.
_SLOPE_REACH = 7
#: A step stands out of a slope if it is this many times the rise per sample. Chosen.
_STEP_OVER_SLOPE = 8.0
#: It takes this many jumps on slopes to show that the decoder has followed a smooth rise. Chosen.
_MIN_JUMPS_ON_SLOPE = 3
#: A step below this size, about two sigma, is hard to place. It is sought within the first of these
#: numbers of samples, and a larger one within the second. All three are chosen.
_SMALL_STEP = 2.0
_SMALL_STEP_REACH, _LARGE_STEP_REACH = 400, 40


@dataclass(frozen=True)
class Remainder:
    """A trace without its traps.

    Attributes
    ----------
    y : its samples [normalised signal]
    background : the model of its noise
    steps : its one-off steps and its trend
    """

    y: Array
    background: Background
    steps: Steps

    def noise(self) -> Array:
        """The samples that no part of the fit explains, up to a constant."""
        return self.y - self.steps.signal(len(self.y))


def fit_noise_and_steps(
    trace: PreparedTrace, y: Array, *, jump_index: Index, jump_size: Array, assumed: Background
) -> Remainder:
    """Fit the noise and test the decoder's jumps against it, in turn.

    The noise is first measured with only the sure steps removed. Removing false steps would make
    it seem lower, and so confirm them.

    Parameters
    ----------
    trace : gives the times, and the lowest credible variance
    y : the trace without its traps [normalised signal]
    jump_index, jump_size : the first sample after each decoded jump, and its size
    assumed : the noise under which the trace was decoded
    """
    on_slope = _is_on_slope(y, jump_index, jump_size, assumed.sigma)
    if np.count_nonzero(on_slope) >= _MIN_JUMPS_ON_SLOPE:
        jump_index = jump_index[~on_slope]
        no_steps = np.empty(0, dtype=np.intp)
        steps = fit_steps(trace.t, y, no_steps, assumed, allow_trend=True)
    else:
        steps = _sure_steps(jump_index, jump_size, sigma=assumed.sigma, samples=len(y))
    clear_range = CLEAR_TREND * assumed.sigma
    for _ in range(_MAX_ROUNDS):
        known = steps.signal(len(y), with_trend=steps.trend_range > clear_range)
        background = fit_background(allan_curve(y - known, trace.min_variance))
        earlier = steps
        steps = fit_steps(trace.t, y, jump_index, background, allow_trend=True)
        trend_has_settled = steps.trend_range < 2 * earlier.trend_range + clear_range
        if trend_has_settled and np.array_equal(earlier.index, steps.index):
            break
    return Remainder(y, background, steps)


def _is_on_slope(y: Array, index: Index, size: Array, sigma: float) -> Mask:
    """Which jumps are merely part of a rise that goes on from sample to sample around them."""
    around = np.clip(index[:, None] + np.arange(-_SLOPE_REACH, _SLOPE_REACH), 0, len(y) - 1)
    increments = np.sort(y[around[:, 1:]] - y[around[:, :-1]])
    slope = increments[:, _SLOPE_REACH - 1]  # the median
    return np.asarray((slope > RISING_SLOPE * sigma) & (np.abs(size) < _STEP_OVER_SLOPE * slope))


def _sure_steps(index: Index, size: Array, *, sigma: float, samples: int) -> Steps:
    """The jumps that cannot be noise. Their errors are not known yet."""
    is_staircase = np.all(size > 0) and len(size) < samples / _SAMPLES_PER_JUMP
    if not is_staircase:
        is_sure = np.abs(size) > _SURE_JUMP * sigma
        index, size = index[is_sure], size[is_sure]
    return Steps(index=index, size=size, error=np.full(len(size), np.nan), trend=None)


def place_steps(t: Array, remainder: Remainder, whole_trend: Array | None) -> Remainder:
    """Move each step to its best sample, drop those that are a misfit of the trend, and refit.

    Parameters
    ----------
    t : the time of each sample [s]
    remainder : the fit so far
    whole_trend : the remainder's trend, plus any that was taken out of the trace before
    """
    y, background, steps = remainder.y, remainder.background, remainder.steps
    index = _best_samples(y if steps.trend is None else y - steps.trend, steps)
    if whole_trend is not None and np.ptp(whole_trend) > CLEAR_TREND * background.sigma:
        slope = np.abs(whole_trend[steps.index] - whole_trend[steps.index - 1])
        needed = np.maximum(detection_limit(t, background), _STEP_OVER_SLOPE * slope)
        index = index[np.abs(steps.size) > needed]
    if np.array_equal(index, steps.index):
        return remainder
    steps = fit_steps(t, y, index, background, allow_trend=steps.trend is not None)
    return replace(remainder, steps=steps)


def _best_samples(y: Array, steps: Steps) -> Index:
    """The least-squares place of each step between its neighbours, given its size.

    For a step up, that is where the running sum of the samples less the middle level is lowest.
    """
    index = np.concatenate([[0], steps.index, [len(y)]])
    for k, size in enumerate(steps.size, start=1):
        reach = _SMALL_STEP_REACH if abs(size) < _SMALL_STEP else _LARGE_STEP_REACH
        start = max(index[k - 1], index[k] - reach)
        stop = min(index[k + 1], index[k] + reach)
        window = y[start:stop]
        level_before = (window.sum() - size * (stop - index[k])) / (stop - start)
        middle = level_before + size / 2
        index[k] = start + 1 + np.argmin(np.cumsum(window[:-1] - middle) * np.sign(size))
    return index[1:-1]
