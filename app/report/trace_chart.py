"""One trace: samples, fit, each defect's part, and the time-lag plot."""

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.units import engineering
from trapcard.extraction.traces.histogram import time_lag_density
from trapcard.report.chart import SIGMAS, Axis, Chart, Map, Panel, Series
from trapcard.report.drawing import draw
from trapcard.tracefiles.jobs import DecomposedTrace

_COLUMNS, _MAX_PARTS, _LAG_BINS = 700, 14, 90


def _extremes(t: Array, y: Array, first: Index) -> tuple[Array, Array]:
    """The lowest and highest value of each stretch, so that no short pulse is lost from view."""
    pairs = np.column_stack([np.minimum.reduceat(y, first), np.maximum.reduceat(y, first)]).ravel()
    changes = np.diff(pairs, prepend=np.nan, append=np.nan) != 0
    kept = changes[:-1] | changes[1:]
    return np.repeat(t[first], 2)[kept], pairs[kept]


def trace_picture(decomposed: DecomposedTrace) -> bytes:
    """A decomposed trace as a PNG file."""
    return draw(trace_chart(decomposed), "png")


def trace_chart(decomposed: DecomposedTrace, name: str = "trace") -> Chart:
    """A trace with its fit, each defect's part, and the time-lag plot."""
    trace, found = decomposed.trace, decomposed.found
    t, signal, unit = trace.t, decomposed.signal, decomposed.unit
    early = any(d.kind == "bti" and d.time.value < 0.02 * t[-1] for d in found.defects)
    time = Axis("time", "s", log=bool(t[0] > 0 and (early or np.median(t) < 0.1 * t[-1])))
    spacing = np.geomspace if time.log else np.linspace
    first = np.unique(np.searchsorted(t, spacing(t[0], t[-1], _COLUMNS)).clip(None, len(t) - 1))
    fit = np.interp(t, found.trend.t, found.trend.change) if found.trend else np.zeros(len(t))
    largest = sorted(found.defects, key=lambda d: -d.amplitude.value)[:_MAX_PARTS]
    parts: list[Series] = []
    for defect in found.defects:
        fit += (part := defect.part(t))
        if defect in largest:
            size = engineering(float(f"{defect.amplitude.value:.3g}"), unit)
            label = f"{defect.kind.upper()} {size}" + " ?" * bool(defect.flags)
            x, y = _extremes(t, len(parts) + 0.35 - 0.7 * part / defect.amplitude.value, first)
            colour = "C3" if defect.kind == "bti" else "C0"
            parts.append(Series(label, x, y, "steps", colour, legend=False))
    fit += np.median(signal - fit)
    level = Axis("equivalent Vg" if unit == "V" else "|Id|", unit)
    series = [
        Series("measured", *_extremes(t, signal, first), "steps", "0.68"),
        Series("fit", *_extremes(t, fit, first), "steps", "k"),
    ]
    errors = [
        Series("fit", *_extremes(t, (fit - signal) / (found.noise or 1), first), "steps", "0.5")
    ]
    title = f"{trace.path.name} {trace.column}".strip()
    panels = [Panel("Trace and fit", time, level, series, errors, SIGMAS, width=1.35)]
    if parts:
        rows = [part.label for part in parts]
        panels.append(Panel("Each defect's part", time, Axis("row"), parts, rows=rows))
    if np.ptp(signal):
        centres, density = time_lag_density(signal, found.noise / 2, _LAG_BINS)
        edges = np.linspace(signal.min(), signal.max(), len(centres) + 1)
        axes = Axis("sample i", unit), Axis("sample i + 1", unit)
        lag = Map("density", edges, edges, density, log=True)
        panels.append(Panel("Time-lag plot", *axes, map=lag, width=1.15))
    counts = [sum(d.kind == kind for d in found.defects) for kind in ("bti", "rtn")]
    caption = (
        f"BTI defects: {counts[0]}, RTN traps: {counts[1]}; ? marks a doubtful one. Steps from "
        f"{engineering(float(f'{found.limit:.2g}'), unit)} up would have been found."
    )
    caption += "".join(f" Warning: {doubt}." for doubt in found.doubts)
    return Chart(name, f"A trace with its defects: {title}", caption, panels)
