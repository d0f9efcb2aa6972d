"""Draws charts with Matplotlib. Margins are fixed and labels plain, which is many times quicker."""

import io
import math
import re
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from trapcard.common.arrays import Array
from trapcard.common.table import printable
from trapcard.report.chart import Axis, Chart, Map, Panel, Series

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "legend.fontsize": 7.5,
    "legend.edgecolor": "none",
    "legend.handlelength": 1.4,
    "legend.labelspacing": 0.25,
    "svg.fonttype": "none",
    "text.parse_math": False,  # a $ in a name is a $
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PREFIXED = {"V", "A", "S", "s", "Hz", "V/√Hz", "A/V²"}
#: Inches: the page, a plot with its residuals, and the margins around it.
_WIDTH, _HEIGHT, _RESIDUALS, _LEFT, _RIGHT, _BOTTOM, _TOP = 10.5, 2.75, 0.62, 0.72, 0.12, 0.48, 0.26


def _plain(text: str, most: int = 70) -> str:
    text = printable(text)
    return text if len(text) <= most else "…" + text[1 - most :]


def _power(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def _log_ticks(axis: Any, low: float, high: float) -> bool:
    """Whether the range is wide enough for ticks that are whole powers."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    decades = math.log10(high / low)
    steps = (1,) if decades > 2.2 else (1, 3) if decades > 1.2 else (1, 2, 3, 5, 7)
    powers = [k for k in range(first, last + 1) if k % math.ceil(decades / 6) == 0]
    ticks = [v for k in powers for step in steps if low <= (v := step * 10.0**k) <= high]
    axis.set_major_locator(FixedLocator(ticks) if len(ticks) > 1 else MaxNLocator(3))
    axis.set_minor_locator(NullLocator())
    return len(steps) == 1


def _prefixed(unit: str, size: float) -> tuple[int, str]:
    """The power of ten to take out of numbers up to `size`, and the unit that results."""
    exponent = 3 * math.floor(math.log10(size) / 3)
    if 0.3 < size < 1e4 or (unit not in _PREFIXED and 0.003 < size < 1e4):
        return 0, unit
    if unit in _PREFIXED and -15 <= exponent <= 9:
        return exponent, "fpnµm kMG"[exponent // 3 + 5].strip() + unit
    return exponent, f"{_power(exponent)} {unit}".strip()


def _label(axis: Any, spec: Axis, bins: int) -> str:
    """Set the ticks, and return the label that goes with them."""
    low, high = sorted(axis.get_view_interval())
    exponent, unit = _prefixed(spec.unit, max(abs(low), abs(high)))
    if not spec.log:
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
    elif _log_ticks(axis, low, high):
        exponent, unit = 0, spec.unit
        if low < 1e-3 or high > 1e4:
            axis.set_major_formatter(FuncFormatter(lambda v, _: _power(round(math.log10(v)))))
            return _plain(spec.heading)
    axis.set_major_formatter(
        FuncFormatter(lambda v, _: f"{round(v / 10.0**exponent, 9) + 0:.8g}".replace("-", "−"))
    )
    return _plain(Axis(spec.label, unit).heading)


def _draw_series(axes: Axes, s: Series) -> Any:
    if s.style == "band" and s.low is not None and s.high is not None:
        return axes.fill_between(s.x, s.low, s.high, color=s.colour, alpha=0.2, lw=0)
    if s.style == "bars":
        return axes.barh(s.y, s.x, 0.36, color=s.colour)
    if s.style != "points":
        dashes, steps = "--" if s.style == "dashed" else "-", s.style == "steps"
        drawn = "steps-post" if steps else "default"
        return axes.plot(s.x, s.y, dashes, color=s.colour, lw=0.8 if steps else 1.1, ds=drawn)[0]
    if s.low is not None and s.high is not None:
        axes.vlines(s.x, s.low, s.high, color=s.colour, lw=0.7)
    inside, size = (
        np.ones(len(s.x), bool) if s.inside is None else s.inside,
        2.4 + 1.4 * (len(s.x) < 25),
    )
    if not inside.all():
        axes.plot(s.x[~inside], s.y[~inside], "o", color=s.colour, ms=size, mfc="none", mew=0.4)
    return axes.plot(s.x[inside], s.y[inside], "o", color=s.colour, ms=size, mew=0)[0]


def _draw_map(figure: Figure, axes: Axes, grid: Map) -> None:
    top = float(grid.values.max()) or 1.0
    norm = LogNorm(1e-4 * top, top) if grid.log else Normalize(0, top)
    values = np.ma.masked_less_equal(grid.values.T, 1e-4 * top)
    mesh = axes.pcolormesh(grid.x, grid.y, values, cmap="Blues", norm=norm, rasterized=True)
    x, y, width, height = axes.get_position().bounds
    bar = figure.colorbar(mesh, figure.add_axes((x + width + 0.006, y, 0.008, height)))
    bar.set_label(_label(bar.ax.yaxis, Axis(grid.label, log=grid.log), 6), fontsize=7.5)


def _limits(spec: Axis, values: Iterable[Array]) -> tuple[float, float]:
    every = np.concatenate([np.zeros(0), *values])
    every = every[np.isfinite(every) & (every > (0 if spec.log else -np.inf))]
    if spec.limits or not len(every):
        return spec.limits or (1.0, 10.0)
    low, high = np.log10([every.min(), every.max()]) if spec.log else (every.min(), every.max())
    margin = 0.05 * (high - low) or (0.3 if spec.log else 0.01 * abs(high) or 1.0)
    low, high = low - margin, high + margin
    return (10**low, 10**high) if spec.log else (low, high)


def _draw_panel(figure: Figure, panel: Panel, left: float, width: float) -> tuple[Axes, list[Any]]:
    height, bins = figure.get_figheight(), max(round(2.2 * width), 4)

    def add(bottom: float, size: float) -> Axes:
        axes = figure.add_axes((left / _WIDTH, bottom / height, width / _WIDTH, size / height))
        axes.set_xscale("log" if panel.x.log else "linear")
        xs = [*(s.x for s in panel.series), np.array([x for _, x, _ in panel.marks])]
        xs += [np.zeros(1)] * any(s.style == "bars" for s in panel.series)
        axes.set_xlim(*(panel.map.x[[0, -1]] if panel.map else _limits(panel.x, xs)))
        if panel.window:
            axes.axvspan(*panel.window, color="#f6c85f", alpha=0.16, lw=0, zorder=0)
        return axes

    below = (_RESIDUALS + 0.07) * bool(panel.residuals)
    axes = lowest = add(_BOTTOM + below, _HEIGHT - below)
    axes.set_yscale(
        "log" if panel.y.log else "linear", **({"nonpositive": "mask"} if panel.y.log else {})
    )
    ys = (a for s in panel.series for a in (s.y, s.low, s.high) if a is not None)
    axes.set_ylim(*(panel.map.y[[0, -1]] if panel.map else _limits(panel.y, ys)))
    axes.set_autoscale_on(False)
    if panel.map:
        _draw_map(figure, axes, panel.map)
    entries = [(_draw_series(axes, s), s.label, s.legend) for s in panel.series]
    entries += [
        (axes.axvline(x, color=c, lw=1, ls="--"), label, True) for label, x, c in panel.marks
    ]
    axes.set_title(_plain(panel.title, int(14 * width)))
    if panel.rows:
        axes.set_yticks(range(len(panel.rows)), [_plain(row, 18) for row in panel.rows])
        axes.set_ylim(len(panel.rows) - 0.4, -0.6)
    else:
        axes.set_ylabel(_label(axes.yaxis, panel.y, 7))
    if panel.residuals:
        _label(axes.xaxis, panel.x, bins)
        axes.tick_params(labelbottom=False)
        lowest = add(_BOTTOM, _RESIDUALS)
        for series in panel.residuals:
            _draw_series(lowest, series)
        fitted = (s.y if s.inside is None else s.y[s.inside] for s in panel.residuals)
        reach = 1.15 * max(map(abs, _limits(Axis(""), [np.zeros(1), *fitted])))
        lowest.set_ylim(-reach, reach)
        lowest.axhline(0, color="0.4", lw=0.5)
        lowest.set_ylabel(_label(lowest.yaxis, panel.error, 3), fontsize=7.5)
    lowest.set_xlabel(_label(lowest.xaxis, panel.x, bins))
    return axes, [(handle, _plain(label, 36)) for handle, label, shown in entries if shown]


def _figure(chart: Chart) -> Figure:
    entries = sum(s.legend for s in chart.panels[0].series) * chart.one_legend
    legend_height = 0.17 * math.ceil(entries / 5) + 0.05 * bool(entries)
    figure = Figure(figsize=(_WIDTH, _BOTTOM + _HEIGHT + _TOP + legend_height))
    # A lone panel keeps the shape that it would have among others.
    unit, edge = _WIDTH / max(sum(panel.width for panel in chart.panels), 2), 0.0
    for k, panel in enumerate(chart.panels):
        left, right = 1.25 if panel.rows else _LEFT, _RIGHT + 0.62 * bool(panel.map)
        axes, named = _draw_panel(figure, panel, edge + left, unit * panel.width - left - right)
        edge += unit * panel.width
        if named and not chart.one_legend:
            axes.legend(*zip(*named, strict=True))
        elif named and not k:
            figure.legend(*zip(*named, strict=True), loc="upper left", ncols=5, borderaxespad=0.1)
    return figure


def draw(chart: Chart, kind: Literal["svg", "png"]) -> bytes:
    """The picture. The same chart always gives the same bytes."""
    stream = io.BytesIO()
    own = {k: v for k, v in mpl.rcParamsDefault.items() if not k.startswith("backend")}
    with mpl.rc_context(own | _STYLE | {"svg.hashsalt": chart.name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Creating legend")  # the browser has more fonts
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"]) if kind == "svg" else {}
        _figure(chart).savefig(stream, format=kind, dpi=130, metadata=metadata)
    return stream.getvalue() if kind == "png" else _compact(stream.getvalue().decode()).encode()


def _compact(svg: str) -> str:
    """Without a prolog, group names that would repeat in a page, and needless digits."""
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    # Each marker of a series repeats the series' style.
    svg = re.sub(r'<use [^>]*( style="[^"]*")/>(?:\s*<use [^>]*\1/>)+', _styled_once, svg)
    return re.sub(r"<[^>]+>|(?<=>)\s*\n\s*", _compact_tag, svg)


def _styled_once(match: re.Match[str]) -> str:
    return f"<g{match[1]}>{match[0].replace(match[1], '')}</g>"


def _compact_tag(match: re.Match[str]) -> str:
    tag = " ".join(match[0].split())
    return tag if tag.startswith("<image") else re.sub(r"(\.\d\d)\d+", r"\1", tag)
