"""HDF5 files, and MATLAB's of version 7.3, which are HDF5 behind a header."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.measurements.readers.limits import (
    VALUE_BYTES,
    import_extra,
    reading_as,
    refuse_beyond_limit,
)
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.readers.variables import Variable, tables_of

_SIGNATURE, _MATLAB = b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3"
#: The attributes in which programs put a dataset's unit, and the names of its columns.
_UNIT_KEYS, _COLUMN_KEYS = ("unit", "units", "Unit", "Units"), ("columns", "column_names", "labels")


def is_hdf5(raw: bytes) -> bool:
    """Whether the bytes open like one."""
    return raw.startswith((_SIGNATURE, _MATLAB))


def read_hdf5(raw: bytes, path: Path) -> list[RawTable]:
    """A table for each group. Links, and data that lie in other files, are not followed."""
    kind = "MATLAB 7.3" if raw.startswith(_MATLAB) else "HDF5"
    h5py = import_extra("h5py", kind, path)
    with reading_as(kind, path), h5py.File(io.BytesIO(raw), "r") as file:
        items = [file]
        file.visititems(lambda name, item: None if name.startswith("#") else items.append(item))
        datasets = [own for own in items if isinstance(own, h5py.Dataset) and _is_data(own)]
        sizes = (own.size * max(own.dtype.itemsize // VALUE_BYTES, 1) for own in datasets)
        refuse_beyond_limit(sum(sizes), path)
        variables = [own for dataset in datasets for own in _variables(dataset)]
        for item in items:
            group = item if isinstance(item, h5py.Group) else item.parent
            variables += _attributes(item, group.name.strip("/"))
    return tables_of(variables, kind, path)


def _is_data(dataset: Any) -> bool:
    is_own = dataset.size and not (dataset.external or dataset.is_virtual)
    is_text = _text(dataset.attrs.get("MATLAB_class", "")) == "char"
    is_index = dataset.name.rpartition("/")[2] == "axis1" and "axis0" in dataset.parent
    return bool(is_own and dataset.dtype.kind in "fiuV" and not (is_text or is_index))


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _variables(dataset: Any) -> Iterator[Variable]:
    group, _, name = dataset.name.strip("/").rpartition("/")
    unit = next((_text(dataset.attrs[key]) for key in _UNIT_KEYS if key in dataset.attrs), "")
    values, names = np.asarray(dataset[()]), _column_names(dataset, name)
    if values.ndim == 2 and len(names) in values.shape:
        columns = values.T if values.shape[1] == len(names) else values
        yield from (Variable(group, *own) for own in zip(names, columns, strict=True))
    else:
        yield Variable(dataset.name.strip("/") if values.dtype.names else group, name, values, unit)


def _column_names(dataset: Any, name: str) -> list[str]:
    """From an attribute, or from the dataset beside it in which pandas keeps them."""
    beside = name.replace("_values", "_items")
    if beside != name and dataset.parent.get(beside, getlink=True).__class__.__name__ == "HardLink":
        items = dataset.parent[beside]
        return list(map(_text, items[()])) if items.size <= max(dataset.shape) else []
    found: Any = next((dataset.attrs[key] for key in _COLUMN_KEYS if key in dataset.attrs), [])
    return list(map(_text, np.atleast_1d(found)))


def _attributes(item: Any, group: str) -> Iterator[Variable]:
    for key, value in item.attrs.items():
        if not np.ndim(value) and key not in _UNIT_KEYS:
            yield Variable(group, key, np.asarray(_text(value)))
