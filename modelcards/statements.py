"""SPICE files as a flat list of statements: includes followed, continuation lines joined.

Nothing is evaluated or expanded here. That is left to ngspice.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from trapcard.common.errors import InputError, nearest
from trapcard.common.files import decode, read_bytes

_MAX_DEPTH, _MAX_BYTES = 30, 256 << 20
_REFERENCE = re.compile(
    r"""\.(inc\w*|lib)\s+(?:"([^"]+)"|'([^']+)'|([^\s;]+))\s*([^\s;$*/][^\s;]*)?""", re.IGNORECASE
)
_REMARK = re.compile(r"(;|(?<=[\s,])\$|\s//).*")
#: In PSpice's mode, a $ starts no remark, as it starts the names of that program's nets.
_PSPICE_REMARK = re.compile(r"(;|\s//).*")
#: In a control block, ``$name`` is a variable.
_COMMAND_REMARK = re.compile(r"(;|\s\$\s|\s//).*")


class Statement(NamedTuple):
    """A statement and where it starts. A `command` stands in a ``.control`` block."""

    text: str
    path: Path
    line: int
    command: bool = False

    @property
    def word(self) -> str:
        """Its first word, in lower case."""
        return self.text.split(None, 1)[0].lower()

    def error(self, cause: str, remedy: str) -> InputError:
        """An error at this statement."""
        return InputError(cause, remedy, self.path, self.line)


def _statements(path: Path, skip: int, remark: re.Pattern[str]) -> list[Statement]:
    found: list[tuple[int, list[str], bool]] = []
    control = continued = False
    lines = decode(read_bytes(path, _MAX_BYTES), path).split("\n")
    for number, raw in enumerate(lines[skip:], skip + 1):
        line = raw.strip()
        if line.startswith("*#") and line[2:].strip():
            found.append((number, [line[2:].strip()], True))
        if not line or line[0] in "*$#":
            continue
        if line[0] != "." or not _REFERENCE.match(line):  # a path may start with $VARIABLE
            line = (_COMMAND_REMARK if control else remark).sub("", line).rstrip()
        line, continued = "+ " * continued + line, line.endswith("\\\\")
        line = line.removesuffix("\\\\")
        if line.lower().startswith((".control", ".endc")):
            control = line.lower().startswith(".control")
        elif line.startswith("+") and found:
            found[-1][1].append(line)
        elif line:
            found.append((number, [line], control))
    return [Statement("\n".join(parts), path, number, inside) for number, parts, inside in found]


@dataclass
class Reader:
    """Finds a named file beside the file that names it, else in the folders of `search`."""

    search: Sequence[Path] = ()
    files: dict[tuple[Path, int], list[Statement]] = field(default_factory=dict)
    pspice: bool = False

    def locate(self, name: str, origin: Statement) -> Path:
        """The file that a statement names. Variables of the environment and ``~`` are expanded."""
        plain = os.path.expanduser(os.path.expandvars(name))  # noqa: PTH111 - keeps an unknown user
        for folder in (origin.path.parent, *self.search):
            for spelling in (plain, plain.replace("\\", "/")):
                if os.path.isfile(folder / spelling):  # noqa: PTH113 - false for an impossible name
                    return folder / spelling
        remedy = "Set that variable." if "$" in plain else "Check the path."
        raise origin.error(f"{name}: no such file", remedy)

    def _own(self, path: Path, titled: bool) -> list[Statement]:
        if (path, titled) not in self.files:
            remark = _PSPICE_REMARK if self.pspice else _REMARK
            self.files[path, titled] = _statements(path, titled, remark)
        return self.files[path, titled]

    def has_sections(self, path: Path, titled: bool = False) -> bool:
        """Whether a file is divided by ``.lib`` and ``.endl``."""
        return any(s.text[:5].lower() == ".endl" for s in self._own(path, titled))

    def read(
        self, path: Path, section: str | None = None, titled: bool = False, depth: int = 0
    ) -> Iterator[Statement]:
        """A file or one of its ``.lib`` sections. If `titled`, its first line is no statement."""
        statements, has_sections = self._own(path, titled), self.has_sections(path, titled)
        current, sections = None, []
        for statement in statements:
            match, word = _REFERENCE.match(statement.text), statement.word
            name = match[2] or match[3] or match[4] if match else ""
            if word == ".lib" and match and not match[5] and has_sections:
                current = name.lower()
                sections.append(current)
            elif word == ".endl":
                current = None
            elif current == (section and section.lower()) and word != ".end":
                yield from self.expanded(statement, depth)
        if section and section.lower() not in sections:
            remedy = nearest(section, sections) if sections else "Leave the section out."
            raise InputError(f"has no .lib section {section!r}", remedy, path)

    def expanded(self, statement: Statement, depth: int = 0) -> Iterable[Statement]:
        """A statement itself, or all that it includes."""
        if not (match := _REFERENCE.match(statement.text)):
            return [statement]
        if depth > _MAX_DEPTH:
            raise statement.error("includes itself", "Break the loop.")
        part = match[5].strip("'\"") if statement.word == ".lib" and match[5] else None
        path = self.locate(match[2] or match[3] or match[4], statement)
        return self.read(path, part, depth=depth + 1)
