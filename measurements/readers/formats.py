"""The list of file formats. A new reader is entered here, and nowhere else."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from trapcard.measurements.readers.arrays import is_array_file, read_arrays
from trapcard.measurements.readers.easyexpert import is_easyexpert, read_easyexpert
from trapcard.measurements.readers.hdf5 import is_hdf5, read_hdf5
from trapcard.measurements.readers.labview import is_lvm, is_tdms, read_lvm, read_tdms
from trapcard.measurements.readers.mdm import is_mdm, read_mdm
from trapcard.measurements.readers.oscilloscopes import is_oscilloscope, read_oscilloscope
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.readers.workbook import is_workbook, read_workbook

Content = TypeVar("Content", bytes, str)


@dataclass(frozen=True)
class Format(Generic[Content]):
    """A file format with a reader of its own.

    Attributes
    ----------
    suffixes : the ends of the file names, in lower case, that `trapcard init` looks at
    recognises : whether a file's content has this format. A text format is first asked with only
        the start of the file, so it should look for a mark near the top.
    read : gives a table for each sheet or record. The path only names the file in messages.
    """

    suffixes: tuple[str, ...]
    recognises: Callable[[Content], bool]
    read: Callable[[Content, Path], list[RawTable]]


#: Tried in order, on the file's bytes. NumPy's archives come before workbooks: both are ZIP files.
BINARY_FORMATS: list[Format[bytes]] = [
    Format((".h5", ".hdf5", ".hdf", ".mat"), is_hdf5, read_hdf5),
    Format((".tdms",), is_tdms, read_tdms),
    Format((".mat", ".npy", ".npz", ".parquet"), is_array_file, read_arrays),
    Format((".xls", ".xlsx", ".ods"), is_workbook, read_workbook),
]
#: Tried in order, on the decoded text. Text that none recognises is read as a delimited table.
TEXT_FORMATS: list[Format[str]] = [
    Format((".csv",), is_easyexpert, read_easyexpert),
    Format((".mdm",), is_mdm, read_mdm),
    Format((".lvm",), is_lvm, read_lvm),
    Format((".csv",), is_oscilloscope, read_oscilloscope),
]
_DELIMITED_SUFFIXES = (".csv", ".txt", ".dat", ".tsv")


def data_suffixes() -> set[str]:
    """The ends of the names of files that may hold measurements."""
    binary = [suffix for known in BINARY_FORMATS for suffix in known.suffixes]
    text = [suffix for known in TEXT_FORMATS for suffix in known.suffixes]
    return {*binary, *text, *_DELIMITED_SUFFIXES}
