"""The lines of a circuit as ngspice has expanded it."""

import re
from collections.abc import Sequence

from trapcard.common.units import SPICE_NUMBER, spice_number

#: ``.probe`` measures the current of a pin by a source in series. The first is how the names of
#: those sources start, and the second how those of the nodes behind them do.
_AMMETER, _PROBED = "vcurr_", "probe_int_"


def words_of(line: str) -> list[str]:
    """An element's name, then its nodes, and so on."""
    return re.findall(r"[^\s(),]+", line)


def setting(line: str, name: str) -> float | None:
    """The value that a line gives a parameter. Of two settings ngspice takes the later."""
    found = re.findall(rf"\s{name}\s*=\s*({SPICE_NUMBER})", line)
    return spice_number(found[-1]) if found else None


def initial_conditions(listing: Sequence[str]) -> dict[str, float]:
    """The node voltages that a transient with ``uic`` starts from."""
    lines = [line for kind in (".nodeset", ".ic") for line in listing if line.startswith(kind)]
    settings = re.findall(rf"v\(\s*([^\s)]+)\s*\)\s*=\s*({SPICE_NUMBER})", " ".join(lines))
    return {node: spice_number(text) for node, text in settings}


def probed_nodes(listing: Sequence[str]) -> dict[str, str]:
    """For each node that ``.probe`` has added, the designer's own, which has the same voltage."""
    ends = (line.split()[1:3] for line in listing if line.startswith(_AMMETER))
    pairs = [sorted(nodes, key=lambda node: node.count(_PROBED)) for nodes in ends]
    found: dict[str, str] = {}
    for outer, inner in sorted(pairs, key=lambda pair: pair[1].count(_PROBED)):
        found[inner] = found.get(outer, outer)
    return found
