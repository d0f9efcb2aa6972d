"""Results on disk, under a digest of all that they depend on. Losing one costs only time."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.files import write_bytes

#: Beyond this size [bytes] of one kind of result, those that were used longest ago go.
MAX_BYTES = 300_000_000
_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path | None:
    """That which TRAPCARD_CACHE names, or none if it says ``off``; by default the user's own."""
    if named := os.environ.get("TRAPCARD_CACHE"):
        return None if named.lower() == "off" else Path(named)
    usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    try:
        return Path(usual or Path.home() / ".cache") / "trapcard"
    except RuntimeError:  # the user has no home
        return None


def program_stamp(program: str) -> tuple[object, ...]:
    """What changes when a program is replaced."""
    path = Path(program).resolve()
    status = path.stat()
    return str(path), status.st_size, status.st_mtime_ns


class CacheEntry:
    """The place of one result of some `kind`, which depends on the `parts` and on nothing else."""

    def __init__(self, kind: str, *parts: object) -> None:
        folder, key = cache_folder(), hashlib.sha256(ascii(parts).encode()).hexdigest()
        self._path = folder / kind / key if folder else None

    @property
    def is_off(self) -> bool:
        """Whether nothing is cached."""
        return self._path is None

    def read(self) -> bytes | None:
        """The result, unless it is missing or damaged."""
        if self._path is None:
            return None
        try:
            stored = self._path.read_bytes()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(self._path)
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        return content if hashlib.sha256(content).digest() == digest else None

    def write(self, content: bytes) -> None:
        """Keep a result, if there is room for it."""
        if self._path is None or len(content) > MAX_BYTES:
            return
        with suppress(OSError, InputError):
            # It holds the user's measurements, and compiled code that a simulator will load.
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_bytes(self._path, hashlib.sha256(content).digest() + content)
            _prune(self._path.parent)


def _prune(folder: Path) -> None:
    """Only entries go, whose names are digests: the folder may be one that the user named."""
    entries = {path: path.stat() for path in folder.glob("[0-9a-f]" * 2 * _DIGEST_BYTES)}
    total = 0
    for path in sorted(entries, key=lambda path: entries[path].st_mtime_ns, reverse=True):
        total += entries[path].st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
