"""A netlist whose mapped transistors can each be given a threshold shift and a loss of gain."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.common.units import ZERO_CELSIUS
from trapcard.lifetime.circuits import scripts
from trapcard.lifetime.circuits.analyses import StressAnalysis
from trapcard.lifetime.circuits.instances import Instance
from trapcard.lifetime.circuits.losses import GainControls
from trapcard.lifetime.circuits.netlist import Netlist
from trapcard.lifetime.circuits.runner import Runner
from trapcard.lifetime.circuits.scripts import Script
from trapcard.lifetime.circuits.shifts import Gate, gate_sources
from trapcard.modelcards.statements import Statement
from trapcard.physics.carrier_waveforms import Terminals
from trapcard.templates import comment

#: ngspice's seed in every run that is not a sample's.
NOMINAL_SEED = 1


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
    """

    head: str
    commands: Sequence[str]
    gates: Sequence[Gate]
    runner: Runner
    gains: GainControls = field(default_factory=GainControls)
    redraws: bool = False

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
        sources = [*gate_sources(self.gates, shifts, corners), *self.gains.sources(losses)]
        # The option seeds at every load, which would give each pass of a loop the same numbers.
        option, seeding = (
            ([], [f"setseed {seed}", "reset"]) if self.redraws else ([f".option seed={seed}"], [])
        )
        tail = _ending(self.gains.commands(losses, [*seeding, *self.commands]))
        return "\n".join([title, *option, body, *sources, *tail])

    def values(
        self,
        shifts: Array,
        seed: int = NOMINAL_SEED,
        corners: Mapping[int, Array] | None = None,
        losses: Array | None = None,
    ) -> dict[str, list[float]]:
        """What ngspice prints."""
        with self.runner.run(self.text(shifts, seed, corners, losses)) as output:
            output.check(self.pauses)
            return output.values()

    def waves(self, shifts: Array, seed: int = NOMINAL_SEED, losses: Array | None = None) -> Waves:
        """What a probing script saves."""
        with self.runner.run(self.text(shifts, seed, None, losses)) as output:
            output.check(self.pauses)
            columns, table = output.waves(scripts.RAW)
        time = table[:, columns["time"]] if "time" in columns else np.zeros(1)
        waves = Waves(time, 0.0, columns, table[: len(time)])
        celsius = waves.voltages([scripts.THERMOMETER])[-1, 0]
        return replace(waves, temperature=round(float(celsius) + ZERO_CELSIUS, 6))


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
        return CircuitDeck(head, script.commands, self.gates, self.runner, self.gains, redraws)

    def standalone(self, shifts: Array, remarks: Sequence[str], losses: Array | None = None) -> str:
        """The designer's netlist with these shifts and losses, and its own control commands."""
        netlist, sources = self.netlist, gate_sources(self.gates, shifts)
        lines = [comment(line) or "*" for line in (netlist.title.lstrip("* "), *remarks)]
        lines += [statement.text for statement in self.statements]
        lines += ["", "* Each source shifts one transistor's threshold, in series with its gate."]
        for instance, source in zip(self.instances, sources, strict=True):
            lines += [comment(instance.name), source]
        if drains := self.gains.sources(losses):
            lines += [
                "* Each pair takes the share of a drain current that the lost gain costs.",
                *drains,
            ]
        return "\n".join([*lines, *_ending(self.gains.commands(losses, netlist.commands))])

    def uncut(self) -> "Circuit":
        """As its designer wrote it."""
        return Circuit(self.netlist, self.netlist.statements, self.runner, analysis=self.analysis)

    @property
    def is_random(self) -> bool:
        """Whether it mentions one of ngspice's random functions or sources."""
        texts = (*(statement.text for statement in self.statements), *self.netlist.commands)
        pattern = r"\b([as]?(gauss|unif)|limit|rnd|trnoise|trrandom|poisson|exponential)\s*\("
        return bool(re.search(pattern, "\n".join(texts), re.IGNORECASE))
