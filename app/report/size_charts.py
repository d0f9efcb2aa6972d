"""Flicker noise of all sizes together: Svg W L against length and against current."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.common.units import engineering
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.model import NoiseModel
from trapcard.physics.scaling import Site
from trapcard.report.chart import DECIBELS, Axis, Chart, Panel, Series, shades
from trapcard.spice_tests.benches import Simulated

#: Levels are means over this factor to each side of one frequency.
_HALF_BAND = 10**0.5
#: More sizes than this get no legend.
_MAX_LABELS = 8


@dataclass(frozen=True)
class _Levels:
    """One site's drain currents and voltages, and Svg W L as measured and as simulated."""

    site: Site
    current: Array
    vd: Array
    measured: Array
    simulated: Array

    @property
    def name(self) -> str:
        return f"{engineering(self.site.w, 'm')} / {engineering(self.site.l, 'm')}"


def _levels(noise: NoiseModel, dc: DcModel, simulated: Simulated, f: float) -> Iterator[_Levels]:
    for site in dict.fromkeys(level.point.site for level in noise.resolved):
        rows = []
        for level in (level for level in noise.resolved if level.point.site == site):
            s, state = level.point.spectrum, dc.transistors.at(site, *level.point.spectrum.bias)
            band = level.fit.used & (s.f > f / _HALF_BAND) & (s.f < f * _HALF_BAND)
            if band.any() and state.gm[0] > 0:
                own = np.mean(level.measured[band] / simulated.spectrum(site, s)[band])
                scale = site.w * site.l / (state.gm[0] ** 2 if s.kind == "sid" else 1.0)
                measured = scale * np.mean(
                    (level.measured * (s.f / f) ** level.fit.gamma.value)[band]
                )
                rows.append((state.id[0], s.vd, measured, measured / own))
        if rows:
            yield _Levels(site, *np.array(sorted(rows)).T)


def _against_current(sizes: Sequence[_Levels], y: Axis) -> Panel:
    series, residuals = [], []
    for size, colour in zip(sizes, shades(len(sizes)), strict=True):
        x, drains = size.current * size.site.l / size.site.w, group_close(size.vd, 0, 0.02)
        series.append(
            Series(size.name, x, size.measured, "points", colour, legend=len(sizes) <= _MAX_LABELS)
        )
        series += [
            Series(
                f"{size.name}, ngspice", x[rows], size.simulated[rows], "line", colour, legend=False
            )
            for rows in (drains == k for k in range(drains.max() + 1))
        ]
        errors = 10 * np.log10(size.simulated / size.measured)
        residuals.append(Series(size.name, x, errors, "points", colour))
    every = np.concatenate([size.measured for size in sizes])
    room_for_legend = 1.3 * (every.max() / every.min()) ** (0.1 * min(len(sizes), _MAX_LABELS))
    y = replace(y, limits=(every.min() / 1.5, every.max() * room_for_legend))
    return Panel("Against current", Axis("Id L/W", "A", log=True), y, series, residuals, DECIBELS)


def _against_length(sizes: Sequence[_Levels], y: Axis) -> Panel:
    widths, series, residuals = sorted({size.site.w for size in sizes}), [], []
    for width, colour in zip(widths, shades(len(widths)), strict=True):
        own = [size for size in sizes if size.site.w == width]
        x, name = np.array([size.site.l for size in own]), f"W {engineering(width, 'm')}"
        measured, model = np.exp([np.log([s.measured, s.simulated]).mean(axis=1) for s in own]).T
        series.append(
            Series(name, x, measured, "points", colour, legend=len(widths) <= _MAX_LABELS)
        )
        series.append(Series(f"{name}, ngspice", x, model, "line", colour, legend=False))
        residuals.append(Series(name, x, 10 * np.log10(model / measured), "points", colour))
    return Panel("Against length", Axis("L", "m", log=True), y, series, residuals, DECIBELS)


def size_charts(noise: NoiseModel, dc: DcModel, simulated: Simulated) -> Iterator[Chart]:
    """At the power of ten nearest to where the spectra fix the flicker noise best."""
    f = 10.0 ** round(np.log10(noise.pivot))
    sizes = sorted(_levels(noise, dc, simulated, f), key=lambda size: (size.site.l, size.site.w))
    if not any(np.isfinite(size.simulated).any() for size in sizes):
        return
    y = Axis(f"Svg W L at {engineering(f, 'Hz')}", "V² m²/Hz", log=True)
    panels = [_against_current(sizes, y)]
    if len({size.site.l for size in sizes}) > 1:
        panels.append(_against_length(sizes, y))
    caption = (
        "Points are measured, as means over a decade, and lines are the SPICE model in ngspice. "
        "With one Nt and number fluctuations alone, all would lie level."
    )
    caption += " On the right, each size is averaged over its biases." * (len(panels) > 1)
    yield Chart("noise-sizes", "Svg W L against current and length", caption, panels)
