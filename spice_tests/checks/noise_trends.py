"""The level of a model's error in noise, and its slopes against frequency and bias."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.measurements.dies import unbiased_mean
from trapcard.measurements.scatter import spectrum_scatter
from trapcard.measurements.types import NoisePoint, Spectrum
from trapcard.spice_tests.checks.bias import settings
from trapcard.spice_tests.trend import Deviation, ErrorTrend, fit_trend

FREQUENCY = "frequency"
#: A window or a trap's bump ties neighbouring bins together, so a spectrum counts as at most this
#: many independent bands, of equal width in log frequency. The value was chosen.
_BANDS = 12
#: An end of the gate's range is this share of it. The value was chosen: over a fifth, a smooth
#: error is nearly straight.
_END_SHARE = 0.2
#: Gate voltages are rounded to this [V], so that read-back jitter is not taken for a sweep.
_GATE_RESOLUTION = 2e-3
#: A drain bias [V] that stands in for zero on a log scale.
_LEAST_VD = 1e-4


@dataclass(frozen=True)
class SpectrumTrend:
    """One spectrum's trend against frequency, and that of each die about their mean."""

    spectrum: Spectrum
    mean: ErrorTrend
    dies: Sequence[ErrorTrend]


def spectrum_trend(point: NoisePoint, used: Mask, simulated: Array) -> SpectrumTrend:
    """The trend of ln(simulated / measured) over the `used` bins."""
    measured, ln_f = unbiased_mean(point), np.log(point.spectrum.f)
    edges = np.linspace(ln_f[used][0], ln_f[used][-1], _BANDS + 1)
    index = np.digitize(ln_f, edges[1:-1])
    bands = [used & (index == k) for k in np.unique(index[used])]
    axes = {FREQUENCY: np.array([ln_f[band].mean() for band in bands])}
    stderrs = spectrum_scatter(measured) / np.sqrt([band.sum() for band in bands])

    def trend(errors: Sequence[float]) -> ErrorTrend:
        return fit_trend([Deviation(*pair) for pair in zip(errors, stderrs, strict=True)], axes)

    ratio = measured / simulated
    # The logarithm of a mean of noisy bins falls short by half of that mean's relative variance.
    errors = -np.log([ratio[band].mean() for band in bands]) - stderrs**2 / 2
    departures = [np.log(point.spectrum.psd / die.psd) for die in point.dies]
    dies = [trend([departure[band].mean() for band in bands]) for departure in departures]
    return SpectrumTrend(point.spectrum, trend(errors.tolist()), dies)


def _bias_axes(spectra: Sequence[Spectrum]) -> dict[str, Array]:
    """Where each spectrum lies along the biases, as they were set."""
    if all(s.by_current for s in spectra):
        drive = {"drain current": settings([s.id for s in spectra])}
    else:
        drive = {"gate bias": np.round([s.vg / _GATE_RESOLUTION for s in spectra])}
    return drive | {"drain bias": settings([max(abs(s.vd), _LEAST_VD) for s in spectra])}


def _by_die(departures: Sequence[Sequence[Deviation]]) -> Array:
    """A row per die and a column per spectrum. Dies come in the same order at every bias."""
    table = np.zeros((max(map(len, departures)), len(departures)))
    for column, dies in enumerate(departures):
        table[: len(dies), column] = [die.value for die in dies]
    return table


def _bias_trend(spectra: Sequence[SpectrumTrend], levels: Sequence[Deviation]) -> ErrorTrend:
    dies = _by_die([[die.level for die in own.dies] for own in spectra])
    return fit_trend(levels, _bias_axes([own.spectrum for own in spectra]), dies)


def end_trends(spectra: Sequence[SpectrumTrend]) -> dict[str, ErrorTrend]:
    """The trend at each end of the gate's range, where an error may lie that one line would miss.

    An end has few spectra, so the others say how far a spectrum strays by chance. If they are too
    few for that, there is no such trend.
    """
    (name, drive), *_ = _bias_axes([own.spectrum for own in spectra]).items()
    reach, trends = _END_SHARE * np.ptp(drive), {}
    for end, distance in (("lowest", drive - drive.min()), ("highest", drive.max() - drive)):
        near = [own for own, d in zip(spectra, distance, strict=True) if d <= reach]
        rest = [own for own, d in zip(spectra, distance, strict=True) if d > reach]
        if rest and (others := _bias_trend(rest, [own.mean.level for own in rest])).dof:
            levels = [own.mean.level.widened(others.excess, others.dof) for own in near]
            trend = _bias_trend(near, levels)
            slopes = {axis: slope for axis, slope in trend.slopes.items() if axis == name}
            trends[f"near the {end} {name}"] = ErrorTrend(trend.level, slopes)
    return trends


def site_trend(spectra: Sequence[SpectrumTrend]) -> ErrorTrend:
    """The trend of one device, to which each spectrum gives one level and one slope."""
    levels = _bias_trend(spectra, [own.mean.level for own in spectra])
    sloped = [own for own in spectra if own.mean.slopes]
    if not sloped:
        return levels
    slopes = fit_trend(
        [own.mean.slopes[FREQUENCY] for own in sloped],
        {},
        _by_die([[die.slopes[FREQUENCY] for die in own.dies] for own in sloped]),
    )
    return ErrorTrend(levels.level, {FREQUENCY: slopes.level, **levels.slopes})


def among_devices(trend: ErrorTrend, others: Sequence[ErrorTrend]) -> ErrorTrend:
    """One device's slopes against bias, each widened by how much the `others` differ in theirs.

    A card has one law of bias for all devices, and each device's own traps depart from it at all
    its biases together. Only other devices show how large that departure is by chance.
    """
    slopes = {
        axis: slope.among(np.array([o.slopes[axis].value for o in others if axis in o.slopes]))
        for axis, slope in trend.slopes.items()
        if axis != FREQUENCY
    }
    return ErrorTrend(trend.level, slopes)
