"""Single defects in synthetic traces. Arguments choose among one_trap, noise, cycles and bias."""

import os
import sys
from pathlib import Path

os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")

import numpy as np

from trapcard import find_defects
from trapcard.extraction.spectroscopy.tracked import track_defects

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import one_trap as made
from support.biased_traps import coverage
from support.cycles import FIVE, LINEAR, LOGARITHMIC, analysed_cycles, paired
from support.tools import run_benchmarks

#: No method was developed on seeds from here on.
SEED = 10_000


def generators(count):
    return (np.random.default_rng(SEED + k) for k in range(count))


def holds(estimate, truth):
    """Whether the 95% interval, taken in the logarithm, holds the truth."""
    return abs(np.log(estimate.value / truth)) < 1.96 * estimate.stderr / estimate.value


def one_trap(folder):
    exact, covered = [], []
    for trace in map(made.random_trap, generators(3000)):
        found = find_defects(trace.t, trace.y)
        exact.append(made.is_exactly(found, trace))
        if exact[-1] and found.traps:
            own = found.defects[0]
            covered.append(
                [holds(getattr(own, x), getattr(trace, x)) for x in ("amplitude", "tau_c", "tau_e")]
            )
    print(
        f"exactly the trap: {np.mean(exact):.3f}; in intervals:", np.mean(covered, axis=0).round(3)
    )
    for amplitude, dwell, samples, flicker in [
        (2.5, 2, 2000, 0),
        (2.5, 2, 500, 0),
        (1.5, 5, 50_000, 0),
        (1, 10, 100_000, 0),
        (3, 5, 10_000, 1),
        (2.5, 30, 10_000, 0.7),
        (5, 3, 10_000, 2),
    ]:
        rows = []
        for rng in generators(100):
            trace = made.one_trap(rng, samples, amplitude, dwell, dwell)
            found = find_defects(trace.t, trace.y + flicker * made.coloured(rng, samples, 1))
            is_exact = made.is_exactly(found, trace)
            in_interval = is_exact and holds(found.defects[0].amplitude, amplitude)
            rows.append([is_exact, in_interval, not is_exact and bool(found.doubts)])
        print(
            f"{amplitude} sigma, dwells of {dwell} in {samples}, 1/f of {flicker}:",
            "exact {}, amplitude in its interval {}, else reported {}".format(
                *np.sum(rows, axis=0)
            ),
        )


def noise(folder):
    kinds = {
        "white": lambda rng, n: rng.normal(size=n),
        "1/f": lambda rng, n: made.coloured(rng, n, 1),
        "both": lambda rng, n: rng.normal(size=n) + rng.uniform(0.3, 3) * made.coloured(rng, n, 1),
        "heavy tails and 1/f": lambda rng, n: rng.standard_t(4, n) + made.coloured(rng, n, 1),
    }
    for name, draw in kinds.items():
        rows = []
        for rng in generators(500):
            samples = int(rng.choice([500, *made.LENGTHS]))
            found = find_defects(np.arange(1.0, samples + 1), draw(rng, samples))
            rows.append([any(d.kind == "rtn" for d in found.defects), bool(found.doubts)])
        print("{}: a trap in {}, a doubt in {} of 500".format(name, *np.sum(rows, axis=0)))


def cycles(folder):
    for name, t, spread in (
        ("even clock", LINEAR, 0),
        ("log clock, 4% scatter", LOGARITHMIC, 0.04),
    ):
        five, right, covered = [], [], []
        for rng in generators(40):
            defects = track_defects(analysed_cycles(rng, FIVE, t, 100, spread=spread)).defects
            found = [(d.eta, d.tau_e, d.occupancy) for d in paired(defects, FIVE)]
            errors = np.abs(np.array([[x.value for x in row] for row in found]) / FIVE - 1)
            five.append(len(defects) == len(FIVE))
            right.append(five[-1] and np.all(errors[:, :2] < [0.05, 0.4]))
            covered += [list(map(holds, *both)) for both in zip(found, FIVE, strict=True)]
        print(
            f"{name}: five in {sum(five)}, all within the targets in {sum(right)} of 40;",
            "eta, tau_e and occupancy in their intervals:",
            np.mean(covered, axis=0).round(3),
        )


def bias(folder):
    shares = coverage(range(SEED, SEED + 300))
    print("followed whole {:.3f}, depth in its interval {:.3f}, energy {:.3f}".format(*shares))


if __name__ == "__main__":
    run_benchmarks(one_trap, noise, cycles, bias)
