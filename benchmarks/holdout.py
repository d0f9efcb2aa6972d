"""How often a true model fails a check on data that its fit did not see.

Run with any of: sizes, stress.
"""

import os
import sys
from collections import defaultdict
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from trapcard.pipeline.holdout import held_out_checks
from trapcard.spice_tests.simulators.ngspice import find_ngspice

from support.campaign import Truth, ideal_groups
from support.finfet import LENGTHS, W, write_family
from support.holdout import Uneven, fitted, one_transistor, stress_checks
from support.tools import run_benchmarks

SEEDS = int(os.environ.get("SEEDS", "100"))


def report(title, runs):
    by_kind = defaultdict(list)
    for checks in runs:
        for check in checks:
            by_kind[check.kind, check.group].append(check)
    for (kind, group), checks in by_kind.items():
        judged = [check for check in checks if check.error is not None]
        print(
            f"{title}, {kind} {group}: {sum(c.status != 'passed' for c in checks)} of "
            f"{len(checks)} checks did not pass; median error "
            f"{np.median([c.error for c in judged]):.1%}, allowed "
            f"{np.median([c.tolerance for c in judged]):.1%}",
            flush=True,
        )


def sizes(folder):
    """The FinFET's three lengths, each with the mismatch of a pair's 1.2 mV um, and its spectra."""
    sigma, ngspice = 1.2e-9 / np.sqrt(2 * W * np.array(LENGTHS)), find_ngspice()

    def run(seed):
        truth = Uneven(offsets=tuple(np.random.default_rng(seed).normal(0, sigma)))
        return held_out_checks(*fitted(write_family(folder / str(seed), seed, truth)), ngspice)

    report("FinFET", map(run, range(SEEDS)))


def stress(folder):
    """Recoveries after 1 s to 1 ks, of which the last is predicted."""
    transistor, ngspice = one_transistor(folder / "one"), find_ngspice()
    campaigns = {
        "100 devices, 4 times": (Truth(), {}),
        "12 devices, 3 times": (Truth(), {"devices": 12, "conditions": (1, 30, 1000)}),
        "30 devices, lasting part": (Truth(permanent=0.3, vt_sigma=0.01), {"devices": 30}),
    }
    for title, (truth, keys) in campaigns.items():
        groups = (ideal_groups(truth, seed, **keys) for seed in range(SEEDS))
        report(title, (stress_checks(transistor, own, ngspice) for own in groups))


if __name__ == "__main__":
    run_benchmarks(sizes, stress)
