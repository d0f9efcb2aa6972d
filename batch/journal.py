"""Remembers the jobs that are done, so that an interrupted batch resumes."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from trapcard.batch.executors import Executor, LocalExecutor, Lost
from trapcard.batch.progress import progress
from trapcard.common.errors import InputError

T = TypeVar("T")


@cache
def _release() -> str:
    return version("trapcard")


def fingerprint(*parts: object) -> str:
    """A key for a job, from everything that its result depends on."""
    return hashlib.sha256(ascii((_release(), parts)).encode()).hexdigest()[:32]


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
        self._stream.seek(0, os.SEEK_END)
        self._stream.write(json.dumps([key, result]).encode() + b"\n")
        self._stream.flush()


@contextmanager
def journal_for(output: Path | None) -> Iterator[Journal | None]:
    """The journal beside an output file, if there is one.

    It is removed once the block ends without error.
    """
    if output is None:
        yield None
        return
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


@dataclass(frozen=True)
class Batch:
    """Where jobs run, where their results are remembered, and whether progress is shown."""

    executor: Executor = field(default_factory=LocalExecutor)
    journal: Journal | None = None
    show_progress: bool = False

    def run(
        self,
        label: str,
        work: Callable[[T], Any],
        job: Callable[[int], T],
        keys: Sequence[str],
        receive: Callable[[Any], Any] = lambda result: result,
    ) -> Iterator[Any]:
        """``receive(work(job(k)))``, which is JSON, or `Lost`, for each key.

        Only `work` runs on the workers. Results that the journal has are reused.
        """
        journal = self.journal
        known = [journal is not None and key in journal for key in keys]
        jobs = (job(k) for k, had in enumerate(known) if not had)
        fresh = self.executor.map(work, jobs, known.count(False))
        with progress(label, len(keys), self.show_progress) as advance:
            for key, had in zip(keys, known, strict=True):
                result = journal.get(key) if journal and had else next(fresh)
                if not had and not isinstance(result, Lost):
                    result = receive(result)
                    if journal and not isinstance(result, Lost):
                        journal.add(key, result)
                yield result
                advance()
