"""Turns a decoded trace into defects, with errors and doubts."""

import math

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.background import Background
from trapcard.extraction.traces.conditioning import PreparedTrace
from trapcard.extraction.traces.dwell import refine_trap
from trapcard.extraction.traces.results import Decomposition, Defect, Trend
from trapcard.extraction.traces.search import MAX_TRAPS
from trapcard.extraction.traces.steps import Steps, detection_limit
from trapcard.extraction.traces.traps import TrapFit, TrapFitter

FEW_TRANSITIONS = "few transitions"
LIKE_TRAP = "size of an RTN trap"
NEAR_LIMIT = "below the detection limit"
AT_EDGE = "at the edge of the trace"
TOO_FAST = "dwells near the sampling interval"
CROWDED = "more traps than can be told apart"


def _between(t: Array, index: Index) -> Array:
    return (t[index] + t[index - 1]) / 2


def _time(t: Array, index: int, size: float, sigma: float) -> Estimate:
    """The middle of the step's interval. Noise blurs its place by some (sigma/size)^2 samples."""
    blur = math.hypot(12**-0.5, 5 * (sigma / size) ** 2 * math.exp(-((size / sigma) ** 2) / 16))
    return Estimate(float(t[index] + t[index - 1]) / 2, float(t[index] - t[index - 1]) * blur)


def _traps(
    trace: PreparedTrace,
    search: TrapFitter,
    solution: TrapFit,
    background: Background,
    noise: Array,
) -> list[Defect]:
    edges, sigma, defects = search.segments.edges, background.sigma, []
    for trap, bits, error in zip(solution.traps, solution.states, solution.errors, strict=True):
        index = edges[1:-1][np.diff(bits) != 0]
        dwell, ratio = trap, trap.amplitude / sigma
        # The share of dwells that the noise hides, roughly.
        hidden = (
            (trap.emission_rate + trap.capture_rate) * search.duration / len(noise) * 20 / ratio**2
        )
        if ratio < 8 and len(index) >= 10 and hidden > 0.03:
            own = noise - noise.mean() + np.repeat(trap.amplitude * bits, np.diff(edges))
            rounds = 2 if hidden < 0.3 else 6
            dwell = refine_trap(
                trap, trace.t, own, variance=max(float(noise.var()), sigma**2), rounds=rounds
            )
            error = math.hypot(error, 0.3 * (dwell.amplitude - trap.amplitude))
        gaps = trace.t[index] - trace.t[index - 1]
        mixing = float(np.minimum((dwell.emission_rate + dwell.capture_rate) * gaps, 3).mean())
        rises = int(np.sum(np.diff(bits) > 0))

        def mean_dwell(
            rate: float, before: float, count: int, mixing: float = mixing
        ) -> Estimate | None:
            relative = math.hypot(
                (1 + mixing) / math.sqrt(count or 1), 0.3 * math.log(rate / before)
            )
            return Estimate(1 / rate, relative / rate) if count else None

        doubts = {FEW_TRANSITIONS: len(index) < 6, TOO_FAST: mixing > 0.5}
        doubts[CROWDED] = len(solution.traps) == MAX_TRAPS
        defects.append(
            Defect(
                "rtn",
                _time(trace.t, int(index[0]), trap.amplitude, sigma),
                Estimate(dwell.amplitude * trace.scale, float(error) * trace.scale),
                mean_dwell(dwell.capture_rate, trap.capture_rate, len(index) - rises),
                mean_dwell(dwell.emission_rate, trap.emission_rate, rises),
                tuple(flag for flag, applies in doubts.items() if applies),
                bool(bits[0]),
                _between(trace.t, index),
            )
        )
    return defects


def _alike(a: float, b: float, error: float) -> bool:
    return abs(a - b) < 3 * error + 0.05 * max(a, b)


def _one_offs(
    trace: PreparedTrace, steps: Steps, traps: list[tuple[float, float]], sigma: float, limit: float
) -> list[Defect]:
    """A step up is BTI, unless a step down of its size undoes it. A step down is a slow trap."""
    size, error, index = steps.size.tolist(), steps.error.tolist(), steps.index.tolist()
    rising, defects = {k for k, step in enumerate(size) if step > 0}, []

    def amplitude(k: int) -> Estimate:
        return Estimate(abs(size[k]) * trace.scale, error[k] * trace.scale)

    falling = set(range(len(size))) - rising
    while falling:
        k = min(falling, key=error.__getitem__)
        alike = {
            j
            for j in falling | rising
            if _alike(abs(size[j]), -size[k], math.hypot(error[j], error[k]))
        }
        # Each step down takes the nearest step up of its size with it.
        group = sorted(alike & falling)
        for j in tuple(group):
            group += sorted(alike & rising, key=lambda i: abs(index[i] - index[j]))[:1]
            rising -= set(group)
        falling -= alike
        group.sort()
        brief = len(group) == 2 and index[group[1]] - index[group[0]] < 4
        if -size[k] > limit and not brief:
            time = _time(trace.t, index[group[0]], size[k], sigma)
            switches, high = _between(trace.t, steps.index[group]), size[group[0]] < 0
            defects.append(
                Defect("rtn", time, amplitude(k), None, None, (FEW_TRANSITIONS,), high, switches)
            )
    for k in sorted(k for k in rising if size[k] > 0.47 * limit):
        doubts = {
            LIKE_TRAP: any(_alike(size[k], trap, math.hypot(error[k], e)) for trap, e in traps),
            NEAR_LIMIT: size[k] < limit,
            AT_EDGE: not 1 < index[k] < len(trace.t) - 1,
        }
        flags = tuple(flag for flag, applies in doubts.items() if applies)
        defects.append(
            Defect("bti", _time(trace.t, index[k], size[k], sigma), amplitude(k), flags=flags)
        )
    return defects


def _trend(trace: PreparedTrace, steps: Steps) -> Trend | None:
    return (
        None
        if steps.trend is None
        else Trend(trace.t, (steps.trend - steps.trend[0]) * trace.scale)
    )


def describe_ramp(trace: PreparedTrace, steps: Steps, limit: float) -> Decomposition:
    """The result for a trace that is mostly a smooth recovery."""
    sigma = float(np.std(trace.y - steps.signal(len(trace.y))))
    defects = tuple(_one_offs(trace, steps, [], sigma, limit))
    return Decomposition(
        defects, sigma * trace.scale, limit * trace.scale, trend=_trend(trace, steps)
    )


def describe(
    trace: PreparedTrace,
    search: TrapFitter,
    solution: TrapFit,
    steps: Steps,
    background: Background,
    noise: Array,
) -> Decomposition:
    """The result in the signal's unit. `noise` is what no part of the fit explains."""
    limit = detection_limit(trace.t, background)
    sizes = [(trap.amplitude, e) for trap, e in zip(solution.traps, solution.errors, strict=True)]
    defects = _one_offs(trace, steps, sizes, background.sigma, limit)
    defects += _traps(trace, search, solution, background, noise)
    defects.sort(key=lambda d: (d.kind, d.time.value if d.kind == "bti" else -d.amplitude.value))
    return Decomposition(
        tuple(defects),
        background.sigma * trace.scale,
        limit * trace.scale,
        trace.hum,
        int(solution.history.glitch.sum()),
        _trend(trace, steps),
    )
