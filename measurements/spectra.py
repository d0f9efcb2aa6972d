"""From a table to noise spectra, or to flicker levels against bias."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.common.units import normalise_unit
from trapcard.measurements.column_units import is_density_unit
from trapcard.measurements.columns import (
    ROLES,
    bias,
    find,
    locate,
    missing,
    require,
    terminals,
    unclaimed,
    values_of,
)
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.traces import name_columns, traces_of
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


def _power(table: RawTable, column: Column, unit: str, si: str, hints: Hints) -> Array:
    """A column as a power density. The user's `unit` wins over the header's."""
    if hints.unit and not is_density_unit(hints.unit):
        raise table.error(f"{hints.unit!r} is no unit of noise", "Write it as in nV/sqrt(Hz).")
    unit = hints.unit or unit
    values = values_of(table, column, si, unit)
    converted = re.search("db|sqrt|rt|1/2|05", normalise_unit(unit), re.IGNORECASE)
    return values * np.abs(values) if hints.amplitude and not converted else values


def _densities(table: RawTable, hints: Hints) -> list[tuple[Density, Array]]:
    """Power densities: one, or one per column where each is a device."""
    if locate(table, "sid", hints) is None and (ratio := find(table, "sid_id2", hints)) is not None:
        current = find(table, "id", hints)
        if current is None and not hints.id:
            raise table.error("Sid/Id^2 needs the current", "Add a column for id, or give `id`.")
        return [("sid", ratio * np.square(hints.id or 0.0 if current is None else current))]
    kinds: list[Density] = (
        ["svg", "sid", "psd"] if "svg" in hints.columns else ["sid", "svg", "psd"]
    )
    columns = [(kind, *own) for kind in kinds if (own := locate(table, kind, hints))][:1]
    columns = columns or [("psd", c, c.name_and_unit[1]) for c in unclaimed(table, hints)]
    if not columns:
        raise missing(table, "sid or svg")
    gain = hints.gain or 1.0
    return [
        (
            "sid" if hints.gain else kind,
            _power(table, column, unit, ROLES[kind][0], hints) / gain**2,
        )
        for kind, column, unit in columns
    ]


def read_spectra(path: Path | str, hints: Hints | None = None) -> tuple[Spectrum, ...]:
    """Read the spectra of a file, as `spectra_in` finds them."""
    return spectra_in(read_tables(Path(path)), hints or Hints())


def spectra_in(tables: Sequence[RawTable], hints: Hints) -> tuple[Spectrum, ...]:
    """One spectrum per bias or time record, with n-type signs. Unknown biases are NaN."""
    named = [name_columns(table, hints, "f") for table in tables]
    return tuple(spectrum for table in named for spectrum in _spectra_of(table, hints))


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
    records, biases = traces_of(table, hints), _biases(table, hints)
    if any(len(r.t) < _MIN_RECORD or not np.ptp(r.id) for r in records):
        remedy = f"A spectrum needs {_MIN_RECORD} samples."
        raise table.error("the time record is too short or flat", remedy)
    # A record may be AC-coupled, so its own mean says nothing of the bias.
    unknown = np.full(len(table.lines), np.nan)
    biases |= {"id": np.full(len(unknown), abs(hints.id or np.nan)), "gm": unknown}
    return tuple(
        _at_bias(
            Spectrum("sid", *welch_spectrum(r), record=r, notes=r.notes, stated=table.stated),
            biases,
            np.arange(len(unknown)),
        )
        for r in records
    )


def _spectra_of(table: RawTable, hints: Hints) -> tuple[Spectrum, ...]:
    if find(table, "f", hints) is None and (find(table, "t", hints) is not None or hints.dt):
        return _record_spectra(table, hints)
    f, biases, spectra = require(table, "f", hints), _biases(table, hints), []
    # Currents are grouped in nanoamperes, as the tolerance for jitter is made for volts.
    drive = 1e9 * biases["id"] if np.isnan(biases["vg"]).all() else biases["vg"]
    for kind, psd in _densities(table, hints):
        if (negative := np.flatnonzero(psd < 0)).size > 0.2 * len(psd):
            cause = f"{kind} = {psd[negative[0]]:g} is negative"
            raise table.error(cause, "Give a density, or put dB in the column's unit.", negative[0])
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
                spectrum = Spectrum(kind, axis, mean, notes=table.notes, stated=table.stated)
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
    table = read_tables(Path(path))[0]
    vd = require(table, "vd", hints) if hints.vd is None else bias(table, "vd", hints, np.nan)
    vg, current, gm, kf = (require(table, role, hints) for role in ("vg", "id", "gm", "kf"))
    values = np.array([vg, np.abs(vd), np.abs(current), np.abs(gm), kf])
    kept = np.isfinite(values).all(axis=0) & (values[1:] > 0).all(axis=0)
    if not kept.any():
        raise table.error("has no row with non-zero vd, id, gm and kf", "Check its columns.")
    vg, vd, current, gm, kf = values[:, kept]
    return FlickerTable(-vg if vg.sum() < 0 else vg, vd, current, gm, kf, temperature)
