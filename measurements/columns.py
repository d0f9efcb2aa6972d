"""The quantities of a table whose columns have their roles, in SI units."""

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import InputError
from trapcard.measurements.column_names import ROLES, key_of, meaning_of
from trapcard.measurements.column_units import conversion, per_width
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import CURVE, OVERFLOW, Column, RawTable
from trapcard.measurements.roles.candidates import UNEXPLAINED


def columns_of(table: RawTable, role: str) -> list[Column]:
    """All that have a role. Several currents or densities are several devices."""
    return [column for column in table.columns if column.role == role]


def locate(table: RawTable, role: str, hints: Hints) -> Column | None:
    """The one column that holds a quantity."""
    if len(found := columns_of(table, role)) > 1:
        one, other = (column.header for column in found[:2])
        ways = (hints.spelled("columns", header, role) for header in (one, other))
        raise table.error(
            f"both {one!r} and {other!r} could be {role}", f"Give {' or '.join(ways)}."
        )
    return found[0] if found else None


def find(table: RawTable, role: str, hints: Hints) -> Array | None:
    """A quantity in SI units, NaN where it is missing or overflowed; None if no column holds it."""
    column = locate(table, role, hints)
    return values_of(table, column, hints) if column else None


def values_of(table: RawTable, column: Column, hints: Hints, si: str | None = None) -> Array:
    """A column in its role's unit, or in `si`. It is NaN where it is missing or overflowed."""
    if column.bad:
        cause = f"{column.bad[1][:40]!r} in column {column.header!r} is not a number"
        raise InputError(cause, "Correct or empty the cell.", table.path, column.bad[0])
    si = ROLES[column.role or "sample"][0] if si is None else si
    if not (convert := conversion(column.unit, si)):
        cause = f"the unit of column {column.header!r} is not a multiple of {si}"
        if per_width(column.unit):
            raise table.error(f"{cause}, but per gate width", f"Give {hints.spelled('w')}.")
        unit = si.replace("X", "V").replace("2", "^2")
        raise table.error(
            cause, f"Give its unit, as in {hints.spelled('units', unit, column.role)}."
        )
    values = column.values
    if not max(-values.min(initial=0.0), values.max(initial=0.0)) < OVERFLOW:
        values = np.where(np.abs(values) < OVERFLOW, values, np.nan)
    return convert(values)


def require(table: RawTable, role: str, hints: Hints) -> Array:
    """As `find`, but a missing column is an error."""
    values = find(table, role, hints)
    if values is None:
        raise missing(table, role, hints)
    return values


def missing(table: RawTable, role: str, hints: Hints, besides: str = "") -> InputError:
    """The error for an absent column. The remedy names the likeliest, and a hint `besides`."""
    own = [column for column in table.columns if column.header != CURVE]
    present = ", ".join(repr(column.header[:30]) for column in own[:12])
    cause = f"has no column for {role} (it has {present})"
    named = [column for column in own if meaning_of(column.name).role == role]
    free = [c for c in own if not (c.role or c.bad or meaning_of(c.header).is_excluded)]
    free = [column for column in free if not np.isnan(column.values).all()]
    if named and np.isnan(named[0].values).all():
        return table.error(f"its column {named[0].header!r} is empty", "Export it again.")
    remedy = "Add one"
    if likeliest := next(iter(named), None) or max(free, key=_is_unexplained, default=None):
        remedy = f"Name it, as in {hints.spelled('columns', likeliest.header, role)}"
    if named and "outranks" in meaning_of(named[0].header).reason:
        cause += f": {named[0].header!r} is not a multiple of {ROLES[role][0]}"
        remedy += f" with {hints.spelled('units', ROLES[role][0], role)}"
    return table.error(cause, f"{remedy}{besides and f', or give {hints.spelled(besides)}'}.")


def _is_unexplained(column: Column) -> bool:
    return column.reason == UNEXPLAINED


def bias(table: RawTable, role: str, hints: Hints, default: float) -> Array:
    """A terminal voltage per row: from its column, else from the hints, else the default."""
    values, hinted = find(table, role, hints), getattr(hints, role)
    if values is None:
        default = table.biases.get(role, table.biases.get(f"{role}s", default))
        return np.full(len(table.lines), default if hinted is None else hinted)
    if hinted is not None and not _holds(values, hinted):
        held = ", ".join(f"{v:g}" for v in np.unique(values.round(5))[:6])
        cause = f"{role} is given as {hinted:g} V, but the file's column holds {held} V"
        raise table.error(cause, f"Correct {hints.spelled(role)}, or leave it out.")
    return values


def _holds(values: Array, voltage: float) -> bool:
    return bool(np.isclose(np.abs(values), abs(voltage), 0.02, 1e-5).any())


def bias_notes(table: RawTable, hints: Hints) -> list[str]:
    """Where the header states one voltage, and a column holds others."""
    return [
        f"states {name} = {stated:g}, but its column holds other voltages, which are used"
        for name, stated in table.biases.items()
        if (values := find(table, name[:2], hints)) is not None and not _holds(values, stated)
    ]


def terminals(table: RawTable, hints: Hints) -> tuple[Array, Array, Array]:
    """The gate, drain and body voltages from the source. The first two are NaN if unknown."""
    vs, voltages = bias(table, "vs", hints, 0.0), []
    for role in ("vg", "vd", "vb"):
        values, column = bias(table, role, hints, np.nan), locate(table, role, hints)
        name = key_of(column.header)[:3] if column else ""
        # Vgs already counts from the source; Vsb counts the other way.
        relative = name in {f"{role}s", f"vs{role[1]}"} or (
            not column and f"{role}s" in table.biases
        )
        voltages.append((-values if name == "vsb" else values) if relative else values - vs)
    return (
        voltages[0],
        voltages[1],
        np.zeros(len(vs)) if np.isnan(voltages[2]).all() else voltages[2],
    )


def curve_numbers(table: RawTable) -> Array | None:
    """That of each row, if the table was stacked from several curves."""
    return next((column.values for column in table.columns if column.header == CURVE), None)


def left_out(table: RawTable, kept: Mask) -> list[str]:
    """A note on the rows that have no usable value."""
    if kept.all():
        return []
    flagged = sum(column.flagged for column in table.columns)
    kinds = "flagged, empty or overflowed" if flagged else "empty or overflowed"
    return [f"{np.sum(~kept)} {kinds} rows left out, first on line {table.lines[np.argmin(kept)]}"]
