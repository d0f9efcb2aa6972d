"""Cuts the gate wires of the mapped transistors, so that a source in series can shift each.

A wire is cut once, where its transistor is written, and ngspice's expansion tells what instances
come of it. Each is mended by a source at the top level, between ngspice's own flat node names.
That works for any model, and keeps the hierarchy, parameters and measures as they were.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from trapcard.common.errors import InputError, nearest
from trapcard.lifetime.circuits.netlist import Netlist, defined_by, unbinned
from trapcard.modelcards.statements import Statement

_FLAGS = {"off", "params:", "thermal", "tnodeout"}
_PINS = (("d", "drain"), ("g", "gate"), ("s", "source"))
#: Elements that exist only while ngspice lists the circuit.
PIN_MARK, SIZE_MARK, BODY_MARK = "gtcpins", "vtcsize", "vtcbody"
#: One more closes each cut meanwhile, as a script may simulate before it comes to the stress.
_MEND = "vtcmend"
#: The nodes on the transistor's side of a cut start with these.
INNER_GATE, INNER_DRAIN = "tcgate", "tcdrain"


@dataclass(frozen=True)
class Cut:
    """A mapped transistor as it is written: its name, that it was mapped by, and its place.

    `parameters` is the text of those that it is given, in lower case.
    """

    name: str
    model: str
    number: int
    parameters: str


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


def _scoped(netlist: Netlist) -> Iterator[tuple[Statement, tuple[str, ...]]]:
    """Each statement, with the names of the subcircuits that it stands in."""
    scope: tuple[str, ...] = ()
    for statement in netlist.statements:
        scope += tuple(defined_by(statement)) if statement.word == ".subckt" else ()
        yield statement, scope
        scope = scope[:-1] if statement.word == ".ends" else scope


def models_in(netlist: Netlist, name: str | None, stop: Collection[str] = ()) -> set[str]:
    """The models of the MOSFETs and compiled devices in a subcircuit, or with None in the circuit.

    A name that is no subcircuit stands for itself. Subcircuits in `stop` are not entered.
    """
    calls: dict[str | None, set[tuple[bool, str]]] = {None: set()}
    for statement, scope in _scoped(netlist):
        own = calls.setdefault(scope[-1] if scope else None, set())
        if target := called(statement.text):
            own.add((statement.word[0] == "x", unbinned(target)))
    if name is not None and name not in calls:
        return {unbinned(name)}
    seen = [name]
    for outer in seen:
        inner = {target for is_subcircuit, target in calls.get(outer, ()) if is_subcircuit}
        seen += sorted(inner.difference(seen, stop))
    return {target for s in seen for is_subcircuit, target in calls.get(s, ()) if not is_subcircuit}


def polarities(netlist: Netlist, models: Collection[str]) -> dict[str, str]:
    """``n`` or ``p`` for each of `models` whose ``.model`` statements tell."""
    found = defaultdict(set)
    for statement in netlist.statements:
        if statement.word == ".model" and (name := "".join(defined_by(statement))) in models:
            text = statement.text.lower().replace("\n+", " ")
            if match := re.match(r"\S+\s+\S+\s+([np])(?:mos|soi)\b", text):
                found[name].add(match[1])
            elif match := re.match(r"\S+\s+\S+\s+\w*(?:psp|sim).*?\btype\s*=\s*([-+]?)1\b", text):
                found[name].add("p" if match[1] == "-" else "n")
    return {name: kinds.pop() for name, kinds in found.items() if len(kinds) == 1}


def _pin_order(header: Statement | None) -> list[int]:
    """Where drain, gate and source are among the nodes: by the pins' names, else in that order."""
    pins = _without_flags(positional(header.text)[0])[2:] if header else []
    named = [k for names in _PINS for k, pin in enumerate(pins) if pin in names]
    return named if len(named) == 3 else [0, 1, 2]


def _size_marks(netlist: Netlist, header: Statement, name: str) -> list[Statement]:
    """A subcircuit with no MOSFET inside, as ours are, tells its size and body by marks."""
    if models_in(netlist, name):
        return []
    known = set(re.findall(r"(\w+)\s*=", header.text.lower()))
    if not known >= {"w", "l"}:
        cause = f"{name} holds no MOSFET, and has no parameters w and l"
        raise header.error(cause, "Map a transistor's model or subcircuit.")
    marks = (f"{SIZE_MARK}{key} tcsize{key} 0 {{{key}}}" for key in "wlm" if key in known)
    return [header._replace(text=text) for text in (*marks, *_body_mark(header))]


def _body_mark(header: Statement) -> list[str]:
    """The body is the pin besides drain, gate and source, if a subcircuit has just one."""
    pins, order = _without_flags(positional(header.text)[0])[2:], _pin_order(header)
    others = [pin for k, pin in enumerate(pins) if k not in order]
    return [f"{BODY_MARK} tcbody {others[0]} 0"] if len(others) == 1 else []


def cut_gates(
    netlist: Netlist,
    models: Collection[str],
    drains: Collection[int] = (),
    whole: Collection[int] = (),
) -> CutNetlist:
    """Open the gate of every instance of `models`, which are lower-case names.

    The cuts with the numbers in `drains` open the drain too, and those in `whole` leave the gate.
    """
    headers = {"".join(defined_by(s)): s for s in netlist.statements if s.word == ".subckt"}
    statements, marked, cuts = [], list[Statement](), list[Cut]()
    for statement, scope in _scoped(netlist):
        target = called(statement.text) or ""
        model = target if target in models else unbinned(target)
        marks = []
        if model in models and model not in scope:  # a subcircuit may share its model's name
            words, rest = positional(statement.text)
            order = _pin_order(headers.get(model) if statement.word[0] == "x" else None)
            if len(_without_flags(words)) < max(order) + 3:
                raise statement.error(f"{words[0]} has no drain, gate and source", "Map a MOSFET.")
            pins, inner = [words[1 + k] for k in order], f"{INNER_GATE}{len(cuts)}"
            told = f"{PIN_MARK}{len(cuts)} {' '.join(pins)} {inner} 0"
            mended = f"{_MEND}{len(cuts)} {pins[1]} {inner} 0"
            marks = [statement._replace(text=text) for text in (told, mended)]
            if len(cuts) not in whole:
                words[1 + order[1]] = inner
            if len(cuts) in drains:
                words[1 + order[0]] = f"{INNER_DRAIN}{len(cuts)}"
            statement = statement._replace(text=" ".join([*words, rest]))
            cuts.append(Cut(words[0].lower(), model, len(cuts), f" {rest.lower()}"))
        elif statement.word == ".subckt" and (name := "".join(defined_by(statement))) in models:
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
    return sorted(
        polarities(netlist, models_in(netlist, None, models) - set(map(unbinned, models)))
    )
