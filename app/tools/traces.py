"""Finds the defects of many trace files."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

from trapcard.batch.journal import journal_for
from trapcard.batch.workers import Workers
from trapcard.common.errors import InputError
from trapcard.common.notebook import Summarised
from trapcard.common.output_folder import OutputFolder, output_folder
from trapcard.extraction.spectroscopy.tracked import MIN_CYCLES, TrackedCycles, track_defects
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.summary import TraceSummary
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.transfer import transfer_curve_in
from trapcard.tracefiles.jobs import DecomposedTrace, FileResult, Picture, TraceJob, analyse_files
from trapcard.tracefiles.tables import defect_tables, defects_group, table_paths
from trapcard.tracefiles.tracked_table import TrackedRow, tracked_csv, tracked_path

MapDrawer: TypeAlias = Callable[[TrackedCycles], bytes]

#: A picture's name holds this much of its file's, to stay within any file system's limit.
_MAX_STEM = 80


@dataclass
class TraceReport(Summarised):
    """The totals of a batch.

    `smooth` and `failed` list files, `notes` counts each remark, and `doubts` names each trace that
    fits poorly or holds a trap that could not be decoded. `tracked` is the number of defects that
    repeat, if the files are cycles on one device.
    """

    files: tuple[Path, ...]
    traces: int = 0
    bti: int = 0
    rtn: int = 0
    smooth: list[str] = field(default_factory=list)
    failed: list[dict[str, str]] = field(default_factory=list)
    notes: dict[str, int] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    tracked: int | None = None

    def count(self, result: FileResult) -> None:
        """Add a file to the totals."""
        if result.error:
            self.failed.append({"file": str(result.path), "error": str(result.error)})
        for trace in result.traces:
            self.traces += 1
            self.bti += sum(defect.kind == "bti" for defect in trace.defects)
            self.rtn += sum(defect.kind == "rtn" for defect in trace.defects)
            name = f"{result.path} {trace.column}".strip()
            self.smooth += [name] if trace.smooth else []
            self.doubts += [f"{name}: {doubt}" for doubt in trace.doubts]
            for note in trace.notes:
                self.notes[note] = self.notes.get(note, 0) + 1


def choose_transfer(
    gm: float | None, file: Path | None, hints: Hints, vd: float | None
) -> Transfer | None:
    """What turns steps of current into eta: a constant `gm` [S], a file's curve, or nothing."""
    if gm is not None and (file is not None or gm == 0):
        raise InputError("eta needs either a transfer curve or a non-zero gm", "Give one of them.")
    if file:
        return Transfer.from_curve(transfer_curve_in(read_tables(file), hints, vd))
    return Transfer.from_gm(gm) if gm else None


def refuse_overwriting(inputs: Iterable[Path], output: Path) -> None:
    """No table may replace a file that is read."""
    tables = {path.resolve() for path in (*table_paths(output), tracked_path(output))}
    if output.is_dir() or tables & {path.resolve() for path in inputs}:
        raise InputError("is a folder or one of the inputs", "Choose another output file.", output)


def _picture_folder(output: Path) -> Path:
    return output.with_name(f"{output.stem}-plots")


def with_pictures(
    jobs: Sequence[TraceJob], output: Path, draw: Callable[[DecomposedTrace], bytes]
) -> list[TraceJob]:
    """The same jobs, each of which also draws its traces into a folder beside `output`."""
    folder = _picture_folder(output)
    return [
        replace(job, picture=Picture(folder / f"{number}-{job.path.stem[:_MAX_STEM]}.png", draw))
        for number, job in enumerate(jobs, 1)
    ]


def tabulate_defects(
    jobs: Sequence[TraceJob],
    output: Path,
    workers: Workers,
    *,
    cycles: bool = False,
    draw_map: MapDrawer | None = None,
) -> TraceReport:
    """Run the jobs, and write the tables and pictures. It is an error only if every file fails.

    With `cycles`, the traces are recoveries of one device, whose defects are tracked through them.
    """
    kept: list[TraceSummary] = []
    report = TraceReport(table_paths(output))
    if any(job.picture for job in jobs):
        report.files += (_picture_folder(output),)
    first_error, group = None, defects_group(output.name)
    with output_folder(output.parent, group) as folder, journal_for(output) as journal:
        folder.protect(job.path for job in jobs)
        with (
            workers.start(journal) as batch,
            defect_tables(folder, output.name, asked_for=True) as tables,
        ):
            for _, result in analyse_files(jobs, batch):
                tables.add(str(result.path), result)
                for name, picture in result.pictures.items():
                    folder.add(group, f"{_picture_folder(output).name}/{name}", picture)
                report.count(result)
                kept += result.traces if cycles else ()
                first_error = first_error or result.error
        if not report.traces:
            raise first_error or InputError("no trace files were given", "Give some.")
        if cycles:
            _add_tracked(kept, output, folder, report, draw_map)
        folder.commit()
    return report


def _add_tracked(
    traces: Sequence[TraceSummary],
    output: Path,
    folder: OutputFolder,
    report: TraceReport,
    draw_map: MapDrawer | None,
) -> None:
    """Add the table of tracked defects, and their spectral map if there is a way to draw it."""
    usable, group = [trace for trace in traces if not trace.is_poor_fit], defects_group(output.name)
    tracked = track_defects(usable) if len(usable) >= MIN_CYCLES else None
    defects = tracked.defects if tracked else ()
    if tracked is None:
        report.doubts.append(
            f"nothing is tracked: that needs {MIN_CYCLES} cycles that fit well, and there are "
            f"{len(usable)}"
        )
    rows = (TrackedRow(number, defect, len(usable)) for number, defect in enumerate(defects, 1))
    folder.add(group, tracked_path(output).name, tracked_csv(rows), asked_for=True)
    report.tracked, report.files = len(defects), (*report.files, tracked_path(output))
    if tracked and defects and draw_map:
        folder.add(group, f"{_picture_folder(output).name}/spectral-map.png", draw_map(tracked))
