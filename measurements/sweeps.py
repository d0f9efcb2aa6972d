"""From a table to current-voltage curves."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.errors import InputError
from trapcard.common.units import engineering
from trapcard.measurements.columns import (
    bias_notes,
    columns_of,
    curve_numbers,
    find,
    left_out,
    missing,
    terminals,
    values_of,
)
from trapcard.measurements.curves import Points, split_curves
from trapcard.measurements.failures import noting_failures
from trapcard.measurements.hints import Hints
from trapcard.measurements.plausibility import check_sweep
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.roles import chosen_sheets, understand
from trapcard.measurements.roles.terminals import UNPLACED
from trapcard.measurements.screening import in_compliance, without_glitches
from trapcard.measurements.types import MIN_POINTS, Curve, Polarity, Sweep

#: Drain biases below this (V) are zero.
_ZERO_VD = 2e-5
#: Two supplies that are set alike differ by less than this (V).
_MAX_OFFSET = 2e-3


def read_sweeps(path: Path | str, hints: Hints | None = None) -> tuple[Sweep, ...]:
    """Read each device of a file, as `sweeps_in` finds them."""
    return sweeps_in(read_tables(Path(path)), hints or Hints())


def sweeps_in(tables: Sequence[RawTable], hints: Hints) -> tuple[Sweep, ...]:
    """Each device in a file's tables: a sheet, a test record, or a column of currents is one.

    Curves are referred to the source, and have n-type signs. A device that cannot be used is left
    out with a note, unless there is no other.
    """
    sweeps, errors = [], []
    for raw in chosen_sheets(tables, hints):
        try:
            table = understand(raw, hints, "sweep")
            if not (currents := columns_of(table, "id")):
                raise missing(table, "id", hints)
        except InputError as error:
            errors.append((raw.part, error))
            continue
        for column in currents:
            part = f"{table.part} {column.header * (len(currents) > 1)}".strip()
            try:
                sweeps.append(replace(_sweep(table, column, hints), part=part))
            except InputError as error:
                errors.append((part, error))
    return noting_failures(sweeps, errors)


def read_sweep(path: Path | str, hints: Hints | None = None) -> Sweep:
    """Read a file that holds one device."""
    return only_sweep(read_sweeps(path, hints), path)


def only_sweep(sweeps: Sequence[Sweep], path: Path | str) -> Sweep:
    """The device of a file that must hold just one."""
    if len(sweeps) > 1:
        raise InputError(f"holds {len(sweeps)} devices", "Give a file with one.", path)
    return sweeps[0]


def _mixed_ages(table: RawTable) -> list[str]:
    """A note if sweeps from several stress times are about to be averaged."""
    times = (column.values for column in columns_of(table, "stress_time"))
    if not any(len(np.unique(own[np.isfinite(own)])) > 1 for own in times):
        return []
    return ["sweeps of several stress times are averaged; such a file belongs in [[degradation]]"]


def _no_gate(table: RawTable, hints: Hints) -> InputError:
    """If a voltage is swept and nothing shows its terminal, both readings are named."""
    swept = [own for own in table.columns if own.reason == UNPLACED]
    if columns_of(table, "vd") or not swept:
        return missing(table, "vg", hints, besides="vg" * bool(columns_of(table, "vd")))
    as_gate, as_drain = (hints.spelled("columns", swept[0].header, role) for role in ("vg", "vd"))
    if len(swept) > 1:
        other = hints.spelled("columns", swept[1].header, "vg")
        cause = f"both {swept[0].header!r} and {swept[1].header!r} could be vg"
        return table.error(cause, f"Give {as_gate} or {other}.")
    return table.error(
        f"{swept[0].header!r} could be the gate's or the drain's voltage",
        f"For Id-Vg give {as_gate}; for Id-Vd give {as_drain} and {hints.spelled('vg')}.",
    )


def _sweep(table: RawTable, column: Column, hints: Hints) -> Sweep:
    current, (vg, vd, vb) = values_of(table, column, hints), terminals(table, hints)
    if np.isnan(vg).all():
        raise _no_gate(table, hints)
    kept = np.isfinite(current + vg + vb) & (np.isfinite(vd) | np.isnan(vd).all())
    notes = [*table.notes, *left_out(table, kept), *_mixed_ages(table), *bias_notes(table, hints)]
    notes += check_sweep(table, column, current, (vg, vd), hints)
    if (clipped := in_compliance(current)).any():
        limit = np.abs(current[clipped]).max()
        notes.append(f"{clipped.sum()} points in compliance at {limit:.3g} A left out")
    gate = find(table, "ig", hints)
    if (
        gate is not None
        and kept.any()
        and (leak := np.nanquantile(np.abs(np.append(gate[kept], 0)), 0.9))
        > 0.2 * np.abs(current[kept]).max()
    ):
        raise table.error(
            f"the gate leaks {leak:.2g} A, which is not far below Id", "Leave the device out."
        )
    zero = np.abs(vd) < _ZERO_VD
    number = np.zeros(len(vg)) if (numbers := curve_numbers(table)) is None else numbers
    curves, at_zero = (
        split_curves(
            Points(vg, vd, vb, current, number).of(kept & ~clipped & rows), hints.direction
        )
        for rows in (~zero, zero)
    )
    if not curves:
        cause = f"holds no sweep of {MIN_POINTS} or more points at a non-zero drain bias"
        raise table.error(cause, "Check that it is an Id-Vg or Id-Vd measurement.")
    notes += _hysteresis_notes(curves, hints)
    if hints.family and np.isnan(curves[0].held):
        if len(hints.family) != len(curves):
            raise table.error(
                f"holds {len(curves)} curves, and `family` lists {len(hints.family)}",
                f"Correct {hints.spelled('family')}.",
            )
        curves = [
            replace(c, vd=np.full(len(c.vg), v - (hints.vs or 0)))
            for c, v in zip(curves, hints.family, strict=True)
        ]
    curves = _grounded(table, curves, at_zero, hints, notes)
    polarity, curves = _mirror(table, curves, hints.polarity)
    cleaned = [without_glitches(curve) for curve in curves]
    if glitches := sum(len(a.id) - len(b.id) for a, b in zip(curves, cleaned, strict=True)):
        notes.append(f"{glitches} single points far off their curve left out")
    if hints.vd is not None and len(cleaned) > len({(c.held, c.vb) for c in cleaned}):
        cause = f"holds {len(cleaned)} different curves, and one `vd` is given"
        raise table.error(cause, f"List their drain biases as {hints.spelled('family')} instead.")
    return Sweep(table.path, polarity, tuple(cleaned), table.stated, tuple(notes))


def _hysteresis_notes(curves: Sequence[Curve], hints: Hints) -> list[str]:
    if not (gaps := [curve.hysteresis for curve in curves if curve.hysteresis is not None]):
        return []
    widest = engineering(float(f"{max(gaps, key=abs):.3g}"), "V")
    taken = f"both ways are averaged, unless {hints.spelled('direction')} picks one"
    if hints.direction != "mean":
        taken = f"the way {hints.direction} is taken"
    return [f"dual sweep with a hysteresis of {widest}; {taken}"]


def _gate_direction(curves: list[Curve]) -> float:
    """+1 if the current grows with the gate voltage, else -1."""
    if curves[0].swept == "vd":
        ordered = sorted(curves, key=lambda curve: curve.held)
        if len(ordered) == 1:
            return -1.0 if ordered[0].vd.mean() < 0 else 1.0
        return 1.0 if np.abs(ordered[-1].id).max() >= np.abs(ordered[0].id).max() else -1.0
    ends = np.array(
        [[np.median(np.abs(part)) for part in np.array_split(c.id, 5)[::4]] for c in curves]
    ).sum(axis=0)
    return 1.0 if ends[1] >= ends[0] else -1.0


def _at_source(curve: Curve, others: list[Curve]) -> bool:
    """Whether a curve carries no current, or only what an offset of its drain voltage explains."""
    if not others:
        return False
    weakest = min(others, key=lambda other: np.abs(other.id).max())
    share = np.abs(curve.id).max() / np.abs(weakest.id).max()
    offset = share * abs(curve.held - weakest.held)
    return bool(share < 0.02 or (share < 0.25 and offset < _MAX_OFFSET))


def _grounded(
    table: RawTable, curves: list[Curve], at_zero: list[Curve], hints: Hints, notes: list[str]
) -> list[Curve]:
    """A pMOS that conducts with no negative voltage has its source above ground.

    If the file has a drain voltage at which no current flows, that is the source's. The curves
    `at_zero` drain voltage then have a bias too.
    """
    lowest_gate, drains = min(c.vg.min() for c in curves), np.concatenate([c.vd for c in curves])
    if (
        _gate_direction(curves) > 0
        or lowest_gate < -0.05
        or (drains < 0).any()
        or hints.polarity == "n"
    ):
        return curves
    highest = max(curves, key=lambda curve: curve.held)
    if highest.swept != "vg" or not _at_source(highest, [c for c in curves if c is not highest]):
        cause = "a pMOS that conducts with no negative voltage has its source above ground"
        raise table.error(cause, f"Give the source voltage as {hints.spelled('vs')}.")
    vs = highest.held
    notes.append(
        f"the source is taken to be at {vs:g} V, as no current flows at that drain voltage"
    )
    return [
        replace(c, vg=c.vg - vs, vd=c.vd - vs, vb=c.vb and c.vb - vs)
        for c in at_zero + curves
        if c is not highest
    ]


def _mirror(
    table: RawTable, curves: list[Curve], stated: str | None
) -> tuple[Polarity, list[Curve]]:
    """Give the curves n-type signs, whether the file holds signed values or magnitudes."""
    sign = _gate_direction(curves)
    if sign < 0 and stated == "n":
        cause = "the current falls as the gate voltage rises, as in a pMOS, but polarity is 'n'"
        raise table.error(cause, "Correct the polarity or the list of files.")
    body = np.array([curve.vb for curve in curves]) * sign
    if sign > 0 and stated == "p" and body.min() >= 0 and not _forward_bias(curves):
        body = -body  # magnitudes of a reverse bias
    mirrored = []
    for curve, vb in zip(curves, body, strict=True):
        vg, vd, current = sign * curve.vg, curve.vd, curve.id
        forward = np.arange(len(vd))
        if vd.min() < 0 < vd.max():  # an output curve through zero: keep the forward half
            forward = np.flatnonzero(sign * vd > 0)
        vd = np.abs(vd)
        order = forward[np.argsort((vg if curve.swept == "vg" else vd)[forward])]
        current = current[order] * (-1 if current[order].sum() < 0 else 1)
        mirrored.append(
            replace(curve, vg=vg[order] + 0.0, vd=vd[order], vb=float(vb) + 0.0, id=current)
        )
    return "p" if sign < 0 or stated == "p" else "n", mirrored


def _forward_bias(curves: list[Curve]) -> bool:
    """Whether the current rises with the body voltage."""
    alike = [c for c in curves if np.isclose(c.held, curves[0].held, rtol=0.02, equal_nan=True)]
    low, high = min(alike, key=lambda c: c.vb), max(alike, key=lambda c: c.vb)
    return bool(np.abs(high.id).mean() > np.abs(low.id).mean())
