"""Turns a fitted trace into defects in the signal's own unit, with their errors and flags."""

import math
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.dwell import Trap, refine_trap
from trapcard.extraction.traces.flags import (
    AT_EDGE,
    CROWDED,
    FEW_TRANSITIONS,
    LIKE_TRAP,
    NEAR_LIMIT,
    TOO_FAST,
)
from trapcard.extraction.traces.remainder import Remainder
from trapcard.extraction.traces.results import Decomposition, Defect, Trend
from trapcard.extraction.traces.search import MAX_TRAPS
from trapcard.extraction.traces.steps import Steps, detection_limit
from trapcard.extraction.traces.traps import TrapFit, TrapFitter

#: With fewer transitions a trap is flagged: a mean of under three dwells is uncertain by over 58%.
MIN_TRANSITIONS = 6
#: A trap is flagged if the sampling interval exceeds this share of its correlation time. Chosen.
FAST_MIXING = 0.5
#: The cap on that share for one transition, so that a pause in the record does not dominate it.
_MAX_MIXING = 3.0
#: A dwell of n samples is seen if n (amplitude / sigma)^2 exceeds about this, which is 4.5 sigma.
_VISIBLE_DWELL = 20.0
#: A trap is refined if it is below this many sigma, has this many transitions, and noise hides
#: more than this share of its dwells. All three are chosen.
_REFINE_BELOW, _REFINE_TRANSITIONS, _REFINE_HIDDEN = 8.0, 10, 0.03
#: Refinement takes more rounds once this share of the dwells is hidden. All three are chosen.
_MANY_HIDDEN, _FEW_ROUNDS, _MANY_ROUNDS = 0.3, 2, 6
#: This share of what refinement changes is added to a parameter's error. Chosen.
_CORRECTION_ERROR = 0.3
#: Noise moves a step by the first of these times (sigma / size)^2 samples. That dies out as
#: exp(-(size / sigma)^2 / the second), once single samples show the step. Both are chosen.
_BLUR_SAMPLES, _BLUR_DECAY = 5.0, 16.0
#: Two sizes are alike within this many standard errors plus this share of the larger. Chosen.
_ALIKE_SIGMAS, _ALIKE_SHARE = 3.0, 0.05
#: A pair of steps fewer than this many samples apart is a spike, and no trap. Chosen.
_MIN_DWELL_SAMPLES = 4
#: A step up is reported, with a flag, down to this share of the detection limit. Chosen.
_REPORTED_SHARE = 0.47


def describe(
    trace: PreparedTrace,
    fitter: TrapFitter,
    fit: TrapFit,
    remainder: Remainder,
    *,
    trend: Array | None,
) -> Decomposition:
    """The result for a decoded trace. `trend` is its whole smooth part [normalised signal]."""
    sigma = remainder.background.sigma
    limit = detection_limit(trace.t, remainder.background)
    trap_sizes = [
        _Size(trap.amplitude, error) for trap, error in zip(fit.traps, fit.errors, strict=True)
    ]
    defects = _one_off_defects(trace, remainder.steps, trap_sizes, sigma=sigma, limit=limit)
    defects += _rtn_defects(trace, fitter, fit, remainder)
    return Decomposition(
        defects=tuple(sorted(defects, key=report_order)),
        noise=sigma * trace.scale,
        limit=limit * trace.scale,
        hum=trace.hum,
        spikes=int(np.count_nonzero(fit.history.glitch)),
        trend=_scaled_trend(trace, trend),
    )


def describe_ramp(trace: PreparedTrace, steps: Steps, limit: float) -> Decomposition:
    """The result for a trace that is mostly a smooth recovery. `limit` is normalised."""
    sigma = float(np.std(trace.y - steps.signal(len(trace.y))))
    return Decomposition(
        defects=tuple(_one_off_defects(trace, steps, trap_sizes=[], sigma=sigma, limit=limit)),
        noise=sigma * trace.scale,
        limit=limit * trace.scale,
        trend=_scaled_trend(trace, steps.trend),
    )


def report_order(defect: Defect) -> tuple[str, float]:
    """BTI defects by time, then RTN traps from the largest down."""
    return defect.kind, -defect.amplitude.value if defect.kind == "rtn" else defect.time.value


def _scaled_trend(trace: PreparedTrace, trend: Array | None) -> Trend | None:
    if trend is None:
        return None
    return Trend(trace.t, change=(trend - trend[0]) * trace.scale)


def _flags(applies: dict[str, bool]) -> tuple[str, ...]:
    return tuple(flag for flag in applies if applies[flag])


def midpoints(t: Array, index: Index) -> Array:
    """The times half-way between these samples and the ones before."""
    return (t[index] + t[index - 1]) / 2


def step_time(t: Array, index: int, *, size: float, sigma: float) -> Estimate:
    """The time [s] of a step just before a sample.

    Its error joins that of a uniform draw from the interval, 1 / sqrt(12), with the noise's blur.
    """
    blur = _BLUR_SAMPLES * (sigma / size) ** 2 * math.exp(-((size / sigma) ** 2) / _BLUR_DECAY)
    interval = float(t[index] - t[index - 1])
    return Estimate(float(t[index] + t[index - 1]) / 2, interval * math.hypot(12**-0.5, blur))


def _rtn_defects(
    trace: PreparedTrace, fitter: TrapFitter, fit: TrapFit, remainder: Remainder
) -> list[Defect]:
    """A defect for each decoded trap."""
    if not fit.traps:
        return []
    noise, sigma = remainder.noise(), remainder.background.sigma
    defects = []
    for decoded, states, error in zip(fit.traps, fit.states, fit.errors, strict=True):
        trap = _allow_for_hidden_dwells(trace.t, fitter, decoded, states, noise=noise, sigma=sigma)
        error = math.hypot(error, _CORRECTION_ERROR * (trap.amplitude - decoded.amplitude))
        change = np.diff(states)
        index = fitter.segments.edges[1:-1][change != 0]
        intervals = trace.t[index] - trace.t[index - 1]
        mixing = float(np.minimum(trap.total_rate * intervals, _MAX_MIXING).mean())
        captures, emissions = int(np.count_nonzero(change < 0)), int(np.count_nonzero(change > 0))
        flags = {
            FEW_TRANSITIONS: len(index) < MIN_TRANSITIONS,
            TOO_FAST: mixing > FAST_MIXING,
            CROWDED: len(fit.traps) == MAX_TRAPS,
        }
        defect = Defect(
            kind="rtn",
            time=step_time(trace.t, int(index[0]), size=decoded.amplitude, sigma=sigma),
            amplitude=Estimate(trap.amplitude * trace.scale, error * trace.scale),
            tau_c=_mean_dwell(trap.capture_rate, decoded.capture_rate, captures, mixing=mixing),
            tau_e=_mean_dwell(trap.emission_rate, decoded.emission_rate, emissions, mixing=mixing),
            flags=_flags(flags),
            high=bool(states[0]),
            switches=midpoints(trace.t, index),
        )
        defects.append(defect)
    return defects


def _allow_for_hidden_dwells(
    t: Array, fitter: TrapFitter, trap: Trap, states: Array, *, noise: Array, sigma: float
) -> Trap:
    """The trap, refitted sample by sample if noise hides enough of its short dwells to matter."""
    signal_to_noise = trap.amplitude / sigma
    rate_per_sample = trap.total_rate * fitter.duration / len(noise)
    hidden_share = rate_per_sample * _VISIBLE_DWELL / signal_to_noise**2
    if (
        signal_to_noise >= _REFINE_BELOW
        or hidden_share <= _REFINE_HIDDEN
        or np.count_nonzero(np.diff(states)) < _REFINE_TRANSITIONS
    ):
        return trap
    own_signal = noise - noise.mean() + fitter.segments.per_sample(trap.amplitude * states)
    variance = max(float(noise.var()), sigma**2)
    rounds = _FEW_ROUNDS if hidden_share < _MANY_HIDDEN else _MANY_ROUNDS
    return refine_trap(trap, t, own_signal, variance=variance, rounds=rounds)


def _mean_dwell(rate: float, decoded_rate: float, dwells: int, *, mixing: float) -> Estimate | None:
    """A state's mean dwell [s], or None if the state was never left.

    The mean of n exponential dwells has a relative error of 1 / sqrt(n). That is widened for round
    trips between samples, and for what refinement changed.

    Parameters
    ----------
    rate, decoded_rate : the rate out of the state, after and before refinement [1/s]
    dwells : how often the state was seen to end
    mixing : the sampling interval over the trap's correlation time
    """
    if dwells == 0:
        return None
    counting_error = (1 + mixing) / math.sqrt(dwells)
    correction_error = _CORRECTION_ERROR * math.log(rate / decoded_rate)
    return Estimate(1 / rate, math.hypot(counting_error, correction_error) / rate)


@dataclass(frozen=True)
class _Size:
    """The magnitude of a step or trap, and its standard error [normalised signal]."""

    value: float
    error: float

    def is_like(self, other: "_Size") -> bool:
        """Whether one defect could have both sizes."""
        noise = _ALIKE_SIGMAS * math.hypot(self.error, other.error)
        return abs(self.value - other.value) < noise + _ALIKE_SHARE * max(self.value, other.value)

    def scaled(self, scale: float) -> Estimate:
        """The size in the signal's own unit."""
        return Estimate(self.value * scale, self.error * scale)


@dataclass(frozen=True)
class _SlowTrap:
    """Steps of one size that go both ways: the size of the best known one, and their numbers."""

    size: _Size
    members: list[int]


def _one_off_defects(
    trace: PreparedTrace, steps: Steps, trap_sizes: list[_Size], *, sigma: float, limit: float
) -> list[Defect]:
    """A step up is BTI, unless a step down of its size undoes it. A step down is a slow trap."""
    sizes = [
        _Size(abs(size), error)
        for size, error in zip(steps.size.tolist(), steps.error.tolist(), strict=True)
    ]
    slow_traps, emissions = _pair_steps(steps, sizes)
    defects = [
        _slow_trap_defect(trace, steps, trap, sigma)
        for trap in slow_traps
        if trap.size.value > limit and not _is_spike(steps.index[trap.members])
    ]
    for k in emissions:
        size, index = sizes[k], int(steps.index[k])
        if size.value > _REPORTED_SHARE * limit:
            flags = {
                LIKE_TRAP: any(size.is_like(trap_size) for trap_size in trap_sizes),
                NEAR_LIMIT: size.value < limit,
                AT_EDGE: not 1 < index < len(trace.t) - 1,
            }
            time = step_time(trace.t, index, size=size.value, sigma=sigma)
            defects.append(Defect("bti", time, size.scaled(trace.scale), flags=_flags(flags)))
    return defects


def _pair_steps(steps: Steps, sizes: list[_Size]) -> tuple[list[_SlowTrap], list[int]]:
    """Group the steps down by size. Gives the groups, and the numbers of the steps up left over."""
    rising = set(np.flatnonzero(steps.size > 0).tolist())
    falling = set(range(len(sizes))) - rising
    traps = []
    while falling:
        best_known = sizes[min(falling, key=lambda k: sizes[k].error)]
        alike = {k for k in falling | rising if sizes[k].is_like(best_known)}
        members = []
        for fall in sorted(alike & falling):
            members.append(fall)
            # Each step down takes the nearest step up of its size with it.
            distances = {k: abs(steps.index[k] - steps.index[fall]) for k in alike & rising}
            if distances:
                nearest = min(distances, key=lambda k: distances[k])
                members.append(nearest)
                rising.remove(nearest)
        falling -= alike
        traps.append(_SlowTrap(best_known, sorted(members)))
    return traps, sorted(rising)


def _is_spike(index: Index) -> bool:
    return len(index) == 2 and bool(np.ptp(index) < _MIN_DWELL_SAMPLES)


def _slow_trap_defect(trace: PreparedTrace, steps: Steps, trap: _SlowTrap, sigma: float) -> Defect:
    first = trap.members[0]
    return Defect(
        kind="rtn",
        time=step_time(trace.t, int(steps.index[first]), size=trap.size.value, sigma=sigma),
        amplitude=trap.size.scaled(trace.scale),
        flags=(FEW_TRANSITIONS,),
        high=bool(steps.size[first] < 0),
        switches=midpoints(trace.t, steps.index[trap.members]),
    )
