"""How a file is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from trapcard.common.errors import InputError
from trapcard.common.notebook import Summarised
from trapcard.common.records import plain
from trapcard.measurements.columns import Hints, role_of
from trapcard.measurements.readers import read_tables
from trapcard.measurements.spectra import read_spectra
from trapcard.measurements.sweeps import read_sweeps
from trapcard.measurements.traces import name_columns, read_traces

Kind = Literal["sweep", "spectrum", "trace"]


@dataclass(frozen=True)
class Inspection(Summarised):
    """A file's format, columns and curves. If it has no meaning as it is, `problem` says why.

    Curves are in SI units with n-type signs. `stated` is what the file says of its device.
    """

    file: str
    format: str
    kind: Kind | None
    rows: int
    columns: list[dict[str, str | None]]
    stated: dict[str, float]
    polarity: str | None
    curves: list[dict[str, Any]]
    notes: list[str]
    problem: str | None


def _describe(
    path: Path, kind: Kind, hints: Hints
) -> tuple[str | None, list[dict[str, Any]], list[str]]:
    def ends(values: Any) -> Any:
        return plain([values.min(), values.max()])

    if kind == "sweep":
        sweeps = read_sweeps(path, hints)
        curves = [
            {"part": s.part, "swept": c.swept, "points": len(c.id), c.swept: ends(c.x)}
            | {"vd" if c.swept == "vg" else "vg": plain(c.held), "vb": c.vb, "id": ends(c.id)}
            for s in sweeps
            for c in s.curves
        ]
        return (
            sweeps[0].polarity,
            curves,
            [f"{s.part} {note}".strip() for s in sweeps for note in s.notes],
        )
    if kind == "spectrum":
        spectra = read_spectra(path, hints)
        curves = [
            {
                "points": len(s.f),
                "f": ends(s.f),
                s.kind: ends(s.psd),
                "vg": plain(s.vg),
                "vd": plain(s.vd),
            }
            for s in spectra
        ]
        return None, curves, list(spectra[0].notes)
    traces = read_traces(path, hints)
    curves = [
        {"part": t.column, "points": len(t.t), "t": ends(t.t), "id": ends(t.id)} for t in traces
    ]
    return None, curves, list(traces[0].notes)


def inspect_file(path: Path | str, hints: Hints | None = None) -> Inspection:
    """Read a file as every other command would. It is an error only if it holds no table."""
    path, hints = Path(path), hints or Hints()
    tables = read_tables(path)
    table = tables[0]
    meanings = [(column, *role_of(column, hints)) for column in table.columns]
    varying = {role for column, role, _ in meanings if len(set(column.values[:2000].tolist())) > 3}
    kinds: list[Kind] = ["sweep"] if varying & {"vg", "vd"} else ["trace", "sweep"]
    kinds = ["spectrum"] if "f" in varying else kinds
    if not any(role for _, role, _ in meanings):
        kinds = [
            "spectrum" if name_columns(table, hints, "f").columns[0].header == "f" else "trace"
        ]
    columns = [
        {"header": column.header, "quantity": role, "unit": unit or None}
        for column, role, unit in meanings
    ]
    common = (sum(len(t.lines) for t in tables), columns, dict(table.stated))
    problems = []
    for kind in kinds:
        try:
            return Inspection(
                str(path), table.format, kind, *common, *_describe(path, kind, hints), None
            )
        except InputError as error:
            problems.append(
                f"{error.cause}. {error.remedy}" + (f" (line {error.line})" if error.line else "")
            )
    return Inspection(
        str(path), table.format, None, *common, None, [], list(table.notes), problems[0]
    )
