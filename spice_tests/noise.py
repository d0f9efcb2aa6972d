"""The noise round trip."""

import math
from collections import defaultdict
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
#: The same under a cryogenic law: 1.5 dB.
COLD_TOLERANCE = 0.345
#: The same on a foundry's transistor: 1 dB.
FOUNDRY_TOLERANCE = 0.23


@dataclass(frozen=True)
class NoiseCase:
    """A measured spectrum, the bins to compare, its white floor, and the amplifier's gain.

    With a measured `gm`, the comparison may be of either Sid or Svg. The closer one counts, since
    a law that is blind to gm should not be judged by the steps in it.
    """

    point: NoisePoint
    used: Mask
    white: float
    gain: Array
    gm: float | None = None


def _by_decade(case: NoiseCase, simulated: Array, thermal: float) -> list[tuple[float, float]]:
    """Per decade: ln(simulated / measured), and the standard error of the measurement."""
    point, measured = case.point, unbiased_mean(case.point)
    # The floor beyond the device's thermal noise is the amplifier's, and no part of a model.
    simulated = (simulated + max(case.white - thermal, 0.0)) * case.gain
    simulated += 0.0 if point.spectrum.background is None else point.spectrum.background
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


def noise_errors(bench: Bench, cases: Sequence[NoiseCase]) -> tuple[Array, Array]:
    """ln(simulated / measured) and its standard error, per bias and decade of one site."""
    site = cases[0].point.site
    # Each case's own kind, and the other with the factor that converts it.
    views = [(k, case.point.spectrum, 1.0) for k, case in enumerate(cases)]
    for k, spectrum, _ in views[:]:
        if gm := cases[k].gm:
            sid = spectrum.kind == "sid"
            views.append(
                (k, replace(spectrum, kind="svg" if sid else "sid"), gm ** (2 if sid else -2))
            )
    spectra = [spectrum for _, spectrum, _ in views]
    results = bench.spectra(site, spectra + [replace(s, f=s.f[-1:] * 1e3) for s in spectra])
    options: dict[int, list[Array]] = defaultdict(list)
    for (k, _, factor), simulated, floor in zip(
        views, results, results[len(views) :], strict=False
    ):
        options[k].append(np.array(_by_decade(cases[k], simulated * factor, floor[0] * factor)))
    error, sigma = np.vstack(
        [min(own, key=lambda bands: rms(bands[:, 0])) for own in options.values()]
    ).T
    return error, sigma


def check_noise(
    bench: Bench, cases: Sequence[NoiseCase], allowed: float = TOLERANCE
) -> list[Check]:
    """One check for the spectra of one site: the rms over biases and decades of the log ratio."""
    site = cases[0].point.site

    def compare() -> list[Comparison]:
        error, sigma = noise_errors(bench, cases)
        return [Comparison("noise", rms(error), math.hypot(allowed, 1.5 * rms(sigma)))]

    return judge(bench, "noise", describe(site), compare)
