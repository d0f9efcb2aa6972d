"""The waveforms that a bench plots or saves."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array
from trapcard.lifetime.circuits import scripts
from trapcard.lifetime.circuits.netlist import Netlist
from trapcard.lifetime.circuits.rawfile import RawPlot, read_plots
from trapcard.lifetime.circuits.runner import Output
from trapcard.lifetime.circuits.scripts import Script

#: The commands that show vectors, and how many of their first words name a file instead.
_SHOWING = {"plot": 0, "asciiplot": 0, "gnuplot": 1, "hardcopy": 1, "wrdata": 1, "write": 1}
#: The words of a plot that are no vector, by the number of values that follow them.
_SETTINGS = {
    0: "vs xlog ylog loglog linear nogrid polar smith smithgrid samep linplot combplot pointplot "
    "nointerp retraceplot digitop",
    1: "title xlabel ylabel xdelta ydelta xcompress",
    2: "xlimit ylimit xl yl xindices",
}
_VALUES_AFTER = {name: count for count, names in _SETTINGS.items() for name in names.split()}
_UNITS = {"voltage": "V", "current": "A", "time": "s", "frequency": "Hz", "decibel": "dB"}
_PREFIX = "tcplot"


class Quantity(NamedTuple):
    """A vector. Its unit is empty if ngspice does not know it."""

    name: str
    unit: str
    values: Array


class SavedWaveform(NamedTuple):
    """A quantity `y` of an analysis, against its `x`. That of an operating point has one value."""

    analysis: str
    x: Quantity
    y: Quantity


def _vectors_of(command: str) -> str:
    words = re.findall(r"""(?:"[^"]*"|'[^']*'|\S)+""", command)
    kept, later = [], words[1 + _SHOWING[scripts.word(command)] :]
    while later:
        word, *later = later
        if word in _VALUES_AFTER:
            later = later[_VALUES_AFTER[word] :]
        else:
            kept.append(word)
    return " ".join(kept)


def saving(netlist: Netlist) -> Script:
    """The netlist's own script, which saves what it would show. If that is nothing, it saves all.

    Of a loop, the last pass stays.
    """
    commands = list[str]()
    for k, command in enumerate(netlist.commands):
        if scripts.word(command) in _SHOWING:
            commands += [*scripts.BINARY, f"write {_PREFIX}{k:06}.raw {_vectors_of(command)}"]
        else:
            commands += scripts.harmless([command])
    if _SHOWING.keys().isdisjoint(map(scripts.word, netlist.commands)):
        commands = [own for own in commands if scripts.word(own) not in {"quit", "exit"}]
        commands += ["run"] * scripts.awaits_run(netlist)
        commands += [*scripts.BINARY, "set appendwrite", "foreach tcplot $plots", "setplot $tcplot"]
        commands += [f"write {_PREFIX}.raw", "end"]
    return Script(frozenset({".plot", ".print"}), [], [*commands, "quit"])


def saved_waveforms(output: Output) -> dict[tuple[str, str], SavedWaveform]:
    """What a `saving` script wrote, by analysis and name. Of several, the first is kept."""
    found: dict[tuple[str, str], SavedWaveform] = {}
    for path in sorted(output.folder.glob(f"{_PREFIX}*.raw")):
        for plot in read_plots(path):
            for waveform in _waveforms(plot):
                found.setdefault((waveform.analysis, waveform.y.name), waveform)
    return found


def _waveforms(plot: RawPlot) -> Iterator[SavedWaveform]:
    """A complex vector counts by its magnitude."""
    if plot.analysis == "constants":
        return
    quantities = [
        Quantity(
            vector.name, _UNITS.get(vector.kind, ""), np.abs(own) if own.imag.any() else own.real
        )
        for vector, own in zip(plot.vectors, plot.table.T, strict=True)
        if not vector.is_padded
    ]
    x = quantities.pop(0) if len(plot.table) > 1 else Quantity("", "", np.zeros(1))
    yield from (SavedWaveform(plot.analysis, x, y) for y in quantities)
