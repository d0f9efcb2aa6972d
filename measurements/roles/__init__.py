"""Gives each column its role, from its name, its unit and its values together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

from trapcard.common.errors import nearest
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.roles.candidates import Candidate, Worksheet
from trapcard.measurements.roles.named import set_aside, take_given, take_named
from trapcard.measurements.roles.signals import complete_spectrum, complete_trace
from trapcard.measurements.roles.terminals import complete_sweep

#: What a table is read as. "levels" has a row for each bias or stress time, and only named columns.
TableKind: TypeAlias = Literal["sweep", "spectrum", "trace", "levels"]

_COMPLETING: dict[TableKind, Callable[[Worksheet], None]] = {
    "sweep": complete_sweep,
    "spectrum": complete_spectrum,
    "trace": complete_trace,
    "levels": lambda sheet: sheet.take_only("id", "A"),
}


def chosen_sheets(tables: Sequence[RawTable], hints: Hints) -> list[RawTable]:
    """All tables, or those of the sheet that the hints name or number."""
    if hints.sheet is None:
        return list(tables)
    names = list(dict.fromkeys(table.sheet for table in tables))
    by_number = {str(k): name for k, name in enumerate(names, 1)}
    wanted = (by_number | {name.lower(): name for name in names}).get(str(hints.sheet).lower())
    if wanted is None:
        remedy = (
            nearest(str(hints.sheet), names)
            if any(names)
            else f"Leave out {hints.spelled('sheet')}."
        )
        raise tables[0].error(f"has no sheet {hints.sheet!r}", remedy)
    return [table for table in tables if table.sheet == wanted]


def understand(table: RawTable, hints: Hints, kind: TableKind) -> RawTable:
    """The table with each column's role, unit and reason, and with the hints' size in its own."""
    if table.kind:
        return table
    sheet = Worksheet(table, hints, [Candidate(column) for column in table.columns])
    take_given(sheet)
    set_aside(sheet)
    take_named(sheet, kind)
    _COMPLETING[kind](sheet)
    given = {key: value for key in ("w", "l", "temperature") if (value := getattr(hints, key))}
    stated = {**table.stated, **given} if hints.given_in != "study" else table.stated
    columns = tuple(own.as_column(given.get("w", stated.get("w"))) for own in sheet.candidates)
    notes = [*sheet.notes, *_disagreements(table, hints)]
    return replace(table, columns=columns, stated=stated, kind=kind).noting(*notes)


def _disagreements(table: RawTable, hints: Hints) -> list[str]:
    """A study names those of sizes and temperatures itself."""
    stated = {name[:2]: value for name, value in table.biases.items()}
    stated |= table.stated if hints.given_in != "study" else {}
    return [
        f"states {name} = {own:g}, and the given {given:g} is used"
        for name, own in stated.items()
        if (given := getattr(hints, name)) is not None
        and abs(abs(given) - abs(own)) > 0.01 * abs(own)
    ]
