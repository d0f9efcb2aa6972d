"""What Keithley's source meters do besides writing an ordinary text table."""

from dataclasses import replace

import numpy as np

from trapcard.measurements.column_names import key_of
from trapcard.measurements.readers.table import OVERFLOW, Column, RawTable

#: A 2400 returns these for each reading, with no header.
_ELEMENTS = ("Voltage (V)", "Current (A)", "Resistance (ohm)", "Time (s)", "Status")


def with_keithley_columns(table: RawTable) -> RawTable:
    """Name the five elements of a 2400, and join the two parts of a 2450's times."""
    return _with_whole_times(_with_elements(table))


def _with_elements(table: RawTable) -> RawTable:
    """They may also follow each other in one line, as the instrument sends them."""
    count, columns = len(_ELEMENTS), table.columns
    is_shaped = len(columns) == count or (len(columns) == 1 and not len(table.lines) % count)
    if not (is_shaped and len(table.lines) and all(own.is_nameless for own in columns)):
        return table
    values = np.column_stack([own.values for own in columns]).reshape(-1, count).T
    voltage, current, resistance, time, status = values
    with np.errstate(all="ignore"):
        is_resistance = (resistance > OVERFLOW) | (
            np.abs(resistance * current / voltage - 1) < 0.01
        )
    if not (
        is_resistance.mean() > 0.9
        and (np.diff(time) >= 0).all()
        and (status == status.round()).all()
    ):
        return table
    lines = table.lines[:: count // len(columns)]
    named = tuple(map(Column, _ELEMENTS, values))
    return replace(table, format="Keithley 2400 readings", columns=named, lines=lines)


def _with_whole_times(table: RawTable) -> RawTable:
    keys = [key_of(column.header) for column in table.columns]
    if "fractionalseconds" not in keys[1:]:
        return table
    place, columns = keys.index("fractionalseconds", 1), list(table.columns)
    whole, fraction = columns[place - 1 : place + 1]
    if whole.bad or fraction.bad or not len(whole.values):
        return table
    columns[place - 1 : place + 1] = [
        Column("Time (s)", whole.values - whole.values[0] + fraction.values)
    ]
    return replace(table, format="Keithley buffer", columns=tuple(columns))
