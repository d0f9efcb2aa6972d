"""The mapped transistors of a netlist, as ngspice expands and evaluates them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from trapcard.common.errors import InputError
from trapcard.common.units import SPICE_NUMBER, spice_number
from trapcard.lifetime.circuits.gates import BODY_MARK, PIN_MARK, SIZE_MARK, Cut
from trapcard.lifetime.circuits.queries import Ask
from trapcard.lifetime.circuits.sizes import element_sizes, size_of


@dataclass(frozen=True)
class Instance:
    """A transistor by its flat name. `inner` is its side of the cut in the gate wire.

    `w` is the width of all its fingers and parallel copies together. `body` is no node of the
    circuit if the transistor has no such pin. `elements` are the MOSFETs that it is made of, and
    `cut` is the place of its statement among the cuts. It `is_heated` if it has a temperature of
    its own.
    """

    name: str
    model: str
    drain: str
    gate: str
    source: str
    inner: str
    w: float
    l: float
    body: str
    elements: tuple[str, ...] = ()
    cut: int = 0
    is_heated: bool = False

    @property
    def is_subcircuit(self) -> bool:
        """Whether it is an instance of one."""
        return self.name.rpartition(".")[2].startswith("x")


def initial_conditions(listing: Sequence[str]) -> dict[str, float]:
    """The node voltages that a transient with ``uic`` starts from."""
    lines = [line for kind in (".nodeset", ".ic") for line in listing if line.startswith(kind)]
    settings = re.findall(rf"v\(\s*([^\s)]+)\s*\)\s*=\s*({SPICE_NUMBER})", " ".join(lines))
    return {node: spice_number(text) for node, text in settings}


def _flat_name(element: str) -> str:
    """``xa.m1`` for ngspice's ``m.xa.m1``."""
    return element[2:] if element[1:2] == "." else element


def _owners(name: str) -> Iterator[str]:
    """A flat name, and those of the instances around it."""
    while name:
        yield name
        name = name.rpartition(".")[0]


def _is_heated(line: str) -> bool:
    settings = re.findall(rf"\s(temp|dtemp|trise|dta)\s*=\s*({SPICE_NUMBER})", line)
    return any(key == "temp" or spice_number(text) for key, text in settings)


def _body(lines: Sequence[str]) -> str:
    """The node that is marked as the body, or else the fourth node of the first MOSFET."""
    for line in lines:
        words = re.findall(r"[^\s(),]+", line)
        if BODY_MARK in words[0]:
            return str(words[2])
        if line[0] in "mn":
            return str(words[4])
    return ""


def find_instances(listing: Sequence[str], cuts: Sequence[Cut], ask: Ask) -> list[Instance]:
    """The instances of the cuts, from the lines of the expanded circuit with its marks."""
    pins: dict[str, tuple[Cut, list[str]]] = {}
    for line in listing:
        if line[0] == "g" and (match := re.match(rf"(?:g\.(\S+\.))?{PIN_MARK}(\d+) (.*)", line)):
            cut = cuts[int(match[2])]
            pins[(match[1] or "") + cut.name] = cut, match[3].replace("(", " ").split()[:4]
    inside = defaultdict(list)
    for line in listing:
        element, *nodes = line.split(None, 3)
        if line[0] in "mn" or SIZE_MARK in element or BODY_MARK in element:
            owners = [name for name in _owners(_flat_name(element)) if name in pins]
            if len(owners) > 1:
                first, second = (pins[name][0].model for name in owners[:2])
                raise InputError(f"{first} lies inside {second}", "Map only one of them.")
            for name in owners:
                cut, (*_, inner) = pins[name]
                if line[0] != "v" and nodes[1] != inner and not nodes[1].startswith(f"{name}."):
                    cause = f"{cut.model} is not one transistor with pins drain, gate, source"
                    raise InputError(cause, "Map the model or subcircuit of its transistors.")
                inside[name].append(line)
    elements = [line.split()[0] for lines in inside.values() for line in lines if line[0] != "v"]
    sizes = element_sizes(elements, ask)
    instances = []
    for name, (cut, (drain, gate, source, inner)) in pins.items():
        (w, l), body = size_of(name, inside[name], sizes), _body(inside[name])
        own = tuple(line.split()[0] for line in inside[name] if line[0] != "v")
        instances.append(
            Instance(
                name,
                cut.model,
                drain,
                gate,
                source,
                inner,
                w,
                l,
                body,
                own,
                cut.number,
                any(map(_is_heated, inside[name])),
            )
        )
    return instances
