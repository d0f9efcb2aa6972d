"""Whether the interval of `permanent` holds the truth when fresh dies differ in Vt."""

import sys
from pathlib import Path

import numpy as np

from trapcard.common.estimate import Z_95
from trapcard.extraction.aging.model import fit_aging

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.campaign import Truth, ideal_groups
from support.tools import run_benchmarks

CAMPAIGNS = 60
#: The share of all defects that never emit, and the same per defect that does.
SHARE, PERMANENT = 0.2, 0.25


def coverage(folder):
    """The fresh transfer curve comes from one die, which is none of the stressed ones."""
    for vt_sigma in (0.0, 0.01, 0.02):
        truth, found = Truth(permanent=SHARE, vt_sigma=vt_sigma), []
        for seed, zero in enumerate(np.random.default_rng(0).normal(0, vt_sigma, CAMPAIGNS)):
            model = fit_aging(ideal_groups(truth, seed, zero=zero), 1.2e-9)
            permanent = model.parameters["permanent"]
            found.append((permanent.value, permanent.stderr))
        values, errors = np.transpose(found)
        print(
            f"fresh spread {vt_sigma * 1e3:.0f} mV: permanent {values.mean():.2f} "
            f"± {values.std():.2f} against {PERMANENT}, "
            f"in the 95% interval {np.mean(abs(values - PERMANENT) < Z_95 * errors):.0%}",
            flush=True,
        )


if __name__ == "__main__":
    run_benchmarks(coverage)
