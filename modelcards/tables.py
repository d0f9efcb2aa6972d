"""The parameter grid as expressions, in the syntax that SPICE and Verilog-A share.

A parameter is a sum over the grid's knots, of its value there times the weights of that knot. This
is the linear interpolation of `physics.scaling.Grid.at`, written out.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.units import ZERO_CELSIUS
from trapcard.physics.parameters import Spec
from trapcard.physics.scaling import Grid, size_axis

#: Values that differ by less are taken as one: interpolating a constant leaves rounding errors.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class TabulatedParameter:
    """One parameter of a grid.

    Attributes
    ----------
    spec : its name, unit and description
    terms : for each temperature, the terms to add up; one list only if temperature has no effect
    """

    spec: Spec
    terms: list[list[str]]


@dataclass(frozen=True)
class TabulatedGrid:
    """A grid's parameters, and ``name = expression`` for the weights that their terms use.

    Attributes
    ----------
    prefix : starts each weight's name, so that one model can hold several grids
    size_weights : with the prefix a, ``aw0...`` for widths and ``al0...`` for lengths. They follow
        from the size coordinates ``xw`` and ``xl``.
    temperature_weights : likewise ``at0...``, for Verilog-A
    celsius : the temperatures [degC], for SPICE, which interpolates among them by itself
    rows : one for each parameter
    """

    prefix: str
    size_weights: list[str]
    temperature_weights: list[str]
    celsius: Array
    rows: list[TabulatedParameter]

    def spice_names(self, name: str) -> list[str]:
        """A parameter's ``.param`` at each temperature: always the first, if it is constant."""
        varies = any(row.spec.name == name and len(row.terms) > 1 for row in self.rows)
        return [f"{name}_t{index if varies else 0}" for index in range(len(self.celsius))]


def tabulate(grid: Grid, specs: Mapping[str, Spec], prefix: str) -> TabulatedGrid:
    """Every value of a grid, leaving out the directions in which it is constant."""
    rows = []
    for name, values in grid.values.items():
        planes = values if _varies(values, axis=0) else values[:1]
        rows.append(TabulatedParameter(specs[name], [_terms(plane, prefix) for plane in planes]))
    width_weights = knot_weights(f"{prefix}w", size_axis(grid.widths), "xw")
    length_weights = knot_weights(f"{prefix}l", size_axis(grid.lengths), "xl")
    return TabulatedGrid(
        prefix=prefix,
        size_weights=width_weights + length_weights,
        temperature_weights=knot_weights(f"{prefix}t", grid.temperatures, "$temperature"),
        celsius=grid.temperatures - ZERO_CELSIUS,
        rows=rows,
    )


def knot_weights(prefix: str, knots: Array, coordinate: str) -> list[str]:
    """The weight of each knot: 1 at the knot, and falling straight to 0 at its neighbours."""
    if len(knots) == 1:
        return []
    lines = []
    for index, knot in enumerate(knots):
        neighbours = [knots[other] for other in (index - 1, index + 1) if 0 <= other < len(knots)]
        limits = [f"({coordinate} - ({other:.12g}))/({knot - other:.12g})" for other in neighbours]
        if len(neighbours) == 1:
            limits.append("1.0")  # beyond the grid, an outer knot keeps all the weight
        lines.append(f"{prefix}{index} = max(0.0, min({', '.join(limits)}))")
    return lines


def _terms(plane: Array, prefix: str) -> list[str]:
    """Terms such as ``+0.41*aw0*al2``, for values indexed [width, length]."""
    width_count, length_count = plane.shape
    by_width, by_length = [""], [""]
    if _varies(plane, axis=0):
        by_width = [f"*{prefix}w{row}" for row in range(width_count)]
    if _varies(plane, axis=1):
        by_length = [f"*{prefix}l{column}" for column in range(length_count)]
    return [
        f"{plane[row, column]:+.8g}{width_weight}{length_weight}"
        for row, width_weight in enumerate(by_width)
        for column, length_weight in enumerate(by_length)
    ]


def _varies(values: Array, axis: int) -> bool:
    return bool(np.ptp(values, axis=axis).max() > _ROUNDING)
