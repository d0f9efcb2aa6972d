"""Keysight EasyEXPERT's tagged CSV, in which each line opens with the kind of thing it holds.

Only measured channels are columns. Stepped and constant voltages are rebuilt from the set-up. The
other layout, a header and then a plain table, needs no reader of its own.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.errors import InputError
from trapcard.measurements.readers.cells import read_cell
from trapcard.measurements.readers.separators import split
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.readers.tabulation import tabulate

_TAG = re.compile(r'^"?DataName"?\s*([,;\t])', re.MULTILINE)


def is_easyexpert(text: str) -> bool:
    """Whether the text has the tagged layout."""
    return "DataValue" in text and bool(_TAG.search(text))


def read_easyexpert(text: str, path: Path) -> list[RawTable]:
    """One table per test record."""
    delimiter = match[1] if (match := _TAG.search(text)) else ","
    settings: dict[str, list[str]] = {}
    records: list[tuple[dict[str, list[str]], list[str], list[tuple[int, list[str]]]]] = []
    for line, content in enumerate(text.split("\n"), 1):
        tag, *cells = split(content, delimiter) or [""]
        if tag == "SetupTitle":
            settings = {}
        elif tag == "TestParameter" and cells:
            settings[cells[0]] = cells[1:]
        elif tag == "Dimension1":
            settings[tag] = cells
        elif tag == "DataName":
            records.append((settings, cells, []))
        elif tag == "DataValue" and records:
            records[-1][2].append((line, cells))
    tables = [
        _with_biases(tabulate(path, "EasyEXPERT", names, rows), setup)
        for setup, names, rows in records
        if rows
    ]
    if not tables:
        raise InputError("holds no DataValue rows", "Export it again, with its data.", path)
    return (
        tables
        if len(tables) == 1
        else [replace(t, part=f"record {k}", sheet=f"record {k}") for k, t in enumerate(tables, 1)]
    )


def _with_biases(table: RawTable, settings: dict[str, list[str]]) -> RawTable:
    def setting(name: str, k: int = 0) -> float:
        value = read_cell((settings.get(name, []) + [""] * (k + 1))[k])[0]
        return np.nan if value is None else value

    present, added = {column.header for column in table.columns}, []
    keys = ("Channel.VName", "Channel.Mode", "Channel.Func")
    rows = np.arange(len(table.lines))
    for k, (name, mode, function) in enumerate(
        zip(*(settings.get(key, []) for key in keys), strict=False)
    ):
        if name in present or mode not in {"V", "COMMON"}:
            continue
        if function == "VAR2" and setting("Dimension1") >= 1:
            curve = rows // setting("Dimension1")
            values = (
                setting("Measurement.Secondary.Start")
                + setting("Measurement.Secondary.Step") * curve
            )
            added.append(Column(name, values))
        elif function == "CONST":
            added.append(
                Column(
                    name,
                    np.full(
                        len(rows),
                        0.0 if mode == "COMMON" else setting("Measurement.Bias.Source", k),
                    ),
                )
            )
    return replace(table, columns=(*table.columns, *added))
