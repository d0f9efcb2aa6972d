"""Which column holds which quantity, and in what unit."""

import re

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import InputError
from trapcard.measurements.column_units import conversion
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import Column, RawTable

#: Each quantity's SI unit and usual names, compared without case, spaces or underscores.
ROLES = {
    "vg": ("V", "vg vgs vsg vgate gatev gatevoltage vg1 vwl"),
    "vd": ("V", "vd vds vsd vdrain drainv drainvoltage vbl"),
    "vb": ("V", "vb vbs vsb vsub vbulk vbody bulkv bodyv subv bulkvoltage bodyvoltage"),
    "vs": ("V", "vs vsource sourcev sourcevoltage vsl"),
    "id": ("A", "id ids isd idrain draini draincurrent current i ibl"),
    "ig": ("A", "ig igs igate gatei gatecurrent iwl"),
    "sid_id2": ("", "sid/id2 sid/id^2 sid/id² sid/ids2 sid/ids^2 sidid2 sidnorm"),
    "t": ("s", "t time times trelax trec elapsed timestamp"),
    "sample": ("", "sample samples index"),
    "f": ("Hz", "f freq frequency hz"),
    "sid": ("A2/Hz", "sid sids si"),
    "svg": ("V2/Hz", "svg svgs"),
    "psd": ("X2/Hz", "psd s sv noise spectrum density"),
    "gm": ("S", "gm transconductance"),
    "kf": ("V2", "kf kfvg svg1hz"),
    "stress_time": (
        "s",
        "cumulativestresstime totalstresstime accumulatedstresstime cumstresstime stresstime "
        "tstress tstr timestress stressduration cumulativetime cumtime tcum",
    ),
    "dvt": ("V", "dvt dvth δvt δvth deltavt deltavth vtshift vthshift thresholdshift dvtlin"),
    "vt": ("V", "vt vth vtlin vthlin thresholdvoltage"),
    "dbeta": ("", "dbeta δβ δbeta deltabeta dbeta/beta dbeta/beta0 δβ/β δβ/β0 gainloss"),
}

#: Columns of numbers that are never a device's own signal.
_IGNORED = {
    "ib",
    "is",
    "isl",
    "sourcei",
    "bulki",
    "temp",
    "temperature",
    "curvenumber",
    "no",
    "n",
    "",
}
#: Instruments write about 9.9e37 or more for an overflow.
_OVERFLOW = 1e30


def _key(name: str) -> str:
    return re.sub(r"[\s_|.-]", "", name).lower().replace("\N{INCREMENT}", "δ")


def _match(column: Column, role: str) -> tuple[int, str] | None:
    """How well a column's name fits a role (0 is best), and its unit."""
    si, names = ROLES[role]
    name, unit = column.name_and_unit
    readings = [(name, unit)]
    if "/id" in _key(column.header):  # a ratio, and no unit
        readings = [(re.split(r"[(\[]", column.header)[0], "")]
    if re.search("/(beta|β)0?$", _key(column.header)):
        readings = [(column.header, "")]
    if parts := re.fullmatch(r"(.+)[_ ](\w+?(?:[/_]hz)?)", column.header, re.IGNORECASE):
        unit = parts[2].replace("_", "/")
        readings += [(parts[1], unit)] if conversion(unit, si) else []
    known = names.split()
    return next(((known.index(_key(n)), u) for n, u in readings if _key(n) in known), None)


def locate(table: RawTable, role: str, hints: Hints) -> tuple[Column, str] | None:
    """The column that holds a quantity, and its unit."""
    if role in hints.columns:
        wanted = _key(hints.columns[role])
        named = [c for c in table.columns if wanted in {_key(c.header), _key(c.name_and_unit[0])}]
        if not named:
            raise missing(table, repr(hints.columns[role]))
        found = [((0, c.name_and_unit[1]), c) for c in named]
    else:
        found = [
            (fit, c)
            for c in table.columns
            if (fit := _match(c, role)) and (c.bad or not np.isnan(c.values).all())
        ]
    if not found:
        return None
    found.sort(key=lambda item: item[0][0])
    (rank, unit), column = found[0]
    if len(found) > 1 and found[1][0][0] == rank:
        cause = f"both {column.header!r} and {found[1][1].header!r} could be {role}"
        raise table.error(cause, "Rename one, or name the right one under `columns` in the study.")
    return column, unit


def find(table: RawTable, role: str, hints: Hints) -> Array | None:
    """A quantity in SI units, NaN where it is missing or overflowed; None if no column holds it."""
    located = locate(table, role, hints)
    return values_of(table, located[0], ROLES[role][0], located[1]) if located else None


def role_of(column: Column, hints: Hints) -> tuple[str | None, str]:
    """The quantity that a column's name means, if any, and its unit."""
    for role in ROLES:
        if _key(hints.columns.get(role, "\0")) == _key(column.header):
            return role, column.name_and_unit[1]
        if fit := _match(column, role):
            return role, fit[1]
    return None, column.name_and_unit[1]


def values_of(table: RawTable, column: Column, si: str, unit: str | None = None) -> Array:
    """A column in the unit `si`, NaN where it is missing or overflowed."""
    if column.bad:
        cause = f"{column.bad[1][:40]!r} in column {column.header!r} is not a number"
        raise InputError(cause, "Correct or empty the cell.", table.path, column.bad[0])
    convert = conversion(column.name_and_unit[1] if unit is None else unit, si)
    if convert is None:
        cause = f"the unit of column {column.header!r} is not a multiple of {si}"
        raise table.error(cause, "Correct the header.")
    return convert(np.where(np.abs(column.values) < _OVERFLOW, column.values, np.nan))


def unclaimed(table: RawTable, hints: Hints) -> list[Column]:
    """The columns of numbers whose names mean nothing known."""
    mapped = {_key(name) for name in hints.columns.values()}
    return [
        column
        for column in table.columns
        if not (column.bad or np.isnan(column.values).all() or _key(column.header) in mapped)
        and not any(_match(column, role) for role in ROLES)
        and _key(column.name_and_unit[0]) not in _IGNORED
    ]


def require(table: RawTable, role: str, hints: Hints) -> Array:
    """As `find`, but a missing column is an error."""
    values = find(table, role, hints)
    if values is None:
        raise missing(table, role)
    return values


def missing(table: RawTable, what: str) -> InputError:
    """The error for an absent column."""
    present = ", ".join(repr(column.header[:30]) for column in table.columns[:12])
    remedy = 'Rename a column, or map it in the study, as in columns = { id = "I2" }.'
    return table.error(f"has no column for {what} (it has {present})", remedy)


def bias(table: RawTable, role: str, hints: Hints, default: float) -> Array:
    """A terminal voltage per row: from its column, else from the hints, else the default."""
    values, hinted = find(table, role, hints), getattr(hints, role)
    if values is None:
        default = table.biases.get(role, table.biases.get(f"{role}s", default))
        return np.full(len(table.lines), default if hinted is None else hinted)
    if hinted is not None and not np.isclose(np.abs(values), abs(hinted), 0.02, 1e-5).any():
        held = ", ".join(f"{v:g}" for v in np.unique(values.round(5))[:6])
        cause = f"{role} is given as {hinted:g} V, but the file's column holds {held} V"
        raise table.error(cause, f"Correct {role}, or leave it out.")
    return values


def terminals(table: RawTable, hints: Hints) -> tuple[Array, Array, Array]:
    """The gate, drain and body voltages from the source. The first two are NaN if unknown."""
    vs, voltages = bias(table, "vs", hints, 0.0), []
    for role in ("vg", "vd", "vb"):
        values, located = bias(table, role, hints, np.nan), locate(table, role, hints)
        name = _key(located[0].header)[:3] if located else ""
        # Vgs already counts from the source; Vsb counts the other way.
        relative = name in {f"{role}s", f"vs{role[1]}"} or (
            not located and f"{role}s" in table.biases
        )
        voltages.append((-values if name == "vsb" else values) if relative else values - vs)
    return (
        voltages[0],
        voltages[1],
        np.zeros(len(vs)) if np.isnan(voltages[2]).all() else voltages[2],
    )


def left_out(table: RawTable, kept: Mask) -> list[str]:
    """A note on the rows that have no usable value."""
    if kept.all():
        return []
    flagged = sum(column.flagged for column in table.columns)
    kinds = "flagged, empty or overflowed" if flagged else "empty or overflowed"
    return [f"{np.sum(~kept)} {kinds} rows left out, first on line {table.lines[np.argmin(kept)]}"]
