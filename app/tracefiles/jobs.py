"""The analysis of one trace file as a job, and of many in a batch."""

import base64
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from trapcard.batch.executors import Lost
from trapcard.batch.journal import Batch, fingerprint
from trapcard.common.arrays import Array
from trapcard.common.errors import InputError, TrapcardError
from trapcard.common.files import read_bytes
from trapcard.extraction.traces.analysis import Method, find_defects
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.results import Decomposition
from trapcard.extraction.traces.summary import TraceSummary, signal_of, summarise
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.traces import traces_in
from trapcard.measurements.types import Trace


@dataclass(frozen=True)
class DecomposedTrace:
    """A trace, the `signal` in `unit` that was made of it, and what was `found` in that."""

    trace: Trace
    signal: Array
    unit: str
    found: Decomposition


@dataclass(frozen=True)
class Picture:
    """Where a trace's picture goes, and what draws it. `draw` must pickle, as workers call it."""

    path: Path
    draw: Callable[[DecomposedTrace], bytes]


@dataclass(frozen=True)
class TraceJob:
    """One file, and how to analyse it.

    A worker may not see the file, so it gets the `content`, or the error that reading it gave.
    """

    path: Path
    transfer: Transfer | None = None
    hints: Hints = field(default_factory=Hints)
    method: Method = "markov"
    bins: int = 100
    picture: Picture | None = None
    content: bytes | InputError | None = field(default=None, repr=False)
    stressed: bool = True

    def with_content(self) -> "TraceJob":
        """The job as a worker needs it."""
        try:
            return replace(self, content=read_bytes(self.path))
        except InputError as error:
            return replace(self, content=error)

    def file_bytes(self) -> bytes:
        """The file's content, which is read only if the job does not hold it."""
        if isinstance(self.content, InputError):
            raise self.content
        return read_bytes(self.path) if self.content is None else self.content

    def key(self) -> str:
        """Changes whenever the result could."""
        status = self.path.stat() if self.path.is_file() else None
        file = (self.path.absolute(), status and (status.st_size, status.st_mtime_ns))
        curve = self.transfer and (
            self.transfer.vg[[0, -1]].tolist(),
            float(self.transfer.id.sum()),
        )
        picture = self.picture and self.picture.path
        return fingerprint(file, curve, self.hints, self.method, self.bins, picture, self.stressed)


@dataclass(frozen=True)
class FileResult:
    """A file's traces and the digest of its content, or why it has no traces.

    `pictures` holds those that were asked for, by their file names.
    """

    path: Path
    traces: tuple[TraceSummary, ...]
    sha256: str = ""
    error: TrapcardError | None = None
    pictures: Mapping[str, bytes] = field(default_factory=dict, repr=False)


def decompose_file(job: TraceJob, only: int | None = None) -> Iterator[DecomposedTrace]:
    """Each trace of a file, or `only` the one at that index."""
    traces = traces_in(read_tables(job.path, job.file_bytes(), compiled=True), job.hints)
    for trace in traces if only is None else traces[only : only + 1]:
        signal = signal_of(trace, job.transfer)
        found = find_defects(trace.t, signal, job.method, job.bins, stressed=job.stressed)
        yield DecomposedTrace(trace, signal, "V" if job.transfer else "A", found)


def analyse_file(job: TraceJob) -> tuple[list[TraceSummary], dict[Path, bytes]]:
    """The summary of each trace in one file, and the pictures that were asked for."""
    summaries, pictures = [], {}
    for number, own in enumerate(decompose_file(job), 1):
        summaries.append(summarise(own.trace, own.signal, own.found, job.transfer))
        if picture := job.picture:
            suffix = f"-{number}" if own.trace.column else ""
            pictures[picture.path.with_stem(picture.path.stem + suffix)] = picture.draw(own)
    return summaries, pictures


def _work(job: TraceJob) -> dict[str, Any]:
    """What a worker does. Its result is JSON, so that the journal can hold it, pictures and all."""
    try:
        summaries, pictures = analyse_file(job)
    except TrapcardError as error:
        return {"error": [error.cause, error.remedy, str(error.file or job.path), error.line]}
    except (ArithmeticError, ValueError) as error:  # one odd trace must not end a campaign
        return {"error": [f"could not be analysed ({error})", "Please report it.", str(job.path)]}
    return {
        "traces": [asdict(summary) for summary in summaries],
        "sha256": hashlib.sha256(job.file_bytes()).hexdigest(),
        "pictures": {path.name: base64.b64encode(png).decode() for path, png in pictures.items()},
    }


def analyse_files(jobs: Sequence[TraceJob], batch: Batch) -> Iterator[tuple[TraceJob, FileResult]]:
    """Each job with its result, in order.

    A job comes back with the file's content, unless the journal had its result. Whoever keeps it
    can look at the samples again without reading the file again.
    """
    under_way: dict[int, TraceJob] = {}

    def send(index: int) -> TraceJob:
        under_way[index] = jobs[index].with_content()
        return under_way[index]

    adapter, keys = TypeAdapter(tuple[TraceSummary, ...]), [job.key() for job in jobs]
    for index, result in enumerate(batch.run("traces", _work, send, keys)):
        job = under_way.pop(index, jobs[index])
        if isinstance(result, Lost):
            result = {"error": [result.cause, "Give the workers more memory.", job.path]}
        if "error" in result:
            yield job, FileResult(job.path, (), error=InputError(*result["error"]))
        else:
            traces = adapter.validate_python(result["traces"])
            drawn = result.get("pictures", {})
            pictures = {name: base64.b64decode(png) for name, png in drawn.items()}
            yield job, FileResult(job.path, traces, result["sha256"], pictures=pictures)
