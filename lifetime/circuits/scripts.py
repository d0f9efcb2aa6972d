"""What ngspice is told to do with a netlist: give its measures, or its waveforms."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from trapcard.common.units import ZERO_CELSIUS
from trapcard.lifetime.circuits.launchers import BLOCKS
from trapcard.lifetime.circuits.netlist import Netlist

ANALYSES = {"op", "dc", "ac", "tran", "noise", "tf", "pz", "sens", "disto", "sp", "pss"}
#: Commands that draw, write files or start programs. Each run of ours would repeat them.
_OUTPUTS = {"plot", "iplot", "asciiplot", "gnuplot", "hardcopy", "bltplot", "pyplot", "edit"}
_OUTPUTS |= {"write", "wrdata", "wrs2p", "wrnodev", "snsave", "eprvcd", "shell", "cd", "rusage"}
#: In these, > compares.
_COMPARES = {"if", "let", "stop", "define", "while", "dowhile", "repeat"}
_REPORTS = {".print", ".plot", ".four", ".save", ".meas", ".measure"}
RAW, THERMOMETER = "waves.raw", "tctemperature"
#: The vector that counts the analyses which could give the stress.
_COUNTER = "tcanalysis"
_LOOPS = BLOCKS - {"if"}
BINARY = ["set filetype=binary", "unset appendwrite"]
#: These load the circuit anew, which undoes every ``alter`` and draws its random numbers again.
RELOADING = {"reset", "mc_source"}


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


def alterations(netlist: Netlist) -> list[str]:
    """The commands that set a parameter of an element, in lower case."""
    return [command.lower() for command in netlist.commands if word(command) == "alter"]


def with_settings(commands: Sequence[str], settings: Sequence[str]) -> list[str]:
    """Some commands, with the `settings` made whenever the circuit has been loaded."""
    found = list(settings)
    for command in commands:
        found += [command, *(settings if word(command) in RELOADING else ())]
    return found


def _dot_analyses(netlist: Netlist) -> set[str]:
    return {s.word[1:] for s in netlist.statements if s.text[0] == "."} & ANALYSES


def _always_runs(commands: Sequence[str]) -> bool:
    depth = 0
    for name in map(word, commands):
        if name == "run" and not depth:
            return True
        depth += (name in BLOCKS) - (name == "end")
    return False


def awaits_run(netlist: Netlist) -> bool:
    """Whether it has dot analyses that its commands leave to batch mode."""
    return bool(_dot_analyses(netlist)) and not _always_runs(netlist.commands)


def measuring(netlist: Netlist) -> Script:
    """The netlist's own analyses. Batch mode runs its dot analyses, unless its commands have."""
    commands = harmless(netlist.commands)
    return Script(frozenset({".plot"}), [], commands + ["quit"] * _always_runs(commands))


def declared_measures(netlist: Netlist) -> list[str]:
    """The names of the ``.meas`` statements and ``meas`` commands."""
    texts = (*(s.text.replace("\n+", " ") for s in netlist.statements), *netlist.commands)
    names = (re.match(r"\.?meas\w*\s+\w+\s+([^\s$=]+)\s", text.lower()) for text in texts)
    return list(dict.fromkeys(match[1] for match in names if match))


def _transients(netlist: Netlist) -> set[str]:
    """The commands that run one in this netlist."""
    if "tran" in _dot_analyses(netlist):
        return {"tran", "run"}
    return {"tran"} & set(map(word, netlist.commands))


def stress_kind(netlist: Netlist) -> str:
    """What its stress is taken from."""
    return "transient" if _transients(netlist) else "operating point"


def _stressing(netlist: Netlist) -> set[str]:
    """The commands that could give the stress. Without a transient, any analysis has a bias."""
    return _transients(netlist) or {"run", *ANALYSES}


def may_repeat(netlist: Netlist) -> bool:
    """Whether its script may run more than one such analysis. One that resumes counts as one."""
    blocks, count, stressing = list[str](), 0, _stressing(netlist)
    for name in map(word, netlist.commands):
        count += (name in stressing) * (1 + any(block in _LOOPS for block in blocks))
        blocks = [*blocks, name] if name in BLOCKS else blocks[:-1] if name == "end" else blocks
    return count > 1 and "resume" not in map(word, netlist.commands)


def _instead_of_stress(netlist: Netlist, replacement: Callable[[str, str], list[str]]) -> list[str]:
    """The script, with each analysis that could give the stress counted and replaced.

    `replacement` gets the command, and the analysis that tells its stress.
    """
    stressing, is_transient = _stressing(netlist), bool(_transients(netlist))
    script = [f"let {_COUNTER} = 0"]
    for command in harmless(netlist.commands):
        if word(command) in stressing:
            script.append(f"let {_COUNTER} = {_COUNTER} + 1")
            script += replacement(command, command if is_transient else "op")
        elif word(command) not in {"save", "quit", "exit"}:
            script.append(command)
    return script


def _at_stress(netlist: Netlist, number: int, action: Callable[[str], list[str]]) -> list[str]:
    """The script up to analysis `number`, which shows only as it runs, and then an `action`."""

    def replacement(command: str, analysis: str) -> list[str]:
        if number == 1:
            return action(analysis)
        return [f"if {_COUNTER} eq {number}", *action(analysis), "end", command]

    last = "run" if "tran" in _dot_analyses(netlist) else "op"
    return [*_instead_of_stress(netlist, replacement), *action(last)]


def _for_waves(netlist: Netlist, commands: Sequence[str]) -> Script:
    """With a thermometer, and without the statements that would limit or add to the output."""
    dotted = "tran" in _dot_analyses(netlist)
    without = _REPORTS | {f".{name}" for name in ANALYSES - {"tran"} if dotted}
    return Script(frozenset(without), [f"B{THERMOMETER} {THERMOMETER} 0 V=temper"], commands)


def probing(
    netlist: Netlist, kelvin: float | None, parameters: Mapping[str, float], number: int = 1
) -> Script:
    """Save the transient of that `number`, or else such an operating point, and stop there."""
    celsius = None if kelvin is None else f"{kelvin - ZERO_CELSIUS:.10g}"
    heat, saving = [f"option temp={celsius}"] * bool(celsius), [*BINARY, f"write {RAW}", "quit"]
    if _transients(netlist) and "resume" in map(word, netlist.commands):
        commands = _instead_of_stress(netlist, lambda command, _: [*heat, command])
        last = max(k for k, command in enumerate(commands) if word(command) == "resume")
        commands = [*commands[: last + 1], *saving, *commands[last + 1 :], *saving]
    else:
        commands = _at_stress(netlist, number, lambda analysis: [*heat, analysis, *saving])
    script = _for_waves(netlist, commands)
    statements = [f".param {name}={value!r}" for name, value in parameters.items()]
    statements += [*script.statements, *[f".temp {celsius}"] * bool(celsius)]
    return Script(script.without | ({".temp"} if celsius else set()), statements, commands)


def surveying(netlist: Netlist, most: int) -> Script:
    """Save each analysis that could give the stress, up to the `most`, as `RAW` and its number."""

    def replacement(command: str, analysis: str) -> list[str]:
        saving = [analysis, *BINARY, f"write {RAW}$&{_COUNTER}"]
        stop = [f"if {_COUNTER} ge {most}", "quit", "end"]
        return [*saving, *stop, *[command] * (command != analysis)]

    return _for_waves(netlist, [*_instead_of_stress(netlist, replacement), "quit"])


def asking(netlist: Netlist, commands: Sequence[str], number: int = 1) -> Script:
    """Run `commands` on the circuit as the script has made it by the analysis of that `number`."""
    script = _for_waves(netlist, _at_stress(netlist, number, lambda _: [*commands, "quit"]))
    return Script(script.without, [], script.commands)
