"""A command's files, which replace those of the last such command all together or not at all.

docs/guide.md says what a user can rely on. `inventory.py` knows which files are ours, and
`switch.py` moves them.
"""

import errno
import hashlib
import logging
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import encode
from trapcard.common.inventory import RECORD, OwnFile, digest_of, lies_in, read_record, record_text
from trapcard.common.locks import locked, locked_if_free
from trapcard.common.switch import (
    SCRATCH,
    SCRATCH_PATTERN,
    SwitchPlan,
    flush,
    folder_lock,
    is_unfinished,
    new_file,
    spare_name,
    switch,
    take_back_unfinished,
    unwritable,
)
from trapcard.common.unrecorded import recognise

#: Says of an earlier file of ours, by its name and its group, whether it is stale.
Staleness = Callable[[str, str], bool]

#: The scratch file of a single write has no lock. After this long [s], it counts as abandoned.
_ABANDONED_AFTER = 86_400
_NO_ROOM = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}
_log = logging.getLogger("trapcard")


class OutputFolder:
    """Collects files out of sight. Nothing in the folder `path` changes before `commit`.

    A file's name is its path from the folder, with ``/``. Each file belongs to a group, such as
    ``"report"``, and the earlier files of that group go when the new ones come.
    """

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path, self._scratch = path, scratch
        self._groups: dict[str, str] = {}
        self._waiting: dict[str, Path] = {}
        self._asked_for: set[str] = set()
        self._stale: list[Staleness] = []
        self._inputs: set[Path] = set()

    def reserve(self, group: str, name: str, *, asked_for: bool = False) -> Path:
        """Where to write the file `name` for now.

        A file that the user `asked_for` by name replaces whatever file has that name.
        """
        self._groups[name] = group
        if asked_for:
            self._asked_for.add(name)
        return self._waiting.setdefault(name, new_file(self._scratch, len(self._waiting)))

    def add(self, group: str, name: str, content: str | bytes, *, asked_for: bool = False) -> Path:
        """Add a file, and return the path that it will have."""
        with self.writing(name) as path:
            raw = encode(content) if isinstance(content, str) else content
            self.reserve(group, name, asked_for=asked_for).write_bytes(raw)
        return path

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield the path that a file will have, and name it if the block fails to write."""
        try:
            yield self.path / name
        except OSError as error:
            raise unwritable(self.path / name, error) from None
        except InputError as error:
            if error.file and Path(error.file).parent == self._scratch:
                raise InputError(error.cause, error.remedy, self.path / name) from None
            raise

    def waiting(self) -> list[tuple[str, str, Path]]:
        """The name and the group of each new file, and where it lies until the commit."""
        return [(name, group, self._waiting[name]) for name, group in self._groups.items()]

    def discard(self, is_stale: Staleness) -> None:
        """Have earlier files of other groups go too."""
        self._stale.append(is_stale)

    def protect(self, inputs: Iterable[Path]) -> None:
        """What this command has read is neither removed nor replaced, even if we once wrote it."""
        self._inputs |= {path.resolve() for path in inputs}

    def commit(self) -> list[str]:
        """Put the new files in place of the old. Returns the stale files that were removed."""
        new = {name: OwnFile(group, self._seal(name)) for name, group in self._groups.items()}
        with self.writing(RECORD), folder_lock(self.path):
            take_back_unfinished(self.path)
            recorded = read_record(self.path)
            earlier = recognise(self.path) if recorded is None else recorded
            stale = {name: own for name, own in earlier.items() if self._is_stale(name, own, new)}
            replaced, kept = self._in_the_way(new, earlier)
            removed, edited = self._removable(stale, [*replaced, *kept])

            incoming = {name: own.sha256 for name, own in new.items()}
            if recorded is not None or new.keys() - self._asked_for:
                staying = {name: own for name, own in earlier.items() if name not in stale}
                self.add("", RECORD, record_text(staying | new))
                incoming[RECORD] = self._seal(RECORD)
                replaced += [RECORD] if self._is_occupied(RECORD) else []
            switch(self._scratch, SwitchPlan([*replaced, *removed], kept, incoming))

        for name, spare in kept.items():
            _log.warning("%s was yours or edited. It is now %s.", self.path / name, spare)
        for name in edited:
            _log.warning("%s is from an earlier run. It stays, as it was edited.", self.path / name)
        self._warn_of_compiled(
            [*removed, *kept, *(n for n in replaced if _differs(n, earlier, new))]
        )
        return removed

    def _seal(self, name: str) -> str:
        """The digest of a new file, once it is safely on the disk."""
        with self.writing(name):
            flush(self._waiting[name])
        return digest_of(self._waiting[name]) or ""

    def _is_stale(self, name: str, own: OwnFile, new: Mapping[str, OwnFile]) -> bool:
        if name in new:
            return False
        return own.group in self._groups.values() or any(t(name, own.group) for t in self._stale)

    def _is_occupied(self, name: str) -> bool:
        """Whether a file has the place of a new one. Anything else in its way is an error."""
        path, remedy = self.path / name, "Move it, or choose another output folder."
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            raise InputError("is not a folder, and one is needed here", remedy, path.parent)
        if path.is_dir() and not path.is_symlink():
            raise InputError("is a folder, where a file is to be written", remedy, path)
        if not os.path.lexists(path):
            return False
        if path.parent.resolve() / path.name in self._inputs:
            raise InputError("is an input, and would be overwritten", remedy, path)
        return True

    def _in_the_way(
        self, new: Mapping[str, OwnFile], earlier: Mapping[str, OwnFile]
    ) -> tuple[list[str], dict[str, str]]:
        """The files that new ones replace, and other names for those that are the user's."""
        # On Windows and macOS, `A.lib` is in the way of `a.lib`.
        ours = {(name.lower(), own.sha256) for name, own in (*earlier.items(), *new.items())}
        replaced, kept = [], {}
        for name in filter(self._is_occupied, new):
            if name in self._asked_for or (name.lower(), digest_of(self.path / name)) in ours:
                replaced.append(name)
            else:
                kept[name] = spare_name(self.path, name)
        return replaced, kept

    def _removable(
        self, stale: Mapping[str, OwnFile], leaving: Iterable[str]
    ) -> tuple[list[str], list[str]]:
        """The stale files that are still as we wrote them, and those that were edited."""
        twins = {name.lower(): self.path / name for name in leaving}
        removed, edited = list[str](), list[str]()
        for name, own in stale.items():
            path, twin = self.path / name, twins.get(name.lower())
            if not (digest := lies_in(self.path, name) and digest_of(path)):
                continue
            if path.resolve() in self._inputs or (twin and twin.exists() and twin.samefile(path)):
                continue
            (removed if digest == own.sha256 else edited).append(name)
        return removed, edited

    def _warn_of_compiled(self, outdated: Iterable[str]) -> None:
        """A compiled model is the user's file, but it would go on giving the old card's numbers."""
        for source in (self.path / name for name in outdated if name.endswith(".va")):
            if (compiled := source.with_suffix(".osdi")).exists():
                message = "%s was compiled from an earlier %s. Compile it again, or remove it."
                _log.warning(message, compiled, source.name)


def _differs(name: str, earlier: Mapping[str, OwnFile], new: Mapping[str, OwnFile]) -> bool:
    return name in earlier and name in new and earlier[name].sha256 != new[name].sha256


@contextmanager
def output_folder(path: Path, subject: str) -> Iterator[OutputFolder]:
    """Open a folder for a command's files, after repairing what a killed command left in it.

    Commands with the same `subject` take turns. Others may run at the same time.
    """
    scratch = path / (SCRATCH + hashlib.sha256(encode(subject.lower())).hexdigest()[:8])

    def on_wait() -> None:
        _log.warning("Waiting for another command that is writing into %s.", path)

    with ExitStack() as stack:
        try:
            stack.enter_context(_made(path))
            stack.enter_context(locked(_lock_of(scratch), on_wait))
            with folder_lock(path):
                take_back_unfinished(path)
                _clear_leftovers(path, scratch)
            stack.callback(_remove_scratch, scratch)
            scratch.mkdir()
        except OSError as error:
            raise unwritable(path, error) from None
        try:
            yield OutputFolder(path, scratch)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            cause = f"is unchanged, as a file could not be written ({error.strerror})"
            raise InputError(cause, "Make room, and repeat the command.", path) from None


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make a folder. If the block fails, those that were made for it and are empty go again."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        with suppress(OSError):
            for path in missing:
                path.rmdir()
        raise


def _lock_of(scratch: Path) -> Path:
    return scratch.with_suffix(".lock")


def _remove_scratch(scratch: Path) -> None:
    if not is_unfinished(scratch):
        shutil.rmtree(scratch, ignore_errors=True)


def _clear_leftovers(folder: Path, own: Path) -> None:
    """Remove the scratch of commands that were killed. A living command holds its lock."""
    _remove_scratch(own)
    found = [*folder.glob(SCRATCH_PATTERN), *folder.glob(f"{SCRATCH_PATTERN}.lock")]
    for scratch in {path.with_suffix("") for path in found} - {own}:
        with suppress(OSError), locked_if_free(_lock_of(scratch)) as is_dead:
            if is_dead:
                _remove_scratch(scratch)
    for place in (folder, folder / "models", folder / "report"):
        with suppress(OSError):
            for path in () if place.is_symlink() else place.glob(f".{'[0-9a-f]' * 32}.tmp"):
                if time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                    path.unlink()
