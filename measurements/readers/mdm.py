"""Keysight IC-CAP measured data files.

A header lists the inputs and free-form values. Each ``BEGIN_DB`` block is one curve: its fixed
biases as ``ICCAP_VAR`` lines, a row of names after ``#``, then the data. Inputs are known by their
names, as the terminal letters beside them are often wrong.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.units import ZERO_CELSIUS, quantity, spice_number
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.readers.tabulation import tabulate


def is_mdm(text: str) -> bool:
    """Whether the text opens like an MDM file."""
    return "BEGIN_HEADER" in text[:4096]


def read_mdm(text: str, path: Path) -> list[RawTable]:
    """Every block as rows of one table, with the fixed biases as columns."""
    values: dict[str, str] = {}
    constants: dict[str, str] = {}
    fixed: dict[str, str] = {}
    names: list[str] = []
    records: list[tuple[int, dict[str, str]]] = []
    section, opened = "", 0
    for line, content in enumerate(text.split("\n"), 1):
        words = content.split()
        if not words or words[0].startswith("!"):
            continue
        if words[0] == "BEGIN_DB":
            fixed, names, opened = dict(constants), [], line
        elif words[0] == "END_DB":
            opened = 0
        elif words[0] in {"ICCAP_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES", "END_HEADER"}:
            section = words[0]
        elif not opened:
            if section == "ICCAP_VALUES":
                values[words[0].upper()] = " ".join(words[1:]).strip('" ')
            elif section == "ICCAP_INPUTS" and words[-2:-1] == ["CON"]:
                constants[words[0]] = words[-1]
        elif words[0] in {"ICCAP_VAR", "USER_VAR"} and len(words) == 3:
            fixed[words[1]] = words[2]
        elif words[0].startswith("#"):
            names = content.strip()[1:].split()
        elif len(words) == len(names):
            records.append((line, fixed | dict(zip(names, words, strict=True))))
        else:
            cause = f"has {len(words)} values under {len(names)} column names"
            raise InputError(cause, "The file is damaged; export it again.", path, line)
    if opened or not records:
        cause = "this data block has no END_DB" if opened else "holds no data block"
        raise InputError(cause, "The file is cut short; export it again.", path, opened or None)
    headers = list(dict.fromkeys(name for _, record in records for name in record))
    rows = [(line, [record.get(name, "") for name in headers]) for line, record in records]
    return [replace(tabulate(path, "IC-CAP MDM", headers, rows), stated=_stated(values))]


def _stated(values: dict[str, str]) -> dict[str, float]:
    """IC-CAP writes a prefix and no unit, so ``1.000m`` is a millimetre."""
    stated = {}
    for key in ("W", "L"):
        with suppress(ValueError):
            stated[key.lower()] = spice_number(values.get(f"MAIN.{key}", values.get(key, "")))
    with suppress(ValueError, KeyError):
        stated["w"] *= quantity(values.get("MAIN.M"), "")  # devices in parallel
    with suppress(ValueError):
        stated["temperature"] = quantity(values.get("TEMP"), "") + ZERO_CELSIUS
    return {key: float(f"{value:.15g}") for key, value in stated.items() if value > 0}
