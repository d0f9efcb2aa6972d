"""Excel and OpenDocument workbooks, those of the Keithley 4200 among them."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trapcard.common.errors import InputError
from trapcard.measurements.readers.cells import read_cell
from trapcard.measurements.readers.delimited import read_delimited
from trapcard.measurements.readers.table import Column, RawTable

_MAX_CELLS = 20_000_000


def is_workbook(raw: bytes) -> bool:
    """Whether the bytes open like a workbook."""
    return raw.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04"))


def _sheets(raw: bytes, path: Path) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        if sum(sheet.total_height * sheet.total_width for sheet in sheets.values()) <= _MAX_CELLS:
            return {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a damaged file can make the library panic
        raise InputError(
            f"is no readable workbook ({str(error)[:80]})", "Save it again.", path
        ) from None
    raise InputError(f"has more than {_MAX_CELLS:,} cells", "Export it as CSV.", path)


def _fixed_biases(settings: list[list[Any]], sheet: str) -> dict[str, float]:
    """The fixed voltages of each run's terminals, from a 4200's Settings sheet."""
    first = next((k for k, row in enumerate(settings) if row and row[0] == sheet), 0)
    rows: dict[str, list[str]] = {}
    for row in settings[first:]:
        if row and str(row[0]) in rows and row[0] == "Device Terminal":
            break
        rows.setdefault(str(row[0]) if row else "", [str(cell) for cell in row[1:]])
    modes = rows.get("Operation Mode") or rows.get("Forcing Function") or []
    levels = rows.get("Start/Bias") or rows.get("Start/Level") or []
    return {
        f"{terminal}V": value
        for terminal, mode, level in zip(
            rows.get("Device Terminal", []), modes, levels, strict=False
        )
        if mode == "Voltage Bias" and (value := read_cell(level)[0]) is not None
    }


def read_workbook(raw: bytes, path: Path) -> list[RawTable]:
    """One table per sheet of numbers."""
    sheets, tables, errors = _sheets(raw, path), [], []
    settings = sheets.pop("Settings", [])
    for name, rows in sheets.items():
        text = "\n".join(
            "\t".join(" ".join(str(cell).replace('"', "").split()) for cell in row) for row in rows
        )
        try:
            table = read_delimited(text, path)
        except InputError as error:
            errors.append(error)
            continue
        present = {column.name for column in table.columns}
        fixed = _fixed_biases(settings, name).items()
        added = [Column(k, np.full(len(table.lines), v)) for k, v in fixed if k not in present]
        kind = "Keithley 4200 workbook" if settings else "workbook"
        tables.append(
            replace(table, format=kind, part=name, sheet=name, columns=(*table.columns, *added))
        )
    if not tables:
        raise errors[0] if errors else InputError("has no sheet of numbers", "Check it.", path)
    return tables if len(tables) > 1 else [replace(tables[0], part="")]
