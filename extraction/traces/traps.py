"""Fits a given set of two-state traps to a segmented trace.

Decoding the traps' history and estimating their parameters from that history take turns (Viterbi
training). Costs are minus natural logarithms of probabilities. Index 0 of a state is the low
current, and 1 the high one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.common.compiled import kernel
from trapcard.extraction.traces.beam import COUPLING
from trapcard.extraction.traces.decoder import Decoder, History
from trapcard.extraction.traces.dwell import (
    TINY,
    Trap,
    classify_intervals,
    fit_rates,
    times_left,
    times_stayed,
)
from trapcard.extraction.traces.segments import Segments

#: An amplitude's prior is normal around its last value, with this relative standard deviation.
#: It is loose, and only keeps the equations solvable if two traps always switch together.
_AMPLITUDE_PRIOR = 0.5
#: One refit leaves at least this share of an amplitude, which thus stays positive. Chosen.
_MIN_AMPLITUDE_SHARE = 0.3
#: A fit has converged when no amplitude moves by more than its error or this share of itself,
#: and no rate by more than this in its natural logarithm (a factor of 1.5). Both are chosen.
_AMPLITUDE_TOLERANCE, _LOG_RATE_TOLERANCE = 0.01, 0.4


@dataclass(frozen=True)
class TrapFit:
    """A set of traps, fitted to a trace.

    Attributes
    ----------
    traps : their amplitudes and rates
    history : their state in each segment
    errors : the standard error of each amplitude [normalised signal]
    """

    traps: list[Trap]
    history: History
    errors: Array

    @cached_property
    def states(self) -> Array:
        """1 where a trap is high and 0 where it is low, as [trap, segment]."""
        trap_numbers = np.arange(len(self.traps))[:, None]
        return ((self.history.state >> trap_numbers) & 1).astype(float)

    @cached_property
    def level(self) -> Array:
        """The traps' summed signal in each segment."""
        amplitudes = np.array([trap.amplitude for trap in self.traps])
        return np.asarray(amplitudes @ self.states)

    def only(self, kept: list[int]) -> "TrapFit":
        """The same history, for some of the traps."""
        bit_values = 2.0 ** np.arange(len(kept))
        state = (bit_values @ self.states[kept]).astype(np.intp)
        return TrapFit(
            traps=[self.traps[k] for k in kept],
            history=replace(self.history, state=state),
            errors=self.errors[kept],
        )


class TrapFitter:
    """Fits any set of traps to the trace of one decoder.

    Attributes
    ----------
    decoder, segments : the decoder, and its segmented trace
    start_times : when each segment starts, not counting pauses in the record [s]
    duration : the trace's length on the same clock [s]
    """

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.segments = segments = decoder.segments
        classes = classify_intervals(np.concatenate([segments.gap, segments.spacing]))
        self._intervals = classes.interval
        self._gap_class, self._spacing_class = classes.label.reshape(2, -1)
        end_times = np.cumsum(segments.length * segments.spacing)
        self.start_times = np.append(0.0, end_times[:-1])
        self.duration = float(end_times[-1])

    def fit(self, traps: list[Trap], rounds: int) -> TrapFit:
        """Starting from `traps`, decode and refit in turn until they converge or `rounds` end."""
        for _ in range(rounds):
            fit = self._refit(traps, self.decoder.decode(traps))
            if _has_converged(fit, before=traps):
                break
            traps = fit.traps
        return fit

    def transition_counts(self, fit: TrapFit) -> Array:
        """Transitions from each sample to the next, as [trap, class of interval, from, to]."""
        counts = np.zeros((len(fit.traps), len(self._intervals), 2, 2))
        _count_transitions(
            counts,
            state=fit.history.state,
            length=self.segments.length,
            gap_class=self._gap_class,
            spacing_class=self._spacing_class,
        )
        return counts

    def switching_cost(self, trap: Trap, counts: Array) -> float:
        """Minus the log-probability of one trap's history, given as its `transition_counts`."""
        mixed = -np.expm1(-trap.total_rate * self._intervals) / trap.total_rate
        chance_to_leave = np.outer(mixed, [trap.emission_rate, trap.capture_rate]).clip(TINY)
        leaving = times_left(counts) * np.log(chance_to_leave)
        staying = times_stayed(counts) * np.log1p(-chance_to_leave)
        return float(-np.sum(leaving + staying))

    def _refit(self, traps: list[Trap], history: History) -> TrapFit:
        """Estimate amplitudes and rates from a history. Traps that never switch are dropped."""
        fit = _drop_idle_traps(TrapFit(traps, history, errors=np.zeros(len(traps))))
        if not fit.traps:
            return fit
        amplitudes, errors = self._fit_amplitudes(fit)
        fitted = []
        for amplitude, counts in zip(amplitudes.tolist(), self.transition_counts(fit), strict=True):
            emission_rate, capture_rate = fit_rates(counts, self._intervals)
            fitted.append(Trap(amplitude, emission_rate, capture_rate))
        return TrapFit(fitted, fit.history, errors)

    def _fit_amplitudes(self, fit: TrapFit) -> tuple[Array, Array]:
        """Amplitudes and their errors, by weighted least squares on the steps between runs.

        Steps are used, and not levels, so that a wandering baseline drops out. The problem is
        linear and is solved many times for each trace, so it is not handed to lmfit.
        """
        history = fit.history
        amplitudes = np.array([trap.amplitude for trap in fit.traps])
        first_segment, length, mean = _merge_into_runs(history, self.segments)
        matrix, right_side = (
            np.diag((_AMPLITUDE_PRIOR * amplitudes) ** -2),
            np.zeros(len(amplitudes)),
        )
        _add_normal_equations(
            matrix,
            right_side,
            amplitudes,
            state=history.state[first_segment],
            jump=history.jump[first_segment],
            mean=mean,
            variance=self.decoder.background.allan(length),
        )
        covariance = np.linalg.inv(matrix)
        corrected = amplitudes + covariance @ right_side
        # Each run serves in two differences, so they count as half as many.
        errors = np.sqrt(2 * covariance.diagonal())
        return np.maximum(corrected, _MIN_AMPLITUDE_SHARE * amplitudes), errors


def _drop_idle_traps(fit: TrapFit) -> TrapFit:
    """The fit without the traps that never switch."""
    state = fit.history.state
    changed_bits = int(np.bitwise_or.reduce(state ^ state[0]))
    switching = [k for k in range(len(fit.traps)) if changed_bits >> k & 1]
    return fit if len(switching) == len(fit.traps) else fit.only(switching)


def _has_converged(fit: TrapFit, before: list[Trap]) -> bool:
    """Whether a refit left every trap nearly as it was."""
    if len(fit.traps) != len(before):
        return False
    for new, old, error in zip(fit.traps, before, fit.errors, strict=True):
        if abs(new.amplitude - old.amplitude) > max(error, _AMPLITUDE_TOLERANCE * old.amplitude):
            return False
        ratios = (new.emission_rate / old.emission_rate, new.capture_rate / old.capture_rate)
        if any(abs(math.log(ratio)) > _LOG_RATE_TOLERANCE for ratio in ratios):
            return False
    return True


@kernel
def _count_transitions(
    counts: Array, state: Index, length: Array, gap_class: Index, spacing_class: Index
) -> None:
    """Add the transitions within and into each segment to `counts` [trap, class, from, to]."""
    for i in range(len(state)):
        for trap in range(len(counts)):
            now = state[i] >> trap & 1
            counts[trap, spacing_class[i], now, now] += length[i] - 1
            if i > 0:
                before = state[i - 1] >> trap & 1
                counts[trap, gap_class[i], before, now] += 1


def _merge_into_runs(history: History, segments: Segments) -> tuple[Index, Array, Array]:
    """Join segments with no event between them. Gives each run's first segment, length and mean."""
    kept = (~history.glitch).nonzero()[0]
    state, length = history.state[kept], segments.length[kept]
    starts_run = history.jump[kept]
    starts_run[:1] = True
    starts_run[1:] |= state[1:] != state[:-1]
    first = starts_run.nonzero()[0]
    samples = np.add.reduceat(length, first)
    return kept[first], samples, np.add.reduceat(length * segments.mean[kept], first) / samples


@kernel
def _add_normal_equations(
    matrix: Array,
    right_side: Array,
    amplitudes: Array,
    state: Index,
    jump: Mask,
    mean: Array,
    variance: Array,
) -> None:
    """Add each step to the equations for corrections to the amplitudes. The rest is per run."""
    traps = len(amplitudes)
    direction = np.empty(traps)  # +1 for a trap that rises into this run, -1 for one that falls
    for i in range(1, len(state)):
        if jump[i]:  # a jump may have any size, so this step says nothing of the traps
            continue
        change = mean[i] - mean[i - 1]
        weight = 1 / (variance[i] + variance[i - 1] + (COUPLING * change) ** 2)
        residual = change
        for k in range(traps):
            direction[k] = (state[i] >> k & 1) - (state[i - 1] >> k & 1)
            residual -= direction[k] * amplitudes[k]
        for k in range(traps):
            right_side[k] += weight * direction[k] * residual
            for j in range(traps):
                matrix[k, j] += weight * direction[k] * direction[j]
