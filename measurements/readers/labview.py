"""LabVIEW's measurement files: LVM, which is text, and TDMS.

An LVM file has a header, and then segments. Each may have a header of its own, with a cell for
every channel, and then has a row of names and the data. The last column holds comments.
"""

import io
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.measurements.readers.cells import count_numbers, read_cell
from trapcard.measurements.readers.limits import import_extra, reading_as, refuse_beyond_limit
from trapcard.measurements.readers.statements import with_statements
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.readers.tabulation import Row, tabulate
from trapcard.measurements.readers.variables import Variable, tables_of

_X = "X_Value"
#: The header of the x column, by the dimension that a segment states.
_AXES = {"time": "Time (s)", "frequency": "Frequency (Hz)"}


@dataclass
class _Segment:
    """The cells after each tag of its header, the names of its columns, and its data."""

    tags: dict[str, list[str]]
    names: list[str]
    rows: list[Row] = field(default_factory=list)

    def tag(self, name: str, column: int) -> str:
        """The cell that stands above a column."""
        return "".join(self.tags.get(name, [])[column - 1 : column]) if column else ""

    def number(self, name: str, default: float) -> float:
        """That of the first channel."""
        value = read_cell(self.tag(name, 1))[0]
        return default if value is None or np.isnan(value) else value


def is_lvm(text: str) -> bool:
    """Whether the text opens like an LVM file."""
    return text.lstrip('"').startswith("LabVIEW Measurement")


def read_lvm(text: str, path: Path) -> list[RawTable]:
    """Segments with the same channels follow each other in one table."""
    stated = re.search(r"^Separator(.)", text[:2000], re.MULTILINE)
    separator, tags, remarks = stated[1] if stated else "\t", dict[str, list[str]](), []
    segments = list[_Segment]()
    for number, line in enumerate(text.split("\n"), 1):
        first, *others = cells = [cell.strip() for cell in line.split(separator)]
        if first == _X:
            segments.append(_Segment(dict(tags), cells))
        elif first[:1].isalpha() and not count_numbers([first]) and first.lower() != "nan":
            tags[first] = others
            remarks += others if first in {"Description", "Notes"} else []
        elif segments and any(cells) and not first.startswith("*"):
            segments[-1].rows.append((number, cells))
    if not (segments := [segment for segment in segments if segment.rows]):
        raise InputError("holds no data", "Export it again, with its data.", path)
    alike: dict[tuple[str, ...], list[_Segment]] = {}
    for segment in segments:
        alike.setdefault(tuple(segment.names), []).append(segment)
    tables = [with_statements(_table(own, path), remarks) for own in alike.values()]
    if len(tables) == 1:
        return tables
    return [replace(t, part=f"segment {k}", sheet=f"segment {k}") for k, t in enumerate(tables, 1)]


def _table(segments: list[_Segment], path: Path) -> RawTable:
    first = segments[0]
    count = len(first.names) - (first.names[-1] == "Comment")
    axis = _AXES.get(first.tag("X_Dimension", 1).lower() or "time", "X")
    units = [first.tag("Y_Unit_Label", k) for k in range(count)]
    headers = [
        axis if name == _X else f"{name} ({unit})" if unit else name
        for name, unit in zip(first.names, units, strict=False)
    ]
    rows = [(line, cells[:count]) for segment in segments for line, cells in segment.rows]
    table = tabulate(path, "LabVIEW LVM", headers, rows)
    if not table.columns or np.isfinite(table.columns[0].values).any():
        return table
    x = _even_axis(segments)[: len(table.lines)]
    return replace(table, columns=(Column(axis, x), *table.columns[1:]))


def _even_axis(segments: list[_Segment]) -> Array:
    """A segment that starts no later than the one before it has ended follows it directly."""
    parts, end = [], -np.inf
    for segment in segments:
        step = segment.number("Delta_X", np.nan)
        start = max(segment.number("X0", 0.0), end)
        parts.append(start + step * np.arange(len(segment.rows)))
        end = start + step * len(segment.rows)
    return np.concatenate(parts)


def is_tdms(raw: bytes) -> bool:
    """Whether the bytes open like a TDMS file."""
    return raw.startswith(b"TDSm")


def read_tdms(raw: bytes, path: Path) -> list[RawTable]:
    """A table for each group. A waveform's properties give its times."""
    nptdms = import_extra("nptdms", "TDMS", path)
    nptdms.log.log_manager.set_level(logging.ERROR)
    with reading_as("TDMS", path), nptdms.TdmsFile.open(io.BytesIO(raw)) as file:
        channels = [channel for group in file.groups() for channel in group.channels()]
        refuse_beyond_limit(sum(map(len, channels)), path)
        variables = [own for group in file.groups() for own in _channels(group)]
        for group in file.groups():
            properties = {**file.properties, **group.properties}
            variables += [Variable(group.name, key, np.asarray(v)) for key, v in properties.items()]
    return tables_of(variables, "LabVIEW TDMS", path)


def _channels(group: Any) -> Iterator[Variable]:
    """Channels that were sampled at other times than the first go into a group of their own."""
    clocks = dict[tuple[float, float], str]()
    for channel in group.channels():
        properties = channel.properties
        step, start = properties.get("wf_increment", 0.0), properties.get("wf_start_offset", 0.0)
        name = clocks.setdefault((step, start), group.name + f"/{channel.name}" * bool(clocks))
        if step:
            is_spectrum = str(properties.get("wf_xname", "")).lower().startswith("freq")
            axis = _AXES["frequency" if is_spectrum else "time"]
            yield Variable(name, axis, start + step * np.arange(len(channel)))
        unit = properties.get("unit_string", properties.get("NI_UnitDescription", ""))
        yield Variable(name, channel.name, np.asarray(channel[:]), str(unit))
