"""The picture of one trace: samples, fit, each defect's part, and the time-lag plot."""

import io

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from trapcard.common.arrays import Array, Index
from trapcard.common.units import engineering
from trapcard.extraction.traces.histogram import time_lag_density
from trapcard.extraction.traces.results import Decomposition
from trapcard.measurements.types import Trace

_COLUMNS, _MAX_PARTS = 4000, 16


def _extremes(t: Array, y: Array, first: Index) -> tuple[Array, Array]:
    """The lowest and highest value of each stretch, so that no short pulse is lost from view."""
    pairs = np.column_stack([np.minimum.reduceat(y, first), np.maximum.reduceat(y, first)])
    return np.repeat(t[first], 2), pairs.ravel()


def trace_figure(trace: Trace, signal: Array, found: Decomposition, unit: str) -> Figure:
    """Draw a decomposed trace. `unit` is that of `signal`."""
    t = trace.t
    early = any(d.kind == "bti" and d.time.value < 0.02 * t[-1] for d in found.defects)
    logarithmic = t[0] > 0 and (early or np.median(t) < 0.1 * t[-1])
    spacing = np.geomspace if logarithmic else np.linspace
    first = np.unique(np.searchsorted(t, spacing(t[0], t[-1], _COLUMNS)).clip(None, len(t) - 1))
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["trace", "lag"], ["parts", "lag"]], width_ratios=[2.2, 1])
    axes["parts"].sharex(axes["trace"])

    fit = np.interp(t, found.trend.t, found.trend.change) if found.trend else np.zeros(len(t))
    shown = sorted(found.defects, key=lambda d: -d.amplitude.value)[:_MAX_PARTS]
    labels: list[str] = []
    for defect in found.defects:
        part = defect.part(t)
        fit += part
        if defect in shown:
            x, y = _extremes(t, 0.7 * part / defect.amplitude.value - len(labels) - 0.35, first)
            axes["parts"].plot(
                x, y, color="C3" if defect.kind == "bti" else "C0", lw=0.8, drawstyle="steps-post"
            )
            size = engineering(float(f"{defect.amplitude.value:.3g}"), unit)
            labels.append(f"{defect.kind.upper()} {size}" + " ?" * bool(defect.flags))
    axes["parts"].set_yticks(-np.arange(len(labels)), labels)
    axes["parts"].set(xlabel="time (s)", xscale="log" if logarithmic else "linear")
    axes["parts"].set_title(
        "Each defect's part (? marks a flag)" if labels else "No single defects", loc="left"
    )

    axes["trace"].plot(*_extremes(t, signal, first), color="0.7", lw=0.6, label="measured")
    fit += np.median(signal - fit)
    axes["trace"].plot(*_extremes(t, fit, first), "k", lw=0.7, label="fit", drawstyle="steps-post")
    axes["trace"].set_ylabel("equivalent gate voltage" if unit == "V" else "|Id|")
    axes["trace"].set_title(f"{trace.path.name} {trace.column}", loc="left", parse_math=False)
    axes["trace"].legend(loc="lower right")

    if np.ptp(signal):
        x, density = time_lag_density(signal, found.noise / 2, 250)
        extent = (x[0], x[-1], x[0], x[-1])
        axes["lag"].imshow(
            density.T.clip(1e-5), origin="lower", extent=extent, norm=LogNorm(), cmap="Blues"
        )
    axes["lag"].set(title="Weighted time-lag plot", xlabel="sample i", ylabel="sample i + 1")
    axes["lag"].locator_params(nbins=4)
    for axis in (axes["trace"].yaxis, axes["lag"].xaxis, axes["lag"].yaxis):
        axis.set_major_formatter(EngFormatter(unit))
    return figure


def trace_png(trace: Trace, signal: Array, found: Decomposition, unit: str) -> bytes:
    """The picture as PNG."""
    stream = io.BytesIO()
    trace_figure(trace, signal, found, unit).savefig(stream, format="png", dpi=110)
    return stream.getvalue()
