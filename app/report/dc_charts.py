"""Currents against ngspice, and the Y-function."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.units import engineering
from trapcard.extraction.dc.full_range import DcModel, DeviceFit
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Curve, linear_curve
from trapcard.physics.constants import LINEAR_VD
from trapcard.report.chart import (
    PERCENT,
    Axis,
    Chart,
    Panel,
    Series,
    shades,
    spread_out,
)
from trapcard.spice_tests.benches import Simulated

_PER_CHART, _MAX_CHARTS, _MAX_POINTS = 10, 4, 70
_GATE = Axis("Vg", "V")
_SIGNS = "A pMOS is shown with n-type signs."


@dataclass(frozen=True)
class _Compared:
    """A curve and its simulation, which is NaN where there is none, at few enough points."""

    label: str
    x: Array
    measured: Array
    simulated: Array
    judged: Mask

    def slopes(self) -> "_Compared":
        """Both differentiated alike."""
        measured, simulated = (np.gradient(y, self.x) for y in (self.measured, self.simulated))
        return replace(self, measured=measured, simulated=simulated)


def size_label(fit: DeviceFit) -> str:
    """A device's W/L."""
    return f"{fit.site.w * 1e6:.4g}/{fit.site.l * 1e6:.4g} µm"


def _compared(
    fit: DeviceFit, curve: Curve, label: str, simulated: Simulated, floor: float | None
) -> _Compared:
    rows, square = spread_out(len(curve.x), _MAX_POINTS), fit.site.l / fit.site.w
    biases = zip(curve.vg[rows].tolist(), curve.vd[rows].tolist(), strict=True)
    model = [simulated.currents.get((fit.site, vg, vd, curve.vb), np.nan) for vg, vd in biases]
    judged = curve_scatter(curve, floor).judged[rows]
    return _Compared(
        label, curve.x[rows], curve.id[rows] * square, np.array(model) * square, judged
    )


def _panel(
    title: str, x: Axis, y: Axis, curves: Sequence[_Compared], of_peak: bool = False
) -> Panel:
    series, residuals = [], []
    for c, colour in zip(curves, shades(len(curves)), strict=True):
        series.append(Series(c.label, c.x, c.measured, "points", colour, c.judged))
        series.append(Series(f"{c.label}, ngspice", c.x, c.simulated, "line", colour, legend=False))
        base = np.abs(c.measured).max() if of_peak else np.where(c.measured > 0, c.measured, np.nan)
        error = 100 * (c.simulated - c.measured) / base
        residuals.append(Series(c.label, c.x[c.judged], error[c.judged], "line", colour))
    judged = np.concatenate([c.x[c.judged] for c in curves])
    window = (judged.min(), judged.max()) if len(judged) else None
    return Panel(title, x, y, series, residuals, Axis("% of peak") if of_peak else PERCENT, window)


def device_groups(dc: DcModel) -> list[list[DeviceFit]]:
    """Devices of one temperature, a chart's worth at a time.

    The fullest come first, then room temperature, then the extremes.
    """
    groups, kelvins = [], sorted({fit.site.temperature for fit in dc.devices})
    room = min(kelvins, key=lambda kelvin: abs(kelvin - 300))
    for kelvin in dict.fromkeys([room, kelvins[0], kelvins[-1], *kelvins]):
        own = [fit for fit in dc.devices if fit.site.temperature == kelvin]
        groups += [own[k : k + _PER_CHART] for k in range(0, len(own), _PER_CHART)]
    return sorted(groups, key=lambda group: -len(group))


def _other_regions(
    fits: Sequence[DeviceFit], simulated: Simulated, floor: float | None
) -> Iterator[Panel]:
    current, saturated = Axis("Id L/W", "A"), []
    for fit in fits:
        high = [c for c in fit.curves if c.swept == "vg" and not c.vb and c.held > LINEAR_VD]
        if high and (curve := max(high, key=lambda c: c.held)) is not linear_curve(fit.curves):
            saturated.append(_compared(fit, curve, size_label(fit), simulated, floor))
    if saturated:
        yield _panel("Saturation: highest Vd", _GATE, replace(current, log=True), saturated)
    for fit in (fit for fit in fits if any(c.vb for c in fit.curves)):
        vd = min(c.held for c in fit.curves if c.vb)
        family = [c for c in fit.curves if c.swept == "vg" and c.held < 1.02 * vd][:8]
        curves = [_compared(fit, c, f"Vb {c.vb:.3g} V", simulated, floor) for c in family]
        if curves:
            yield _panel(f"Body bias, {size_label(fit)}", _GATE, replace(current, log=True), curves)
            break
    for fit in fits:
        if family := [c for c in fit.curves if c.swept == "vd" and not c.vb]:
            family = [family[k] for k in spread_out(len(family), 6)]
            curves = [_compared(fit, c, f"Vg {c.held:.3g} V", simulated, floor) for c in family]
            yield _panel(f"Output, {size_label(fit)}", Axis("Vd", "V"), current, curves)
            break


def current_charts(dc: DcModel, simulated: Simulated, floor: float | None) -> Iterator[Chart]:
    """Id and gm against ngspice, and for the first group the other bias regions."""
    groups = device_groups(dc)
    for k, fits in enumerate(groups[:_MAX_CHARTS], 1):
        curves = [
            _compared(f, linear_curve(f.curves), size_label(f), simulated, floor) for f in fits
        ]
        drains = dict.fromkeys(engineering(fit.classic.vd, "V") for fit in fits)
        panels = [
            _panel("Id, logarithmic", _GATE, Axis("Id L/W", "A", log=True), curves),
            _panel("Id", _GATE, Axis("Id L/W", "A"), curves, of_peak=True),
            _panel("gm", _GATE, Axis("gm L/W", "S"), [c.slopes() for c in curves], of_peak=True),
        ]
        caption = (
            f"Points are measured at Vd = {', '.join(drains)}, by W/L; lines are the SPICE model "
            f"in ngspice. Filled points, within the shading, are judged. {_SIGNS}"
        )
        left = sum(map(len, groups[_MAX_CHARTS:])) if k == _MAX_CHARTS else 0
        caption += f" {left} more devices are checked but not drawn." * bool(left)
        title = f"Id-Vg and gm against ngspice, {fits[0].site.temperature:.4g} K"
        yield Chart(f"transfer-{k}", title, caption, panels, one_legend=True)
        if k == 1 and (panels := list(_other_regions(fits, simulated, floor))):
            caption = "Points are measured, and lines are ngspice. Filled points are judged."
            yield Chart("regions", "Other bias regions against ngspice", caption, panels)


def _y_series(fit: DeviceFit, colour: str) -> list[list[Series]]:
    """Y and theta_eff, each as its series and then its residuals."""
    curve, y, label = linear_curve(fit.curves), fit.classic.y_function, size_label(fit)
    assert y is not None
    vt, beta, theta1, theta2 = (p.value for p in (y.vt, y.beta, y.theta1, y.theta2))
    rows = np.flatnonzero((curve.vg > vt - 0.15) & (curve.vg >= fit.classic.smooth.low))
    vg, current = (values[rows[spread_out(len(rows), 60)]] for values in (curve.vg, curve.id))
    x, inside = vg - vt - curve.held / 2, (vg >= y.window[0]) & (vg <= y.window[1])
    measured = current / np.sqrt(fit.classic.smooth.at(vg)[1])
    model = np.where(x > 0, np.sqrt(beta * curve.held / (1 - theta2 * x * x)) * x, np.nan)
    near = x > 0.6 * x[inside].min()
    theta, line = beta * curve.held / current - 1 / x, theta1 + theta2 * x
    return [
        [
            Series(label, vg, measured, "points", colour, inside),
            Series(f"{label}, fit", vg, model, "line", colour, legend=False),
        ],
        [Series(label, vg[inside], 100 * (model / measured - 1)[inside], "line", colour)],
        [
            Series(label, x[near], theta[near], "points", colour, inside[near]),
            Series(f"{label}, fit", x[near], line[near], "line", colour, legend=False),
        ],
        [Series(label, x[inside], (line - theta)[inside], "line", colour)],
    ]


def _regression(dc: DcModel, fits: Sequence[DeviceFit]) -> Panel:
    rows = [
        (y.beta.value / fit.site.w, y.theta1.value, y.theta1.stderr or 0.0)
        for fit in fits
        if (y := fit.classic.y_function)
    ]
    x, theta, error = np.array(rows).T
    series = [Series("devices", x, theta, low=theta - error, high=theta + error)]
    title, residuals = "theta1: one length, so no Rsd", []
    if line := dc.regression:
        ends = np.array([0, x.max()])
        series.append(
            Series("fit", ends, line.theta10.value + line.rsd_w.value * ends, "line", "k")
        )
        residuals = [Series("devices", x, line.theta10.value + line.rsd_w.value * x - theta)]
        title = f"theta1 against beta: {line.rsd_w.value * 1e6:.3g} Ω µm"
    return Panel(
        title,
        Axis("beta/W", "A/V²/m"),
        Axis("theta1", "1/V"),
        series,
        residuals,
        Axis("error", "1/V"),
    )


def y_function_charts(dc: DcModel) -> Iterator[Chart]:
    """At the temperature with the most devices."""
    kelvin = device_groups(dc)[0][0].site.temperature
    fits = [f for f in dc.devices if f.classic.y_function and f.site.temperature == kelvin]
    if not fits:
        return
    drawn = [fits[k] for k in spread_out(len(fits), _PER_CHART)]
    each = [_y_series(fit, colour) for fit, colour in zip(drawn, shades(len(drawn)), strict=True)]
    y, y_errors, theta, theta_errors = ([s for own in each for s in own[k]] for k in range(4))
    first, second = (
        (min(s.x.min() for s in errors), max(s.x.max() for s in errors))
        for errors in (y_errors, theta_errors)
    )
    top = 1.15 * max(np.nanquantile(s.y, 0.95) for s in y[::2])
    overdrive, effective = Axis("Vg − Vt − Vd/2", "V"), Axis("theta_eff", "1/V")
    panels = [
        Panel(
            "Y = Id/√gm",
            _GATE,
            Axis("Y", "√(A V)", limits=(0, top)),
            y,
            y_errors,
            window=first,
        ),
        Panel("theta_eff", overdrive, effective, theta, theta_errors, Axis("error", "1/V"), second),
        _regression(dc, fits),
    ]
    caption = (
        f"At {kelvin:.4g} K. Filled points, in strong inversion, are fitted. The slope of "
        f"theta1 against beta/W is Rsd W; the card's is {dc.rsd_w.value * 1e6:.3g} Ω µm "
        f"({dc.rsd_w.origin}; method: {dc.rsd_method})."
    )
    title = "Y-function, theta_eff, and theta1 against beta"
    yield Chart("y-function", title, caption, panels, one_legend=True)
