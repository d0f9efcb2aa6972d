"""The one interface behind which jobs run: in local processes, or on a Dask cluster.

A job carries all that it needs, and its result is returned, so workers share no disk with us.
Results come in the order of the jobs, whoever ran them.
"""

import signal
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from typing import Any, Protocol, TypeVar

T = TypeVar("T")

#: Jobs under way per worker. More would only hold memory.
DEPTH = 4
#: Work of fewer seconds than this is done before other processes could start.
_WORTH_PROCESSES = 3.0
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a job that did not come to its end. A later try might."""

    cause: str = "its worker died each time it was tried"


class Executor(Protocol):
    """Runs jobs. `work` and the items must pickle."""

    def map(self, work: Callable[[T], Any], items: Iterable[T], count: int) -> Iterator[Any]:
        """The result of `work`, or `Lost`, for each of `count` items. Items are taken lazily."""

    def expect(self, module: str, count: int) -> None:
        """A hint that `count` jobs of a module will come, so that workers can start meanwhile."""

    def close(self) -> None:
        """Abandon what is left, and let the workers go."""


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _load(module: str) -> None:
    import_module(module)


class LocalExecutor:
    """`jobs` processes. Without `jobs`, all cores, once the work has shown that it pays."""

    def __init__(self, jobs: int | None = None) -> None:
        self._jobs, self._workers = jobs, 0
        self._pool: Any = None

    def map(self, work: Callable[[T], Any], items: Iterable[T], count: int) -> Iterator[Any]:
        """See `Executor`."""
        waiting = iter(items)
        if self._jobs == 1 or count == 1:
            yield from map(work, waiting)
        elif self._jobs is None and self._pool is None:
            before = 0.0
            for done, item in enumerate(waiting, 1):
                start = time.perf_counter()
                result = work(item)
                seconds = time.perf_counter() - start
                # One slow job says little: it may have paid for an import, or compiled a kernel.
                remaining, before = min(seconds, before) * (count - done), seconds
                yield result
                if remaining > _WORTH_PROCESSES:
                    yield from self._pooled(work, waiting, count - done)
        elif count:
            yield from self._pooled(work, waiting, count)

    def expect(self, module: str, count: int) -> None:
        """See `Executor`."""
        if self._pool is None and (workers := min(self._jobs or 1, count)) > 1:
            self._workers = workers
            for _ in range(workers):
                self._submit(_load, module)

    def _submit(self, work: Callable[[T], Any], item: T) -> Future[Any]:
        # Unlike multiprocessing, loky asks no `if __name__ == "__main__"` of a user's script.
        from loky import ProcessPoolExecutor

        self._pool = self._pool or ProcessPoolExecutor(
            self._workers, timeout=60, initializer=_leave_interrupts_to_the_parent, env=_ONE_THREAD
        )
        try:
            future: Future[Any] = self._pool.submit(work, item)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        return future

    def _pooled(self, work: Callable[[T], Any], waiting: Iterator[T], count: int) -> Iterator[Any]:
        from loky import cpu_count

        if min(self._jobs or cpu_count(), count) > self._workers:
            self.close()
            self._workers = min(self._jobs or cpu_count(), count)
        running: deque[tuple[T, Future[Any]]] = deque()
        while True:
            more = islice(waiting, DEPTH * self._workers - len(running))
            running.extend([(item, self._submit(work, item)) for item in more])
            if not running:
                return
            item, future = running.popleft()
            try:
                result = future.result()
            except BrokenExecutor:
                result = self._alone(work, item)
                running = deque((other, self._submit(work, other)) for other, _ in running)
            yield result

    def _alone(self, work: Callable[[T], Any], item: T) -> Any:
        """A death fails every job under way. Only a job that runs alone can be blamed for it."""
        for _ in range(2):
            self.close()
            with suppress(BrokenExecutor):
                return self._submit(work, item).result()
        self.close()
        return Lost()

    def close(self) -> None:
        """See `Executor`."""
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)
