"""The ``.model`` cards of a native model, one for each range of sizes."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from trapcard.modelcards.card import Card
from trapcard.modelcards.native_section import Native, NativeNoise
from trapcard.physics.bsim4 import FIXED, knot_line

#: The gate's overlap and fringe on each side [F/m], if the card has none. It changes little from
#: one process to the next, and without it gates switch a third faster than with a foundry's models.
TYPICAL_OVERLAP = 0.35e-9
#: The outer bins reach to these sizes [m], between which every transistor lies.
_LEAST_SIZE, _LARGEST_SIZE = 1e-9, 1.0
#: An edge for the noise's sake is not added within this factor of another.
_SAME_EDGE = 1.02
#: What starts the name of a parameter's term in 1, 1/L, 1/W and 1/(W L), by [width, length].
_PREFIXES = {(0, 0): "", (0, 1): "l", (1, 0): "w", (1, 1): "p"}


class Bin(NamedTuple):
    """One ``.model``: its `limits` (``lmin`` and so on), and its parameters with their signs."""

    limits: Mapping[str, float]
    values: Mapping[str, float]


def bins(card: Card, native: Native) -> list[Bin]:
    """Each parameter is continuous from one bin to the next, and constant beyond the knots.

    BSIM4's noise parameters cannot follow the size within a bin. So if they differ by size, bins
    also end halfway between the sizes, and no measured device lies where its noise steps.
    """
    widths = _edges(native.widths, [own.w for own in native.noise])
    lengths = _edges(native.lengths, [own.l for own in native.noise])
    shared = {**FIXED, **native.process, **overlaps(card)}
    found = []
    for (wmin, wmax), (lmin, lmax) in product(pairwise(widths), pairwise(lengths)):
        w, l = math.sqrt(wmin * wmax), math.sqrt(lmin * lmax)
        values = shared | _terms(native, card.sign, w, l) | _noise(card, native, w, l)
        found.append(Bin({"lmin": lmin, "lmax": lmax, "wmin": wmin, "wmax": wmax}, values))
    return found


def overlaps(card: Card) -> dict[str, float]:
    """The overlap capacitances, which include the fringe."""
    cov = TYPICAL_OVERLAP if has_unknown_overlap(card) else card.value("cov")
    return {"cgso": cov, "cgdo": cov, "cf": 0.0}


def has_unknown_overlap(card: Card) -> bool:
    """Whether neither the study nor an edit gave ``cov``."""
    cov = card.parameters["cov"]
    return cov.origin == "assumed" and not cov.value


def _edges(knots: Sequence[float], of_noise: Sequence[float]) -> list[float]:
    edges = list(knots) if len(knots) > 1 else []
    for middle in (math.sqrt(low * high) for low, high in pairwise(sorted(set(of_noise)))):
        if all(abs(math.log(middle / edge)) > math.log(_SAME_EDGE) for edge in edges):
            edges.append(middle)
    return [_LEAST_SIZE, *sorted(edges), _LARGEST_SIZE]


def _terms(native: Native, sign: int, w: float, l: float) -> dict[str, float]:
    """Each fitted parameter, and those of its binning terms that are not zero, around a size."""
    by_width, by_length = (
        knot_line(np.array(native.widths), w),
        knot_line(np.array(native.lengths), l),
    )
    values = {}
    for name, table in native.parameters.items():
        # Taking out a constant keeps rounding errors from the terms of a parameter that has none.
        constant = table[0][0]
        terms = by_width @ (np.array(table) - constant) @ by_length.T
        terms[0, 0] += constant
        for place, prefix in _PREFIXES.items():
            if terms[place] or not prefix:
                values[prefix + name] = float(terms[place]) * (sign if name == "vth0" else 1)
    return values


def _noise(card: Card, native: Native, w: float, l: float) -> dict[str, float]:
    """That of the nearest measured size, after any edit of the card's nt and gamma."""

    def distance(own: NativeNoise) -> float:
        return math.hypot(math.log(own.w / w), math.log(own.l / l))

    values = min(native.noise, key=distance).values
    scale = card.value("nt") / native.nt if native.nt else 1.0
    traps = {name: scale * values[name] for name in ("noia", "noib", "noic")}
    return values | traps | {"ef": values["ef"] + card.value("gamma") - native.gamma}
