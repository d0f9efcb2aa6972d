"""What every reader returns: named columns, and whatever the file says about the device."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from trapcard.common.arrays import Array, Index
from trapcard.common.errors import InputError

_HEADER = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\])\s*", re.DOTALL)


@dataclass(frozen=True)
class Column:
    """Values as written, NaN where a cell is empty or unreadable.

    `bad` is the line and text of the first unreadable cell. It is an error only if the column is
    used, so columns of dates or remarks do no harm.
    """

    header: str
    values: Array
    bad: tuple[int, str] | None = None
    flagged: int = 0

    @property
    def name_and_unit(self) -> tuple[str, str]:
        """``Id (uA)`` gives ``("Id", "uA")``."""
        if match := _HEADER.fullmatch(self.header.replace("\uff08", "(").replace("\uff09", ")")):
            return match[1], match[2] or match[3] or ""
        name, _, unit = self.header.partition("/")
        return name.strip(), unit.strip()


@dataclass(frozen=True)
class RawTable:
    """One file, or the `part` of one.

    `stated` may hold ``w``, ``l`` and ``temperature``, and `biases` the header's voltages, in SI.
    """

    path: Path
    format: str
    columns: tuple[Column, ...]
    lines: Index
    stated: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    part: str = ""
    biases: Mapping[str, float] = field(default_factory=dict)

    def error(self, cause: str, remedy: str, row: int | None = None) -> InputError:
        """An error that names this file and, if given, the line of a data row."""
        return InputError(cause, remedy, self.path, None if row is None else int(self.lines[row]))
