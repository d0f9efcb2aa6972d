"""One reader per file format. The format is told from the content, not from the file's name."""

import io
import math
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import MAX_FILE_BYTES, decode, read_bytes
from trapcard.measurements.readers.delimited import read_delimited
from trapcard.measurements.readers.fast import read_fast
from trapcard.measurements.readers.formats import BINARY_FORMATS, TEXT_FORMATS
from trapcard.measurements.readers.shapes import lengthen
from trapcard.measurements.readers.table import RawTable

#: Text that is not a clean table of numbers is read cell by cell, and so up to this size.
MAX_IRREGULAR_BYTES = 256 << 20
#: This much of a file is searched for the mark of a format, before it is taken for a plain table.
_HEAD_BYTES = 30_000


def _refuse_bombs(raw: bytes, path: Path) -> None:
    with (
        suppress(zipfile.BadZipFile, OSError, ValueError, NotImplementedError),
        zipfile.ZipFile(io.BytesIO(raw)) as archive,
    ):
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"unpacks to more than {MAX_FILE_BYTES >> 30} GiB", "Split it.", path)


def _read(raw: bytes, path: Path) -> list[RawTable]:
    if raw.startswith(b"PK"):
        _refuse_bombs(raw, path)
    for binary in BINARY_FORMATS:
        if binary.recognises(raw):
            return binary.read(raw, path)
    head = raw[:_HEAD_BYTES].decode("utf-8-sig", errors="replace")
    plain = not any(known.recognises(head) for known in TEXT_FORMATS)
    if plain and (table := read_fast(raw, path)):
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
    """No size or absolute temperature is zero or less, whichever reader reports one."""
    impossible = {name: value for name, value in table.stated.items() if not 0 < value < math.inf}
    notes = [f"states {name} = {value:g}, which is ignored" for name, value in impossible.items()]
    stated = {name: value for name, value in table.stated.items() if name not in impossible}
    return replace(table, stated=stated, notes=(*table.notes, *notes))


def read_tables(path: Path, content: bytes | None = None) -> list[RawTable]:
    """Read any supported file into long tables: one per sheet or test record.

    With its `content` at hand, `path` only names the file.
    """
    raw = read_bytes(path) if content is None else content
    return [_with_possible_header(lengthen(table)) for table in _read(raw, path)]
