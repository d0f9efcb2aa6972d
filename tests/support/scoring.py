"""How well a method finds the BTI defects of synthetic traces."""

import numpy as np

from trapcard.measurements.synthetic.traces import Scenario

#: Each scenario, with the F1 that it is to reach.
SCENARIOS = {
    "white": (Scenario(0.25e-3), 0.99),
    "rtn": (Scenario(0.25e-3, (1, 3)), 0.95),
    "noisy": (Scenario(1e-3, (0, 2)), 0.92),
    "dirty": (Scenario(0.35e-3, (0, 3), dirty=True), 0.90),
}


def score(trace, found, scenario):
    """Hits, false finds and misses among defects above two sigma. `found` holds (time, eta).

    A hit is within 1% or 5 samples in time, and 15% or one sigma in eta. Every defect that emits
    within the trace counts, even if another emits between the same two samples.
    """
    sigma, found = scenario.noise, list(found)
    hits = misses = 0
    inside = (trace.emissions > trace.t[0]) & (trace.emissions < trace.t[-1])
    for eta, time in sorted(zip(trace.etas[inside], trace.emissions[inside], strict=True))[::-1]:
        close = [
            (t, e)
            for t, e in found
            if abs(t - time) <= max(0.01 * time, 5 * scenario.step)
            and abs(e - eta) <= max(0.15 * eta, sigma)
        ]
        if close:
            found.remove(min(close, key=lambda pair: abs(pair[1] - eta)))
        if eta > 2 * sigma:
            hits, misses = hits + bool(close), misses + (not close)
    return np.array([hits, sum(eta > 2 * sigma for _, eta in found), misses])


def f1(counts):
    hits, false, misses = counts
    return 2 * hits / (2 * hits + false + misses)


def bti(defects):
    return [(d.time.value, d.amplitude.value) for d in defects if d.kind == "bti"]
