"""Finds the files that a study names, and reads each of them once."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from trapcard.common.errors import InputError, TrapcardError
from trapcard.common.files import expand, read_bytes
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.table import RawTable
from trapcard.modelcards.card import InputFile
from trapcard.study.schema import DegradationSection, NoiseSection, Section, Study

T = TypeVar("T")
S = TypeVar("S", bound=Section)


def named_file(study: Study, name: str) -> Path:
    """A single file that the study names."""
    folder = study.path.parent
    return next(iter(expand(name, folder)), folder / name)


def files_of(study: Study, section: Section) -> list[Path]:
    """The files of a section. Each of its patterns must match one."""
    paths = []
    for pattern in section.files:
        if not (found := expand(pattern, study.path.parent)):
            remedy = "Paths count from the study's folder."
            raise InputError(f"no file matches {pattern!r}", remedy, study.path)
        paths += found
    return list(dict.fromkeys(paths))


def usable_files(
    study: Study,
    sections: Iterable[tuple[S, Sequence[Path]]],
    read: Callable[[Path, S], T],
    warnings: list[str],
) -> Iterator[T]:
    """What `read` gives for each file. A bad one is left out, and `warnings` is told why.

    It is an error if a section has no good file. Sections that a pattern has split, and those of
    spectra or degradation, often hold one file each, so for them it is enough that any section has
    a good one.
    """
    first_failure, any_read = None, False
    for section, paths in sections:
        failures = []
        for path in paths:
            try:
                yield read(path, section)
            except TrapcardError as error:
                failures.append(error)
                warnings.append(left_out_warning(study, path, error))
        all_failed = len(failures) == len(paths)
        often_single = section.pattern or isinstance(section, NoiseSection | DegradationSection)
        if all_failed and not often_single:
            raise failures[0]
        any_read = any_read or not all_failed
        first_failure = first_failure or next(iter(failures), None)
    if first_failure and not any_read:
        raise first_failure


def left_out_warning(study: Study, path: Path, error: TrapcardError) -> str:
    """With paths as the study has them. The error may lie in a file that `path` needs."""
    culprit = Path(error.file or path)
    text = str(InputError(error.cause, error.remedy, study.name_of(culprit), error.line))
    reason = text if culprit == path else f"{study.name_of(path)}, because of {text}"
    return f"left out {reason}"


@dataclass(frozen=True)
class _Parsed:
    """A file's digest, with its tables or the reason why it has none."""

    sha256: str
    tables: list[RawTable] | TrapcardError


class StudyFiles:
    """The tables of a study's files, however many sections share one, and a list of those used.

    A digest is that of the bytes which were parsed, so it holds even if the file changes later.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._parsed: dict[Path, _Parsed] = {}
        self._used: dict[Path, InputFile] = {}

    def _parse(self, path: Path) -> _Parsed:
        if path not in self._parsed:
            content = read_bytes(path)
            digest = hashlib.sha256(content).hexdigest()
            try:
                self._parsed[path] = _Parsed(digest, read_tables(path, content))
            except TrapcardError as error:
                self._parsed[path] = _Parsed(digest, error)
        return self._parsed[path]

    def tables(self, path: Path) -> list[RawTable]:
        """A table for each sheet or record of a file."""
        tables = self._parse(path).tables
        if isinstance(tables, TrapcardError):
            raise tables
        return tables

    def mark_used(self, path: Path) -> None:
        """List a file among the card's inputs."""
        digest = self._parse(path).sha256
        self._used[path] = InputFile(path=self._study.name_of(path), sha256=digest)

    @property
    def digests(self) -> tuple[str, ...]:
        """Of every file that was read, as even one that is not used may explain another."""
        return tuple(own.sha256 for own in self._parsed.values())

    @property
    def used(self) -> tuple[InputFile, ...]:
        """The files that were marked, in order."""
        return tuple(self._used.values())
