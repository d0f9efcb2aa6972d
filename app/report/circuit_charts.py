"""An aged circuit's measures, and its transistors."""

from collections.abc import Iterator

import numpy as np

from trapcard.common.units import YEAR, duration
from trapcard.lifetime.results import CircuitForecast
from trapcard.report.chart import Axis, Chart, Panel, Series, shades

MAX_MEASURES, _RANKED = 12, 10


def _histogram(result: CircuitForecast, name: str) -> Iterator[Panel]:
    age, measure = result.ages[-1], result.measures[name]
    values = age.values[:, list(result.measures).index(name)]
    if len(values := values[np.isfinite(values)]) < 2:
        return
    reach = 1e-6 * abs(values[0]) or 1.0
    ends = (
        (values.min(), values.max()) if np.ptp(values) else (values[0] - reach, values[0] + reach)
    )
    counts, edges = np.histogram(values, int(np.clip(len(values) ** 0.5, 5, 50)), ends)
    outline = np.append(edges[0], edges), np.pad(counts * 1.0, 1)
    marks = [("fresh", measure.fresh, "k"), ("nominal", measure.nominal, "C1")]
    # A limit far away would squeeze the samples into a line.
    span = np.ptp([*ends, measure.fresh or ends[0]])
    marks += [
        (f"{side} limit", end, "C3")
        for side, end in zip(("lower", "upper"), measure.limits, strict=True)
        if end is not None and ends[0] - 3 * span < end < ends[1] + 3 * span
    ]
    title = f"At {duration(age.time)}" + f"; {measure.failed} more failed" * bool(measure.failed)
    yield Panel(
        title,
        Axis(name),
        Axis("samples", limits=(0, 1.35 * counts.max())),
        [Series(f"{len(values)} samples", *outline, "steps")],
        marks=[(label, x, colour) for label, x, colour in marks if x is not None],
    )


def _over_time(result: CircuitForecast, name: str) -> Panel:
    fresh, rows = result.measures[name].fresh, []
    for age in result.ages:
        measure = age.measures[name]
        spread = (measure.quantiles.get(level) for level in ("0.05", "0.95"))
        rows.append([age.time, measure.nominal, *spread, *measure.nominal_interval])
    # Between fresh and the first age nothing is known, so no line joins them.
    time, nominal, few, most, low, high = np.array(rows, dtype=float).T
    unit, scale = ("years", YEAR) if time[-1] > 0.1 * YEAR else ("s", 1.0)
    x, joined = time / scale, len(time) > 1
    series = [Series("fresh", np.zeros(1), np.array([fresh], dtype=float), "points", "k")]
    bands = [("5% to 95% of samples", few, most, "C0"), ("cards' 95% interval", low, high, "C3")]
    for k, (label, below, above, colour) in enumerate(bands):
        if np.isfinite(below + above).any():
            at = x if joined else np.array([0.985, 1.015]) * x + 0.04 * k * x
            middle, below, above = (np.resize(y, len(at)) for y in (nominal, below, above))
            series.append(Series(label, at, middle, "band", colour, None, below, above))
    series.append(Series("nominal", x, nominal, "points", "C1"))
    series += [Series("nominal", x, nominal, "line", "C1", legend=False)] * joined
    return Panel("Against age", Axis("age", unit), Axis(name), series)


def _ranked(result: CircuitForecast, name: str) -> Iterator[Panel]:
    if effects := result.ranking.get(name, [])[:_RANKED]:
        change, spread = np.array([(e.change, e.spread) for e in effects], dtype=float).T
        rows = np.arange(len(effects), dtype=float)
        series = [
            Series("change", change, rows - 0.18, "bars", "C1"),
            Series("spread", spread, rows + 0.18, "bars", "C0"),
        ]
        names = [effect.device for effect in effects]
        yield Panel("Transistors by their effect", Axis(name), Axis(""), series, rows=names)


def measure_charts(result: CircuitForecast) -> Iterator[Chart]:
    """One per measure; those with limits first."""
    names = sorted(result.measures, key=lambda name: result.measures[name].yield_ is None)
    for k, name in enumerate(names[:MAX_MEASURES], 1):
        panels = [*_histogram(result, name), _over_time(result, name), *_ranked(result, name)]
        caption = "Nominal has every transistor at its mean shift."
        caption += " The tables hold the other measures." * (k == MAX_MEASURES < len(names))
        yield Chart(f"measure-{k}", f"Forecast of {name}", caption, panels)


def drift_charts(result: CircuitForecast) -> Iterator[Chart]:
    """The most shifted transistors over time, and every transistor against its stress."""
    lines, dots = list[Series](), list[Series]()
    for (name, rows), colour in zip(result.drift.items(), shades(len(result.drift)), strict=True):
        time, mean, sigma = np.array(rows).T
        if not lines:
            low = (mean - sigma).clip(0)
            lines.append(
                Series(f"± sigma of {name}", time, mean, "band", colour, None, low, mean + sigma)
            )
        lines.append(Series(name, time, mean, "line" if len(time) > 1 else "points", colour))
    for k, model in enumerate(dict.fromkeys(device.model for device in result.devices.values())):
        own = [(d.stress_vg, d.mean_dvt) for d in result.devices.values() if d.model == model]
        points = np.unique(np.round(own, 4), axis=0)
        voltage, mean = points[:: len(points) // 1000 + 1].T
        dots.append(Series(model, voltage, mean, "points", f"C{k % 10}"))
    shift, title = Axis("mean shift", "V"), f"Every transistor at {duration(result.ages[-1].time)}"
    panels = [Panel("The most shifted", Axis("age", "s", log=True), shift, lines)] * bool(lines)
    panels.append(Panel(title, Axis("gate voltage under stress", "V"), shift, dots))
    caption = "At one voltage, transistors differ by the share of the time for which they see it."
    yield Chart("shifts", "Threshold shifts", caption, panels)
