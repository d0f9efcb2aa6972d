"""Spectra, the three noise methods, and the competing laws."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array, Mask, group_close
from trapcard.common.units import engineering
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.diagnosis import Diagnosis
from trapcard.extraction.noise.model import NoiseModel
from trapcard.measurements.types import describe
from trapcard.report.chart import (
    DECIBELS,
    Axis,
    Chart,
    Panel,
    Series,
    shades,
    spread_out,
)
from trapcard.spice_tests.benches import Simulated

#: This many geometries have their spectra taken apart, and this many are drawn against ngspice.
_MAX_PARTS, _MAX_SITES = 2, 17
_MAX_SPECTRA, _BINS = 6, 110
_FREQUENCY = Axis("frequency", "Hz", log=True)
_DENSITY = {"sid": Axis("Sid", "A²/Hz", log=True), "svg": Axis("Svg", "V²/Hz", log=True)}
_METHODS = {
    "classic": "Classic: measured Id/gm",
    "y_function": "Y-function",
    "rsd_free": "Rsd-free",
}


def _decibels(model: Array, measured: Array) -> Array:
    return np.asarray(10 * np.log10(model / measured))


def _binned(level: BiasLevel, *densities: Array) -> tuple[Mask, list[Array]]:
    """Whether each bin was fitted; then its frequency, the measured density and `densities`."""
    f, used = level.point.spectrum.f, level.fit.used
    place = np.floor(np.log(f / f[0]) / np.log(f[-1] / f[0]) * _BINS)
    # A line that was left out keeps a bin of its own, unless there are hundreds.
    apart = np.diff(used, prepend=~used[0])
    first = np.flatnonzero((np.diff(place, prepend=-1) > 0) | (apart & (apart.sum() < 100)))
    count = np.diff(first, append=len(f))
    columns = (f, level.measured, *densities)
    return np.add.reduceat(used * 1.0, first) > count / 2, [
        np.add.reduceat(c, first) / count for c in columns
    ]


def _bias(level: BiasLevel) -> str:
    s = level.point.spectrum
    drive = f"Id {engineering(s.id, 'A')}" if s.by_current else f"Vg {s.vg:.3g} V"
    return f"{drive}, Vd {s.vd:.3g} V"


def _window(levels: Sequence[BiasLevel]) -> tuple[float, float]:
    f = np.concatenate([level.point.spectrum.f[level.fit.used] for level in levels])
    return float(f.min()), float(f.max())


def _as_measured(level: BiasLevel, device: Array, white: float) -> Array:
    """A device's noise on the measured floor, through the amplifier."""
    background = level.point.spectrum.background
    return (device + white) * level.fit.gain + (0.0 if background is None else background)


def _against_ngspice(levels: Sequence[BiasLevel], simulated: Simulated) -> Panel:
    series, residuals = [], []
    for level, colour in zip(levels, shades(len(levels)), strict=True):
        total = simulated.spectrum(level.point.site, level.point.spectrum)
        used, (f, measured, model) = _binned(level, total)
        label = (
            _bias(level)
            if np.ptp([x.point.spectrum.vd for x in levels])
            else _bias(level).split(",")[0]
        )
        series.append(Series(label, f, measured, "points", colour, used))
        series.append(Series(f"{label}, ngspice", f, model, "line", colour, legend=False))
        residuals.append(Series(label, f[used], _decibels(model, measured)[used], "line", colour))
    y = _DENSITY[levels[0].point.spectrum.kind]
    if not any(np.isfinite(s.y).any() for s in residuals):
        points = [s for s in series if s.style == "points"]
        return Panel("As measured", _FREQUENCY, y, points, window=_window(levels))
    return Panel("Against ngspice", _FREQUENCY, y, series, residuals, DECIBELS, _window(levels))


def _parts(level: BiasLevel) -> Panel:
    fit, spectrum = level.fit, level.point.spectrum
    total = _as_measured(level, fit.flicker(spectrum.f) + fit.bumps(spectrum.f), fit.white.value)
    used, (f, measured, model) = _binned(level, total)
    parts = [(f"flicker, gamma {fit.gamma.value:.2f}", fit.flicker(f))]
    parts += [("white", 0 * f + fit.white.value)] * bool(fit.white.value > 0.3 * measured.min())
    parts += [
        (f"Lorentzian, {x.corner.value:.3g} Hz", x.plateau.value / (1 + (f / x.corner.value) ** 2))
        for x in fit.lorentzians
    ]
    series = [
        Series("measured", f, measured, "points", "0.45", used),
        Series("fit", f, model, "line", "k"),
    ]
    series += [Series(name, f, y, "dashed", f"C{k}") for k, (name, y) in enumerate(parts)]
    y = _DENSITY[spectrum.kind]
    y = Axis(y.label, y.unit, True, (measured.min() / 4, measured.max() * 3))
    residuals = [Series("fit", f[used], _decibels(model, measured)[used], "points", "0.45")]
    return Panel(
        f"Parts at {_bias(level)}", _FREQUENCY, y, series, residuals, DECIBELS, _window([level])
    )


def spectrum_charts(noise: NoiseModel, simulated: Simulated) -> Iterator[Chart]:
    """Per geometry: some biases against ngspice, and the parts of two spectra."""
    kinds = list(dict.fromkeys((x.point.site, x.point.spectrum.kind) for x in noise.levels))
    for k, (site, kind) in enumerate(kinds[:_MAX_PARTS], 1):
        own = [x for x in noise.levels if (x.point.site, x.point.spectrum.kind) == (site, kind)]
        drawn = [own[n] for n in spread_out(len(own), _MAX_SPECTRA)]
        richest = max(own, key=lambda level: len(level.fit.lorentzians))
        singles = [richest, *[level for level in (own[-1], own[0]) if level is not richest][:1]]
        panels = [_against_ngspice(drawn, simulated), *map(_parts, singles)]
        caption = f"{len(drawn)} of {len(own)} biases. Hollow points, such as hum, are not fitted."
        if panels[0].residuals:
            caption += " Lines on the left are the SPICE model in ngspice, on the measured floor."
        yield Chart(f"spectra-{k}", f"Spectra and their parts, {describe(site)}", caption, panels)
    others = kinds[_MAX_PARTS:_MAX_SITES]
    for k, first in enumerate(range(0, len(others), 3), _MAX_PARTS + 1):
        panels = []
        for site, kind in others[first : first + 3]:
            own = [x for x in noise.levels if (x.point.site, x.point.spectrum.kind) == (site, kind)]
            drawn = [own[n] for n in spread_out(len(own), _MAX_SPECTRA)]
            panels.append(replace(_against_ngspice(drawn, simulated), title=describe(site)))
        caption = "Points are measured, and lines are ngspice. Hollow points are not fitted."
        if first + 3 >= len(others) and len(kinds) > _MAX_SITES:
            caption += f" {len(kinds) - _MAX_SITES} more geometries are checked but not drawn."
        yield Chart(f"spectra-{k}", "Spectra of further sizes against ngspice", caption, panels)


def method_charts(noise: NoiseModel) -> Iterator[Chart]:
    """The straight line that each method draws."""
    levels, panels = [level for level in noise.levels if level.resolved], []
    if not (noise.methods and noise.exponents):
        return
    current = np.array([level.point.spectrum.kind == "sid" for level in levels])
    height = np.exp(noise.exponents.log_levels(levels) / 2)
    error = np.array([level.fit.level_error / 2 for level in levels])
    sites = [level.point.site for level in levels]
    for name, line in noise.methods.items():
        x, inside = (
            noise.gains[name].id_over_gm0,
            noise.windows[name] & np.isfinite(noise.gains[name].id_over_gm0),
        )
        # Svfb of each level's site, in any unit, and of the site that the line is drawn for
        svfb = np.array(
            [line.by_site.get(s, line.nt).value * s.temperature / (s.w * s.l) for s in sites]
        )
        values, counts = np.unique(svfb[inside], return_counts=True)
        main = next(value for value in svfb[inside] if counts[values == value] == counts.max())
        y = height / np.where(current, noise.gains[name].gm, 1.0) * np.sqrt(main / svfb)
        ends = np.array([0, x[inside].max()])
        fitted = (np.sqrt(line.svfb.value) * (1 + line.omega.value * at) for at in (ends, x))
        label = f"Nt {line.nt.value:.3g}, omega {line.omega.value:.3g}"
        series = [
            Series(
                "measured", x, y, "points", "C0", inside, y * (1 - error), y * (1 + error), False
            ),
            Series(label, ends, next(fitted), "line", "k"),
        ]
        residuals = [Series("measured", x, 100 * (next(fitted) / y - 1), inside=inside)]
        axes = Axis("Id/gm" if name == "classic" else "Id/gm0", "V"), Axis("√Svg at 1 Hz", "V/√Hz")
        window = (x[inside].min(), x[inside].max())
        panels.append(Panel(_METHODS[name], *axes, series, residuals, window=window))
    caption = (
        "The intercept gives Nt (cm⁻³ eV⁻¹), and the slope omega (1/V). Series resistance bends "
        "the classic plot. Filled points are fitted; other geometries are scaled to the main one."
    )
    if noise.trap == "integrated":
        caption += (
            " In saturation the card's law lies above the line, which is that of the linear region."
        )
    yield Chart("noise-lines", "√Svg against Id/gm, by three methods", caption, panels)


def _law_panel(diagnosis: Diagnosis, rows: Sequence[int], against_drain: bool) -> Panel:
    table = diagnosis.table
    assert table is not None
    x, measured = (table.vd if against_drain else table.id)[rows], table.kf[rows]
    series, residuals = [Series("measured", x, measured, "points", "k")], []
    best = {law.mechanism: law for law in reversed(diagnosis.verdict.laws)}
    for k, law in enumerate(sorted(best.values(), key=lambda law: -law.probability)):
        model, label = law.parts.sum(axis=0)[rows], f"{law.name}: {law.probability:.0%}"
        series.append(Series(label, x, model, "dashed" if k else "line", f"C{k}"))
        residuals.append(Series(label, x, _decibels(model, measured), series[-1].style, f"C{k}"))
    held = f"Vg = {table.vg[rows[0]]:.3g} V" if against_drain else f"Vd = {table.vd[rows[0]]:.3g} V"
    axes = Axis("Vd", "V", log=True) if against_drain else Axis("Id", "A", log=True)
    return Panel(held, axes, Axis("Svg at 1 Hz", "V²/Hz", log=True), series, residuals, DECIBELS)


def law_charts(noise: NoiseModel) -> Iterator[Chart]:
    """Each mechanism's best law, along the longest sweep of the gate and of the drain."""
    diagnosis, panels = noise.diagnosis, []
    if not (diagnosis and (table := diagnosis.table)):
        return
    for against_drain, held, swept in ((False, table.vd, table.id), (True, table.vg, table.vd)):
        groups = group_close(held, 1e-5, 0.004)
        rows = np.flatnonzero(groups == np.bincount(groups).argmax())
        if len(rows) > 2:
            panels.append(
                _law_panel(diagnosis, rows[np.argsort(swept[rows])].tolist(), against_drain)
            )
    shares = diagnosis.verdict.probabilities
    bars = Series(
        "probability",
        100 * np.array([*shares.values()]),
        np.arange(len(shares), dtype=float),
        "bars",
        legend=False,
    )
    x = Axis("probability", "%", limits=(0, 100))
    panels.append(Panel("Mechanisms", x, Axis(""), [bars], rows=list(shares), width=0.8))
    caption = f"The verdict is: {diagnosis.verdict.mechanism}. {diagnosis.verdict.advice or ''}"
    yield Chart("noise-laws", "The competing noise laws", caption.strip(), panels)
