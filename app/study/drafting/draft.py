"""Walks a folder of instrument files, and writes a study for each polarity in it."""

import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from trapcard.common.errors import InputError, TrapcardError
from trapcard.common.files import seen_from, write_text
from trapcard.common.units import engineering
from trapcard.measurements.file_names import FIELDS
from trapcard.measurements.hints import Hints
from trapcard.measurements.inspection import inspect_tables
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.formats import data_suffixes
from trapcard.study.drafting.joining import join_sections
from trapcard.study.drafting.sections import PLACEHOLDERS, Found, section_for
from trapcard.study.drafting.sizes import guess_sizes, hold_back_sizeless
from trapcard.study.drafting.spectra import attach_companions, companion_role, complete_spectra
from trapcard.templates import fill

MAX_FILES = 100_000
#: The guesses that a study can list under `assumed`.
_ASSUMABLE = {"w", "l", "vd", "density"}


@dataclass(frozen=True)
class Draft:
    """The studies written, one per polarity, and what is left for the user to fill in."""

    files: tuple[Path, ...]
    unknown: tuple[str, ...]
    skipped: tuple[str, ...]


def _data_files(folder: Path) -> list[Path]:
    paths: list[Path] = []
    suffixes = data_suffixes()
    for root, folders, names in os.walk(folder.resolve()):
        # Earlier results are no measurements.
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        own = {"defects.csv", "defects.traces.csv"} if "card.json" in names else set()
        paths += [
            Path(root, n)
            for n in sorted(set(names) - own)
            if Path(n).suffix.lower() in suffixes and n[0] not in ".~"
        ]
        if len(paths) > MAX_FILES:
            cause = f"holds more than {MAX_FILES:,} data files"
            raise InputError(cause, "Give a smaller folder.", folder)
    return paths


def _survey(folder: Path, base: Path) -> tuple[list[Found], dict[str, str]]:
    """The usable files, and why each other one is not. Names are as seen from `base`."""
    found, skipped, companions = [], {}, []
    for path in _data_files(folder):
        name, local = seen_from(base, path), path.relative_to(folder.resolve().parent).as_posix()
        try:
            seen = inspect_tables(read_tables(path), Hints(given_in="study"))
        except TrapcardError as error:
            skipped[name] = error.cause
            continue
        if companion_role(path) and (
            seen.kind == "spectrum" or seen.problem or not seen.columns[0]["quantity"]
        ):
            companions.append(path)
        elif seen.problem:
            skipped[name] = seen.problem
        else:
            named = re.findall(r"(?<![a-z])([np])(?:mos|fet)", local.lower())
            polarity = "p" if seen.polarity == "p" else named[-1] if named else seen.polarity
            found.append(Found(name, path, seen, polarity, section_for(name, local, seen)))
    skipped |= attach_companions([f for f in found if f.seen.kind == "spectrum"], companions)
    found = [file for file in found if file.name not in skipped]
    served = {(file.path.parent, role) for file in found for role in file.section.settings}
    for path in companions:
        if (path.parent, role := companion_role(path)) not in served:
            skipped[seen_from(base, path)] = f"named as a {role}, which no spectrum beside it needs"
    return found, skipped


def _settle_polarities(found: Sequence[Found]) -> list[str]:
    """Give a file that shows none that of the files nearest to it. Returns the commonest first."""
    polarities = [p for p, _ in Counter(f.polarity for f in found if f.polarity).most_common()] or [
        "n"
    ]
    below = defaultdict(set)
    for file in (file for file in found if file.polarity):
        for folder in file.path.parents:
            below[folder].add(file.polarity)
    for file in (file for file in found if not file.polarity):
        near = next((below[folder] for folder in file.path.parents if folder in below), set())
        file.polarity = next(iter(near)) if len(near) == 1 else polarities[0]
    return polarities


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _show(key: str, value: float) -> str:
    return _toml(f"{value:.6g} K" if key == "temperature" else engineering(value, FIELDS[key]))


def draft_study(folder: Path | str, output: Path | str | None = None, force: bool = False) -> Draft:
    """Draft a study from the instrument files in a folder and the folders below it.

    If both polarities are there, the rarer gets a study of its own, ``study-p.toml`` or
    ``study-n.toml``.

    Parameters
    ----------
    folder : holds the measurements
    output : the study's file; by default ``study.toml`` in `folder`
    force : replace a study that exists

    Returns
    -------
    The studies written, the keys left to fill in, and each file that was not used, with the reason.

    Examples
    --------
    >>> data = trapcard.write_synthetic_study("lab", devices=0).parent / "synthetic"
    >>> draft = trapcard.draft_study(data)
    >>> draft.files[0].name, "eot" in draft.unknown
    ('study.toml', True)
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError("is not a folder", "Give the folder that holds the measurements.", folder)
    output = Path(output) if output else folder / "study.toml"
    output = output / "study.toml" if output.is_dir() else output
    base = output.parent.resolve()
    found, reasons = _survey(folder, base)
    skipped = [f"{name}: {reason}" for name, reason in reasons.items()]
    if not found:
        remedy = f"The first was left out as {skipped[0]}" if skipped else "See `trapcard inspect`."
        raise InputError("holds no measurement that can be read", remedy, folder)

    polarities = _settle_polarities(found)
    stem = re.sub(r"[^A-Za-z0-9]+", "_", folder.resolve().name).strip("_")[:50] or "device"
    texts, unknown = {}, {"eot"}
    for polarity in polarities:
        own = [file for file in found if file.polarity == polarity]
        guess_sizes(own)
        hold_back_sizeless(own)
        complete_spectra(own)
        sections = join_sections([file.section for file in own], base / output.name)
        unknown = unknown.union(*({*s.unknown, *s.guessed} for s in sections))
        assumed = {key for s in sections if s.active for key in (*s.unknown, *s.guessed)}
        path = output.with_stem(output.stem + f"-{polarity}" * (polarity != polarities[0]))
        texts[path] = fill(
            "studies/draft.j2",
            name=stem + f"_{polarity}" * (len(polarities) > 1),
            polarity=polarity,
            sure=polarity == "p"
            or any(file.seen.polarity or file.section.kind == "dc" for file in own),
            sections=sections,
            assumed=sorted({"eot", *(assumed & _ASSUMABLE)}),
            skipped=skipped,
            placeholders=PLACEHOLDERS,
            toml=_toml,
            show=_show,
        )
    for path in texts:
        if path.exists() and not force:
            raise InputError("exists", "Choose another with -o, or replace it with --force.", path)
    for path, text in texts.items():
        write_text(path, text)
    return Draft(tuple(texts), tuple(sorted(unknown)), tuple(skipped))
