"""MATLAB, NumPy and Parquet files. Nothing in them is ever unpickled."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.common.errors import InputError
from trapcard.measurements.readers.table import Column, RawTable


def _matlab(raw: bytes) -> Mapping[str, Any]:
    from scipy.io import loadmat

    stream: Any = io.BytesIO(raw)
    found = loadmat(stream, simplify_cells=True)
    nested = {k: v for value in found.values() if isinstance(value, dict) for k, v in value.items()}
    return {name: value for name, value in (nested | found).items() if not name.startswith("__")}


def _numpy(raw: bytes) -> Mapping[str, Any]:
    found = np.load(io.BytesIO(raw), allow_pickle=False)
    if not isinstance(found, np.ndarray):
        return dict(found)
    return {name: found[name] for name in found.dtype.names} if found.dtype.names else {"": found}


def _parquet(raw: bytes) -> Mapping[str, Any]:
    import polars as pl

    return {s.name: s.to_numpy() for s in pl.read_parquet(raw) if s.dtype.is_numeric()}


#: Each kind of file and its loader, by the bytes that it starts with.
_BY_SIGNATURE: dict[bytes, tuple[str, Callable[[bytes], Mapping[str, Any]]]] = {
    b"MATLAB": ("MATLAB", _matlab),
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
    try:
        arrays = {name: np.squeeze(np.asarray(value)) for name, value in load(raw).items()}
    except Exception as error:  # each library has errors of its own for a damaged file
        remedy = "Save it again" + (" with -v7." if kind == "MATLAB" else ", with numbers only.")
        raise InputError(
            f"cannot be read as a {kind} file ({str(error)[:80]})", remedy, path
        ) from None
    arrays = {
        k: v.astype(float)
        for k, v in arrays.items()
        if v.dtype.kind in "fiu" and v.ndim in {1, 2} and v.size
    }
    if not arrays:
        raise InputError("holds no vector or matrix of numbers", "Save the columns in it.", path)
    rows = max(max(array.shape) for array in arrays.values())
    columns: list[Column] = []
    for name, array in arrays.items():
        if rows in array.shape and array.ndim == 1:
            columns.append(Column(name or "column 1", array))
        elif rows in array.shape:
            matrix = array.T if array.shape[0] == rows else array
            columns += [
                Column(f"column {len(columns) + k}", np.ascontiguousarray(v))
                for k, v in enumerate(matrix, 1)
            ]
    return [RawTable(path, kind, tuple(columns), np.arange(1, rows + 1))]
