"""MATLAB, NumPy and Parquet files. Nothing in them is ever unpickled."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.common.files import MAX_FILE_BYTES
from trapcard.measurements.readers.limits import reading_as, refuse_beyond_limit, too_large
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.readers.variables import Variable, tables_of

#: A MAT file's header has this many bytes, and each of its elements starts with a tag of so many.
_MAT_HEADER, _MAT_TAG = 128, 8
#: The type of a compressed element, and enough of one to hold the tag within.
_MAT_COMPRESSED, _MAT_PEEK = 15, 4096


def _unpacked_bytes(raw: bytes) -> int:
    """Those of a MAT file, from the size that each element declares."""
    tag, place, total = struct.Struct("<II" if raw[126:128] == b"IM" else ">II"), _MAT_HEADER, 0
    while place + _MAT_TAG <= len(raw):
        kind, size = tag.unpack_from(raw, place)
        place += _MAT_TAG
        if kind == _MAT_COMPRESSED:
            inner = zlib.decompressobj().decompress(raw[place : place + _MAT_PEEK], _MAT_TAG)
            total += tag.unpack(inner)[1]
        place += size
    return total


def _fields(group: str, found: Mapping[str, Any]) -> Iterator[Variable]:
    """A structure is a group."""
    for name, value in found.items():
        if isinstance(value, dict):
            yield from _fields(f"{group}/{name}".lstrip("/"), value)
        elif isinstance(value, list):
            yield from _fields(group, {f"{name} {k}": own for k, own in enumerate(value, 1)})
        elif not name.startswith("__"):
            yield Variable(group, name, np.asarray(value))


def _matlab(raw: bytes, path: Path) -> list[Variable]:
    from scipy.io import loadmat, whosmat

    if _unpacked_bytes(raw) > MAX_FILE_BYTES:
        raise too_large(path)
    stream: Any = io.BytesIO(raw)
    refuse_beyond_limit(sum(math.prod(shape) for _, shape, _ in whosmat(stream)), path)
    return list(_fields("", loadmat(stream, simplify_cells=True)))


def _numpy(raw: bytes, path: Path) -> list[Variable]:
    found = np.load(io.BytesIO(raw), allow_pickle=False)
    return list(_fields("", {"": found} if isinstance(found, np.ndarray) else found))


def _parquet(raw: bytes, path: Path) -> list[Variable]:
    import polars as pl

    scan = pl.scan_parquet(io.BytesIO(raw))
    kinds = scan.collect_schema().items()
    names = [
        name for name, kind in kinds if kind.is_numeric() or kind in (pl.Datetime, pl.Duration)
    ]
    refuse_beyond_limit(scan.select(pl.len()).collect().item() * len(names), path)
    frame = pl.read_parquet(raw, columns=names)
    numbers = (own.cast(pl.Float64) if own.dtype.is_numeric() else own for own in frame)
    return [Variable("", own.name, own.to_numpy()) for own in numbers]


#: Each kind of file and its loader, by the bytes that it starts with.
_BY_SIGNATURE: dict[bytes, tuple[str, Callable[[bytes, Path], list[Variable]]]] = {
    b"MATLAB 5": ("MATLAB", _matlab),
    b"\x93NUMPY": ("NumPy", _numpy),
    b"PK": ("NumPy", _numpy),
    b"PAR1": ("Parquet", _parquet),
}


def is_array_file(raw: bytes) -> bool:
    """Whether the bytes open like a MATLAB, NumPy or Parquet file."""
    if raw.startswith(b"PK"):  # a ZIP archive, which may also be a workbook
        return b".npy" in raw[:200]
    return raw.startswith(tuple(_BY_SIGNATURE))


def read_arrays(raw: bytes, path: Path) -> list[RawTable]:
    """The longest vectors of a binary file by name, or a matrix's columns."""
    kind, load = next(found for mark, found in _BY_SIGNATURE.items() if raw.startswith(mark))
    with reading_as(kind, path):
        variables = load(raw, path)
    return tables_of(variables, kind, path)
