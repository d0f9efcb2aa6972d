"""Draws the manual's pictures into docs/. Follow docs/tutorial.md first: this reads its out/.

The pictures are diagrams and model output. No measured point is drawn, as the measurements
belong to their authors.
"""

import re
import subprocess
import tempfile
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import trapcard

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples" / "tutorial"
OUT = ROOT / "out"

BLUE, ORANGE, GREEN, GREY, SHADE = "#0072b2", "#d55e00", "#009e73", "#555555", "#ececec"
YEAR = 365.25 * 86400

#: Text stays text, which keeps the files small; the fixed salt makes them the same each time.
STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "trapcard",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def new_figure(height: float) -> Figure:
    return Figure(figsize=(7.5, height), layout="constrained")


def simulate(netlist: str, vector: str, folder: Path) -> np.ndarray:
    """The swept variable and one vector of a netlist, whose includes count from `folder`."""
    with tempfile.TemporaryDirectory() as scratch:
        deck, table = Path(scratch, "deck.cir"), Path(scratch, "table.txt")
        control = f".control\nrun\nwrdata {table} {vector}\n.endc\n.end"
        deck.write_text(re.sub(r"^\.end$", control, netlist, flags=re.MULTILINE))
        subprocess.run(["ngspice", "-b", deck], cwd=folder, capture_output=True, check=True)
        return np.loadtxt(table, unpack=True)


def draw_arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": GREY})


def workflow() -> Figure:
    """The files that trapcard reads and writes, and the commands between them."""
    figure = new_figure(height=2.3)
    axes = figure.subplots()
    axes.set(xlim=(-0.45, 4.45), ylim=(-0.4, 1.4))
    axes.set_axis_off()
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#e6f1f8", "edgecolor": BLUE}
    boxes = {
        (0, 1): "Instrument\nfiles",
        (1, 1): "Study\nstudy.toml",
        (2, 1): "Card\ncard.json",
        (3, 1): "SPICE and\nVerilog-A",
        (4, 1): "Checks and\nreport.html",
        (1.3, 0): "One transistor's\nthreshold shift",
        (2.7, 0): "Your netlist,\naged",
    }
    for (x, y), text in boxes.items():
        axes.text(x, y, text, ha="center", va="center", bbox=box, fontsize=9)
    command = {"color": ORANGE, "family": "monospace", "ha": "center", "fontsize": 9}
    for x, name in enumerate(["init", "run", "run", "run"]):
        draw_arrow(axes, (x + 0.34, 1), (x + 0.66, 1))
        axes.text(x + 0.5, 1.08, name, **command)
    draw_arrow(axes, (1.85, 0.77), (1.4, 0.23))
    draw_arrow(axes, (2.15, 0.77), (2.6, 0.23))
    axes.text(1.33, 0.5, "predict", **command)
    axes.text(2.55, 0.5, "age", **command)
    return figure


def stress_protocol() -> Figure:
    """A sketch of a BTI measurement, labelled with the keys of a study."""
    figure = new_figure(height=3.2)
    gate, shift = figure.subplots(2, sharex=True)
    stress_vg, read_vg, relax_vg, read_length = 1.0, 0.6, 0.0, 0.02
    time = np.linspace(-0.1, 2, 841)
    reads = np.array([0.1, 0.25, 0.5, 0.85, 1.1, 1.25, 1.5, 1.85])

    voltage = np.where((time >= 0) & (time < 1), stress_vg, relax_vg)
    for start in reads:
        voltage[(time >= start) & (time < start + read_length)] = read_vg
    gate.plot(time, voltage, color=BLUE)
    gate.set_yticks([relax_vg, read_vg, stress_vg], ["relax_vg", "vg", "stress_vg"])
    gate.set(ylabel="Gate voltage", ylim=(-0.1, 1.35))
    gate.set_title("Sketch of a BTI measurement: no real data")
    gate.text(0.5, 1.1, "[[stress]]", ha="center", family="monospace")
    gate.text(1.5, 1.1, "[[recovery]]", ha="center", family="monospace")

    def sketched_shift(t: np.ndarray) -> np.ndarray:
        return np.clip(t, 0, 1) ** 0.25 / (1 + 1.5 * np.clip(t - 1, 0, None) ** 0.5)

    shift.plot(time, sketched_shift(time), color=ORANGE)
    shift.plot(reads, sketched_shift(reads), "o", color=ORANGE, label="the current is read, at vg")
    shift.set_xticks([0, 1], ["0", "stress_time"])
    shift.set(ylabel="Threshold shift", xlabel="Time", yticks=[])
    shift.legend(loc="upper right")
    return figure


def transfer_curves() -> Figure:
    """Id-Vg of the IHP model, from the tutorial's netlist at three lengths."""
    figure = new_figure(height=3.2)
    axes = figure.subplots()
    netlist = (EXAMPLES / "transfer.cir").read_text()
    for length, colour, measured in [(0.13, BLUE, True), (0.25, ORANGE, False), (10, GREEN, True)]:
        vg, current = simulate(netlist.replace("l=0.25u", f"l={length}u"), "i(Vd)", EXAMPLES)
        label = f"L = {length} µm, " + ("a measured length" if measured else "interpolated")
        axes.semilogy(vg, -current, "-" if measured else "--", color=colour, label=label)
    lowest_vg, _ = trapcard.load_card(OUT / "ihp" / "card.json").validity["vg"]
    axes.axvspan(lowest_vg, 1.2, color=SHADE)
    axes.text(lowest_vg + 0.02, 2e-3, "Shaded: the card's valid range", color=GREY)
    axes.set(xlabel="Gate voltage (V)", ylabel="Drain current (A)", xlim=(0, 1.2))
    axes.set_title("Model output: the IHP card in ngspice, W = 10 µm, Vd = 1.2 V")
    axes.minorticks_off()
    axes.legend(loc="lower right")
    return figure


def shift_forecast() -> Figure:
    """The nanotube card's mean shift and its interval, at the measured stress and below it."""
    figure = new_figure(height=3.2)
    card = trapcard.load_card(OUT / "cnfet" / "card.json")
    times = np.geomspace(0.014, 10 * YEAR, 30)
    measured, lower = figure.subplots(1, 2, sharey=True)
    measured.axvspan(times[0], 1e4, color=SHADE)
    measured.text(0.03, 1.75, "Shaded: the measured\nstress times", color=GREY)
    for axes, stress_vg, colour in [(measured, 2.07, BLUE), (lower, 1.2, ORANGE)]:
        forecasts = [trapcard.predict(card, stress_vg=stress_vg, stress_time=t) for t in times]
        low, high = np.transpose([forecast.mean_dvt_interval for forecast in forecasts])
        axes.semilogx(times, [f.mean_dvt for f in forecasts], color=colour, label="mean shift")
        axes.fill_between(times, low, high, color=colour, alpha=0.2, lw=0, label="95% interval")
        axes.set_xticks([1, 3600, 7 * 86400, 10 * YEAR], ["1 s", "1 h", "1 week", "10 y"])
        axes.set(xlabel="Stress time", ylim=(0, 2.6))
        axes.minorticks_off()
        axes.legend(loc="upper left")
    measured.set(ylabel="Threshold shift (V)", title="Model output at 2.07 V, as measured")
    lower.set(title="Model output at 1.2 V, never measured")
    return figure


def aged_stage() -> Figure:
    """The output of the tutorial's stage, fresh and from each netlist that `age` wrote."""
    figure = new_figure(height=2.9)
    axes = figure.subplots()
    for label, path, colour in [
        ("fresh", EXAMPLES / "stage.cir", GREY),
        ("after 1 s", OUT / "stage" / "aged_1s.cir", BLUE),
        ("after 1 h", OUT / "stage" / "aged_1h.cir", GREEN),
        ("after 10 years", OUT / "stage" / "aged.cir", ORANGE),
    ]:
        time, output = simulate(path.read_text(), "v(out)", path.parent)
        axes.plot(time * 1e3, output, color=colour, label=label)
    axes.axhline(0.5, color=GREY, linestyle=":", label="limit on vhigh")
    axes.set(xlabel="Time (ms)", ylabel="Output voltage (V)", xlim=(0, 1))
    axes.set_title("Model output: one period of stage.cir in ngspice")
    axes.legend(loc="upper right")
    return figure


if __name__ == "__main__":
    with mpl.rc_context(STYLE):
        for draw in (workflow, stress_protocol, transfer_curves, shift_forecast, aged_stage):
            name = draw.__name__.replace("_", "-")
            draw().savefig(ROOT / "docs" / f"{name}.svg", metadata={"Date": None, "Creator": None})
