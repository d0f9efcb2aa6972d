"""The analysis of one trace file as a job, and of many in a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from trapcard.batch.executors import Lost
from trapcard.batch.journal import Batch, fingerprint
from trapcard.common.arrays import Array
from trapcard.common.errors import InputError, TrapcardError
from trapcard.common.files import read_bytes, write_bytes
from trapcard.extraction.traces.analysis import (
    Method,
    TraceSummary,
    find_defects,
    signal_of,
    summarise,
)
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.results import Decomposition
from trapcard.measurements.columns import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.traces import traces_in
from trapcard.measurements.types import Trace


@dataclass(frozen=True)
class TraceJob:
    """One file, and how to analyse it. `plot` is the picture to write, if any.

    A worker gets the file's `content`, or the error that reading it gave.
    """

    path: Path
    transfer: Transfer | None = None
    hints: Hints = field(default_factory=Hints)
    method: Method = "markov"
    bins: int = 100
    plot: Path | None = None
    content: bytes | InputError | None = field(default=None, repr=False)

    @property
    def unit(self) -> str:
        """That of the signal which is decomposed."""
        return "V" if self.transfer else "A"

    def packed(self) -> "TraceJob":
        """The job for a worker that cannot see the file."""
        try:
            return replace(self, content=read_bytes(self.path))
        except InputError as error:
            return replace(self, content=error)

    def key(self) -> str:
        """Changes whenever the result could."""
        status = self.path.stat() if self.path.is_file() else None
        curve = self.transfer and (
            self.transfer.vg[[0, -1]].tolist(),
            float(self.transfer.id.sum()),
        )
        settings = (curve, self.hints, self.method, self.bins, self.plot)
        return fingerprint(
            self.path.absolute(), status and (status.st_size, status.st_mtime_ns), settings
        )


@dataclass(frozen=True)
class FileResult:
    """A file's traces, or why it has none."""

    path: Path
    traces: tuple[TraceSummary, ...]
    error: TrapcardError | None = None


def decompositions(
    job: TraceJob, only: int | None = None
) -> Iterator[tuple[Trace, Array, Decomposition]]:
    """Each trace of a file, or `only` one, with its signal and what was found in that."""
    if isinstance(job.content, InputError):
        raise job.content
    traces = traces_in(read_tables(job.path, job.content), job.hints)
    for trace in traces if only is None else traces[only : only + 1]:
        signal = signal_of(trace, job.transfer)
        yield trace, signal, find_defects(trace.t, signal, job.method, job.bins)


def analyse_file(job: TraceJob) -> tuple[list[TraceSummary], dict[Path, bytes]]:
    """The summary of each trace in one file, and the pictures that were asked for."""
    summaries, pictures = [], {}
    for k, (trace, signal, found) in enumerate(decompositions(job)):
        summaries.append(summarise(trace, signal, found, job.transfer))
        if job.plot:
            from trapcard.report.drawing import draw
            from trapcard.report.trace_chart import trace_chart

            path = job.plot.with_stem(job.plot.stem + (f"-{k + 1}" if trace.column else ""))
            pictures[path] = draw(trace_chart(trace, signal, found, job.unit), "png")
    return summaries, pictures


def _work(job: TraceJob) -> dict[str, Any]:
    try:
        summaries, pictures = analyse_file(job)
    except TrapcardError as error:
        return {"error": [error.cause, error.remedy, str(error.file or job.path), error.line]}
    except (ArithmeticError, ValueError) as error:  # one odd trace must not end a campaign
        return {"error": [f"could not be analysed ({error})", "Please report it.", str(job.path)]}
    return {"traces": [asdict(summary) for summary in summaries], "pictures": pictures}


def _save_pictures(result: dict[str, Any]) -> dict[str, Any]:
    for path, picture in result.pop("pictures", {}).items():
        write_bytes(path, picture)
    return result


def analyse_files(jobs: Sequence[TraceJob], batch: Batch) -> Iterator[FileResult]:
    """Each file's result, in order."""
    adapter, keys = TypeAdapter(tuple[TraceSummary, ...]), [job.key() for job in jobs]
    results = batch.run("traces", _work, lambda k: jobs[k].packed(), keys, _save_pictures)
    for result, job in zip(results, jobs, strict=True):
        if isinstance(result, Lost):
            result = {"error": [result.cause, "Give the workers more memory.", job.path]}
        error = InputError(*result["error"]) if "error" in result else None
        yield FileResult(job.path, adapter.validate_python(result.get("traces", ())), error)
