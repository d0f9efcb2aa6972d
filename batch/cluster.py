"""Jobs on the workers of a Dask scheduler."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from trapcard.batch.executors import DEPTH, Lost
from trapcard.common.errors import ToolError

T = TypeVar("T")

_CONNECT_SECONDS, _PATIENCE_SECONDS = 10, 30


def dask() -> ModuleType:
    """The optional `distributed` package."""
    try:
        import distributed
    except ImportError:
        remedy = "Install trapcard with its `cluster` extra."
        raise ToolError("--scheduler needs Dask", remedy) from None
    return distributed


def _versions() -> Callable[[], str]:
    """A local function pickles by value, so that it also runs where trapcard is missing."""

    def installed() -> str:
        from importlib import metadata

        return next((d.version for d in metadata.distributions(name="trapcard")), "none")

    return installed


def _call(work: Callable[[T], Any], item: T) -> Any:
    return work(item)


def _keep(work: T) -> T:
    return work


class DaskExecutor:
    """A client of the scheduler at an address, or of the one that a scheduler file names."""

    def __init__(self, scheduler: str) -> None:
        self._address = scheduler
        key = "scheduler_file" if Path(scheduler).is_file() else "address"
        remedy = "Start `dask scheduler`, and give the address that it prints, as tcp://HOST:8786."
        if not scheduler.strip():
            raise ToolError("the scheduler's address is empty", remedy)
        try:
            self._client: Any = dask().Client(
                **{key: scheduler}, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError, KeyError):
            raise ToolError(f"no Dask scheduler answers at {scheduler}", remedy) from None
        ours = version("trapcard")
        for worker, theirs in self._client.run(_versions(), on_error="ignore").items():
            if theirs != ours:
                self.close()
                cause = f"the worker {worker} has trapcard {theirs}, and this machine {ours}"
                raise ToolError(cause, "Install the same release on every worker.")

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _await(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            try:
                return future.result(_PATIENCE_SECONDS)
            except KilledWorker:
                return Lost()
            except TimeoutError:
                if not self._threads():
                    print(f"waiting for a worker to join {self._address}", file=sys.stderr)

    def map(self, work: Callable[[T], Any], items: Iterable[T], count: int) -> Iterator[Any]:
        """See `Executor`. The scheduler itself runs a dead worker's jobs again."""
        from distributed.comm.core import CommClosedError

        waiting, running = iter(items), deque[Any]()
        threads, asked = 0, -1e9
        try:
            # Unlike scattered data, the result of a task survives the workers that hold it.
            shared = self._client.submit(_keep, work, pure=False)
            while True:
                if time.monotonic() - asked > 2:  # workers come and go
                    threads, asked = self._threads(), time.monotonic()
                more = islice(waiting, max(DEPTH * max(threads, 2) - len(running), 0))
                running.extend([self._client.submit(_call, shared, i, pure=False) for i in more])
                if not running:
                    return
                yield self._await(running.popleft())
        except (CancelledError, CommClosedError, ConnectionError):
            remedy = "Start it again and repeat the command, which resumes."
            raise ToolError(f"the scheduler at {self._address} has gone", remedy) from None

    def expect(self, module: str, count: int) -> None:
        """See `Executor`. A cluster's workers have started already."""

    def close(self) -> None:
        """See `Executor`. The cluster stays up."""
        self._client.close()
