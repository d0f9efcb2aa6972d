"""Turns wide tables into long ones."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.units import NUMBER, quantity
from trapcard.measurements.readers.table import Column, RawTable

#: The column that numbers the curves of a stacked table.
CURVE = "curve number"

_NUMBERED = re.compile(r"(.+?)\s*\((\d+)\)")
_AT_BIAS = re.compile(
    rf"(?<![A-Za-z])(V_?[gdb])s?\s*[=:_ ]\s*({NUMBER}(?:,\d+)?\s*(?:[mu]?V)?)(?![\w.])",
    re.IGNORECASE,
)


def _stack(
    table: RawTable, shared: Sequence[Column], groups: Sequence[Sequence[Column]]
) -> RawTable:
    """Put groups of like columns below each other."""
    rows, by_name = (
        len(table.lines),
        [{column.header: column for column in group} for group in groups],
    )
    columns = [replace(column, values=np.tile(column.values, len(groups))) for column in shared]
    for name in dict.fromkeys(name for group in by_name for name in group):
        parts = [group.get(name, Column(name, np.full(rows, np.nan))) for group in by_name]
        bad = next((part.bad for part in parts if part.bad), None)
        values = np.concatenate([part.values for part in parts])
        columns.append(Column(name, values, bad, sum(part.flagged for part in parts)))
    columns.append(Column(CURVE, np.repeat(np.arange(len(groups), dtype=float), rows)))
    return replace(table, columns=tuple(columns), lines=np.tile(table.lines, len(groups)))


def lengthen(table: RawTable) -> RawTable:
    """Stack families such as ``DrainI(1)``, ``DrainI(2)``, or ``Id (Vd=0.05)``, ``Id (Vd=1)``."""
    groups: dict[object, list[Column]] = defaultdict(list)
    shared = []
    for column in table.columns:
        if match := _NUMBERED.fullmatch(column.header):
            groups[int(match[2])].append(replace(column, header=match[1]))
        elif found := _AT_BIAS.findall(column.header):
            biases = tuple(
                (
                    name.replace("_", "").lower(),
                    quantity(v.replace(",", ".").lower().replace("v", "V"), "V"),
                )
                for name, v in found
            )
            if biases not in groups:
                groups[biases] = [Column(name, np.full(len(table.lines), v)) for name, v in biases]
            rest = re.sub(r"[(\[][\s,;]*[)\]]|\bat\b|@", "", _AT_BIAS.sub("", column.header)).strip(
                " _,;"
            )
            groups[biases].append(
                replace(column, header=rest if rest[:1].isalpha() else f"value {rest}".strip())
            )
        else:
            shared.append(column)
    return _stack(table, shared, list(groups.values())) if groups else table
