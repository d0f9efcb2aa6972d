"""From a table to noise spectra."""

from pathlib import Path

import numpy as np

from trapcard.measurements.columns import Hints, bias, find, missing, require
from trapcard.measurements.readers import read_table
from trapcard.measurements.types import MIN_POINTS, Density, Spectrum, bias_groups


def read_spectra(path: Path | str, hints: Hints | None = None) -> tuple[Spectrum, ...]:
    """Read one spectrum per bias, with n-type signs. Unknown biases are NaN."""
    hints = hints or Hints()
    table = read_table(Path(path))
    f = require(table, "f", hints)
    kind: Density = "svg" if "svg" in hints.columns or find(table, "sid", hints) is None else "sid"
    psd = find(table, kind, hints)
    if psd is None:
        raise missing(table, "sid or svg")
    if (negative := np.flatnonzero(psd < 0)).size > 0.2 * len(psd):
        cause = f"{kind} = {psd[negative[0]]:g} is negative"
        raise table.error(cause, "Give a power density, not decibels.", negative[0])
    vs = bias(table, "vs", hints, 0.0)
    vg, vd, vb = (bias(table, role, hints, np.nan) - vs for role in ("vg", "vd", "vb"))
    vb = np.nan_to_num(vb)
    kept = (f > 0) & (psd > 0)
    for voltage in (vg, vd):
        kept &= np.isfinite(voltage) | np.isnan(voltage).all()
    f, psd, vg, vd, vb = (values[kept] for values in (f, psd, vg, vd, vb))
    if len(f) and hints.polarity == "p":
        signed = vg.min() + vg.max() < 0
        vg, vb = (-vg, -vb) if signed else (vg, -np.abs(vb))
    spectra = []
    for rows in bias_groups(vg, vd, vb) if len(f) else []:
        # Bands of an analyser overlap; repeated frequencies are averaged.
        axis, point = np.unique(f[rows], return_inverse=True)
        if len(axis) >= MIN_POINTS:
            mean = np.bincount(point, psd[rows]) / np.bincount(point)
            gate, drain, body = (float(np.median(v[rows])) + 0.0 for v in (vg, np.abs(vd), vb))
            spectra.append(Spectrum(kind, axis, mean, gate, drain, body))
    if not spectra:
        cause = f"holds no spectrum with {MIN_POINTS} or more positive values"
        raise table.error(cause, "Expected a row per frequency, for each bias.")
    return tuple(spectra)
