"""Finds the defects of many trace files."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from trapcard.batch.executors import executor_for
from trapcard.batch.journal import Batch, journal_for
from trapcard.common.errors import InputError
from trapcard.common.notebook import Summarised
from trapcard.extraction.traces.analysis import (
    Method,
)
from trapcard.extraction.traces.conversion import Transfer
from trapcard.measurements.columns import Hints
from trapcard.tracefiles.jobs import FileResult, TraceJob, analyse_files
from trapcard.tracefiles.tables import defect_tables, table_paths
from trapcard.tracefiles.transfer import read_transfer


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
