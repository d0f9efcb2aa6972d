"""gm/Id and gm/gds against ngspice."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trapcard.common.units import engineering
from trapcard.extraction.dc.full_range import DcModel, DeviceFit
from trapcard.measurements.types import linear_curve, saturated_curve
from trapcard.report.chart import Axis, Chart, Panel, Series, shades, spread_out
from trapcard.report.dc_charts import device_groups, size_label
from trapcard.report.small_signal import (
    CLOSE_BIASES,
    MAX_ERROR,
    LogCurve,
    Ratio,
    efficiency,
    intrinsic_gains,
)
from trapcard.spice_tests.benches import Simulated

_MAX_SERIES = 10
_CURRENT = Axis("Id L/W", "A", log=True)
_NO_GAIN = (
    "gm/gds is not drawn, as the measurements do not give both slopes clearly at one bias. That "
    "takes output curves and an Id-Vg sweep in saturation, or curves of either kind whose biases "
    f"are at most {CLOSE_BIASES:g} V apart."
)


class _Drawn(NamedTuple):
    label: str
    colour: str
    fit: DeviceFit
    ratio: Ratio


def _panel(title: str, y: Axis, curves: Sequence[_Drawn], bars: bool = False) -> Panel:
    """Each curve lies at its own current. A residual compares the two at one bias."""
    series, residuals = [], []
    for label, colour, fit, (_, ln_current, (measured, simulated, stderr)) in curves:
        square = fit.site.l / fit.site.w
        x, model_x = square * np.exp(ln_current.measured), square * np.exp(ln_current.simulated)
        low, high = (measured - stderr, measured + stderr) if bars else (None, None)
        series.append(Series(label, x, measured, "points", colour, low=low, high=high))
        series.append(Series(f"{label}, ngspice", model_x, simulated, "line", colour, legend=False))
        residuals.append(Series(label, x, 100 * (simulated / measured - 1), "line", colour))
    return Panel(title, _CURRENT, y, series, residuals)


def _efficiency_panels(
    fits: Sequence[DeviceFit], simulated: Simulated, floor: float | None
) -> Iterator[Panel]:
    for pick in (linear_curve, saturated_curve):
        curves = [
            _Drawn(
                size_label(fit),
                colour,
                fit,
                efficiency(LogCurve.of(fit.site, own, simulated, floor)),
            )
            for fit, colour in zip(fits, shades(len(fits)), strict=True)
            if (own := pick(fit.curves))
        ]
        if any(len(each.ratio.value.measured) for each in curves):
            drains = dict.fromkeys(engineering(each.ratio.vd, "V") for each in curves)
            yield _panel(f"Vd = {', '.join(drains)}", Axis("gm/Id", "1/V"), curves)


def _gains(dc: DcModel, simulated: Simulated, floor: float | None) -> list[_Drawn]:
    found = []
    for fit in dc.devices:
        curves = [LogCurve.of(fit.site, own, simulated, floor) for own in fit.curves if not own.vb]
        found += [(fit, ratio) for ratio in intrinsic_gains(curves)]
    drawn = [found[k] for k in spread_out(len(found), _MAX_SERIES)]
    return [
        _Drawn(
            f"{size_label(fit)}, {fit.site.temperature:.4g} K, Vd {ratio.vd:.3g} V",
            colour,
            fit,
            ratio,
        )
        for (fit, ratio), colour in zip(drawn, shades(len(drawn)), strict=True)
    ]


def ratio_charts(
    dc: DcModel,
    simulated: Simulated,
    floor: float | None,
    model: str = "the SPICE model",
    prefix: str = "",
) -> Iterator[Chart | str]:
    """gm/Id, and then gm/gds or a sentence on why there is none.

    Parameters
    ----------
    simulated : one model's currents at the measured biases
    floor : the study's least current [A], if it has one
    model : what the titles call that model
    prefix : starts the charts' names, which must differ between the models of one report
    """
    method = (
        f"Points are measured, and lines are {model} in ngspice. Both are the same differences of "
        f"ln Id. Points that noise leaves uncertain by over {MAX_ERROR:.0%} are left out."
    )
    fits = device_groups(dc)[0]
    if panels := list(_efficiency_panels(fits, simulated, floor)):
        title = f"gm/Id against {model}, {fits[0].site.temperature:.4g} K"
        yield Chart(f"{prefix}gm-id", title, method, panels, one_legend=True)
    if gains := _gains(dc, simulated, floor):
        panel = _panel("Intrinsic gain", Axis("gm/gds", log=True), gains, bars=True)
        caption = f"{method} Bars are one standard error. No check judges gds."
        yield Chart(f"{prefix}gm-gds", f"gm/gds against {model}", caption, [panel], one_legend=True)
    else:
        yield _NO_GAIN
