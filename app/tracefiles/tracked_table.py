"""The CSV table of the defects that repeat over cycles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from trapcard.common.estimate import Estimate
from trapcard.common.spreadsheet import csv_text
from trapcard.extraction.spectroscopy.tracked import TrackedDefect

_ESTIMATES = ("eta", "delta_i", "tau_e", "occupancy", "tau_c", "ea_emission", "ea_capture")
_CONDITIONS = ("device", "temperature", "vg", "stress_vg", "stress_time")


@dataclass(frozen=True)
class TrackedRow:
    """A `defect`, its `number` in its device, and how many `cycles` there were.

    A study also knows the device's name, the temperature [K], the gate voltages of reading and of
    stress [V], and the longest stress time [s].
    """

    number: int
    defect: TrackedDefect
    cycles: int
    device: str = ""
    temperature: float | None = None
    vg: float | None = None
    stress_vg: float | None = None
    stress_time: float | None = None


def tracked_path(output: Path) -> Path:
    """The table of tracked defects, beside that of all defects."""
    return output.with_name(f"{output.stem}.tracked.csv")


def estimate_columns(names: Sequence[str]) -> list[str]:
    """Each name, and that of its standard error."""
    return [f"{name}{suffix}" for name in names for suffix in ("", "_stderr")]


def estimate_cells(estimates: Iterable[Estimate | None]) -> list[float | None]:
    """Each value and its standard error; both are empty for one that is unknown."""
    return [x for own in estimates for x in ((own.value, own.stderr) if own else (None, None))]


def tracked_csv(rows: Iterable[TrackedRow]) -> str:
    """A row per defect and condition."""
    header = ["defect", *estimate_columns(_ESTIMATES), "emissions", "cycles", "flags", *_CONDITIONS]
    return csv_text(header, map(_cells, rows))


def _cells(row: TrackedRow) -> list[object]:
    defect = row.defect
    estimates = estimate_cells(getattr(defect, name) for name in _ESTIMATES)
    conditions = (getattr(row, name) for name in _CONDITIONS)
    return [row.number, *estimates, defect.emissions, row.cycles, defect.flags, *conditions]
