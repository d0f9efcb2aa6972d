"""MATLAB, NumPy and Parquet files. Nothing in them is ever unpickled."""

import io
from collections.abc import Mapping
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


def read_arrays(raw: bytes, path: Path) -> RawTable | None:
    """The longest vectors of a binary file by name, or a matrix's columns; None for other files."""
    formats = {
        b"MATLAB": ("MATLAB", _matlab),
        b"\x93NUMPY": ("NumPy", _numpy),
        b"PAR1": ("Parquet", _parquet),
    }
    kind, load = next((v for magic, v in formats.items() if raw.startswith(magic)), ("", None))
    if raw.startswith(b"PK") and b".npy" in raw[:200]:
        kind, load = "NumPy", _numpy
    if load is None:
        return None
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
    return RawTable(path, kind, tuple(columns), np.arange(1, rows + 1))
