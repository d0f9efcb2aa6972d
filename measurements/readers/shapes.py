"""Gives every table one shape: a row for each point, and a table for each device."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array, Index, group_close
from trapcard.common.units import NUMBER, quantity
from trapcard.measurements.column_names import key_of, meaning_of, split_header
from trapcard.measurements.readers.table import CURVE, Column, RawTable

#: A bias in a header, as in ``Id (Vd = 50 mV)``. A bare V is that of an unknown terminal.
AT_BIAS = re.compile(
    r"(?<![A-Za-z])(V_?[gdb]s?(?=\s*[=:_ ])|V(?=\s*=))\s*[=:_ ]\s*"
    rf"({NUMBER}(?:,\d+)?\s*(?:[mu]?V)?)(?![\w.])",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(.+?)\s*\((\d+)\)")
_DEVICE = re.compile(r"(device|dut|die|chip|transistor)(id|name|no|number|#)?")
#: Columns that say which device a row is of: the names of each, and the unit of its values.
_CONDITIONS = {
    "w": ({"w", "width"}, "m"),
    "l": ({"l", "length"}, "m"),
    "temperature": ({"t", "temp", "temperature"}, "K"),
}
#: Values of such a column within this share are one condition.
_SAME_CONDITION = 0.02
#: Each device has at least this many rows, or the column is a reading that drifts.
_LEAST_ROWS = 5


def names_devices(header: str) -> bool:
    """Whether a column tells which device each row is of."""
    return bool(_DEVICE.fullmatch(key_of(header)))


def in_long_form(table: RawTable) -> list[RawTable]:
    """Stack the curves that stand side by side, and part the devices. Headers become unique."""
    tables = [_stacked(table)] if _is_labelled(table) else _by_repeated_axis(table)
    return [own for each in tables for own in _by_device(_with_unique_headers(each))]


def below_each_other(tables: Sequence[RawTable], are_curves: bool = True) -> RawTable:
    """One table of all their rows, in which the `CURVE` column tells them apart if `are_curves`."""
    by_header = [{own.header: own for own in _with_unique_headers(t).columns} for t in tables]
    counts, columns = [len(table.lines) for table in tables], []
    for header in dict.fromkeys(header for own in by_header for header in own):
        parts = [
            own.get(header) or Column(header, np.full(count, np.nan))
            for own, count in zip(by_header, counts, strict=True)
        ]
        bad = next((part.bad for part in parts if part.bad), None)
        values = np.concatenate([part.values for part in parts])
        columns.append(Column(header, values, bad, sum(part.flagged for part in parts)))
    if are_curves:
        columns = [column for column in columns if column.header != CURVE]
        columns.append(Column(CURVE, np.repeat(np.arange(len(tables), dtype=float), counts)))
    notes = tuple(dict.fromkeys(note for table in tables for note in table.notes))
    lines = np.concatenate([table.lines for table in tables])
    return replace(tables[0], columns=tuple(columns), lines=lines, notes=notes)


def _with_unique_headers(table: RawTable) -> RawTable:
    """The second ``Volt`` becomes ``Volt #2``."""
    seen, columns = Counter[str](), []
    for column in table.columns:
        seen[column.header] += 1
        count = seen[column.header]
        columns.append(replace(column, header=f"{column.header} #{count}") if count > 1 else column)
    return replace(table, columns=tuple(columns))


def _is_labelled(table: RawTable) -> bool:
    headers = [column.header for column in table.columns]
    numbers = {match[2] for header in headers if (match := _NUMBERED.fullmatch(header))}
    return bool(numbers) or any(map(AT_BIAS.search, headers))


def _stacked(table: RawTable) -> RawTable:
    """Families such as ``DrainI(1)``, ``DrainI(2)``, or ``Id (Vd=0.05)``, ``Id (Vd=1)``.

    A column with no label serves the curves after it, or all if it is the only one of its name.
    """
    groups: dict[object, list[Column]] = defaultdict(list)
    repeats = Counter(column.header for column in table.columns)
    shared, latest = list[Column](), dict[str, Column]()
    for column in table.columns:
        if match := _NUMBERED.fullmatch(column.header):
            groups[int(match[2])].append(replace(column, header=match[1]))
        elif biases := _biases_in(column.header):
            if biases not in groups:
                groups[biases] = [Column(name, np.full(len(table.lines), v)) for name, v in biases]
                groups[biases] += latest.values()
            groups[biases].append(replace(column, header=_without_biases(column.header)))
        elif repeats[column.header] > 1:
            latest[column.header] = column
        else:
            shared.append(column)
    return below_each_other([replace(table, columns=(*shared, *own)) for own in groups.values()])


def _biases_in(header: str) -> tuple[tuple[str, float], ...]:
    return tuple(
        (
            name.replace("_", "").lower(),
            quantity(value.replace(",", ".").lower().replace("v", "V"), "V"),
        )
        for name, value in AT_BIAS.findall(header)
    )


def _without_biases(header: str) -> str:
    rest = re.sub(r"[(\[][\s,;]*[)\]]|\bat\b|@", "", AT_BIAS.sub("", header)).strip(" _,;#")
    return rest if rest[:1].isalpha() or rest[:1] == "|" else f"value {rest}".strip()


def _by_repeated_axis(table: RawTable) -> list[RawTable]:
    """``Vg, Id, Vg, Id`` are two devices. With a bias in each group, they are curves of one."""
    roles = [meaning_of(column.header).role for column in table.columns]
    axis = next((role for role in roles if role in {"vg", "vd", "f", "t"}), None)
    starts = [k for k, role in enumerate(roles) if role == axis]
    if not axis or len(starts) < 2 or (size := starts[1] - starts[0]) < 2:
        return [table]
    starts = [start - min(starts[0], size - 1) * (len(roles) % size == 0) for start in starts]
    groups = [table.columns[start : start + size] for start in starts]
    meanings = [[meaning_of(column.header) for column in group] for group in groups]
    kinds = [[(own.role, own.dimension) for own in group] for group in meanings]
    has_channels = any(own.dimension == "V" and not own.role for own in meanings[0]) and size > 2
    if has_channels or any(own != kinds[0] for own in kinds):
        return [table]
    shared = table.columns[: starts[0]] + table.columns[starts[-1] + size :]
    if sum(own.role in {"vg", "vd", "vb"} for own in meanings[0]) > (axis in {"vg", "vd"}):
        units = [[(o.role, o.unit) for o in group] for group in meanings]
        if all(own == units[0] for own in units):
            renamed = (map(_renamed, group, groups[0]) for group in groups)
            return [below_each_other([replace(table, columns=(*shared, *own)) for own in renamed])]
    return [
        replace(table, columns=(*shared, *own), part=f"{table.part} {_label(own, k)}".strip())
        for k, own in enumerate(groups, 1)
    ]


def _renamed(column: Column, like: Column) -> Column:
    return replace(column, header=like.header)


def _label(group: Sequence[Column], number: int) -> str:
    return split_header(group[-1].header)[2] or f"group {number}"


def _condition(column: Column) -> tuple[str, Array] | None:
    """Which of w, l and temperature a column holds, and its values in SI units."""
    name, unit, _ = split_header(column.header)
    for key, (names, si) in _CONDITIONS.items():
        if key_of(name) in names and unit and not column.bad and np.isfinite(column.values).all():
            try:
                zero, one = (quantity(f"{number} {unit}", si) for number in (0, 1))
            except ValueError:
                return None
            return key, zero + (one - zero) * column.values
    return None


def _by_device(table: RawTable) -> list[RawTable]:
    """A table for each value in the columns of a device's name, size and temperature."""
    conditions = dict(filter(None, map(_condition, table.columns)))
    labels = [group_close(own, 0, _SAME_CONDITION) for own in conditions.values()]
    names = [own for own in table.columns if names_devices(own.header) and _counts(own.values)]
    labels += [np.unique(own.values, return_inverse=True)[1] for own in names]
    if not labels or not len(table.lines):
        return [table]
    device = np.unique(np.column_stack(labels), axis=0, return_inverse=True)[1].ravel()
    changes = np.count_nonzero(np.diff(device))
    if (changes * _LEAST_ROWS > len(device) and not names) or _drifts(conditions, device):
        return [table.noting("its temperature or size changes from row to row, and is not used")]
    tables = []
    for k in range(device.max() + 1):
        rows = device == k
        stated = {key: float(f"{np.median(own[rows]):.6g}") for key, own in conditions.items()}
        words = [f"{own.header} {own.values[rows][0]:g}" for own in names]
        words += [f"{key} {value:g}" for key, value in stated.items() if np.ptp(conditions[key])]
        part = " ".join([table.part, *words * bool(device.max())]).strip()
        tables.append(replace(table.rows(rows), stated={**table.stated, **stated}, part=part))
    return tables


def _counts(values: Array) -> bool:
    return bool(np.all(values == np.round(values)))


def _drifts(conditions: dict[str, Array], device: Index) -> bool:
    """Whether some condition creeps from one group to the next, where a new one would jump."""
    edges = np.flatnonzero(np.diff(device))
    steps = [np.abs(own[edges + 1] / own[edges].clip(1e-30) - 1) for own in conditions.values()]
    return any(((step > 0) & (step < _SAME_CONDITION / 2)).all() and len(step) for step in steps)
