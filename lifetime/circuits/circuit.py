"""A netlist whose mapped transistors can each be given a threshold shift and a loss of gain."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.common.units import ZERO_CELSIUS
from trapcard.lifetime.circuits import scripts
from trapcard.lifetime.circuits.analyses import StressAnalysis
from trapcard.lifetime.circuits.instances import Instance
from trapcard.lifetime.circuits.losses import GainControls
from trapcard.lifetime.circuits.netlist import Netlist
from trapcard.lifetime.circuits.plots import SavedWaveform, saved_waveforms
from trapcard.lifetime.circuits.runner import Output, Runner, UnfinishedError
from trapcard.lifetime.circuits.scripts import Script
from trapcard.lifetime.circuits.shifts import Gate, ShiftBy, gate_sources, threshold_settings
from trapcard.modelcards.statements import Statement
from trapcard.physics.carrier_waveforms import Terminals
from trapcard.templates import comment

#: ngspice's seed in every run that is not a sample's.
NOMINAL_SEED = 1

_Read = TypeVar("_Read")


@dataclass(frozen=True)
class Waves:
    """Node voltages against time; a single row for an operating point."""

    time: Array
    temperature: float
    columns: Mapping[str, int]
    table: Array

    def has(self, node: str) -> bool:
        """Whether `voltages` knows a node."""
        return node == "0" or f"v({node})" in self.columns

    def voltages(self, nodes: Iterable[str]) -> Array:
        """As [time, node]."""
        try:
            columns = np.array([-1 if n == "0" else self.columns[f"v({n})"] for n in nodes])
        except KeyError as error:
            raise SimulationError(f"ngspice did not save {error.args[0]}") from None
        return np.where(columns < 0, 0.0, self.table[:, columns])

    def since(self, start: float) -> "Waves":
        """From the last time point up to `start` on. An operating point stays as it is."""
        first = max(int(np.searchsorted(self.time, start, "right")) - 1, 0)
        return replace(self, time=self.time[first:], table=self.table[first:])

    def temperatures(self, instances: Iterable[Instance]) -> Array:
        """Those of some transistors [K]."""
        return np.array([own.heating.temperature(self.temperature) for own in instances])

    def drive(self, instances: Sequence[Instance], sign: int) -> Array:
        """The gate's voltage over the channel's lower end, with n-type signs: [time, device]."""
        gate, drain, source = (
            sign * self.voltages(getattr(instance, pin) for instance in instances)
            for pin in ("gate", "drain", "source")
        )
        return np.asarray(gate - np.minimum(drain, source))

    def terminals(self, instances: Sequence[Instance], sign: int) -> Terminals:
        """Those of some transistors. One without a body pin has it at its source."""
        pins = [
            (i.gate, i.drain, i.source, i.body if self.has(i.body) else i.source) for i in instances
        ]
        return Terminals(*(sign * self.voltages(nodes) for nodes in zip(*pins, strict=True)))


def _ending(commands: Sequence[str]) -> list[str]:
    return [*([".control", *commands, ".endc"] if commands else []), ".end", ""]


@dataclass(frozen=True)
class CircuitDeck:
    """A circuit with a script. All it lacks are the gate sources, and the losses of gain.

    It `redraws` if its script loads a circuit with random numbers anew, as a Monte Carlo loop does.
    If it `retries`, a run that fails with voltage sources in the gates is repeated with their
    Norton equivalents. Those are the same circuit, but other equations.
    """

    head: str
    commands: Sequence[str]
    gates: Sequence[Gate]
    runner: Runner
    gains: GainControls = field(default_factory=GainControls)
    redraws: bool = False
    shift_by: ShiftBy = "source"
    retries: bool = True

    @property
    def pauses(self) -> bool:
        """Whether its own commands interrupt an analysis."""
        return "stop" in map(scripts.word, self.commands)

    def text(
        self,
        shifts: Array,
        seed: int,
        corners: Mapping[int, Array] | None = None,
        losses: Array | None = None,
    ) -> str:
        """The whole netlist."""
        title, _, body = self.head.partition("\n")
        sources = gate_sources(self.gates, shifts, self.shift_by, corners).values()
        settings = threshold_settings(self.gates, shifts) + self.gains.settings(losses)
        # The option seeds at every load, which would give each pass of a loop the same numbers.
        option, seeding = (
            ([], [f"setseed {seed}", "reset"]) if self.redraws else ([f".option seed={seed}"], [])
        )
        tail = _ending(scripts.with_settings([*seeding, *self.commands], settings))
        return "\n".join([title, *option, body, *sources, *self.gains.sources(losses), *tail])

    def values(
        self,
        shifts: Array,
        seed: int = NOMINAL_SEED,
        corners: Mapping[int, Array] | None = None,
        losses: Array | None = None,
    ) -> dict[str, list[float]]:
        """What ngspice prints."""
        return self._run(lambda deck: deck.text(shifts, seed, corners, losses), Output.values)

    def waves(self, shifts: Array, seed: int = NOMINAL_SEED, losses: Array | None = None) -> Waves:
        """What a probing script saves."""
        columns, table = self._run(
            lambda deck: deck.text(shifts, seed, None, losses), lambda own: own.waves(scripts.RAW)
        )
        time = table[:, columns["time"]] if "time" in columns else np.zeros(1)
        waves = Waves(time, 0.0, columns, table[: len(time)])
        celsius = waves.voltages([scripts.THERMOMETER])[-1, 0]
        return replace(waves, temperature=round(float(celsius) + ZERO_CELSIUS, 6))

    def saved(
        self, shifts: Array, losses: Array | None = None
    ) -> dict[tuple[str, str], SavedWaveform]:
        """What a script from `plots.saving` writes."""
        return self._run(
            lambda deck: deck.text(shifts, NOMINAL_SEED, None, losses), saved_waveforms
        )

    def _run(self, text: Callable[["CircuitDeck"], str], read: Callable[[Output], _Read]) -> _Read:
        try:
            with self.runner.run(text(self)) as output:
                output.check(self.pauses)
                return read(output)
        except UnfinishedError:
            raise
        except SimulationError:
            if self.retries and self.gates and self.shift_by == "source":
                with suppress(SimulationError):
                    return replace(self, shift_by="norton")._run(text, read)
            raise


@dataclass(frozen=True)
class Circuit:
    """A netlist, its statements with open gates, and the transistors behind those."""

    netlist: Netlist
    statements: Sequence[Statement]
    runner: Runner
    instances: Sequence[Instance] = ()
    gates: Sequence[Gate] = ()
    gains: GainControls = field(default_factory=GainControls)
    analysis: StressAnalysis = field(default_factory=StressAnalysis)
    shift_by: ShiftBy = "source"

    def probing(self, kelvin: float | None, parameters: Mapping[str, float]) -> CircuitDeck:
        """The deck that saves the waveforms of its stress."""
        return self.deck(scripts.probing(self.netlist, kelvin, parameters, self.analysis.number))

    def deck(self, script: Script) -> CircuitDeck:
        """The circuit under a script."""
        kept = (s.text for s in self.statements if s.word not in script.without)
        head = "\n".join(["* trapcard", *kept, *script.statements])
        redraws = (
            bool(scripts.RELOADING & set(map(scripts.word, script.commands))) and self.is_random
        )
        return CircuitDeck(
            head, script.commands, self.gates, self.runner, self.gains, redraws, self.shift_by
        )

    def standalone(self, shifts: Array, remarks: Sequence[str], losses: Array | None = None) -> str:
        """The designer's netlist with these shifts and losses, and its own control commands."""
        netlist, sources = self.netlist, gate_sources(self.gates, shifts, self.shift_by)
        lines = [comment(line) or "*" for line in (netlist.title.lstrip("* "), *remarks)]
        lines += [statement.text for statement in self.statements]
        if sources:
            lines += [
                "",
                "* Each source shifts one transistor's threshold, in series with its gate.",
            ]
        for k, source in sources.items():
            lines += [comment(self.instances[k].name), source]
        if drains := self.gains.sources(losses):
            lines += [
                "* Each pair takes the share of a drain current that the lost gain costs.",
                *drains,
            ]
        settings = threshold_settings(self.gates, shifts) + self.gains.settings(losses)
        return "\n".join([*lines, *_ending(scripts.with_settings(netlist.commands, settings))])

    def uncut(self) -> "Circuit":
        """As its designer wrote it."""
        return Circuit(self.netlist, self.netlist.statements, self.runner, analysis=self.analysis)

    @cached_property
    def is_random(self) -> bool:
        """Whether it mentions one of ngspice's random functions or sources."""
        texts = (*(statement.text for statement in self.statements), *self.netlist.commands)
        pattern = r"\b([as]?(gauss|unif)|limit|rnd|trnoise|trrandom|poisson|exponential)\s*\("
        return bool(re.search(pattern, "\n".join(texts), re.IGNORECASE))
