"""What every reader returns: named columns, and whatever the file says about the device."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from trapcard.common.arrays import Array, Index, Mask
from trapcard.common.errors import InputError
from trapcard.measurements.column_names import split_header

#: Instruments write a huge number for an overflow: 7e22, 9.9e37 or more.
OVERFLOW = 1e20
#: The header of the column that numbers the curves of a stacked table.
CURVE = "curve number"


@dataclass(frozen=True)
class Column:
    """Values as written, NaN where a cell is empty or unreadable.

    `bad` is the line and text of the first unreadable cell. It is an error only if the column is
    used, so columns of dates or remarks do no harm. The last three fields are set once the table
    has been understood: the quantity that the column holds, its unit, and the reason for both.
    """

    header: str
    values: Array
    bad: tuple[int, str] | None = None
    flagged: int = 0
    role: str | None = None
    unit: str = ""
    reason: str = ""

    @property
    def name(self) -> str:
        """The header without its unit and its label."""
        return split_header(self.header)[0]

    @property
    def is_nameless(self) -> bool:
        """Whether the file has no header for it."""
        return bool(re.fullmatch(r"column \d+", self.name))


@dataclass(frozen=True)
class RawTable:
    """One file, or the `part` of one.

    `stated` may hold ``w``, ``l`` and ``temperature``, and `biases` the header's voltages, in SI.
    `interval` is the sampling interval that the header states [s]. `sheet` names the sheet, record
    or group that it came from. `kind` is what the table has been understood as, if anything.
    """

    path: Path
    format: str
    columns: tuple[Column, ...]
    lines: Index
    stated: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    part: str = ""
    biases: Mapping[str, float] = field(default_factory=dict)
    interval: float | None = None
    sheet: str = ""
    kind: str = ""

    def rows(self, chosen: Mask) -> "RawTable":
        """Some of its rows."""
        columns = tuple(replace(column, values=column.values[chosen]) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[chosen])

    def noting(self, *notes: str) -> "RawTable":
        """With further notes."""
        return replace(self, notes=(*self.notes, *notes))

    def error(self, cause: str, remedy: str, row: int | None = None) -> InputError:
        """An error that names this file and, if given, the line of a data row."""
        return InputError(cause, remedy, self.path, None if row is None else int(self.lines[row]))
