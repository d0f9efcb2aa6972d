"""What ngspice is told to do with a netlist: give its measures, or its waveforms."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from trapcard.common.units import ZERO_CELSIUS
from trapcard.lifetime.circuits.netlist import Netlist

ANALYSES = {"op", "dc", "ac", "tran", "noise", "tf", "pz", "sens", "disto", "sp", "pss"}
#: Commands that draw, write files or start programs. Each run of ours would repeat them.
_OUTPUTS = {"plot", "iplot", "asciiplot", "gnuplot", "hardcopy", "bltplot", "pyplot", "edit"}
_OUTPUTS |= {"write", "wrdata", "wrs2p", "wrnodev", "snsave", "eprvcd", "shell", "cd", "rusage"}
#: In these, > compares.
_COMPARES = {"if", "let", "stop", "define", "while", "dowhile", "repeat"}
_BLOCKS = {"if", "while", "dowhile", "repeat", "foreach"}
_REPORTS = {".print", ".plot", ".four", ".save", ".meas", ".measure"}
RAW, THERMOMETER = "waves.raw", "tctemperature"


@dataclass(frozen=True)
class Script:
    """The dot statements to leave out, statements to add, and the control commands."""

    without: frozenset[str]
    statements: Sequence[str]
    commands: Sequence[str]


def word(command: str) -> str:
    """A command's name."""
    return command.split(None, 1)[0].lower()


def harmless(commands: Iterable[str]) -> list[str]:
    """The commands, less all that would write a file."""
    return [
        "run"  # it may name a raw file
        if word(command) == "run"
        else command
        if word(command) in _COMPARES
        else re.sub(r"""\s*>[>&]*\s*("[^"]*"|[^\s"]+)$""", "", command)
        for command in commands
        if word(command).removeprefix("pre_") not in _OUTPUTS
    ]


def _dot_analyses(netlist: Netlist) -> set[str]:
    return {s.word[1:] for s in netlist.statements if s.text[0] == "."} & ANALYSES


def _always_runs(commands: Sequence[str]) -> bool:
    depth = 0
    for name in map(word, commands):
        if name == "run" and not depth:
            return True
        depth += (name in _BLOCKS) - (name == "end")
    return False


def measuring(netlist: Netlist) -> Script:
    """The netlist's own analyses. Batch mode runs its dot analyses, unless its commands have."""
    commands = harmless(netlist.commands)
    return Script(frozenset({".plot"}), [], commands + ["quit"] * _always_runs(commands))


def declared_measures(netlist: Netlist) -> list[str]:
    """The names of the ``.meas`` statements and ``meas`` commands."""
    texts = (*(s.text.replace("\n+", " ") for s in netlist.statements), *netlist.commands)
    names = (re.match(r"\.?meas\w*\s+\w+\s+([^\s$=]+)\s", text.lower()) for text in texts)
    return list(dict.fromkeys(match[1] for match in names if match))


def probing(netlist: Netlist, kelvin: float | None, parameters: Mapping[str, float]) -> Script:
    """Save the netlist's first transient, or else its operating point, and stop there."""
    commands = [c for c in harmless(netlist.commands) if word(c) not in {"save", "quit", "exit"}]
    dotted = "tran" in _dot_analyses(netlist)
    transients = {"tran", "run"} if dotted else {"tran"} & set(map(word, commands))
    without = _REPORTS | {f".{name}" for name in ANALYSES - {"tran"} if dotted}
    statements = [f".param {name}={value!r}" for name, value in parameters.items()]
    statements.append(f"B{THERMOMETER} {THERMOMETER} 0 V=temper")
    heat = []
    if kelvin is not None:
        without, heat = without | {".temp"}, [f"option temp={kelvin - ZERO_CELSIUS:.10g}"]
        statements.append(f".temp {kelvin - ZERO_CELSIUS:.10g}")
    saving = ["set filetype=binary", "unset appendwrite", f"write {RAW}", "quit"]
    # Which analysis runs first may hang on a condition, so each is followed by the saving.
    script, resumed = [], max((k for k, c in enumerate(commands) if word(c) == "resume"), default=0)
    for k, command in enumerate(commands):
        if word(command) in transients or (resumed and k == resumed):
            script += [*heat, command, *(saving if k >= resumed else [])]
        elif word(command) in {"run", *ANALYSES} and not transients:
            script += [*heat, "op", *saving]
        else:
            script.append(command)
    return Script(
        frozenset(without), statements, [*script, *heat, "run" if dotted else "op", *saving]
    )


def asking(netlist: Netlist, commands: Sequence[str]) -> Script:
    """Load the circuit, and run only `commands`."""
    early = [command for command in harmless(netlist.commands) if word(command).startswith("pre_")]
    return Script(frozenset(_REPORTS), [], [*early, *commands, "quit"])
