"""From a table to noise spectra, or to flicker levels against bias."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.errors import InputError
from trapcard.common.units import normalise_unit
from trapcard.measurements.column_units import is_density_unit
from trapcard.measurements.columns import (
    bias,
    bias_notes,
    columns_of,
    find,
    locate,
    missing,
    require,
    terminals,
    values_of,
)
from trapcard.measurements.failures import noting_failures
from trapcard.measurements.hints import Hints
from trapcard.measurements.plausibility import density_question, is_amplitude, is_power
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.roles import chosen_sheets, understand
from trapcard.measurements.traces import is_in_volts, traces_of
from trapcard.measurements.types import (
    MIN_POINTS,
    Density,
    FlickerTable,
    Spectrum,
    Trace,
    bias_groups,
)

_MIN_RECORD = 256


def welch_spectrum(record: Trace) -> tuple[Array, Array]:
    """Frequencies and density by Welch's method: 15 half-overlapping Hann windows.

    An uneven clock is interpolated. The two lowest bins, which the window distorts, and the top
    half of the band, where aliasing adds power, are left out.
    """
    from scipy.signal import welch

    t = np.linspace(record.t[0], record.t[-1], len(record.t))
    f, psd = welch(np.interp(t, record.t, record.id), 1 / (t[1] - t[0]), nperseg=len(t) // 8)
    return f[2 : len(f) // 2], psd[2 : len(f) // 2]


def _power(table: RawTable, column: Column, hints: Hints) -> Array:
    """A column as a power density."""
    if hints.unit and not is_density_unit(hints.unit):
        raise table.error(f"{hints.unit!r} is no unit of noise", "Write it as in nV/sqrt(Hz).")
    if column.unit and not is_density_unit(column.unit):
        cause = f"the unit of column {column.header!r} is none of a noise density"
        remedy = (
            f"Divide by the bandwidth, or give one as in {hints.spelled('unit', 'V/sqrt(Hz)')}."
        )
        raise table.error(cause, remedy)
    values = values_of(table, column, hints, "X2/Hz" if hints.gain else None)
    converted = re.search("db|sqrt|rt|1/2|05", normalise_unit(column.unit), re.IGNORECASE)
    is_root = hints.amplitude or (is_amplitude(column) and not column.unit)
    return values * np.abs(values) if is_root and not converted else values


def _densities(table: RawTable, hints: Hints) -> Iterator[tuple[Density, Column, Array]]:
    """Power densities: one, or one per column where each is a device."""
    if not columns_of(table, "sid") and (ratio := locate(table, "sid_id2", hints)):
        current = find(table, "id", hints)
        if current is None and not hints.id:
            remedy = f"Add a column for id, or give {hints.spelled('id')}."
            raise table.error("Sid/Id^2 needs the current", remedy)
        square = np.square(hints.id or 0.0 if current is None else current)
        yield (
            "sid",
            replace(ratio, unit="1/Hz"),
            values_of(table, replace(ratio, unit=""), hints) * square,
        )
        return
    kinds: list[Density] = ["sid", "svg", "psd"]
    given = [kind for kind in kinds if kind in hints.columns]
    if not (kind := next((own for own in (*given, *kinds) if columns_of(table, own)), None)):
        raise missing(table, "sid", hints)
    for column in columns_of(table, kind):
        power = _power(table, column, hints)
        yield ("sid", column, power / hints.gain**2) if hints.gain else (kind, column, power)


def read_spectra(
    path: Path | str, hints: Hints | None = None, as_written: bool = False
) -> tuple[Spectrum, ...]:
    """Read the spectra of a file, as `spectra_in` finds them."""
    return spectra_in(read_tables(Path(path)), hints or Hints(), as_written)


def spectra_in(
    tables: Sequence[RawTable], hints: Hints, as_written: bool = False
) -> tuple[Spectrum, ...]:
    """One spectrum per bias or time record, with n-type signs. Unknown biases are NaN.

    Values that may be an amplitude as well as a power are refused. If they are wanted
    `as_written`, they are taken for a power, with a note.
    """
    spectra, errors = list[Spectrum](), []
    for table in chosen_sheets(tables, hints):
        try:
            spectra += _spectra_of(understand(table, hints, "spectrum"), hints, as_written)
        except InputError as error:
            errors.append((table.part, error))
    return noting_failures(spectra, errors)


def _biases(table: RawTable, hints: Hints) -> dict[str, Array]:
    """Per row: vg, vd and vb with n-type signs, and the magnitudes of id and gm; NaN if unknown."""
    vg, vd, vb = terminals(table, hints)
    vb = np.nan_to_num(vb)
    if hints.polarity == "p":
        signed = np.isfinite(vg).any() and np.nanmin(vg) + np.nanmax(vg) < 0
        vg, vb = (-vg, -vb) if signed else (vg, -np.abs(vb))
    biases = {"vg": vg, "vd": np.abs(vd), "vb": vb}
    for role, given in (("id", hints.id), ("gm", None)):
        values = find(table, role, hints)
        biases[role] = np.abs(np.full(len(vg), given or np.nan) if values is None else values)
    return biases


def _at_bias(spectrum: Spectrum, biases: Mapping[str, Array], rows: Index) -> Spectrum:
    """A spectrum with the bias of some rows. Without a gate voltage, the current sets it."""
    vg, vd, vb, current, gm = (
        float(np.median(biases[name][rows])) + 0.0 for name in ("vg", "vd", "vb", "id", "gm")
    )
    by_current = math.isnan(vg) and current > 0
    return replace(spectrum, vg=vg, vd=vd, vb=vb, id=current, gm=gm, by_current=by_current)


def _record_spectra(table: RawTable, hints: Hints) -> tuple[Spectrum, ...]:
    records = traces_of(table, hints)
    others = tuple(column for column in table.columns if column.role != "id")
    biases = _biases(replace(table, columns=others), hints)
    if any(len(r.t) < _MIN_RECORD or not np.ptp(r.id) for r in records):
        remedy = f"A spectrum needs {_MIN_RECORD} samples."
        raise table.error("the time record is too short or flat", remedy)
    kind: Density = "psd" if is_in_volts(columns_of(table, "id")[0]) and not hints.gain else "sid"
    # A record may be AC-coupled, so its own mean says nothing of the bias.
    unknown = np.full(len(table.lines), np.nan)
    biases |= {"id": np.full(len(unknown), abs(hints.id or np.nan)), "gm": unknown}
    return tuple(
        _at_bias(
            Spectrum(kind, *welch_spectrum(r), record=r, notes=r.notes, stated=table.stated),
            biases,
            np.arange(len(unknown)),
        )
        for r in records
    )


def _spectra_of(table: RawTable, hints: Hints, as_written: bool) -> tuple[Spectrum, ...]:
    if not columns_of(table, "f") and (columns_of(table, "t") or hints.dt or table.interval):
        return _record_spectra(table, hints)
    f, biases, spectra = require(table, "f", hints), _biases(table, hints), []
    # Currents are grouped in nanoamperes, as the tolerance for jitter is made for volts.
    drive = 1e9 * biases["id"] if np.isnan(biases["vg"]).all() else biases["vg"]
    for kind, column, psd in _densities(table, hints):
        notes = (*table.notes, *bias_notes(table, hints))
        if question := density_question(table, column, f, column.values, hints):
            if not as_written or np.nanmedian(psd) < 0:
                raise question
            notes += (f"{question.cause}. {question.remedy}",)
        elif not (column.unit or hints.amplitude or is_amplitude(column) or is_power(column)):
            notes += (
                f"{column.header} has no unit, and is read as a power density; "
                f"{hints.spelled('unit')} can say otherwise",
            )
        if (negative := np.flatnonzero(psd < 0)).size > 0.2 * len(psd):
            cause = f"{kind} = {psd[negative[0]]:g} is negative"
            raise table.error(
                cause, f"For decibels, give {hints.spelled('unit', 'dB')}.", negative[0]
            )
        kept = (f > 0) & (psd > 0)
        for bias_values in (drive, biases["vd"]):
            kept &= np.isfinite(bias_values) | np.isnan(bias_values).all()
        usable = np.flatnonzero(kept)
        groups = (
            bias_groups(drive[kept], biases["vd"][kept], biases["vb"][kept]) if kept.any() else []
        )
        for rows in (usable[group] for group in groups):
            # Bands of an analyser overlap; repeated frequencies are averaged.
            axis, point = np.unique(f[rows], return_inverse=True)
            if len(axis) >= MIN_POINTS:
                mean = np.bincount(point, psd[rows]) / np.bincount(point)
                spectrum = Spectrum(kind, axis, mean, notes=notes, stated=table.stated)
                spectra.append(_at_bias(spectrum, biases, rows))
    if not spectra:
        cause = f"holds no spectrum with {MIN_POINTS} or more positive values"
        raise table.error(cause, "Expected a row per frequency, for each bias.")
    return tuple(spectra)


def read_flicker_table(
    path: Path | str, temperature: float, hints: Hints | None = None
) -> FlickerTable:
    """Read columns vg, vd, id, gm and kf (input-referred, at 1 Hz), in either sign."""
    hints = hints or Hints()
    table = understand(chosen_sheets(read_tables(Path(path)), hints)[0], hints, "levels")
    if np.isnan(vd := bias(table, "vd", hints, np.nan)).all():
        raise missing(table, "vd", hints, besides="vd")
    vg, current, gm, kf = (require(table, role, hints) for role in ("vg", "id", "gm", "kf"))
    values = np.array([vg, np.abs(vd), np.abs(current), np.abs(gm), kf])
    kept = np.isfinite(values).all(axis=0) & (values[1:] > 0).all(axis=0)
    if not kept.any():
        raise table.error("has no row with non-zero vd, id, gm and kf", "Check its columns.")
    vg, vd, current, gm, kf = values[:, kept]
    return FlickerTable(-vg if vg.sum() < 0 else vg, vd, current, gm, kf, temperature)
