"""Locks between processes. The system releases one when its holder ends, however that happens."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: The pause between two tries for a lock [s]. Chosen to be short beside any command.
_PAUSE = 0.02

if sys.platform == "win32":
    import msvcrt

    def _seize(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        with suppress(OSError):  # refused while another process has it open, which then removes it
            path.unlink()

else:
    import fcntl

    def _seize(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _try(path: Path, without_locks: bool) -> int | None:
    """The open lock file, unless it is held. `without_locks`: is it free where nothing can tell?"""
    path.parent.mkdir(parents=True, exist_ok=True)  # a holder that failed may have removed it
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    try:
        _seize(descriptor)
        # A holder removes the file as it leaves, and a lock on a removed file excludes nobody.
        won = os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError as error:
        won = without_locks and error.errno not in {errno.EAGAIN, errno.EACCES, errno.ENOENT}
    if won:
        return descriptor
    os.close(descriptor)
    return None


@contextmanager
def locked(path: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Wait for the lock `path`, a file that exists only meanwhile.

    Some network file systems have no locks. There the block simply runs.
    """
    descriptor = _try(path, without_locks=True)
    if descriptor is None:
        on_wait()
    while descriptor is None:
        time.sleep(_PAUSE)
        descriptor = _try(path, without_locks=True)
    try:
        yield
    finally:
        _release(descriptor, path)


@contextmanager
def locked_if_free(path: Path) -> Iterator[bool]:
    """Take the lock if it is certain that nobody holds it, and yield whether that is so."""
    descriptor = _try(path, without_locks=False)
    try:
        yield descriptor is not None
    finally:
        if descriptor is not None:
            _release(descriptor, path)
