"""Drafts a study from a folder of instrument files."""

import json
import os
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import expand, seen_from, write_text
from trapcard.common.units import engineering
from trapcard.inspection import Inspection, inspect_file
from trapcard.patterns import FIELDS, guess
from trapcard.templates import fill

MAX_FILES = 100_000
_DATA = {
    ".csv",
    ".txt",
    ".dat",
    ".tsv",
    ".mdm",
    ".xls",
    ".xlsx",
    ".ods",
    ".mat",
    ".npy",
    ".npz",
    ".parquet",
}
_PLACEHOLDERS = {"w": 1e-6, "l": 1e-6, "vd": 0.1}
_NEEDS = {"dc": ("w", "l", "vd"), "noise": ("w", "l", "vg", "vd")}
_NEEDS |= {
    "recovery": ("w", "l", "vg", "vd", "stress_vg", "stress_time"),
    "stress": ("w", "l", "vd", "stress_vg"),
}


@dataclass
class _Section:
    kind: str
    values: dict[str, float]
    unknown: tuple[str, ...]
    problem: str | None
    files: list[str] = field(default_factory=list)

    @property
    def active(self) -> bool:
        """A sweep runs on placeholders. Noise and aging with a wrong bias would mean nothing."""
        allowed = _PLACEHOLDERS.keys() if self.kind == "dc" else {"w", "l"}
        return not self.problem and set(self.unknown) <= allowed


@dataclass(frozen=True)
class Draft:
    """The studies written, one per polarity, and what is left for the user to fill in."""

    files: tuple[Path, ...]
    unknown: tuple[str, ...]
    skipped: tuple[str, ...]


def _section(name: str, found: Inspection) -> _Section:
    kind = {"sweep": "dc", "spectrum": "noise"}.get(found.kind or "", "recovery")
    stem = Path(name).stem.lower()
    kind = "stress" if kind == "recovery" and stem.endswith("stress") else kind
    kind = "noise" if kind == "recovery" and re.search("noise|rtn", name.lower()) else kind
    stated = {
        *found.stated,
        *(c["quantity"] or "" for c in found.columns if c["quantity"] in {"vg", "vd"}),
        *(k for k in ("vg", "vd") if all(c.get(k) is not None for c in found.curves)),
    }
    values = {k: v for k, v in guess(name).items() if k in {*_NEEDS[kind], "temperature"} - stated}
    problem = None
    if kind == "noise" and "psd" in found.curves[0]:
        problem = 'add density = "sid" or "svg", and fill in what is unknown'
    elif (
        kind == "dc"
        and "vd" not in stated
        and len(found.curves) > len({c["part"] for c in found.curves})
    ):
        problem = (
            "it has several curves and does not state their drain biases: list them as `family`"
        )
    return _Section(
        kind, values, tuple(k for k in _NEEDS[kind] if k not in {*stated, *values}), problem
    )


def _shorten(files: list[str], base: Path) -> list[str]:
    """One glob, if that means exactly these files."""
    pattern = (Path(files[0]).parent / f"*{Path(files[0]).suffix}").as_posix()
    return (
        [pattern]
        if len(files) > 1 and set(expand(pattern, base)) == {base / name for name in files}
        else files
    )


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def draft_study(folder: Path | str, output: Path | str | None = None, force: bool = False) -> Draft:
    """Write ``study.toml``, and ``study-p.toml`` or ``study-n.toml`` if both kinds are there."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError("is not a folder", "Give the folder that holds the measurements.", folder)
    output = Path(output) if output else folder / "study.toml"
    output = output / "study.toml" if output.is_dir() else output
    base, paths = output.parent.resolve(), []
    for root, folders, names in os.walk(folder.resolve()):
        # Earlier results are no measurements.
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        own = {"defects.csv", "defects.traces.csv"} if "card.json" in names else set()
        paths += [
            Path(root, n)
            for n in sorted(set(names) - own)
            if Path(n).suffix.lower() in _DATA and n[0] not in ".~"
        ]
        if len(paths) > MAX_FILES:
            raise InputError(
                f"holds more than {MAX_FILES:,} data files", "Give a smaller folder.", folder
            )
    found: list[tuple[str, str | None, _Section]] = []
    skipped = []
    for path in paths:
        name = seen_from(base, path)
        local = path.relative_to(folder.resolve().parent).as_posix()
        try:
            seen = inspect_file(path)
        except InputError as error:
            skipped.append(f"{name}: {error.cause}")
            continue
        if seen.problem:
            skipped.append(f"{name}: {seen.problem}")
            continue
        named = re.findall(r"(?<![a-z])([np])(?:mos|fet)", local.lower())
        found.append(
            (
                name,
                "p" if seen.polarity == "p" else named[-1] if named else seen.polarity,
                _section(local, seen),
            )
        )
    if not found:
        remedy = f"The first was left out as {skipped[0]}" if skipped else "See `trapcard inspect`."
        raise InputError("holds no measurement that can be read", remedy, folder)

    polarities = [p for p, _ in Counter(p for _, p, _ in found if p).most_common()] or ["n"]
    texts, unknown = {}, {"eot"}
    for polarity in polarities:
        groups: dict[object, _Section] = {}
        for name, own_polarity, section in found:
            if (own_polarity or polarities[0]) == polarity:
                key = (
                    section.kind,
                    Path(name).parent,
                    tuple(section.values.items()),
                    section.unknown,
                    section.problem,
                )
                groups.setdefault(key, section).files.append(name)
        sections = list(groups.values())
        for section in sections:
            section.files = _shorten(section.files, base)
            unknown |= set(section.unknown)
        assumed = sorted({"eot"}.union(*(s.unknown for s in sections if s.active)))
        stem = re.sub(r"[^A-Za-z0-9]+", "_", folder.resolve().name).strip("_")[:50] or "device"
        path = (
            output if polarity == polarities[0] else output.with_stem(f"{output.stem}-{polarity}")
        )
        texts[path] = fill(
            "studies/draft.j2",
            name=stem + f"_{polarity}" * (len(polarities) > 1),
            polarity=polarity,
            sure=polarity == "p" or any(p == "n" and s.kind == "dc" for _, p, s in found),
            sections=sections,
            assumed=assumed,
            skipped=skipped,
            placeholders=_PLACEHOLDERS,
            toml=_toml,
            show=lambda key, value: _toml(
                f"{value:.6g} K" if key == "temperature" else engineering(value, FIELDS[key])
            ),
        )
    for path in texts:
        if path.exists() and not force:
            raise InputError("exists", "Choose another with -o, or replace it with --force.", path)
    for path, text in texts.items():
        write_text(path, text)
    return Draft(tuple(texts), tuple(sorted(unknown)), tuple(skipped))
