"""The waveforms of a bench with no measure, fresh and aged."""

from collections.abc import Iterator

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.units import duration
from trapcard.lifetime.results import CircuitForecast
from trapcard.lifetime.waveforms import WaveformChange, difference
from trapcard.report.chart import Axis, Chart, Panel, Series, Style

_PANELS, _SIDE_BY_SIDE = 6, 2
#: A longer waveform is drawn by the extremes of this many stretches.
_STRETCHES = 1000


def _series(label: str, x: Array, y: Array, style: Style, colour: str) -> Series:
    """The line breaks where a nested sweep starts again."""
    restarts = np.flatnonzero(np.diff(x) * (x[1] - x[0]) < 0) + 1
    if len(x) > 2 * _STRETCHES and not len(restarts):
        stretches = np.array_split(np.arange(len(x)), _STRETCHES)
        kept = np.unique([own[[y[own].argmin(), y[own].argmax()]] for own in stretches])
        x, y = x[kept], y[kept]
    x, y = (np.insert(own, restarts, np.nan) for own in (x, y))
    return Series(label, x, y, style, colour)


def _panel(waveform: WaveformChange, age: str) -> Panel:
    fresh, aged = waveform.curves
    is_spectrum = fresh.x.unit == "Hz" and fresh.x.values[0] > 0
    return Panel(
        waveform.analysis,
        Axis(fresh.x.name, fresh.x.unit, log=is_spectrum),
        Axis(waveform.name, waveform.unit, log=is_spectrum and waveform.unit in {"V", "A"}),
        [
            _series("fresh", fresh.x.values, fresh.y.values, "line", "k"),
            _series(f"at {age}", aged.x.values, aged.y.values, "dashed", "C1"),
        ],
        [_series("change", fresh.x.values, difference(fresh, aged), "line", "C1")],
        Axis("change", waveform.unit),
    )


def waveform_charts(result: CircuitForecast) -> Iterator[Chart]:
    """Those that change most."""
    age = duration(result.ages[-1].time)
    panels = [_panel(own, age) for own in result.waveforms if own.at is not None][:_PANELS]
    caption = "Every transistor has its mean shift. A complex quantity is shown by its magnitude."
    for k, first in enumerate(range(0, len(panels), _SIDE_BY_SIDE), 1):
        own = panels[first : first + _SIDE_BY_SIDE]
        yield Chart(f"waveforms-{k}", "Waveforms, fresh and aged", caption, own, one_legend=True)
