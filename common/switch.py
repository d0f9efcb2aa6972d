"""Exchanges a set of files for another, and takes back an exchange that did not finish.

No file system renames several files in one step. So the new files are written into a scratch
folder, with a plan of the exchange. Then all old files move out, and only then the new ones move
in: at no moment do the two sets mix. The exchange counts once the plan is removed. Whoever finds a
plan moves the files back.
"""

import errno
import json
import logging
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.common.inventory import digest_of, leads_down
from trapcard.common.locks import locked

#: A scratch folder's name is this and eight hexadecimal digits.
SCRATCH = ".trapcard-"
SCRATCH_PATTERN = SCRATCH + "[0-9a-f]" * 8
_PLAN, _LOCK = "plan.json", ".trapcard.lock"
_log = logging.getLogger("trapcard")


@dataclass(frozen=True)
class SwitchPlan:
    """What moves, by paths from the output folder.

    Attributes
    ----------
    outgoing : the files that go, in that order
    kept : the new name of each file of the user's that is in the way
    incoming : the digest of each new file. They arrive in reverse order, so the first of them is
        there only when all are.
    """

    outgoing: Sequence[str]
    kept: Mapping[str, str]
    incoming: Mapping[str, str]


def new_file(scratch: Path, number: int) -> Path:
    """Where the incoming file with this place in the plan waits."""
    return scratch / f"new-{number}"


def _old_file(scratch: Path, number: int) -> Path:
    return scratch / f"old-{number}"


def folder_lock(folder: Path) -> AbstractContextManager[None]:
    """Held by whoever plans, makes or takes back an exchange in the folder."""
    return locked(folder / _LOCK)


def spare_name(folder: Path, name: str) -> str:
    """``NAME.kept``, or ``NAME.kept2`` and so on if that is taken."""
    names = (f"{name}.kept{number if number > 1 else ''}" for number in count(1))
    return next(spare for spare in names if not os.path.lexists(folder / spare))


def flush(path: Path) -> None:
    """Have a file on the disk. Some file systems tell only now that they are full."""
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


def unwritable(path: Path, error: OSError) -> InputError:
    """The message for an output that the system refused."""
    return InputError(f"cannot be written ({error.strerror})", "Choose another output path.", path)


def switch(scratch: Path, plan: SwitchPlan) -> None:
    """Carry out a plan in the folder that holds `scratch`, wholly or not at all."""
    folder = scratch.parent
    leaving = [(name, _old_file(scratch, k)) for k, name in enumerate(plan.outgoing)]
    leaving += [(name, folder / spare) for name, spare in plan.kept.items()]
    arriving = [(name, new_file(scratch, k)) for k, name in enumerate(plan.incoming)][::-1]
    at = folder
    with _termination_deferred():
        try:
            _save_plan(scratch, plan)
            for at in sorted({(folder / name).parent for name in plan.incoming}):
                at.mkdir(parents=True, exist_ok=True)
            for name, away in leaving:
                _move(at := folder / name, away)
            for name, waiting in arriving:
                _move(waiting, at := folder / name)
            _remove_empty_folders(folder, plan.outgoing)
            (scratch / _PLAN).unlink()
        except BaseException as error:
            with suppress(OSError):  # the plan then stays, and the next command tries again
                _take_back(scratch)
            if isinstance(error, OSError):
                raise unwritable(at, error) from None
            raise


def is_unfinished(scratch: Path) -> bool:
    """Whether a scratch folder may hold the only copy of earlier results."""
    return not scratch.is_symlink() and (scratch / _PLAN).is_file()


def take_back_unfinished(folder: Path) -> None:
    """Restore what a killed command was replacing. The caller holds the `folder_lock`."""
    for scratch in filter(is_unfinished, sorted(folder.glob(SCRATCH_PATTERN))):
        _take_back(scratch)
        _log.warning("%s: a command was cut off here. The files before it are restored.", folder)


def repair(folder: Path) -> None:
    """For a reader that misses a file: wait for an exchange under way, or take back a dead one."""
    with suppress(OSError):
        if any(map(is_unfinished, folder.glob(SCRATCH_PATTERN))):
            with folder_lock(folder):
                take_back_unfinished(folder)


def _save_plan(scratch: Path, plan: SwitchPlan) -> None:
    draft = scratch / "draft.json"
    draft.write_bytes(json.dumps(asdict(plan)).encode())
    flush(draft)
    draft.replace(scratch / _PLAN)
    with suppress(OSError):  # against a power cut; Windows cannot open a folder
        descriptor = os.open(scratch, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _load_plan(scratch: Path) -> SwitchPlan:
    with suppress(ValueError, TypeError, AttributeError):
        plan = SwitchPlan(**json.loads((scratch / _PLAN).read_bytes()))
        names = [*plan.outgoing, *plan.kept, *plan.kept.values(), *plan.incoming.keys()]
        if all(map(leads_down, names)):
            return plan
    remedy = "Take what you need of the earlier files beside it, and remove its folder."
    raise InputError("is damaged", remedy, scratch / _PLAN)


def _take_back(scratch: Path) -> None:
    """Undo as much of a plan as was done. This too may be cut off, and started again."""
    if not is_unfinished(scratch):
        return
    folder, plan = scratch.parent, _load_plan(scratch)
    moved = {name: _old_file(scratch, k) for k, name in enumerate(plan.outgoing)}
    moved |= {name: folder / spare for name, spare in plan.kept.items()}
    away = {name: place for name, place in moved.items() if os.path.lexists(place)}

    for number, (name, digest) in enumerate(plan.incoming.items()):
        has_arrived = not new_file(scratch, number).exists() and (name in away or name not in moved)
        if has_arrived and digest_of(folder / name) == digest:
            (folder / name).unlink()
    for name, place in reversed(away.items()):
        if os.path.lexists(folder / name):  # the user has put it there, or edited it, since
            _move(folder / name, folder / spare_name(folder, name))
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        _move(place, folder / name)
    _remove_empty_folders(folder, list(plan.incoming))
    (scratch / _PLAN).unlink()


def _move(source: Path, target: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # `models/`, say, is a link to another disk.
        copy = target.with_name(f"{SCRATCH}copy")
        try:
            shutil.copy2(source, copy, follow_symlinks=False)
            copy.replace(target)
        finally:
            copy.unlink(missing_ok=True)
        try:
            source.unlink()
        except OSError:
            target.unlink()
            raise


def _remove_empty_folders(folder: Path, names: Sequence[str]) -> None:
    """The subfolders that held these files."""
    for parent in {(folder / name).parent for name in names} - {folder}:
        with suppress(OSError):
            if parent.parent == folder and not parent.is_symlink():
                parent.rmdir()


@contextmanager
def _termination_deferred() -> Iterator[None]:
    """`kill`, a queue's time limit and a closed terminal end the process only after the block."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    may_handle = threading.current_thread() is threading.main_thread()
    fatal = [n for n in numbers if may_handle and signal.getsignal(n) == signal.SIG_DFL]
    received: list[int] = []
    for number in fatal:
        signal.signal(number, lambda caught, _: received.append(caught))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        for number in received:
            signal.raise_signal(number)
