"""From a table to noise spectra, or to flicker levels against bias."""

from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.measurements.columns import (
    Hints,
    bias,
    find,
    missing,
    require,
    terminals,
    unclaimed,
    values_of,
)
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.table import Table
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


def _densities(table: Table, hints: Hints) -> list[tuple[Density, Array]]:
    """Power densities: one, or one per column where each is a device."""
    power = 1 + hints.amplitude
    if find(table, "sid", hints) is None and (ratio := find(table, "sid_id2", hints)) is not None:
        if (current := find(table, "id", hints)) is None:
            raise table.error("Sid/Id^2 needs the current", "Add a column for id.")
        return [("sid", ratio * current**2)]
    kinds: list[Density] = (
        ["svg", "sid", "psd"] if "svg" in hints.columns else ["sid", "svg", "psd"]
    )
    found = [(kind, psd) for kind in kinds if (psd := find(table, kind, hints)) is not None][:1]
    found = found or [
        ("psd", values_of(table, column, "X2/Hz")) for column in unclaimed(table, hints)
    ]
    if not found:
        raise missing(table, "sid or svg")
    gain = hints.gain or 1.0
    return [
        ("sid" if hints.gain else kind, psd * np.abs(psd) ** (power - 1) / gain**2)
        for kind, psd in found
    ]


def read_spectra(path: Path | str, hints: Hints | None = None) -> tuple[Spectrum, ...]:
    """Read one spectrum per bias or time record, with n-type signs. Unknown biases are NaN."""
    hints = hints or Hints()
    tables = [name_columns(table, hints, "f") for table in read_tables(Path(path))]
    return tuple(spectrum for table in tables for spectrum in _spectra_of(table, hints))


def _spectra_of(table: Table, hints: Hints) -> tuple[Spectrum, ...]:
    notes = table.notes
    vg, vd, vb = terminals(table, hints)
    vd, vb = np.abs(vd), np.nan_to_num(vb)
    if hints.polarity == "p" and np.isfinite(vg).any():
        vg, vb = (-vg, -vb) if np.nanmin(vg) + np.nanmax(vg) < 0 else (vg, -np.abs(vb))
    if find(table, "f", hints) is None and (find(table, "t", hints) is not None or hints.dt):
        gate, drain, body = (float(np.median(voltage)) + 0.0 for voltage in (vg, vd, vb))
        records = traces_of(table, hints)
        if any(len(r.t) < _MIN_RECORD or not np.ptp(r.id) for r in records):
            raise table.error(
                "the time record is too short or flat", f"A spectrum needs {_MIN_RECORD} samples."
            )
        return tuple(
            Spectrum(
                "sid",
                *welch_spectrum(r),
                gate,
                drain,
                body,
                record=r,
                notes=r.notes,
                stated=table.stated,
            )
            for r in records
        )
    f, spectra = require(table, "f", hints), []
    known = [
        np.full(len(f), np.nan) if v is None else np.abs(v)
        for v in (find(table, r, hints) for r in ("id", "gm"))
    ]
    for kind, psd in _densities(table, hints):
        if (negative := np.flatnonzero(psd < 0)).size > 0.2 * len(psd):
            cause = f"{kind} = {psd[negative[0]]:g} is negative"
            raise table.error(cause, "Give a density, or put dB in the column's unit.", negative[0])
        kept = (f > 0) & (psd > 0)
        for voltage in (vg, vd):
            kept &= np.isfinite(voltage) | np.isnan(voltage).all()
        usable = np.flatnonzero(kept)
        for group in bias_groups(vg[kept], vd[kept], vb[kept]) if len(usable) else []:
            rows = usable[group]
            # Bands of an analyser overlap; repeated frequencies are averaged.
            axis, point = np.unique(f[rows], return_inverse=True)
            if len(axis) >= MIN_POINTS:
                mean = np.bincount(point, psd[rows]) / np.bincount(point)
                gate, drain, body, dc, gm = (
                    float(np.median(v[rows])) + 0.0 for v in (vg, vd, vb, *known)
                )
                spectra.append(
                    Spectrum(
                        kind,
                        axis,
                        mean,
                        gate,
                        drain,
                        body,
                        dc,
                        gm,
                        notes=notes,
                        stated=table.stated,
                    )
                )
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
