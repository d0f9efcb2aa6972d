"""Makes a long list of warnings readable: each remark once, and the most serious first."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from trapcard.common.units import NUMBER

#: A remark on this many files or devices becomes one warning. Two are still easy to read apart.
_MANY = 3
_LEFT_OUT = "left out "
#: A device, as `measurements.types.describe` spells it.
_DEVICE = re.compile(r"\bW=\S+ \S+ L=")
#: One word, or a name with a suffix and perhaps a place in that file.
_FILE = re.compile(r"\S+|.*\.[A-Za-z]\w{0,4}(, .*| \(.*\))?")
#: The words by which a warning says that numbers on the card may be wrong.
_DISTRUST = re.compile(r"is poor|distrust|placeholders|upper bound|only roughly|disagree")
#: The words by which it says that only a method for comparison is missing.
_COMPARISON_ONLY = re.compile(r"no (swing|Y-function|(classic|y_function)[\w ]* noise result)")


class _Rank(IntEnum):
    """What a warning is about, the most serious first."""

    DISTRUST = 0
    DATA_LEFT_OUT = 1
    WHOLE_MODEL = 2
    ONE_DEVICE = 3
    ONE_FILE = 4
    COMPARISON_ONLY = 5


class _Parsed(NamedTuple):
    """A warning as ``[left out ]subject: remark``. One on the whole model has no subject."""

    text: str
    lead: str
    subject: str
    remark: str

    @property
    def noun(self) -> str:
        if _FILE.fullmatch(self.subject):
            return "files"
        if self.subject.startswith("traces "):
            return "groups of traces"
        return "spectra" if "Vd=" in self.subject else "devices"

    @property
    def rank(self) -> _Rank:
        if self.lead or self.remark.startswith(_LEFT_OUT.strip()):
            return _Rank.DATA_LEFT_OUT
        if _DISTRUST.search(self.remark):
            return _Rank.DISTRUST
        if _COMPARISON_ONLY.match(self.remark):
            return _Rank.COMPARISON_ONLY
        if not self.subject:
            return _Rank.WHOLE_MODEL
        return _Rank.ONE_FILE if self.noun == "files" else _Rank.ONE_DEVICE


def digest(warnings: Iterable[str]) -> list[str]:
    """The warnings in order of seriousness, with those that repeat per file or device merged.

    Remarks that differ only in their numbers count as the same, and the first is quoted.

    >>> digest([*(f"{name}.csv: 2 points in compliance" for name in "abc"), "the fit is poor"])
    ['the fit is poor', '3 files, such as a.csv: 2 points in compliance']
    """
    alike = defaultdict(list)
    for warning in map(_parse, dict.fromkeys(warnings)):
        kind = re.sub(NUMBER, "#", warning.remark) if warning.subject else warning.remark
        alike[warning.lead, warning.noun, kind].append(warning)
    groups = sorted(alike.values(), key=lambda group: group[0].rank)
    return [text for group in groups for text in _merged(group)]


def _parse(text: str) -> _Parsed:
    lead = _LEFT_OUT if text.startswith(_LEFT_OUT) else ""
    subject, _, remark = text.removeprefix(lead).partition(": ")
    if remark and (_DEVICE.search(subject) or _FILE.fullmatch(subject)):
        return _Parsed(text, lead, subject, remark)
    return _Parsed(text, lead, subject="", remark=text)


def _merged(group: Sequence[_Parsed]) -> list[str]:
    first, count = group[0], len({warning.subject for warning in group})
    if count < _MANY:
        return [warning.text for warning in group]
    return [f"{first.lead}{count} {first.noun}, such as {first.subject}: {first.remark}"]
