"""The spectral map: the steps of a device's cycles by time and size, and their defects."""

import numpy as np

from trapcard.extraction.spectroscopy.tracked import TrackedCycles
from trapcard.report.chart import Axis, Chart, Panel, Series
from trapcard.report.drawing import draw

#: The number of colours, and the most defects that the legend names.
_COLOURS = 10


def spectral_map_picture(tracked: TrackedCycles) -> bytes:
    """A spectral map as a PNG file."""
    return draw(spectral_map(tracked), "png")


def spectral_map(tracked: TrackedCycles, name: str = "spectral-map", label: str = "") -> Chart:
    """Each step in the colour of the defect that most likely made it."""
    steps, series = tracked.steps, []
    is_stray = steps.is_real & (tracked.share.sum(axis=2) < 0.5)
    owner = tracked.share.argmax(axis=2) if tracked.defects else np.zeros(is_stray.shape, dtype=int)
    for k, defect in enumerate(tracked.defects):
        own, colour = steps.is_real & ~is_stray & (owner == k), f"C{k % _COLOURS}"
        title = f"{(defect.eta or defect.delta_i).value * (1e3 if defect.eta else 1e9):.3g}"
        title += " mV" if defect.eta else " nA"
        series.append(
            Series(title, steps.time[own], steps.size[own], colour=colour, legend=k < _COLOURS)
        )
    if is_stray.any():
        series.append(
            Series("not tracked", steps.time[is_stray], steps.size[is_stray], colour="0.6")
        )
    if timed := [(d.tau_e.value, (d.eta or d.delta_i).value) for d in tracked.defects if d.tau_e]:
        taus, sizes = np.transpose(timed)
        series.append(Series("tau_e", taus, sizes, colour="k"))
    size = Axis("eta", "V") if steps.in_volts else Axis("step of |Id|", "A")
    panel = Panel("Emissions", Axis("emission time", "s", log=True), size, series, width=2.0)
    caption = (
        f"Cycles: {len(steps)}, tracked defects: {len(tracked.defects)}, other steps: "
        f"{tracked.strays}. One defect's emission times are exponential, so they spread over two "
        "decades; the black point is their true mean."
    )
    return Chart(name, f"Spectral map{': ' * bool(label)}{label}", caption, [panel])
