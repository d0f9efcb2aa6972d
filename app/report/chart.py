"""A figure as plain data, so that its picture and its CSV cannot disagree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.spreadsheet import csv_text

Style = Literal["points", "line", "dashed", "steps", "band", "bars"]


@dataclass(frozen=True)
class Axis:
    """Values are in `unit`, which gets a prefix when it is drawn."""

    label: str
    unit: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None

    @property
    def heading(self) -> str:
        """The label with its unit."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


PERCENT, DECIBELS, SIGMAS = Axis("error", "%"), Axis("error", "dB"), Axis("error/sigma")


@dataclass(frozen=True)
class Series:
    """Points not `inside` the fit's window are hollow. `low` and `high` are bars or a band.

    Series of one colour belong together, and only the first of them is in the legend.
    """

    label: str
    x: Array
    y: Array
    style: Style = "points"
    colour: str = "C0"
    inside: Mask | None = None
    low: Array | None = None
    high: Array | None = None
    legend: bool = True


@dataclass(frozen=True)
class Map:
    """Values as [x, y] between edges."""

    label: str
    x: Array
    y: Array
    values: Array
    log: bool = False


@dataclass(frozen=True)
class Panel:
    """One plot. `window` is shaded, and `rows` names the whole numbers of y, from the top down."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series] = ()
    residuals: Sequence[Series] = ()
    error: Axis = PERCENT
    window: tuple[float, float] | None = None
    marks: Sequence[tuple[str, float, str]] = ()
    rows: Sequence[str] = ()
    map: Map | None = None
    width: float = 1.0


@dataclass(frozen=True)
class Chart:
    """Up to three panels side by side. With `one_legend`, the first panel's serves all."""

    name: str
    title: str
    caption: str
    panels: Sequence[Panel]
    one_legend: bool = False

    def _rows(self) -> Iterator[Sequence[object]]:
        for panel in self.panels:
            for title, heading, group in (
                (panel.title, panel.y.heading, panel.series),
                (f"{panel.title}, residuals", panel.error.heading, panel.residuals),
            ):
                for s in group:
                    blank = [None] * len(s.x)
                    y = [panel.rows[int(k)] for k in s.y] if s.style == "bars" else s.y.tolist()
                    extras = (blank if a is None else a.tolist() for a in (s.low, s.high, s.inside))
                    for row in zip(s.x.tolist(), y, *extras, strict=True):
                        yield [title, s.label, panel.x.heading, heading, *row]
            for label, x, _ in panel.marks:
                yield [panel.title, label, panel.x.heading, None, x, None, None, None, None]
            if grid := panel.map:
                xs, ys = (
                    (np.sqrt(e[1:] * e[:-1]) if axis.log else (e[1:] + e[:-1]) / 2).tolist()
                    for e, axis in ((grid.x, panel.x), (grid.y, panel.y))
                )
                names = [panel.title, grid.label, panel.x.heading, panel.y.heading]
                for i, j in np.argwhere(grid.values > 1e-5 * grid.values.max()).tolist():
                    yield [*names, xs[i], ys[j], None, None, None, float(grid.values[i, j])]

    def csv(self) -> str:
        """A row per point. `z` is a map's value."""
        header = ["panel", "series", "x axis", "y axis", "x", "y", "low", "high", "fitted", "z"]
        return csv_text(header, ([*row, None][: len(header)] for row in self._rows()))


def shades(count: int) -> list[str]:
    """Colours that tell ordered series apart, in grey print too."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(colormaps["viridis"](0.85 * k / max(count - 1, 1))) for k in range(count)]


def spread_out(count: int, most: int) -> list[int]:
    """Up to `most` of `count` places, evenly and with both ends."""
    return sorted({round(place) for place in np.linspace(0, count - 1, min(count, most)).tolist()})
