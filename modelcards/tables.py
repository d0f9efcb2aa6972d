"""The parameter grid as expressions, in the syntax that SPICE and Verilog-A share."""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.parameters import CHANNEL, Spec
from trapcard.physics.scaling import ChannelGrid, size_axis


@dataclass(frozen=True)
class Row:
    """One parameter: the terms to add up, for each temperature at which it differs."""

    spec: Spec
    terms: list[list[str]]


def weights(prefix: str, knots: Array, x: str) -> list[str]:
    """``name = expression`` for the weight of each knot in a linear interpolation along `x`."""
    lines = []
    for k, knot in enumerate(knots if len(knots) > 1 else ()):
        sides = [
            f"({x} - ({other:.12g}))/({knot - other:.12g})"
            for other in (*knots[max(k - 1, 0) : k], *knots[k + 1 : k + 2])
        ]
        lines.append(f"{prefix}{k} = max(0.0, min({sides[0]}, {sides[1] if sides[1:] else 1.0}))")
    return lines


def size_weights(grid: ChannelGrid) -> list[str]:
    """The weights ``aw0...`` and ``al0...``, from the size coordinates ``xw`` and ``xl``."""
    return weights("aw", size_axis(grid.widths), "xw") + weights(
        "al", size_axis(grid.lengths), "xl"
    )


def _varies(values: Array, axis: int) -> bool:
    return bool(np.ptp(values, axis=axis).max() > 1e-12)


def _terms(plane: Array) -> list[str]:
    by_width, by_length = _varies(plane, 0), _varies(plane, 1)
    return [
        f"{value:+.8g}" + f"*aw{i}" * by_width + f"*al{j}" * by_length
        for (i, j), value in np.ndenumerate(plane)
        if (by_width or i == 0) and (by_length or j == 0)
    ]


def rows(grid: ChannelGrid) -> list[Row]:
    """Every channel parameter, leaving out the directions in which it is constant."""
    return [
        Row(CHANNEL[name], [_terms(plane) for plane in (cube if _varies(cube, 0) else cube[:1])])
        for name, cube in grid.values.items()
    ]
