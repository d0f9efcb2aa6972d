"""What one file asks for in a study, as far as the file and its name say."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from trapcard.measurements.file_names import guess
from trapcard.measurements.inspection import Inspection

PLACEHOLDERS = {"w": 1e-6, "l": 1e-6, "vd": 0.1}
_NEEDS = {
    "dc": ("w", "l", "vd"),
    "noise": ("w", "l", "vg", "vd"),
    "recovery": ("w", "l", "vg", "vd", "stress_vg", "stress_time"),
    "stress": ("w", "l", "vd", "stress_vg"),
    "degradation": ("w", "l", "vd", "stress_vg"),
}
NO_DENSITY = 'add density = "sid" or "svg", and fill in what is unknown'


@dataclass
class DraftSection:
    """A section of a draft.

    `values` come from the files' names, and `settings` are further keys as they are written.
    `guessed` maps each key that is only a guess to the reason for it.
    """

    kind: str
    values: dict[str, float]
    unknown: tuple[str, ...]
    problem: str | None
    files: list[str]
    settings: dict[str, str | bool] = field(default_factory=dict)
    guessed: dict[str, str] = field(default_factory=dict)

    @property
    def active(self) -> bool:
        """A sweep runs on placeholders. Noise and aging with a wrong bias would mean nothing."""
        allowed = PLACEHOLDERS.keys() if self.kind == "dc" else {"w", "l"}
        return not self.problem and set(self.unknown) <= allowed

    @property
    def character(self) -> tuple[object, ...]:
        """All but its files and their values. Sections that share it may be joined."""
        parts = (self.values, self.settings.items(), self.guessed.items())
        return self.kind, self.unknown, self.problem, *map(tuple, parts)

    def assume(self, key: str, value: float, reason: str) -> None:
        """Put a guess in the place of an unknown value."""
        self.values[key], self.guessed[key] = value, reason
        self.unknown = tuple(other for other in self.unknown if other != key)


@dataclass(eq=False)
class Found:
    """A usable file: its `name` in the study, and the section that it would have by itself."""

    name: str
    path: Path
    seen: Inspection
    polarity: str | None
    section: DraftSection


def _kind(local: str, seen: Inspection) -> str:
    if seen.kind == "degradation":
        return "degradation"
    if seen.kind in {"sweep", "spectrum"}:
        return "dc" if seen.kind == "sweep" else "noise"
    if Path(local).stem.lower().endswith("stress"):
        return "stress"
    return "noise" if re.search("noise|rtn", local.lower()) else "recovery"


def section_for(name: str, local: str, seen: Inspection) -> DraftSection:
    """`local` is the part of the file's path that may name its conditions."""
    kind, quantities = _kind(local, seen), {column["quantity"] for column in seen.columns}
    stated = {
        *seen.stated,
        *(k for k in ("vg", "vd") if k in quantities),
        *(k for k in ("vg", "vd") if all(c.get(k) is not None for c in seen.curves)),
    }
    named, needs = guess(local), _NEEDS[kind]
    if kind == "noise" and "vg" not in {*stated, *named}:
        stated |= {"id"} & quantities if seen.kind == "spectrum" else set()
        needs = ("w", "l", "id", "vd") if "id" in {*stated, *named} else needs
    if kind == "degradation" and "vd" not in seen.curves[0]:  # shifts, and no sweeps
        needs = ("w", "l", "stress_vg")
    values = {k: v for k, v in named.items() if k in {*needs, "temperature"} - stated}
    problem = None
    if kind == "noise" and "psd" in seen.curves[0]:
        problem = NO_DENSITY
    elif (
        kind == "dc"
        and "vd" not in stated
        and len(seen.curves) > len({c["part"] for c in seen.curves})
    ):
        problem = (
            "it has several curves and does not state their drain biases: list them as `family`"
        )
    return DraftSection(
        kind, values, tuple(k for k in needs if k not in {*stated, *values}), problem, [name]
    )
