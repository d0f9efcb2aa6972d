"""Cuts the gate wires of the mapped transistors, so that a source in series can shift each.

A wire is cut once, where its transistor is written, and ngspice's expansion tells what instances
come of it. Each is mended by a source at the top level, between ngspice's own flat node names.
That works for any model, and keeps the hierarchy, parameters and measures as they were.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from trapcard.common.errors import InputError
from trapcard.common.validation import nearest
from trapcard.modelcards.statements import Statement
from trapcard.spice_tests.circuits.netlist import Netlist, blocks, defined_by, needed, unbinned

_FLAGS = {"off", "params:", "thermal", "tnodeout"}
_PINS = (("d", "drain"), ("g", "gate"), ("s", "source"))
#: Elements that exist only while ngspice lists the circuit.
PIN_MARK, SIZE_MARK = "gtcpins", "vtcsize"


@dataclass(frozen=True)
class Cut:
    """A mapped transistor as it is written: its own name, and the name it was mapped by."""

    name: str
    model: str


@dataclass(frozen=True)
class CutNetlist:
    """The statements with open gates; `marked` has the elements that tell pins and sizes too."""

    statements: Sequence[Statement]
    marked: Sequence[Statement]
    cuts: Sequence[Cut]


def positional(text: str) -> tuple[list[str], str]:
    """The words before the first parameter, and the rest."""
    text = text.replace("\n+", " ")
    named = re.search(r"[^\s=(),]+\s*=", text)
    end = named.start() if named else len(text)
    return re.findall(r"[^\s(),]+", text[:end]), text[end:]


def _without_flags(words: Sequence[str]) -> list[str]:
    words = [word.lower() for word in words]
    while len(words) > 2 and words[-1] in _FLAGS:
        words.pop()
    return words


def called(text: str) -> str | None:
    """The model or subcircuit of a MOSFET, compiled device or subcircuit instance."""
    return _without_flags(positional(text)[0])[-1] if text[0].lower() in "mnx" else None


def behind(netlist: Netlist, name: str) -> list[Statement]:
    """The definition of a model or subcircuit, and of all that it uses."""
    parts = blocks(netlist.statements)
    own = [s for s in netlist.statements if s.word == ".model" and unbinned(name) in defined_by(s)]
    return own + [statement for k in sorted(needed(parts, [name])) for statement in parts[k]]


def polarities(netlist: Netlist, name: str) -> set[str]:
    """``n``, ``p`` or both, as far as the ``.model`` statements behind a name tell."""
    found = set()
    for statement in behind(netlist, name):
        text = statement.text.lower().replace("\n+", " ") if statement.word == ".model" else ""
        if match := re.match(r"\S+\s+\S+\s+([np])(?:mos|soi)\b", text):
            found.add(match[1])
        elif match := re.search(r"(?:psp|bsim|hisim).*\btype\s*=\s*([-+]?)1\b", text):
            found.add("p" if match[1] == "-" else "n")
    return found


def _pin_order(header: Statement | None) -> list[int]:
    """Where drain, gate and source are among the nodes: by the pins' names, else in that order."""
    pins = _without_flags(positional(header.text)[0])[2:] if header else []
    named = [k for names in _PINS for k, pin in enumerate(pins) if pin in names]
    return named if len(named) == 3 else [0, 1, 2]


def _size_marks(netlist: Netlist, header: Statement, name: str) -> list[Statement]:
    """A subcircuit with no MOSFET inside, as ours are, tells its size by its parameters."""
    if any(statement.text[0].lower() in "mn" for statement in behind(netlist, name)):
        return []
    known = set(re.findall(r"(\w+)\s*=", header.text.lower()))
    if not known >= {"w", "l"}:
        cause = f"{name} holds no MOSFET, and has no parameters w and l"
        raise header.error(cause, "Map a transistor's model or subcircuit.")
    marks = (f"{SIZE_MARK}{key} tcsize{key} 0 {{{key}}}" for key in "wlm" if key in known)
    return [header._replace(text=text) for text in marks]


def cut_gates(netlist: Netlist, models: Collection[str]) -> CutNetlist:
    """Open the gate of every instance of `models`, which are lower-case names."""
    headers = {defined_by(s)[0]: s for s in netlist.statements if s.word == ".subckt"}
    statements, marked, cuts = [], list[Statement](), list[Cut]()
    for statement in netlist.statements:
        target = called(statement.text) or ""
        model = target if target in models else unbinned(target)
        marks = []
        if model in models:
            words, rest = positional(statement.text)
            order = _pin_order(headers.get(model) if statement.word[0] == "x" else None)
            if len(_without_flags(words)) < max(order) + 3:
                raise statement.error(f"{words[0]} has no drain, gate and source", "Map a MOSFET.")
            pins, inner = [words[1 + k] for k in order], f"tcgate{len(cuts)}"
            marks = [statement._replace(text=f"{PIN_MARK}{len(cuts)} {' '.join(pins)} {inner} 0")]
            words[1 + order[1]] = inner
            statement = statement._replace(text=" ".join([*words, rest]))
            cuts.append(Cut(words[0].lower(), model))
        elif statement.word == ".subckt" and (name := defined_by(statement)[0]) in models:
            marks = _size_marks(netlist, statement, name)
        statements.append(statement)
        marked += [statement, *marks]
    return CutNetlist(statements, marked, cuts)


def unused(netlist: Netlist, model: str) -> InputError:
    """The error for a mapped name that no instance has."""
    names = sorted({unbinned(name) for s in netlist.statements if (name := called(s.text))})
    remedy = nearest(model, names[:40]) if names else "It holds no transistor."
    return InputError(f"no transistor uses {model!r}", remedy, netlist.path)


def unmapped(netlist: Netlist, models: Collection[str]) -> list[str]:
    """The MOSFET models that the circuit uses outside the mapped ones."""
    covered = {statement for model in models for statement in behind(netlist, model)}
    fets = (s for s in netlist.statements if s.text[0] in "mMnN" and s not in covered)
    names = {name for s in fets if (name := called(s.text)) and name not in models}
    return sorted(
        name for name in set(map(unbinned, names)) - {*models} if polarities(netlist, name)
    )
