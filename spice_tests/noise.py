"""The noise round trip."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array, Mask, rms
from trapcard.measurements.dies import unbiased_mean
from trapcard.measurements.scatter import spectrum_scatter
from trapcard.measurements.types import NoisePoint, describe
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks import Check, Comparison, judge

#: The model error allowed in a density, before the measurement's own scatter.
TOLERANCE = 0.20


@dataclass(frozen=True)
class NoiseCase:
    """A measured spectrum, the bins where it stands above its white floor, and that floor."""

    point: NoisePoint
    used: Mask
    white: float


def _by_decade(case: NoiseCase, simulated: Array, thermal: float) -> list[tuple[float, float]]:
    """Per decade: ln(simulated / measured), and the standard error of the measurement."""
    point, measured = case.point, unbiased_mean(case.point)
    # The floor beyond the device's thermal noise is the amplifier's, and no part of a model.
    simulated = simulated + max(case.white - thermal, 0.0)
    decade = np.floor(np.log10(point.spectrum.f / point.spectrum.f[case.used][0]) - 1e-9).clip(0)
    scatter, bands = spectrum_scatter(measured), []
    for value in np.unique(decade[case.used]):
        bins = case.used & (decade == value)
        sigma = scatter / math.sqrt(bins.sum())
        if len(point.dies) > 1:
            levels = [np.log(die.psd[bins]).mean() for die in point.dies]
            sigma = max(sigma, float(np.std(levels, ddof=1)) / math.sqrt(len(levels)))
        bands.append((-math.log(np.mean(measured[bins] / simulated[bins])), sigma))
    return bands


def check_noise(bench: Bench, cases: Sequence[NoiseCase]) -> list[Check]:
    """One check for the spectra of one site: the rms over biases and decades of the log ratio."""
    site = cases[0].point.site

    def compare() -> list[Comparison]:
        spectra = [case.point.spectrum for case in cases]
        far = [replace(s, f=s.f[-1:] * 100) for s in spectra]
        results = bench.spectra(site, spectra + far)
        bands = [
            band
            for case, simulated, floor in zip(cases, results, results[len(cases) :], strict=False)
            for band in _by_decade(case, simulated, float(floor[0]))
        ]
        error, sigma = np.array(bands).T
        return [Comparison("noise", rms(error), math.hypot(TOLERANCE, 1.5 * rms(sigma)))]

    return judge(bench, "noise", describe(site), compare)
