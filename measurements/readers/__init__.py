"""One reader per file format. The format is told from the content, not from the file's name."""

import io
import math
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import MAX_FILE_BYTES, decode, read_bytes
from trapcard.measurements.file_names import guess
from trapcard.measurements.readers.delimited import read_delimited
from trapcard.measurements.readers.fast import read_fast
from trapcard.measurements.readers.formats import BINARY_FORMATS, TEXT_FORMATS
from trapcard.measurements.readers.keithley import with_keithley_columns
from trapcard.measurements.readers.limits import too_large
from trapcard.measurements.readers.shapes import in_long_form
from trapcard.measurements.readers.statements import SIZES
from trapcard.measurements.readers.table import RawTable

#: Text that is not a clean table of numbers is read cell by cell, and so up to this size.
MAX_IRREGULAR_BYTES = 256 << 20
#: This much of a file is searched for the mark of a format, before it is taken for a plain table.
_HEAD_BYTES = 30_000
#: The temperatures [K] that are believed, and the share within which two sources agree.
_TEMPERATURES, _AGREEMENT = (1e-3, 1500.0), 0.01


def _refuse_bombs(raw: bytes, path: Path) -> None:
    with (
        suppress(zipfile.BadZipFile, OSError, ValueError, NotImplementedError),
        zipfile.ZipFile(io.BytesIO(raw)) as archive,
    ):
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large(path)


def _read(raw: bytes, path: Path, *, compiled: bool) -> list[RawTable]:
    if raw.startswith(b"PK"):
        _refuse_bombs(raw, path)
    for binary in BINARY_FORMATS:
        if binary.recognises(raw):
            return binary.read(raw, path)
    head = raw[:_HEAD_BYTES].decode("utf-8-sig", errors="replace")
    plain = not any(known.recognises(head) for known in TEXT_FORMATS)
    if plain and (table := read_fast(raw, path, compiled=compiled)):
        return [table]
    if len(raw) > MAX_IRREGULAR_BYTES:
        cause = f"is over {MAX_IRREGULAR_BYTES >> 20} MiB and is no clean table of numbers"
        raise InputError(cause, "Save it as UTF-8 with nothing but numbers below the header.", path)
    text = decode(raw, path)
    for known in TEXT_FORMATS:
        if known.recognises(text):
            return known.read(text, path)
    return [read_delimited(text, path)]


def _with_possible_header(table: RawTable) -> RawTable:
    """No size or temperature is beyond belief, whichever reader reports one."""
    impossible = {
        name: value
        for name, value in table.stated.items()
        for low, high in [_TEMPERATURES if name == "temperature" else SIZES]
        if not low <= value <= high
    }
    notes = [f"states {name} = {value:g}, which is ignored" for name, value in impossible.items()]
    stated = {name: value for name, value in table.stated.items() if name not in impossible}
    named = guess(table.path.name)
    notes += [
        f"states {name} = {value:g}, which is used, but its name says {named[name]:g}"
        for name, value in stated.items()
        if not math.isclose(named.get(name, value), value, rel_tol=_AGREEMENT)
    ]
    return replace(table, stated=stated).noting(*notes)


def with_named_size(table: RawTable) -> RawTable:
    """With the width and length in its file's name, where the file itself states none."""
    named = {key: value for key, value in guess(table.path.name).items() if key in {"w", "l"}}
    return replace(table, stated=named | dict(table.stated))


def read_tables(
    path: Path, content: bytes | None = None, *, compiled: bool = False
) -> list[RawTable]:
    """Read any supported file into long tables: one per sheet, test record or device.

    With its `content` at hand, `path` only names the file. With `compiled`, large text tables
    are read several times faster, which repays loading numba only to those who need it anyway.
    """
    try:
        tables = _read(read_bytes(path) if content is None else content, path, compiled=compiled)
        parts = [own for table in tables for own in in_long_form(with_keithley_columns(table))]
    except MemoryError:
        raise InputError("needs more memory than there is", "Split it.", path) from None
    return list(map(_with_possible_header, parts))
