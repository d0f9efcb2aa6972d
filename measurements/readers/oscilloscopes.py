"""Two layouts of oscilloscopes' CSV files. Those of other makes are ordinary text tables."""

import re
from dataclasses import replace
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.measurements.readers.cells import read_cell
from trapcard.measurements.readers.fast import read_text
from trapcard.measurements.readers.separators import split
from trapcard.measurements.readers.table import Column, RawTable

#: Rigol numbers its samples, and gives their times in two further cells of the header.
_RIGOL = re.compile(r"X([,;\t]).*\1Start\1Increment")
#: Older ones of Tektronix have their settings in three columns beside the first rows of data.
_BESIDE = re.compile(r'"?Record Length"?([,;\t])(?:[^,;\t\n]*\1){2} *[-+.\d]')
#: A channel has this many columns there, of which the fourth is its time and the fifth its value.
_CHANNEL_WIDTH, _TIME, _VALUE = 6, 3, 4
_SETTINGS_LINES = 30


def is_oscilloscope(text: str) -> bool:
    """Whether the text opens in one of these ways."""
    return bool(_RIGOL.match(text) or _BESIDE.match(text))


def read_oscilloscope(text: str, path: Path) -> list[RawTable]:
    """A column of times, and one for each channel."""
    if match := _RIGOL.match(text):
        table = _numbered_samples(text, match[1], path)
    else:
        table = _beside_settings(text, match[1] if (match := _BESIDE.match(text)) else ",", path)
    return [replace(table, format="oscilloscope CSV")]


def _numbered_samples(text: str, separator: str, path: Path) -> RawTable:
    first, second, data = [*text.split("\n", 2), "", ""][:3]
    names, units = split(first, separator), split(second, separator)
    count = names.index("Start") if "Start" in names else len(units)
    start, step = (read_cell(cell)[0] for cell in [*units[count:], "?", "?"][:2])
    if start is None or step is None:
        raise InputError("does not state its start and increment", "Export it again.", path, 2)
    headers = [f"{name} ({unit})" for name, unit in zip(names[1:count], units[1:], strict=False)]
    table = read_text(f"{separator.join(['sample', *headers])}\n\n{data}", path)
    samples, *channels = table.columns
    return replace(table, columns=(Column("Time (s)", start + step * samples.values), *channels))


def _beside_settings(text: str, separator: str, path: Path) -> RawTable:
    rows = [split(line, separator) for line in text.split("\n")]
    starts = range(0, len(rows[0]) - _VALUE, _CHANNEL_WIDTH)
    headers = ["Time (s)"]
    for k, start in enumerate(starts, 1):
        settings = {
            row[start]: row[start + 1] for row in rows[:_SETTINGS_LINES] if row[start + 1 :]
        }
        headers.append(
            f"{settings.get('Source', f'CH{k}')} ({settings.get('Vertical Units', 'V')})"
        )
    places = [_TIME, *(start + _VALUE for start in starts)]
    lines = ("\t".join("".join(row[k : k + 1]) for k in places) for row in rows)
    table = read_text("\n".join(lines), path)
    columns = (replace(own, header=name) for own, name in zip(table.columns, headers, strict=False))
    return replace(table, columns=tuple(columns))
