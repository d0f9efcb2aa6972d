"""Finds the defects of many trace files."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from trapcard.batch.executors import Lost, executor_for
from trapcard.batch.journal import Batch, fingerprint, journal_for
from trapcard.common.arrays import Array
from trapcard.common.errors import InputError, TrapcardError
from trapcard.common.files import read_bytes, replacing, write_bytes
from trapcard.common.notebook import Summarised
from trapcard.common.spreadsheet import cell
from trapcard.extraction.traces.analysis import (
    DefectRow,
    Method,
    TraceSummary,
    find_defects,
    signal_of,
    summarise,
)
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.results import Decomposition
from trapcard.measurements.columns import Hints
from trapcard.measurements.sweeps import read_sweep
from trapcard.measurements.traces import read_traces
from trapcard.measurements.types import Trace, linear_curve

_DEFECT_FIELDS = [item.name for item in fields(DefectRow)]
_TRACE_FIELDS = ["samples", "start", "end", "noise_i", "limit_i", "limit_eta", "smooth", "smooth_i"]
_TRACE_FIELDS += ["hum", "notes"]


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
    traces = read_traces(job.path, job.hints, job.content)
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


class DefectTables:
    """Writes a row per defect, and a row per trace."""

    def __init__(self, defects: Any, traces: Any) -> None:
        self._defects, self._traces = defects, traces
        defects.writerow(["file", *_DEFECT_FIELDS, "limit_i", "limit_eta", "column"])
        traces.writerow(["file", "column", "bti", "rtn", *_TRACE_FIELDS, "error"])

    def add(self, name: str, result: FileResult) -> None:
        """Add one file under a name."""
        if result.error:
            blanks = [None] * (3 + len(_TRACE_FIELDS))
            self._traces.writerow(map(cell, [name, *blanks, result.error.cause]))
        for trace in result.traces:
            for defect in trace.defects:
                own = (getattr(defect, key) for key in _DEFECT_FIELDS)
                self._defects.writerow(
                    map(cell, [name, *own, trace.limit_i, trace.limit_eta, trace.column])
                )
            counts = (sum(d.kind == kind for d in trace.defects) for kind in ("bti", "rtn"))
            own = (getattr(trace, key) for key in _TRACE_FIELDS)
            self._traces.writerow(map(cell, [name, trace.column, *counts, *own, None]))


def table_paths(output: Path) -> tuple[Path, Path]:
    """The table of defects, and that of traces beside it."""
    return output, output.with_name(f"{output.stem}.traces.csv")


@contextmanager
def defect_tables(output: Path) -> Iterator[DefectTables]:
    """Both tables. They replace the old ones only if the block ends without error."""
    with ExitStack() as stack:
        writers = []
        for path in table_paths(output):
            scratch = stack.enter_context(replacing(path))
            stream = scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace")
            writers.append(csv.writer(stack.enter_context(stream)))
        yield DefectTables(*writers)


@dataclass
class TraceReport(Summarised):
    """The totals of a batch. `smooth` and `failed` list files; `notes` counts each remark."""

    files: tuple[Path, ...]
    traces: int = 0
    bti: int = 0
    rtn: int = 0
    smooth: list[str] = field(default_factory=list)
    failed: list[dict[str, str]] = field(default_factory=list)
    notes: dict[str, int] = field(default_factory=dict)

    def count(self, result: FileResult) -> None:
        """Add a file to the totals."""
        if result.error:
            self.failed.append({"file": str(result.path), "error": str(result.error)})
        for trace in result.traces:
            self.traces += 1
            self.bti += sum(defect.kind == "bti" for defect in trace.defects)
            self.rtn += sum(defect.kind == "rtn" for defect in trace.defects)
            self.smooth += [f"{result.path} {trace.column}".strip()] if trace.smooth else []
            for note in trace.notes:
                self.notes[note] = self.notes.get(note, 0) + 1


def read_transfer(
    path: Path | str, hints: Hints | None = None, vd: float | None = None
) -> Transfer:
    """A file's transfer curve at the drain bias `vd`, or else at its lowest."""
    curves = read_sweep(path, hints).curves
    if vd is not None and not math.isnan(curves[0].held):
        curves = tuple(c for c in curves if abs(c.held - abs(vd)) < 0.03 * abs(vd))
        if not curves:
            raise InputError(f"has no curve at Vd = {vd:g} V", "Give the traces' own bias.", path)
    return Transfer.from_curve(linear_curve(curves))


def analyse_traces(
    files: Iterable[Path | str],
    output: Path | str,
    *,
    gm: float | None = None,
    transfer: Path | str | None = None,
    hints: Hints | None = None,
    method: Method = "markov",
    bins: int = 100,
    jobs: int | None = None,
    scheduler: str | None = None,
    plot: bool = False,
    show_progress: bool = False,
) -> TraceReport:
    """Write the defects of trace files to a CSV file, and a row per trace beside it.

    `gm` (S) or a `transfer` file turn steps of current into eta. Files that fail are listed; it is
    an error only if all do. After an interrupt, the same call goes on where it stopped.
    The work goes to `jobs` local processes, or to the workers of a Dask `scheduler`.
    """
    output, paths = Path(output), list(dict.fromkeys(map(Path, files)))
    if gm is not None and (transfer is not None or gm == 0):
        raise InputError("eta needs either a transfer curve or a non-zero gm", "Give one of them.")
    inputs = {path.resolve() for path in (*paths, *([Path(transfer)] if transfer else []))}
    if output.is_dir() or inputs & {path.resolve() for path in table_paths(output)}:
        raise InputError("is a folder or one of the inputs", "Choose another output file.", output)
    curve = (
        read_transfer(transfer, None, hints.vd if hints else None)
        if transfer
        else Transfer.from_gm(gm)
        if gm
        else None
    )
    folder = output.with_name(f"{output.stem}-plots")
    wanted = [
        TraceJob(
            path,
            curve,
            hints or Hints(),
            method,
            bins,
            folder / f"{k}-{path.stem[:80]}.png" if plot else None,
        )
        for k, path in enumerate(paths, 1)
    ]
    report = TraceReport(table_paths(output) + (folder,) * plot)
    first_error = None
    with (
        executor_for(jobs, scheduler) as executor,
        journal_for(output) as journal,
        defect_tables(output) as tables,
    ):
        for result in analyse_files(wanted, Batch(executor, journal, show_progress)):
            tables.add(str(result.path), result)
            report.count(result)
            first_error = first_error or result.error
        if not report.traces:
            raise first_error or InputError("no trace files were given", "Give some.")
    return report
