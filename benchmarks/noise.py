"""Spectra and verdicts against known truths. Arguments choose among spectra, origin and cold."""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import trapcard
from trapcard.extraction.noise.origin import find_origin
from trapcard.extraction.noise.spectrum import fit_spectrum
from trapcard.measurements.types import FlickerTable

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.nanowire import write_nanowire
from support.spectra import MECHANISMS, draw_spectrum, draw_sweep
from support.tools import run_benchmarks

#: No method was developed on seeds from here on.
SEED = 10_000


def spectra(folder):
    grids = {
        "251 bins, log": None,
        "76 bins, log": np.logspace(0, 5, 76),
        "20,000 bins": np.arange(1, 2e4),
    }
    for label, grid in grids.items():
        rows = []
        for seed in range(SEED, SEED + 400):
            f, psd, truth = draw_spectrum(np.random.default_rng(seed), f=grid)
            start = time.perf_counter()
            fit = fit_spectrum(f, psd)
            count, miss = (
                len(fit.lorentzians) == len(truth["lorentzians"]),
                abs(fit.kf.value - truth["kf"]),
            )
            rows.append(
                (
                    count,
                    count and miss < 0.15 * truth["kf"],
                    miss < 1.96 * fit.kf.stderr,
                    time.perf_counter() - start,
                )
            )
        print(
            label,
            "count {:.1%}, and Kf {:.1%}, interval {:.1%}, {:.3f} s".format(*np.mean(rows, axis=0)),
        )


def origin(folder):
    for kelvin in (300, 10):
        for mechanism in MECHANISMS:
            sweeps = (
                draw_sweep(np.random.default_rng(SEED + k), mechanism, kelvin) for k in range(200)
            )
            verdicts = Counter(
                find_origin(FlickerTable(**s, temperature=kelvin)).mechanism for s in sweeps
            )
            print(f"{kelvin} K {mechanism}:", dict(verdicts))
    for mechanism in MECHANISMS:
        sweeps = (
            draw_sweep(np.random.default_rng(SEED + k), mechanism, 300, 5, 0.62) for k in range(200)
        )
        print(
            f"narrow {mechanism}:",
            dict(
                Counter(find_origin(FlickerTable(**s, temperature=300)).mechanism for s in sweeps)
            ),
        )


def cold(folder):
    for steps, kind in ((0.0, "svg"), (0.6, "svg"), (0.6, "sid")):
        result = trapcard.run(write_nanowire(folder, steps, kind), folder)
        verdict = result.card.methods["origin"]["verdict"]
        print(f"steps {steps}, {kind}: {verdict['law']}, crossover {verdict['crossover_vd_range']}")
        for check in result.checks:
            print(
                f"  {check.kind}: {check.error:.1%} = {4.343 * check.error:.2f} dB, {check.status}"
            )


if __name__ == "__main__":
    run_benchmarks(spectra, origin, cold)
