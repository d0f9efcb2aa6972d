"""The parameter grid as expressions, in the syntax that SPICE and Verilog-A share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.units import ZERO_CELSIUS
from trapcard.physics.parameters import Spec
from trapcard.physics.scaling import Grid, size_axis


@dataclass(frozen=True)
class Row:
    """One parameter: the terms to add up, for each temperature at which it differs."""

    spec: Spec
    terms: list[list[str]]


@dataclass(frozen=True)
class Tabulated:
    """A grid's rows, and ``name = expression`` for the weights that they use.

    With the `prefix` a, the weights of widths, lengths and temperatures are ``aw0...``, ``al0...``
    and ``at0...``. The first two follow from the size coordinates ``xw`` and ``xl``.
    """

    prefix: str
    weights: list[str]
    heat_weights: list[str]
    celsius: Array
    rows: list[Row]


def _weights(prefix: str, knots: Array, x: str) -> list[str]:
    """The weight of each knot in a linear interpolation along `x`."""
    lines = []
    for k, knot in enumerate(knots if len(knots) > 1 else ()):
        sides = [
            f"({x} - ({other:.12g}))/({knot - other:.12g})"
            for other in (*knots[max(k - 1, 0) : k], *knots[k + 1 : k + 2])
        ]
        lines.append(f"{prefix}{k} = max(0.0, min({sides[0]}, {sides[1] if sides[1:] else 1.0}))")
    return lines


def _varies(values: Array, axis: int) -> bool:
    return bool(np.ptp(values, axis=axis).max() > 1e-12)


def _terms(plane: Array, prefix: str) -> list[str]:
    by_width, by_length = _varies(plane, 0), _varies(plane, 1)
    return [
        f"{value:+.8g}" + f"*{prefix}w{i}" * by_width + f"*{prefix}l{j}" * by_length
        for (i, j), value in np.ndenumerate(plane)
        if (by_width or i == 0) and (by_length or j == 0)
    ]


def tabulate(grid: Grid, specs: Mapping[str, Spec], prefix: str) -> Tabulated:
    """Every value of a grid, leaving out the directions in which it is constant."""
    rows = [
        Row(
            specs[name],
            [_terms(plane, prefix) for plane in (cube if _varies(cube, 0) else cube[:1])],
        )
        for name, cube in grid.values.items()
    ]
    sizes = _weights(f"{prefix}w", size_axis(grid.widths), "xw")
    sizes += _weights(f"{prefix}l", size_axis(grid.lengths), "xl")
    heat = _weights(f"{prefix}t", grid.temperatures, "$temperature")
    return Tabulated(prefix, sizes, heat, grid.temperatures - ZERO_CELSIUS, rows)
