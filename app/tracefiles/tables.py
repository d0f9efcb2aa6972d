"""The CSV tables of a batch: a row per defect, and a row per trace."""

import csv
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from trapcard.common.output_folder import OutputFolder
from trapcard.common.spreadsheet import Precise, cell
from trapcard.extraction.traces.summary import DefectRow
from trapcard.tracefiles.jobs import FileResult

_DEFECT_FIELDS = [item.name for item in fields(DefectRow)]
_TRACE_FIELDS = ["samples", "start", "end", "noise_i", "limit_i", "limit_eta", "smooth", "smooth_i"]
_TRACE_FIELDS += ["hum", "notes"]
#: These may be the times of a clock, which need more digits than any other number.
_TIMES = {"time", "start", "end"}


def _field(row: object, key: str) -> object:
    value = getattr(row, key)
    return Precise(value) if key in _TIMES else value


class DefectTables:
    """Writes a row per defect, and a row per trace."""

    def __init__(self, defects: Any, traces: Any) -> None:
        self._defects, self._traces = defects, traces
        defects.writerow(["file", *_DEFECT_FIELDS, "limit_i", "limit_eta", "column"])
        traces.writerow(
            ["file", "column", "bti", "rtn", *_TRACE_FIELDS, "error", "misfit", "doubts"]
        )

    def add(self, name: str, result: FileResult) -> None:
        """Add one file under a name."""
        if result.error:
            blanks = [None] * (3 + len(_TRACE_FIELDS))
            self._traces.writerow(map(cell, [name, *blanks, result.error.cause, None, None]))
        for trace in result.traces:
            for defect in trace.defects:
                own = (_field(defect, key) for key in _DEFECT_FIELDS)
                self._defects.writerow(
                    map(cell, [name, *own, trace.limit_i, trace.limit_eta, trace.column])
                )
            counts = (sum(d.kind == kind for d in trace.defects) for kind in ("bti", "rtn"))
            own = (_field(trace, key) for key in _TRACE_FIELDS)
            row = [name, trace.column, *counts, *own, None, trace.misfit, trace.doubts]
            self._traces.writerow(map(cell, row))


def table_paths(output: Path) -> tuple[Path, Path]:
    """The table of defects, and that of traces beside it."""
    return output, output.with_name(f"{output.stem}.traces.csv")


def defects_group(name: str) -> str:
    """In an output folder, the group of the table `name`, the one beside it, and their pictures."""
    return f"defects {Path(name).stem}"


@contextmanager
def defect_tables(
    output: OutputFolder, name: str, *, asked_for: bool = False
) -> Iterator[DefectTables]:
    """Add the table of defects under `name`, and that of traces beside it."""
    with ExitStack() as stack:
        writers = []
        for path in table_paths(Path(name)):
            scratch = output.reserve(defects_group(name), path.name, asked_for=asked_for)
            stream = scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace")
            writers.append(csv.writer(stack.enter_context(stream)))
        yield DefectTables(*writers)
