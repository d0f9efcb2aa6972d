"""Runs many independent jobs in order, on all cores, and remembers those that are done."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from trapcard.common.errors import InputError

T = TypeVar("T")

#: Work of fewer seconds than this is done before other processes could start.
_WORTH_PROCESSES = 5.0


def ordered_map(work: Callable[[T], Any], items: Sequence[T], jobs: int | None) -> Iterator[Any]:
    """``map``, with few results in memory at a time. With no `jobs`, all cores if that pays."""
    done = 0
    while done < len(items) and (jobs == 1 or len(items) == 1 or (jobs is None and done < 3)):
        start = time.perf_counter()
        yield work(items[done])
        done += 1
        remaining = (time.perf_counter() - start) * (len(items) - done)
        jobs = 1 if jobs is None and done > 1 and remaining < _WORTH_PROCESSES else jobs
    if done < len(items):
        from joblib import Parallel, delayed

        os.environ.setdefault("POLARS_MAX_THREADS", "1")  # the workers inherit it
        pool = Parallel(min(jobs, len(items)) if jobs else -1, return_as="generator")
        yield from pool(delayed(work)(item) for item in items[done:])


def fingerprint(*parts: object) -> str:
    """A key for a job, from everything that its result depends on."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


class Journal:
    """Results by key, one JSON line each. A line cut off by an interrupt is ignored."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._places = stream, {}
        stream.seek(0)
        place = 0
        for line in stream:
            with suppress(ValueError, TypeError, IndexError, KeyError):
                self._places[json.loads(line)[0]] = place
            place += len(line)
        stream.write(b"\n")

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def get(self, key: str) -> Any:
        """A result from an earlier run."""
        self._stream.seek(self._places[key])
        return json.loads(self._stream.readline())[1]

    def add(self, key: str, result: Any) -> None:
        """Record a result at once."""
        self._stream.write(json.dumps([key, result]).encode() + b"\n")
        self._stream.flush()


@contextmanager
def journal_for(output: Path) -> Iterator[Journal]:
    """The journal beside an output file. It is removed once the block ends without error."""
    path = output.with_name(f"{output.name}.resume")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        stream = path.open("a+b")
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", "Choose another.", path) from None
    try:
        with stream:
            yield Journal(stream)
    except BaseException:
        if path.stat().st_size < 10:
            path.unlink()
        raise
    path.unlink()


def resumable_map(
    work: Callable[[T], Any],
    items: Sequence[T],
    keys: Sequence[str],
    jobs: int | None,
    journal: Journal | None,
) -> Iterator[Any]:
    """As `ordered_map`, for results that are JSON, skipping those that the journal has."""
    known = [journal is not None and key in journal for key in keys]
    fresh = ordered_map(
        work, [item for item, had in zip(items, known, strict=True) if not had], jobs
    )
    for key, had in zip(keys, known, strict=True):
        result = journal.get(key) if journal and had else next(fresh)
        if journal and not had:
            journal.add(key, result)
        yield result
    next(fresh, None)  # lets the pool end in order


@contextmanager
def progress(label: str, total: int, show: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one job. A log that is no terminal gets a line now and then."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, last = Console(stderr=True), time.monotonic()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    live = show and console.is_terminal
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task(label, total=total)

        def advance() -> None:
            nonlocal last
            bar.advance(task)
            last = time.monotonic() if bar.tasks[0].completed == 1 else last
            if show and not live and time.monotonic() - last > 10:
                last = time.monotonic()
                console.print(f"{label}: {bar.tasks[0].completed:.0f} of {total}", highlight=False)

        yield advance
