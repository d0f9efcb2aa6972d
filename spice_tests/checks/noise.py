"""The noise round trip."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Mask, rms
from trapcard.common.units import DB_PER_LN
from trapcard.measurements.dies import unbiased_mean
from trapcard.measurements.scatter import spectrum_scatter
from trapcard.measurements.types import NoisePoint, describe, describe_bias
from trapcard.spice_tests.benches import Bench, Simulated
from trapcard.spice_tests.checks.bias import (
    Floors,
    Subject,
    across_sites,
    judge_across_sites,
    level_test,
    site_trends,
    slope_tests,
    slopes_grouped,
    worst_of_each,
)
from trapcard.spice_tests.checks.noise_trends import (
    FREQUENCY,
    among_devices,
    end_trends,
    site_trend,
    spectrum_trend,
)
from trapcard.spice_tests.checks.outcome import Check, Comparison, judge
from trapcard.spice_tests.trend import ErrorTrend

#: The model error allowed in a density, before the measurement's own scatter.
TOLERANCE = 0.20
#: The same under a cryogenic law: 1.5 dB.
COLD_TOLERANCE = 0.345
#: The same on a foundry's transistor: 1 dB.
FOUNDRY_TOLERANCE = 0.23
#: The systematic error allowed: 0.17 dB in the mean and 0.26 dB at the end of a range. No design
#: depends on less. An error of 10% at one end stands clear of both, even where a white floor hides
#: some of it. A cryogenic law gets more, in step with its tolerance.
FLOORS = Floors(level=0.04, end=0.06)
#: The mean error allowed on a foundry's transistor, whose current and gm are not ours: 0.5 dB.
FOUNDRY_FLOORS = Floors(level=0.115, end=math.inf)
_QUANTITY = "noise"
#: A foundry's threshold is sought within this (V) of the card's.
_GATE_REACH = 0.6


@dataclass(frozen=True)
class NoiseCase:
    """A measured spectrum, the bins to compare, and the set-up's own white floor and gain.

    With a measured `gm`, the comparison may be of either Sid or Svg. The closer one counts, since
    a law that is blind to gm should not be judged by the steps in it. `spread` is the sigma of
    ln noise by which this device may differ from those that the card was made from.
    """

    point: NoisePoint
    used: Mask
    floor: float
    gain: Array
    gm: float | None = None
    spread: float = 0.0

    def as_measured(self, device: Array) -> Array:
        """A device's noise as the set-up would show it."""
        background = self.point.spectrum.background
        return (device + self.floor) * self.gain + (0.0 if background is None else background)


def at_measured_currents(bench: Bench, cases: Sequence[NoiseCase]) -> list[NoiseCase]:
    """Give spectra that were biased by current the gate voltage that this bench's device needs."""
    site, moved = cases[0].point.site, []
    for case in cases:
        s = case.point.spectrum
        if s.by_current:
            gates = s.vg + np.linspace(-_GATE_REACH, _GATE_REACH, 121)
            drain, body = (np.full(len(gates), voltage) for voltage in (s.vd, s.vb))
            currents = np.maximum.accumulate(bench.currents(site, gates, drain, body).clip(1e-30))
            s = replace(s, vg=float(np.interp(math.log(s.id), np.log(currents), gates)))
        moved.append(replace(case, point=replace(case.point, spectrum=s)))
    return moved


def _by_decade(case: NoiseCase, device: Array) -> list[tuple[float, float]]:
    """Per decade: ln(simulated / measured), and the standard error of the measurement."""
    point, measured, simulated = case.point, unbiased_mean(case.point), case.as_measured(device)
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


class _Match(NamedTuple):
    """A device's simulated density, and its rows of `_by_decade`."""

    density: Array
    decades: Array


def _matches(bench: Bench, cases: Sequence[NoiseCase]) -> list[_Match]:
    """Simulate the cases of one site. Where Sid or Svg may count, the closer one is kept."""
    site = cases[0].point.site
    # Each case's own kind, and the other with the factor that converts it.
    views = [(k, case.point.spectrum, 1.0) for k, case in enumerate(cases)]
    for k, spectrum, _ in views[:]:
        if gm := cases[k].gm:
            sid = spectrum.kind == "sid"
            views.append(
                (k, replace(spectrum, kind="svg" if sid else "sid"), gm ** (2 if sid else -2))
            )
    results = bench.spectra(site, [spectrum for _, spectrum, _ in views])
    options: dict[int, list[_Match]] = defaultdict(list)
    for (k, _, factor), simulated in zip(views, results, strict=True):
        density = simulated * factor
        options[k].append(_Match(density, np.array(_by_decade(cases[k], density))))
    for case, simulated in zip(cases, results, strict=False):
        bench.simulated.spectra[Simulated.key(site, case.point.spectrum)] = case.as_measured(
            simulated
        )
    return [min(own, key=lambda match: rms(match.decades[:, 0])) for own in options.values()]


def noise_errors(bench: Bench, cases: Sequence[NoiseCase]) -> list[Array]:
    """For each case of one site, a row per decade: ln(simulated / measured), and its error."""
    return [match.decades for match in _matches(bench, cases)]


def _pattern(cases: Sequence[NoiseCase], errors: Sequence[Array]) -> str:
    """In words: whether the model errs in level, against bias or against frequency."""
    decibels = [DB_PER_LN * bands[:, 0] for bands in errors]
    levels, every = np.array([own.mean() for own in decibels]), np.concatenate(decibels)
    shape = rms(np.concatenate([own - own.mean() for own in decibels]))
    low, high = (
        describe_bias(cases[int(k)].point.spectrum) for k in (levels.argmin(), levels.argmax())
    )
    _, text = max(
        (abs(levels.mean()), f"its level is off by {levels.mean():+.1f} dB"),
        (shape, "it does not follow the spectra's shape against frequency"),
        (
            levels.std(),
            f"it does not follow the bias, being off by {levels.min():+.1f} dB at {low} "
            f"and by {levels.max():+.1f} dB at {high}",
        ),
    )
    return f"the model errs by {rms(every):.1f} dB rms: {text}"


def _scatter_test(
    cases: Sequence[NoiseCase], matches: Sequence[_Match], allowed: float
) -> Comparison:
    """The rms over biases and decades of the log ratio."""
    errors = [match.decades for match in matches]
    error, sigma = np.vstack(errors).T
    tolerance = math.hypot(allowed, 1.5 * rms(sigma))
    return Comparison("noise", rms(error), tolerance, _pattern(cases, errors))


def _is_ours(bench: Bench) -> bool:
    return bench.model.kind in {"spice", "verilog-a"}


def _bias_tests(
    bench: Bench, cases: Sequence[NoiseCase], matches: Sequence[_Match], floors: Floors, alone: bool
) -> list[Comparison]:
    """The level and the slopes. On a foundry's transistor the slopes are partly its own."""
    spectra = [
        spectrum_trend(case.point, case.used, case.as_measured(match.density))
        for case, match in zip(cases, matches, strict=True)
    ]

    def tests(trend: ErrorTrend, where: str = "") -> list[Comparison]:
        subject, level = Subject(_QUANTITY, where), trend.level.widened(cases[0].spread ** 2)
        return [level_test(subject, level, floors.level), *slope_tests(subject, trend, floors)]

    whole = site_trend(spectra)
    if not _is_ours(bench):
        return tests(ErrorTrend(whole.level))
    bench.simulated.trends[_QUANTITY, "", cases[0].point.site] = whole
    if not alone:
        slopes = {axis: slope for axis, slope in whole.slopes.items() if axis == FREQUENCY}
        return tests(ErrorTrend(whole.level, slopes))
    parts = {"": whole, **end_trends(spectra)}
    return worst_of_each(test for where, trend in parts.items() for test in tests(trend, where))


def check_noise(
    bench: Bench,
    cases: Sequence[NoiseCase],
    allowed: float = TOLERANCE,
    *,
    alone: bool = True,
    aged: bool = False,
) -> list[Check]:
    """The checks for the spectra of one site: of their scatter, and then of level and slopes.

    Unless the site is `alone`, its slopes against bias are left to `check_noise_across_sites`. An
    `aged` model needs other gate voltages for the measured currents, as a foundry's does.
    """
    floors = FLOORS.times(allowed / TOLERANCE)
    if not _is_ours(bench):
        floors = FOUNDRY_FLOORS.times(max(allowed / FOUNDRY_TOLERANCE, 1.0))

    def compare() -> list[Comparison]:
        is_fitted = _is_ours(bench) and not aged
        matches = _matches(bench, cases if is_fitted else at_measured_currents(bench, cases))
        return [
            _scatter_test(cases, matches, allowed),
            *_bias_tests(bench, cases, matches, floors, alone),
        ]

    return slopes_grouped(judge(bench, "noise", describe(cases[0].point.site), compare))


def check_noise_across_sites(bench: Bench, allowed: float = TOLERANCE) -> list[Check]:
    """The checks that compare devices, once `check_noise` has run for every site."""
    trends, floors = site_trends(bench, _QUANTITY), FLOORS.times(allowed / TOLERANCE)
    tests = across_sites(Subject(_QUANTITY), trends, floors)
    for site, trend in trends.items():
        if others := [other for at, other in trends.items() if at != site]:
            subject = Subject(_QUANTITY, f"of {describe(site)}")
            tests += slope_tests(subject, among_devices(trend, others), floors)
    return judge_across_sites(bench, "noise", tests)
