"""Looks for a trap too fast or too faint for the decoder, in what the decoder left as noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces import flags
from trapcard.extraction.traces.chain import ChainFitter
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.describe import FAST_MIXING, MIN_TRANSITIONS, midpoints, step_time
from trapcard.extraction.traces.dwell import classify_intervals
from trapcard.extraction.traces.forward import ForwardFilter, NoisyTrap
from trapcard.extraction.traces.residual import Residual, signal_of_defects
from trapcard.extraction.traces.results import Decomposition, Defect
from trapcard.extraction.traces.search import SURE_AMPLITUDE, TRAP_COST

#: A shorter trace is not searched. Chosen.
_MIN_SAMPLES = 100
#: A longer one is searched only if its spectrum has a corner, which saves most of the time. Chosen.
_LONG_TRACE = 10_000
#: A trap must cost this much less than Gaussian noise, whose spectrum has more parameters than the
#: trap. Chosen on traces of noise alone.
_MIN_GAIN = 3.0
#: A fit is continued while it may come within this of that goal, as Newton's method may do the
#: rest. Chosen.
_POLISH_REACH = 5.0
#: The dwells that the decoder missed read as a trap within this factor of its size. Chosen.
_ALIKE = 1.7
#: Beyond this many correlation times between samples, a trap cannot be told from noise that is
#: white but not Gaussian. Neighbouring samples then have a correlation of 0.14.
_MAX_MIXING = 2.0
#: A rarer state may be made of spikes. Chosen.
_MIN_STATE_SHARE = 0.01
#: The levels must be this many of the lowest credible sigma apart, which is 1.6 converter steps.
_MIN_SEPARATION = 4.0
#: The most that the amplitude's relative error may be. Chosen.
_MAX_AMPLITUDE_ERROR = 0.2
#: Slow noise biases the fit, as the baseline follows only part of it. Its variance over the
#: squared amplitude, up to the first of these, times the second adds to the relative errors of the
#: amplitude and of both rates. Both are chosen on traps in 1/f noise.
_MAX_SLOW_SHARE, _ERRORS_PER_SLOW_SHARE = 0.15, np.array([0.7, 1.5, 1.5])
#: A step is moved by at most this many samples. Chosen.
_STEP_REACH = 16


@dataclass(frozen=True)
class FaintTrap:
    """A trap, a `part` of the trace that it may have made [normalised signal], and its `cost`."""

    defect: Defect
    part: Array
    cost: float


def find_faint_trap(
    trace: PreparedTrace, found: Decomposition, residual: Residual
) -> FaintTrap | None:
    """A trap that explains the trace better than `found` and its `residual` do, if there is one.

    It is sought in place of the defects that it may have been misread as, and beside them.
    """
    if len(trace.y) < _MIN_SAMPLES:
        return None
    beside = None
    if not residual.is_white:
        beside = _fit(trace, residual, found.defects, rival_cost=math.inf)
    for misread in _possibly_misread(found, beside):
        rival_cost = beside.cost + TRAP_COST if beside else residual.noise_cost
        rival_cost += sum(_history_cost(defect, len(trace.y)) for defect in misread)
        restored = replace(residual, y=residual.y + signal_of_defects(trace, misread))
        others = [defect for defect in found.defects if defect not in misread]
        if instead := _fit(trace, restored, others, rival_cost):
            return instead
    return beside


def _possibly_misread(found: Decomposition, beside: FaintTrap | None) -> list[list[Defect]]:
    """The sets of defects that may all be one trap.

    One is the small defects of about the size of the busiest small trap, unless that is alone and
    sure. The other is the trap whose missed dwells `beside` may be.
    """
    traps = [defect for defect in found.defects if defect.kind == "rtn"]
    small = [trap for trap in traps if trap.amplitude.value < SURE_AMPLITUDE * found.noise]
    sets = []
    if small:
        busiest = max(small, key=lambda trap: trap.transitions)
        doubtful = [
            defect
            for defect in found.defects
            if flags.LIKE_TRAP in defect.flags or defect.kind == "rtn"
            if _are_alike(defect, busiest)
        ]
        if len(doubtful) > 1 or busiest.flags:
            sets.append(doubtful)
    if beside and (alike := [trap for trap in traps if _are_alike(trap, beside.defect)]):
        busiest = max(alike, key=lambda trap: trap.transitions)
        if [busiest] not in sets:
            sets.append([busiest])
    return sets


def _are_alike(first: Defect, second: Defect) -> bool:
    return 1 / _ALIKE < first.amplitude.value / second.amplitude.value < _ALIKE


def _history_cost(defect: Defect, samples: int) -> float:
    """About what it costs to say when a defect switched."""
    return TRAP_COST + defect.transitions * (1 + math.log(samples / defect.transitions))


def _fit(
    trace: PreparedTrace, residual: Residual, removed: Sequence[Defect], rival_cost: float
) -> FaintTrap | None:
    """The trap in what the `removed` defects leave, if it costs less than noise and a rival do."""
    y, corner = residual.noise, residual.corner
    if corner is None and len(y) > _LONG_TRACE:
        return None
    fitter = ChainFitter(trace.t, y, trace.min_variance)
    goal = min(residual.noise_cost - _MIN_GAIN, rival_cost - TRAP_COST)
    guess = fitter.first_guess(corner.tau if corner else None)
    rough = guess and fitter.fit(guess, goal + _POLISH_REACH)
    polished = rough and fitter.polish(rough)
    if not polished:
        return None
    model, errors = polished
    cost = fitter.cost(model)
    if cost > goal or errors[0] > _MAX_AMPLITUDE_ERROR:
        return None
    if not _is_credible(model, fitter.interval, trace.min_variance):
        return None
    baseline = fitter.baseline(model)
    slow_share = min(float(baseline.var()) / model.trap.amplitude**2, _MAX_SLOW_SHARE)
    errors = np.hypot(errors, slow_share * _ERRORS_PER_SLOW_SHARE)
    if steps := [defect for defect in removed if defect.transitions < MIN_TRANSITIONS]:
        placed = _with_steps_placed(trace, residual.y, steps, model, baseline)
        fitter = ChainFitter(trace.t, replace(residual, y=placed).noise, trace.min_variance)
    defect = _defect(trace, fitter, model, errors)
    if defect is None:
        return None
    return FaintTrap(
        defect, np.where(fitter.possible_states(model), model.trap.amplitude, 0.0), cost
    )


def _with_steps_placed(
    trace: PreparedTrace, residual: Array, steps: list[Defect], model: NoisyTrap, baseline: Array
) -> Array:
    """The residual, with each step of these defects taken out at its likeliest sample.

    The steps were placed with the trap taken for noise. If one is a few samples off, the trap would
    take up part of it, and it would then read as two.
    """
    residual = residual.copy()
    for defect in steps:
        after = trace.t.searchsorted(defect.transition_times, side="right")
        for index, size in zip(after.tolist(), defect.changes / trace.scale, strict=True):
            first = max(index - 2 * _STEP_REACH, 0)
            window = np.arange(first, min(index + 2 * _STEP_REACH, len(residual)))
            local = replace(model, low=float(baseline[first]))
            forward = ForwardFilter([local], classify_intervals(np.diff(trace.t[window])))
            with_step = residual[window] + size * (window >= index)
            places = window[1:][np.abs(window[1:] - index) <= _STEP_REACH]
            trials = with_step - size * (window >= places[:, None])
            residual[window] = trials[np.argmin([forward.run(y).costs[0] for y in trials])]
    return residual


def _is_credible(model: NoisyTrap, interval: float, min_variance: float) -> bool:
    """Whether a fit is more than spikes, a converter's steps or an odd histogram of white noise."""
    trap = model.trap
    return (
        trap.total_rate * interval < _MAX_MIXING
        and min(trap.emission_rate, trap.capture_rate) > _MIN_STATE_SHARE * trap.total_rate
        and trap.amplitude > _MIN_SEPARATION * math.sqrt(min_variance)
    )


def _defect(
    trace: PreparedTrace, fitter: ChainFitter, model: NoisyTrap, errors: Array
) -> Defect | None:
    """The trap in the signal's own unit, or None if it switches too seldom to be sure of."""
    is_high = fitter.likeliest_states(model)
    index = np.flatnonzero(is_high[1:] != is_high[:-1]) + 1
    if len(index) < MIN_TRANSITIONS:
        return None
    trap, sigma = model.trap, math.sqrt(model.variance)
    amplitude, tau_e, tau_c = (
        Estimate(value, value * float(error))
        for value, error in zip(
            (trap.amplitude * trace.scale, 1 / trap.emission_rate, 1 / trap.capture_rate),
            errors,
            strict=True,
        )
    )
    return Defect(
        kind="rtn",
        time=step_time(trace.t, int(index[0]), size=trap.amplitude, sigma=sigma),
        amplitude=amplitude,
        tau_c=tau_c,
        tau_e=tau_e,
        flags=(flags.TOO_FAST,) if trap.total_rate * fitter.interval > FAST_MIXING else (),
        high=bool(is_high[0]),
        switches=midpoints(trace.t, index),
    )
