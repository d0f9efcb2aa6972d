"""The mapped transistors of a netlist, as ngspice expands and evaluates them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from trapcard.common.errors import InputError
from trapcard.lifetime.circuits.gates import BODY_MARK, PIN_MARK, SIZE_MARK, Cut
from trapcard.lifetime.circuits.heating import Heating, heatings
from trapcard.lifetime.circuits.listing import probed_nodes, words_of
from trapcard.lifetime.circuits.queries import Ask
from trapcard.lifetime.circuits.sizes import element_sizes, size_of


class Wires(NamedTuple):
    """The nodes that a transistor's pins are on. `inner` is its side of a cut in the gate wire."""

    drain: str
    gate: str
    source: str
    inner: str


@dataclass(frozen=True)
class Instance:
    """A transistor by its flat name.

    Attributes
    ----------
    drain, gate, source, body : nodes whose voltages ngspice saves. `body` is no node of the circuit
        if the transistor has no such pin.
    wires : where our sources go. They differ from those nodes behind the ammeters of ``.probe``.
    w, l : [m]; the width is that of all fingers and parallel copies together
    elements : the MOSFETs that it is made of
    cut : its statement
    heating : that of the first of its elements
    """

    name: str
    model: str
    drain: str
    gate: str
    source: str
    body: str
    wires: Wires
    w: float
    l: float
    elements: tuple[str, ...]
    cut: Cut
    heating: Heating

    @property
    def is_subcircuit(self) -> bool:
        """Whether it is an instance of one."""
        return self.name.rpartition(".")[2].startswith("x")


def _flat_name(element: str) -> str:
    """``xa.m1`` for ngspice's ``m.xa.m1``."""
    return element[2:] if element[1:2] == "." else element


def _owners(name: str) -> Iterator[str]:
    """A flat name, and those of the instances around it."""
    while name:
        yield name
        name = name.rpartition(".")[0]


def _body(lines: Sequence[str]) -> str:
    """The node that is marked as the body, or else the fourth node of the first MOSFET."""
    for line in lines:
        words = words_of(line)
        if BODY_MARK in words[0]:
            return str(words[2])
        if line[0] in "mn":
            return str(words[4])
    return ""


def _marked(
    listing: Sequence[str], cuts: Sequence[Cut], probed: Mapping[str, str]
) -> dict[str, tuple[Cut, Wires]]:
    """Each instance by its name. At the top level, ``.probe`` has rewired its mark as well."""
    found = {}
    for line in listing:
        if line[0] == "g" and (match := re.match(rf"(?:g\.(\S+\.))?{PIN_MARK}(\d+) ", line)):
            scope, cut, nodes = match[1] or "", cuts[int(match[2])], words_of(line)[1:5]
            wires = Wires(*(nodes if scope else (probed.get(node, node) for node in nodes)))
            found[scope + cut.name] = cut, wires
    return found


def _contents(
    listing: Sequence[str], marked: Mapping[str, tuple[Cut, Wires]], probed: Mapping[str, str]
) -> dict[str, list[str]]:
    """The lines of each instance's MOSFETs, or of the marks that stand in for them."""
    inside: dict[str, list[str]] = {name: [] for name in marked}
    for line in listing:
        element, *nodes = line.split(None, 3)
        if not (line[0] in "mn" or SIZE_MARK in element or BODY_MARK in element):
            continue
        owners = [name for name in _owners(_flat_name(element)) if name in marked]
        if len(owners) > 1:
            first, second = (marked[name][0].model for name in owners[:2])
            raise InputError(f"{first} lies inside {second}", "Map only one of them.")
        for name in owners:
            (cut, wires), gate = marked[name], probed.get(nodes[1], nodes[1])
            if line[0] != "v" and gate != wires.inner and not gate.startswith(f"{name}."):
                cause = f"{cut.model} is not one transistor with pins drain, gate, source"
                raise InputError(cause, "Map the model or subcircuit of its transistors.")
            inside[name].append(line)
    return inside


def find_instances(
    listing: Sequence[str], cuts: Sequence[Cut], alterations: Sequence[str], ask: Ask
) -> list[Instance]:
    """The instances of the cuts, from the lines of the expanded circuit with its marks.

    `alterations` are the script's ``alter`` commands.
    """
    probed = probed_nodes(listing)
    marked = _marked(listing, cuts, probed)
    inside = _contents(listing, marked, probed)
    mosfets = {
        line: marked[name][0].model
        for name, own in inside.items()
        for line in own
        if line[0] != "v"
    }
    sizes = element_sizes(mosfets, bool(alterations), ask)
    heated = heatings(list(mosfets), alterations, ask)
    instances = []
    for name, (cut, wires) in marked.items():
        pins = (wires.drain, wires.gate, wires.source, _body(inside[name]))
        drain, gate, source, body = (probed.get(node, node) for node in pins)
        w, l = size_of(name, inside[name], sizes)
        elements = tuple(line.split()[0] for line in inside[name] if line[0] != "v")
        instances.append(
            Instance(
                name=name,
                model=cut.model,
                drain=drain,
                gate=gate,
                source=source,
                body=body,
                wires=wires,
                w=w,
                l=l,
                elements=elements,
                cut=cut,
                heating=heated[elements[0]] if elements else Heating(),
            )
        )
    return instances
