"""Finds the set of two-state traps: propose an amplitude, decode, keep it if the cost falls."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.traces.beam import COUPLING
from trapcard.extraction.traces.compiled import kernel
from trapcard.extraction.traces.decoder import Decoder, GlitchRates, History
from trapcard.extraction.traces.dwell import Trap, classify_intervals, fit_rates

MAX_TRAPS = 7
#: The cost of a trap's three parameters.
TRAP_COST = 7.0


@kernel
def _count(state: Index, length: Array, gap_class: Index, pace_class: Index, counts: Array) -> None:
    for i in range(len(state)):
        for k in range(len(counts)):
            side = state[i] >> k & 1
            counts[k, pace_class[i], side, side] += length[i] - 1
            counts[k, gap_class[i], state[max(i - 1, 0)] >> k & 1, side] += i > 0


@kernel
def _runs(
    state: Index, jump: Mask, skip: Mask, length: Array, mean: Array
) -> tuple[Index, Array, Array]:
    """Stretches with no event: the first segment, length and mean of each."""
    first, size, total = np.zeros_like(state), np.zeros(len(state)), np.zeros(len(state))
    run = -1
    for i in range(len(state)):
        if not skip[i]:
            if run < 0 or jump[i] or state[i] != state[first[run]]:
                run += 1
                first[run] = i
            size[run] += length[i]
            total[run] += length[i] * mean[i]
    return first[: run + 1], size[: run + 1], total[: run + 1] / size[: run + 1]


@kernel
def _normal_equations(
    state: Index, jump: Mask, mean: Array, variance: Array, amplitudes: Array
) -> tuple[Array, Array]:
    """For corrections to the amplitudes, from the differences between neighbouring runs."""
    count = len(amplitudes)
    gram, pull, flips = np.zeros((count, count)), np.zeros(count), np.zeros(count)
    for k in range(count):
        gram[k, k] = 4 / amplitudes[k] ** 2
    for i in range(1, len(state)):
        miss = change = mean[i] - mean[i - 1]
        weight = (not jump[i]) / (variance[i] + variance[i - 1] + (COUPLING * change) ** 2)
        for k in range(count):
            flips[k] = (state[i] >> k & 1) - (state[i - 1] >> k & 1)
            miss -= flips[k] * amplitudes[k]
        for k in range(count):
            pull[k] += weight * flips[k] * miss
            for j in range(count):
                gram[k, j] += weight * flips[k] * flips[j]
    return gram, pull


@dataclass(frozen=True)
class Solution:
    """Traps, their history, and the standard error of each amplitude."""

    traps: list[Trap]
    history: History
    errors: Array

    @cached_property
    def bits(self) -> Array:
        """The states as [trap, segment]."""
        return ((self.history.state >> np.arange(len(self.traps))[:, None]) & 1).astype(float)

    @cached_property
    def level(self) -> Array:
        """The traps' summed signal in each segment."""
        return np.asarray(np.array([trap.amplitude for trap in self.traps]) @ self.bits)

    def only(self, kept: list[int]) -> "Solution":
        """The same history, for some of the traps."""
        state = (2.0 ** np.arange(len(kept)) @ self.bits[kept]).astype(np.intp)
        history = replace(self.history, state=state)
        return Solution([self.traps[k] for k in kept], history, self.errors[kept])


class TrapSearch:
    """The search on one segmented trace."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder, self.segments = decoder, decoder.segments
        classes = classify_intervals(np.concatenate([self.segments.gap, self.segments.spacing]))
        label, self.steps = classes.label, classes.interval
        self.gap_class, self.pace_class = np.split(label, 2)
        ends = np.cumsum(self.segments.length * self.segments.spacing)
        self.start, self.duration = np.append(0.0, ends[:-1]), float(ends[-1])

    def counts(self, history: History, traps: int) -> Array:
        """Transitions between samples, as [trap, class, from, to]."""
        counts = np.zeros((traps, len(self.steps), 2, 2))
        _count(history.state, self.segments.length, self.gap_class, self.pace_class, counts)
        return counts

    def path_cost(self, trap: Trap, counts: Array) -> float:
        """The cost of stating when a trap switched."""
        total = trap.emission_rate + trap.capture_rate
        leave = np.outer(
            -np.expm1(-total * self.steps) / total, [trap.emission_rate, trap.capture_rate]
        ).clip(1e-300)
        moved, stayed = counts[:, [0, 1], [1, 0]], counts[:, [0, 1], [0, 1]]
        return float(-np.sum(moved * np.log(leave) + stayed * np.log1p(-leave)))

    def refit(self, traps: list[Trap], history: History) -> Solution:
        """Re-estimate amplitudes and rates from a history. Traps that never switch are dropped."""
        solution = Solution(traps, history, np.zeros(len(traps)))
        switching = int(np.bitwise_or.reduce(history.state ^ history.state[0]))
        if switching != 2 ** len(traps) - 1:
            solution = solution.only([k for k in range(len(traps)) if switching >> k & 1])
        if not solution.traps:
            return solution
        history, segments = solution.history, self.segments
        amplitudes = np.array([trap.amplitude for trap in solution.traps])
        first, length, mean = _runs(
            history.state, history.jump, history.glitch, segments.length, segments.mean
        )
        variance = self.decoder.background.allan(length)
        gram, pull = _normal_equations(
            history.state[first], history.jump[first], mean, variance, amplitudes
        )
        inverse = np.linalg.inv(gram)
        found = np.maximum(amplitudes + inverse @ pull, 0.3 * amplitudes)
        fitted = [
            Trap(amplitude, *fit_rates(counts, self.steps))
            for amplitude, counts in zip(
                found.tolist(), self.counts(history, len(found)), strict=True
            )
        ]
        # Each run serves in two differences, so they count as half as many.
        return Solution(fitted, history, np.sqrt(2 * inverse.diagonal()))

    def settle(self, traps: list[Trap], rounds: int = 4) -> Solution:
        """Decode and refit in turn, until the parameters stop moving."""
        for _ in range(rounds):
            solution = self.refit(traps, self.decoder.decode(traps))
            moved = len(solution.traps) != len(traps) or any(
                abs(new.amplitude - old.amplitude) > max(error, 0.01 * old.amplitude)
                or max(
                    abs(math.log(new.emission_rate / old.emission_rate)),
                    abs(math.log(new.capture_rate / old.capture_rate)),
                )
                > 0.4
                for new, old, error in zip(solution.traps, traps, solution.errors, strict=True)
            )
            traps = solution.traps
            if not moved:
                break
        return solution

    def propose(self, solution: Solution, avoid: list[float], faint: bool) -> Trap | None:
        """The amplitude that best explains the jumps, or with `faint` all steps, that remain."""
        segments, history = self.segments, solution.history
        if not (faint or history.jump.any()):
            return None
        # A lone sample may be a spike, or half-way through a step.
        kept = np.flatnonzero((segments.length > 1) & ~history.glitch)
        step = np.diff((segments.mean - solution.level)[kept])
        variance = self.decoder.variance[kept]
        variance = variance[1:] + variance[:-1] + (2 * COUPLING * step) ** 2
        size, worth = np.abs(step), np.minimum(step * step / (2 * variance), 16.0) * faint
        worth[np.diff(np.cumsum(history.jump)[kept]) > 0] = 16.0
        clear = worth > 6
        size, worth, variance, down = size[clear], worth[clear], variance[clear], step[clear] < 0
        if not down.any():
            return None
        trials = np.sort(size[down])[:: down.sum() // 48 + 1]
        some = slice(None, None, len(size) // 2000 + 1)
        match = (worth[some] - 6 - (size[some] - trials[:, None]) ** 2 / (2 * variance[some])).clip(
            0
        )
        downs, ups = match @ down[some], match @ ~down[some]
        score = (downs + np.minimum(ups, downs + 10)) * (some.step or 1)
        for amplitude in avoid:
            score[np.abs(trials / amplitude - 1) < 0.2] = 0
        best = int(np.argmax(score))
        if score[best] < (25 if faint else 9):
            return None
        weight = match[best] / variance[some]
        # The time from each such step to the next tells which state is the shorter-lived.
        falls, when = down[some][weight > 0], self.start[kept[1:]][clear][some][weight > 0]
        spans = np.bincount(~falls, np.diff(when, append=self.duration), 2) + 0.02 * self.duration
        spans[int(falls[0])] += when[0]
        up, down_rate = len(falls) * (some.step or 1) / 2 / spans
        return Trap(float(weight @ size[some] / weight.sum()), float(up), float(down_rate))

    def grow(self, solution: Solution, faint: bool) -> Solution:
        """Add traps for as long as they pay, then drop those that later ones made needless.

        Clear jumps are explained first. Then, with `faint`, one try goes to the lesser steps.
        """
        refused: list[float] = []
        added, settled = 0, True
        for _ in range(3 * MAX_TRAPS):
            if len(solution.traps) == MAX_TRAPS:
                break
            trap = self.propose(solution, refused, False) if len(refused) < 3 else None
            clear = trap is not None
            if not (trap := trap or (self.propose(solution, refused, True) if faint else None)):
                break
            if not settled:  # what seems left over may only be the last trap's rough first fit
                solution, settled = self.settle(solution.traps, 2), True
                continue
            trial = self.settle([*solution.traps, trap], 1)
            gain = solution.history.cost - trial.history.cost
            if -20 < gain < 30 and len(trial.traps) > len(solution.traps):
                trial = self.settle(trial.traps, 3)
            if trial.history.cost < solution.history.cost - TRAP_COST:
                solution, added, settled = trial, added + 1, gain < 30
            else:
                refused.append(trap.amplitude)
                faint = faint and clear
        for k in reversed(range(len(solution.traps)) if added > 1 else ()):
            if k < len(solution.traps) and self._suspect(solution, k):
                trial = self.settle(solution.traps[:k] + solution.traps[k + 1 :], 2)
                if trial.history.cost < solution.history.cost + TRAP_COST:
                    solution = trial
        return solution

    def _suspect(self, solution: Solution, k: int) -> bool:
        """Whether a trap switches seldom, or mostly together with another."""
        flips = np.abs(np.diff(solution.bits))
        own = flips[k] > 0
        return bool(own.sum() < 5 or np.mean(flips[:, own].sum(axis=0) > 1) > 0.4)

    def odds(self, solution: Solution) -> GlitchRates:
        """How often this trace has spikes, and samples caught in a step."""
        history, mean = solution.history, self.segments.mean
        change = np.diff(mean, prepend=mean[0], append=mean[-1])
        between = change[:-1] * change[1:] > 0
        events = (np.diff(history.state, prepend=history.state[0]) != 0) | history.jump
        # Early on, two real steps in a row are as likely as one caught half-way.
        late = self.decoder.jump_cost > 6
        large = np.sum(late & events & (np.abs(change[:-1]) > 4 * self.decoder.sigma))
        spikes, halves = np.sum(history.glitch & ~between), np.sum(late & history.glitch & between)
        halfway = min((halves + 0.003) / (max(large, halves) + 1), 0.9)
        return GlitchRates(float((spikes + 0.5) / self.segments.edges[-1]), float(halfway))
