"""Finds gate and drain among the columns of a sweep whose names do not tell them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from trapcard.measurements.roles.candidates import Candidate, Worksheet

#: The reason of a column that the user must place.
UNPLACED = "it is swept, and nothing tells its terminal"
#: A transistor is off below the first share of its largest current. A transfer curve is so over
#: the second share of its sweep at least, and an output curve only next to zero.
_OFF, _OFF_SHARE = 0.02, 0.12
#: The currents at drain and source agree within this share.
_BALANCE = 0.1
#: No voltage that is worth sweeping or holding is below this [V].
_LEAST_VOLTAGE = 5e-3
#: A device's current spans this factor at least. A column that does not is something else.
_LEAST_SWING = 1.5


def complete_sweep(sheet: Worksheet) -> None:
    """Settle the drain current, and then the voltages."""
    _free_the_swept_source(sheet)
    _tell_dimensions(sheet)
    inferred = sheet.open("V", "A")
    if not sheet.having("id"):
        _take_currents(sheet)
    for other in sheet.open("A") if sheet.having("id") else ():
        if _could_be_a_device(other, sheet.having("id")[0]):
            sheet.pass_over(other, "id", f"{sheet.having('id')[0].shown} is id")
        else:
            other.settle(None, "it is not the drain's current")
    _take_voltages(sheet)
    for voltage in (own for own in sheet.open("V") if own.levels > 1):
        voltage.settle(None, UNPLACED)
    taken = [f"{own.shown} as {own.role}" for own in inferred if own.role in {"vg", "vd", "vs"}]
    if taken:
        option = sheet.hints.spelled("columns")
        sheet.notes.append(f"the values suggest {' and '.join(taken)}; {option} can say otherwise")


def _free_the_swept_source(sheet: Worksheet) -> None:
    """A source meter's "source voltage" is the one that it applies, at whichever terminal."""
    for candidate in sheet.having("vs"):
        if candidate.is_ramp and not sheet.having("vg") and "vs" not in sheet.hints.columns:
            candidate.role, candidate.is_open = None, True


def _tell_dimensions(sheet: Worksheet) -> None:
    """With neither name nor unit, a voltage is set in steps, and a current follows."""
    for candidate in sheet.open(None):
        is_stepped = 3 * len(np.unique(candidate.known)) <= len(candidate.known)
        if (candidate.is_ramp or is_stepped) and not 0 < candidate.peak < _LEAST_VOLTAGE:
            is_needed = candidate.column.is_nameless or not sheet.having("vg")
            candidate.dimension = "V" if is_needed else None
        elif candidate.peak > _LEAST_SWING * np.abs(candidate.known).min():
            has_better = not sheet.having("id") and any(
                c.meaning.dimension for c in sheet.open("A")
            )
            if has_better:
                sheet.pass_over(candidate, "id", "other columns are known to be currents")
            else:
                candidate.dimension = "A"
    counters = [own for own in sheet.having("sample") if own.column.is_nameless]
    if counters and not (sheet.having("vg") or any(own.is_ramp for own in sheet.open("V"))):
        counters[0].role, counters[0].is_open, counters[0].dimension = None, True, "V"


def _could_be_a_device(other: Candidate, drain: Candidate) -> bool:
    """Not if it is the same current at the source, or far smaller as the gate's is."""
    ratio = other.peak / (drain.peak or 1.0)
    return 1e-3 < ratio < 1e3 and not _is_opposite(other, drain)


def _is_opposite(one: Candidate, other: Candidate) -> bool:
    return bool(np.nanmax(np.abs(one.spread + other.spread), initial=0.0) < _BALANCE * other.peak)


def _voltage_of(sheet: Worksheet, current: Candidate) -> Candidate | None:
    """That of the same source meter, if there are several."""
    voltages = sheet.open("V") + sheet.having("vg", "vd", "vs")
    own = [each for each in voltages if each.meaning.channel == current.meaning.channel]
    has_channels = len({each.meaning.channel for each in voltages}) > 1
    is_named = not any(each.column.is_nameless or each.column.header == "v" for each in voltages)
    return own[0] if len(own) == 1 and has_channels and is_named else None


def _take_currents(sheet: Worksheet) -> None:
    """Of several source meters, the drain's carries the most. Otherwise each column is a device."""
    currents = sheet.open("A")
    meters = {own: voltage for own in currents if (voltage := _voltage_of(sheet, own))}
    if len(currents) > 1 and len(meters) == len(currents):
        top = max(own.peak for own in currents)
        carrying = [own for own in currents if own.peak >= (1 - _BALANCE) * top]
        drain = max(carrying, key=lambda own: meters[own].peak)
        currents = [drain]
        for other in (own for own in carrying if own is not drain and _is_opposite(own, drain)):
            other.settle(None, "it is the drain's current, at the source")
            if meters[other].is_open:
                sheet.give(meters[other], "vs", "the drain's current leaves through it")
    for current in currents:
        if any(_is_opposite(current, other) for other in sheet.having("id")):
            current.settle(None, "it is the drain's current, at the source")
        else:
            sheet.give(current, "id", "a current that follows the sweep")
    voltage = meters.get(currents[0]) if len(currents) == 1 else None
    if voltage and voltage.is_open and not sheet.having("vd"):
        sheet.give(voltage, "vd", "its source meter carries the current")


def _take_voltages(sheet: Worksheet) -> None:
    hints, drains = sheet.hints, sheet.having("id")
    voltages = sorted(sheet.open("V"), key=lambda own: -own.levels)
    stated = {name[:2] for name in sheet.table.biases}
    has_drain = bool(sheet.having("vd") or hints.vd is not None or hints.family or "vd" in stated)
    has_gate = bool(sheet.having("vg") or hints.vg is not None or "vg" in stated)
    if not (voltages and drains):
        return
    swept, *others = voltages
    named_sweep = any(own.levels >= swept.levels > 1 for own in sheet.having("vg", "vd"))
    if swept.levels > 1 and not named_sweep and not (has_gate and has_drain):
        if others and others[0].is_ramp and swept.is_ramp:
            return  # two are swept, and either may be a time
        role = "vd" if has_gate else "vg" if has_drain else _shape(swept, drains[-1], others)
        if not role:
            return
        sheet.give(swept, role, _WHY[role])
        has_gate, has_drain = has_gate or role == "vg", has_drain or role == "vd"
    held = [own for own in voltages if own.is_open and own.peak >= _LEAST_VOLTAGE]
    if len(held) == 1 and has_gate != has_drain:
        sheet.give(held.pop(), "vd" if has_gate else "vg", "the only other voltage")
    for voltage in held if has_gate else ():
        sheet.pass_over(voltage, "vb" if has_drain else "vd", "nothing tells its terminal")
    for voltage in (own for own in voltages if own.is_open and own.peak < _LEAST_VOLTAGE):
        voltage.settle(None, "it is at ground")


_WHY = {
    "vg": "it is swept, and turns the current on",
    "vd": "it is swept, and the gate is held",
}


def _shape(
    voltage: Candidate, current: Candidate, others: Sequence[Candidate]
) -> Literal["vg", "vd"] | None:
    """A transfer curve has a range in which it is off. An output curve starts from zero."""
    x, y = voltage.spread, np.abs(current.spread)
    if not (rows := np.isfinite(x + y)).any():
        return None
    for other in others:  # the curve with the largest current
        rows &= np.isclose(
            other.spread, other.spread[np.nanargmax(np.where(rows, y, -1))], 0.01, 1e-3
        )
    x, y = x[rows], y[rows]
    if len(x) < 2 or not np.ptp(x):
        return None
    off = x[y < _OFF * y.max()]
    if len(off) > 2 and np.ptp(off) >= _OFF_SHARE * np.ptp(x):
        return "vg"
    starts_at_zero = y[np.abs(x).argmin()] < _BALANCE * y.max()
    return "vd" if others and starts_at_zero else None
