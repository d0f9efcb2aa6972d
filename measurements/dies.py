"""Many dies of one geometry: mean currents and log-mean spectra."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammaln

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.measurements.scatter import curve_scatter, spectrum_scatter
from trapcard.measurements.screening import faults_among
from trapcard.measurements.types import (
    MIN_POINTS,
    Curve,
    Device,
    NoisePoint,
    Spectrum,
    Sweep,
    bias_groups,
    describe,
    linear_curve,
)
from trapcard.physics.scaling import Site

#: Spectra of one bias whose levels differ by this ln factor have different units or gains.
_UNLIKE = float(np.log(300))


def merge_sweeps(
    site: Site, sweeps: Sequence[Sweep], shown: Callable[[Path], str] = str
) -> tuple[Device, list[str]]:
    """Average the curves that share a bias. Returns the device and notes on dies left out."""
    entries = [(sweep, curve) for sweep in sweeps for curve in sweep.curves]
    keys = np.array([(c.swept == "vg", c.held, c.vb) for _, c in entries], dtype=float)
    curves, members, notes = [], {}, {}
    for rows in bias_groups(*keys.T):
        group = [entries[k] for k in rows]
        kept, faults = [], faults_among([curve for _, curve in group])
        for (sweep, curve), fault in zip(group, faults, strict=True):
            if fault:
                name = f"{shown(sweep.path)} {sweep.part}".strip()
                notes[name] = f"{name}: left out at {describe(site)}, as {fault}"
            else:
                kept.append(curve)
        kept = kept or [curve for _, curve in group]
        curves.append(_mean_curve(kept, site))
        members[id(curves[-1])] = tuple(kept)
    transfer = any(curve.swept == "vg" for curve in curves)
    dies = members[id(linear_curve(tuple(curves)))] if transfer else ()
    unlike = f"{len(notes)} of the {len(sweeps)} sweeps at {describe(site)} are unlike the rest. "
    unlike += "If they are other transistors, give each its own section and size"
    many = len(notes) > max(1, len(sweeps) / 4)
    return Device(site, tuple(curves), dies), [unlike] * many + list(notes.values())


def _shared_axis(axes: Sequence[Array], site: Site) -> Array:
    """The points of the first axis that every other axis spans."""
    low, high = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    axis: Array = axes[0][(axes[0] >= low - 1e-4 * abs(low)) & (axes[0] <= high + 1e-4 * abs(high))]
    if len(axis) < MIN_POINTS:
        cause = f"the dies at {describe(site)} were measured over ranges that do not overlap"
        raise DataError(cause, "Join the parts of one measurement into one file.")
    return axis


def _current_at(curve: Curve, x: Array) -> Array:
    """Interpolate along a curve that is exponential at one end and straight at the other."""
    scale = max(10 * curve_scatter(curve).floor, 1e-12 * np.abs(curve.id).max(), 1e-30)
    spline = CubicSpline(curve.x, np.arcsinh(curve.id / scale))
    return np.asarray(scale * np.sinh(spline(np.clip(x, curve.x[0], curve.x[-1]))), dtype=float)


def _threshold_offsets(curves: Sequence[Curve]) -> Array:
    """How far each transfer curve lies from the mean one, where it has 3% of its on-current."""
    offsets = np.zeros(len(curves))
    for _ in range(3):
        top = min(curve.vg[-1] - offset for curve, offset in zip(curves, offsets, strict=True))
        crossings = []
        for curve, offset in zip(curves, offsets, strict=True):
            level = 0.03 * np.interp(top + offset, curve.vg, curve.id)
            below = np.flatnonzero(curve.id[:-1] < level)
            if not below.size or not 0 < curve.id[below[-1]] < level <= curve.id[below[-1] + 1]:
                return np.zeros(len(curves))
            pair = slice(below[-1], below[-1] + 2)
            crossings.append(np.interp(np.log(level), np.log(curve.id[pair]), curve.vg[pair]))
        offsets = np.array(crossings) - np.mean(crossings)
    return offsets


def _mean_curve(curves: Sequence[Curve], site: Site) -> Curve:
    """The mean current at equal overdrive.

    At equal Vg, the spread of Vt would smear the turn-on into a shape that no die has.
    """
    if len(curves) == 1:
        return curves[0]
    offsets = _threshold_offsets(curves) if curves[0].swept == "vg" else np.zeros(len(curves))
    pairs = list(zip(curves, offsets, strict=True))
    x = _shared_axis([curves[0].x, *(curve.x - offset for curve, offset in pairs)], site)
    mean = np.mean([_current_at(curve, x + offset) for curve, offset in pairs], axis=0)
    held = np.full(len(x), np.median([curve.held for curve in curves]))
    vg, vd = (x, held) if curves[0].swept == "vg" else (held, x)
    widest = max(curves, key=lambda curve: curve.half_gap)
    return replace(widest, vg=vg, vd=vd, vb=curves[0].vb, id=mean)


def _alike(spectra: Sequence[Spectrum]) -> list[list[Spectrum]]:
    """Split spectra where their levels leave a gap that no spread of dies would."""
    levels = np.array([np.median(np.log(s.psd * s.f)) for s in spectra])
    ordered = np.sort(levels)
    labels = np.searchsorted(ordered[1:][np.diff(ordered) > _UNLIKE], levels, "right")
    return [
        [s for s, own in zip(spectra, labels, strict=True) if own == k] for k in np.unique(labels)
    ]


def merge_spectra(site: Site, spectra: Sequence[Spectrum]) -> list[NoisePoint]:
    """One point per bias. Levels of small devices are lognormal, so logarithms are averaged.

    Spectra of one bias stay separate points if their bands differ, or their levels by too much.
    """
    drives = [1e9 * s.id if s.by_current else s.vg for s in spectra]
    keys = np.array(
        [
            (s.kind == "sid", s.vd, s.vb, s.by_current, drive, *np.log10(s.f[[0, -1]]).round())
            for s, drive in zip(spectra, drives, strict=True)
        ]
    )
    points = []
    for group in (g for rows in bias_groups(*keys.T) for g in _alike([spectra[k] for k in rows])):
        f = _shared_axis([spectrum.f for spectrum in group], site)
        logs = [np.interp(np.log(f), np.log(s.f), np.log(s.psd)) for s in group]
        dies = tuple(replace(s, f=f, psd=np.exp(log)) for s, log in zip(group, logs, strict=True))
        floor = (
            None if group[0].background is None else np.interp(f, group[0].f, group[0].background)
        )
        current, gm = np.mean([(s.id, s.gm) for s in group], axis=0).tolist()
        record = group[0].record if len(group) == 1 else None
        mean = replace(
            dies[0],
            psd=np.exp(np.mean(logs, axis=0)),
            id=current,
            gm=gm,
            record=record,
            background=floor,
        )
        points.append(NoisePoint(site, mean, dies))
    return points


def unbiased_mean(point: NoisePoint) -> Array:
    """The log-mean spectrum, less the shortfall that comes from averaging logarithms of noise.

    A periodogram of M averages has a log-mean of exp(digamma(M)) / M times its mean: 0.56 for one.
    """
    if len(point.dies) == 1:
        return point.spectrum.psd
    variance = float(np.mean([spectrum_scatter(die.psd) ** 2 for die in point.dies]))
    averages = float(np.clip(0.5 + 1 / variance, 1.0, 1e5))  # inverts the trigamma function
    part = 1 / len(point.dies)
    shortfall = (gammaln(averages + part) - gammaln(averages)) / part - np.log(averages)
    return np.asarray(point.spectrum.psd * np.exp(-shortfall))
