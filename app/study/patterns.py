"""Splits a section by the values that its pattern finds in the paths of its files."""

import re
from pathlib import Path
from typing import Any

from trapcard.common.errors import InputError, nearest
from trapcard.common.files import expand, seen_from
from trapcard.measurements.file_names import FIELDS, value_in_name, value_pattern

_FIELD = re.compile(r"\{(\w+)(?::(\w+|%))?\}")
#: Keys that name a file, in which a pattern's fields stand for what they matched.
_FILE_KEYS = ("gain", "background")


def _filled_in(section: dict[str, Any], matched: dict[str, str]) -> dict[str, str]:
    return {
        key: _FIELD.sub(lambda field: matched.get(field[1], field[0]), section[key])
        for key in _FILE_KEYS
        if isinstance(section.get(key), str)
    }


def split_by_pattern(section: Any, study: Path) -> list[Any]:
    """A section with a ``pattern`` as one section per set of values. Its own keys win."""
    if not (isinstance(section, dict) and isinstance(pattern := section.get("pattern"), str)):
        return [section]
    fields = _FIELD.findall(pattern)
    for name, _ in fields or [("", "")]:
        if name not in FIELDS:
            raise InputError(
                f"the pattern {pattern!r} has no field {{{name}}}", nearest(name, FIELDS), study
            )
    literals = [re.escape(text).replace(r"\*", ".*?") for text in _FIELD.split(pattern)[::3]]
    values = [value_pattern(FIELDS[name], False) for name, _ in fields]
    regex = re.compile("".join(a + b for a, b in zip(literals, [*values, ""], strict=True)))
    files = section.get("files")
    texts = [
        text for text in (files if isinstance(files, list) else [files]) if isinstance(text, str)
    ]
    names = [name for name, _ in fields]
    groups: dict[tuple[tuple[str, Any], ...], list[str]] = {}
    for path in (path for text in texts for path in expand(text, study.parent)):
        shown = seen_from(study.parent, path)
        if not (match := regex.search(shown)):
            raise InputError(
                f"the pattern {pattern!r} does not match {shown}", "Narrow `files`.", study
            )
        try:
            key = tuple(
                value_in_name(text, FIELDS[name], unit)
                for (name, unit), text in zip(fields, match.groups(), strict=True)
            )
        except ValueError as error:
            raise InputError(f"in {shown}, {error}", "Correct the pattern's unit.", study) from None
        own: dict[str, Any] = {k: v for k, v in zip(names, key, strict=True) if k not in section}
        own |= _filled_in(section, dict(zip(names, match.groups(), strict=True)))
        groups.setdefault(tuple(own.items()), []).append(shown)
    return [section | dict(own) | {"files": paths} for own, paths in groups.items()] or [section]
