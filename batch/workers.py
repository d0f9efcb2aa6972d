"""Starts the executor that the user asked for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from trapcard.batch.executors import Executor, LocalExecutor
from trapcard.batch.journal import Batch, Journal
from trapcard.common.errors import InputError


@contextmanager
def executor_for(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Local processes, or the workers of the Dask `scheduler`."""
    if jobs is not None and jobs < 1:
        raise InputError("jobs must be at least 1", "Leave it out to use all cores.")
    executor: Executor = LocalExecutor(jobs)
    if scheduler is not None:
        from trapcard.batch.cluster import DaskExecutor

        executor = DaskExecutor(scheduler)
    with closing(executor):
        yield executor


@dataclass(frozen=True)
class Workers:
    """Where the user wants jobs to run: in `jobs` local processes, or at a Dask `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None
    show_progress: bool = False

    @contextmanager
    def start(self, journal: Journal | None = None) -> Iterator[Batch]:
        """A batch on these workers, which are let go when the block ends."""
        with executor_for(self.jobs, self.scheduler) as executor:
            yield Batch(executor, journal, self.show_progress)
