"""Joins the sections of single files: by a pattern where their paths follow one, else by folder."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import expand
from trapcard.measurements.file_names import FIELDS, value_in_name
from trapcard.study.drafting.sections import DraftSection
from trapcard.study.patterns import split_by_pattern

#: A number in a path, with its unit if it has one.
_NUMBER = re.compile(
    r"(\d+(?:[.pnu]\d+)?(?:(?:[munpµ]?A|[nuµ]m?|[mu]?V|m?K|C|[mk]?s)(?![A-Za-z]))?)"
)
#: A pattern takes the place of this many sections or more.
_WORTH_A_PATTERN = 3
_BARE_UNITS = {"w": ("um", "nm"), "l": ("um", "nm")}


def _field(key: str, texts: Sequence[str], values: Sequence[float]) -> str | None:
    """The pattern's field, if these texts spell these values."""
    for unit in ("", *_BARE_UNITS.get(key, ())):
        with suppress(ValueError):
            read = [value_in_name(text, FIELDS[key], unit) for text in texts]
            if all(map(math.isclose, read, values)):
                return f"{{{key}:{unit}}}" if unit else f"{{{key}}}"
    return None


def _gives_back(joined: DraftSection, family: Sequence[DraftSection], study: Path) -> bool:
    """Whether loading the joined section gives each file its own values again."""
    written = {"files": joined.files, "pattern": joined.settings["pattern"], **joined.values}
    try:
        parts = {name: part for part in split_by_pattern(written, study) for name in part["files"]}
    except InputError:
        return False
    return parts.keys() == {section.files[0] for section in family} and all(
        math.isclose(parts[section.files[0]].get(key, math.nan), value)
        for section in family
        for key, value in section.values.items()
    )


def _with_pattern(family: Sequence[DraftSection], study: Path) -> DraftSection | None:
    """One section for files whose paths differ only in their numbers."""
    columns = list(zip(*(_NUMBER.split(section.files[0]) for section in family), strict=True))
    glob = [texts[0] if len(set(texts)) == 1 else "*" for texts in columns]
    pieces, places, constant = list(glob), [], dict(family[0].values)
    for key in family[0].values:
        values = [section.values[key] for section in family]
        free = [k for k, piece in enumerate(pieces) if piece == "*"]
        for k, field in [(k, field) for k in free if (field := _field(key, columns[k], values))][
            :1
        ]:
            pieces[k] = field
            places.append(k)
            del constant[key]
    if not places:
        return None
    _, slash, before = "".join(pieces[: min(places)]).rpartition("/")
    before = before or slash
    pattern = before + "".join(pieces[min(places) : max(places) + 1]) + pieces[max(places) + 1][:1]
    settings = {"pattern": pattern, **family[0].settings}
    for files in (["".join(glob)], [section.files[0] for section in family]):
        joined = replace(family[0], values=constant, files=files, settings=settings)
        if _gives_back(joined, family, study):
            return joined
    return None


def _shorten(files: list[str], base: Path) -> list[str]:
    """One glob, if that means exactly these files."""
    pattern = (Path(files[0]).parent / f"*{Path(files[0]).suffix}").as_posix()
    exact = len(files) > 1 and set(expand(pattern, base)) == {base / name for name in files}
    return [pattern] if exact else files


def join_sections(sections: Sequence[DraftSection], study: Path) -> list[DraftSection]:
    """As few sections as say the same as these, which have one file each."""
    families = defaultdict(list)
    for section in sections:
        families[section.character, _NUMBER.sub("#", section.files[0])].append(section)
    joined: dict[object, DraftSection] = {}
    for family in families.values():
        distinct = len({tuple(section.values.values()) for section in family})
        patterned = _with_pattern(family, study) if distinct >= _WORTH_A_PATTERN else None
        for section in [patterned] if patterned else family:
            folder = None if patterned else Path(section.files[0]).parent
            key = (section.character, tuple(section.values.values()), folder)
            joined.setdefault(key, replace(section, files=[])).files += section.files
    return [
        section
        if "pattern" in section.settings
        else replace(section, files=_shorten(section.files, study.parent))
        for section in joined.values()
    ]
