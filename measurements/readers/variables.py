"""Makes tables of the named arrays that a binary file holds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trapcard.common.errors import InputError
from trapcard.measurements.column_names import meaning_of
from trapcard.measurements.readers.limits import refuse_beyond_limit
from trapcard.measurements.readers.statements import with_statements
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.readers.tabulation import MAX_COLUMNS
from trapcard.measurements.types import MIN_POINTS


class Variable(NamedTuple):
    """An array in a `group` of a file, whose name is empty at the top."""

    group: str
    name: str
    values: NDArray[Any]
    unit: str = ""

    @property
    def header(self) -> str:
        """With its unit, if it has one."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


def tables_of(variables: Sequence[Variable], kind: str, path: Path) -> list[RawTable]:
    """A table for each group, of its longest arrays.

    Single values are read as the lines above a text table are. They serve every group, unless they
    stand in a group with a table of its own. An axis at the top serves every group of its length.
    """
    refuse_beyond_limit(sum(own.values.size for own in variables), path)
    plain = [each for own in variables for each in _plain(own)]
    arrays = [own for own in plain if own.values.ndim in {1, 2} and own.values.dtype.kind == "f"]
    groups = _groups([own for own in arrays if own.values.size])
    if not groups:
        raise InputError("holds no vector or matrix of numbers", "Save the columns in it.", path)
    tables = []
    for group, members in groups.items():
        singles = (
            v
            for v in plain
            if not v.values.ndim and (v.group in {group, ""} or v.group not in groups)
        )
        lines = [f"{own.header} = {own.values}" for own in singles]
        table = with_statements(_table(_without_grids(members), kind, path), lines)
        tables.append(replace(table, sheet=group, part=group if len(groups) > 1 else ""))
    return tables


def _is_axis(variable: Variable) -> bool:
    return meaning_of(variable.header).role in {"t", "f", "vg", "vd"}


def _groups(arrays: Sequence[Variable]) -> dict[str, list[Variable]]:
    """Those with enough points, if any have. Of two arrays with one header, the later counts."""
    groups = defaultdict[str, dict[str, Variable]](dict)
    for variable in arrays:
        groups[variable.group][variable.header] = variable
    top = groups.get("", {})
    axes = {header: own for header, own in top.items() if _is_axis(own)}
    if len(groups) > 1 and len(axes) == len(top):
        groups.pop("", None)
    long = [name for name, own in groups.items() if _rows(own.values()) >= MIN_POINTS]
    return {name: list((axes | groups[name]).values()) for name in long or groups}


def _rows(variables: Iterable[Variable]) -> int:
    return int(max(max(own.values.shape) for own in variables))


def _without_grids(variables: Sequence[Variable]) -> Sequence[Variable]:
    """If an axis is a matrix too, as ``meshgrid`` makes it, each entry of such a one is a row."""
    grids = [own.values for own in variables if own.values.ndim == 2 and _is_axis(own)]
    if not grids:
        return variables
    shape = grids[0].shape
    return [
        own._replace(values=own.values.ravel("F" if shape[0] > shape[1] else "C"))
        if own.values.shape == shape
        else own
        for own in variables
    ]


def _plain(variable: Variable) -> list[Variable]:
    """As doubles, with a record's fields apart, and dates as seconds since the first."""
    values = np.squeeze(variable.values)
    if fields := values.dtype.names:
        return [
            own for name in fields for own in _plain(Variable(variable.group, name, values[name]))
        ]
    if values.dtype.kind in "mM" and values.ndim == 1 and values.size:
        since = values - values[0] if values.dtype.kind == "M" else values
        return [variable._replace(values=since / np.timedelta64(1, "s"), unit="s")]
    if values.dtype.kind in "fiu":
        values = values.astype(float, copy=False)
    return [variable._replace(values=values)]


def _table(variables: Sequence[Variable], kind: str, path: Path) -> RawTable:
    columns, notes, rows = list[Column](), [], _rows(variables)
    shorter = [own for own in variables if rows not in own.values.shape]
    for variable in (own for own in variables if rows in own.values.shape):
        if variable.values.ndim == 1:
            columns.append(Column(variable.header or "column 1", variable.values))
            continue
        matrix = variable.values.T if variable.values.shape[0] == rows else variable.values
        if len(matrix) > MAX_COLUMNS:
            raise InputError(f"has more than {MAX_COLUMNS} columns", "Split it.", path)
        headers = _matrix_headers(variable, len(matrix), shorter, len(columns))
        columns += map(Column, headers, map(np.ascontiguousarray, matrix))
    unused = [own.name for own in shorter if not any(_edge(own) in c.header for c in columns)]
    if unused:
        notes.append(f"these are shorter than the rest, and are not used: {', '.join(unused[:5])}")
    return RawTable(path, kind, tuple(columns), np.arange(1, rows + 1), notes=tuple(notes))


def _edge(variable: Variable) -> str:
    """How a header starts to state the bias that a variable holds."""
    return f" #{meaning_of(variable.header).role}="


def _matrix_headers(
    matrix: Variable, count: int, shorter: Sequence[Variable], before: int
) -> list[str]:
    """A vector of biases that is as long as a matrix is wide lies along its other edge."""
    for edge in shorter:
        meaning = meaning_of(edge.header)
        if meaning.role in {"vg", "vd", "vb"} and edge.values.shape == (count,):
            unit = "mV" * (meaning.unit == "mV")
            return [f"{matrix.header}{_edge(edge)}{value:g}{unit}" for value in edge.values]
    if meaning_of(matrix.header).role in {"id", "sid", "svg", "psd"}:
        return [f"{matrix.header} #{k}" for k in range(1, count + 1)]
    return [f"column {before + k}" for k in range(1, count + 1)]
