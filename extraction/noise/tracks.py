"""Follows each Lorentzian across the biases, so that a model can interpolate it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.biases import VG_PER_E_FOLD, BiasLevel, drain_groups, gate_groups
from trapcard.extraction.noise.spectrum import Lorentzian
from trapcard.extraction.noise.tables import at_bias
from trapcard.physics.scaling import Site

# These three values were chosen, not derived.
#: A corner moves by less than this factor between neighbouring biases.
_SAME_CORNER = 5.0
#: A model gets no more tracks than one spectrum can have Lorentzians.
_MAX_TRACKS = 6
#: Where a Lorentzian does not show, its plateau is taken as this share of the flicker noise.
_ABSENT = 0.03

#: Added to each drain bias [V], so that one of zero has a logarithm.
_TINY_VD = 1e-9
#: Guards against dividing by a gm^2 of zero [S^2].
_MIN_GM_SQUARED = 1e-60

#: One Lorentzian as it was fitted in each spectrum that shows it, by the index of the spectrum.
_Sightings: TypeAlias = dict[int, Lorentzian]


@dataclass(frozen=True)
class Track:
    """One Lorentzian of one site, as functions of Vg times factors that are functions of Vd.

    Attributes
    ----------
    site : the size and temperature at which it was measured
    vg : the gate voltages [V]
    plateau : the input-referred plateau at each, at the drain bias with most spectra [V^2/Hz]
    corner : the corner frequency there [Hz]
    vd : the drain voltages [V]
    plateau_factor, corner_factor : what multiplies the plateau and the corner at each of those
    """

    site: Site
    vg: Array
    plateau: Array
    corner: Array
    vd: Array
    plateau_factor: Array
    corner_factor: Array


class _Product(NamedTuple):
    """A quantity at each gate setting, and the factor on it at each drain setting."""

    by_gate: Array
    drain_factor: Array


def follow_lorentzians(
    levels: Sequence[BiasLevel], dc: DcModel, by_current: float = 0.0
) -> list[Track]:
    """The tracks of one site's Lorentzians, beginning with those that most spectra show.

    Parameters
    ----------
    levels : the site's fitted spectra
    dc : the DC model, whose gm refers the plateaus to the gate
    by_current : the drain bias [V] up to which the model is to give the spectra's Sid. Above it,
        it gives their Svg. That matters only where its gm misses steps in the measured one.
    """
    levels = sorted(levels, key=_sweep_order)
    vg = np.array([level.point.spectrum.vg for level in levels])
    vd = np.array([level.point.spectrum.vd for level in levels]) + _TINY_VD
    distance = np.abs(vg[:, None] - vg) / VG_PER_E_FOLD + np.abs(np.log(vd[:, None] / vd))
    linked = sorted(_link(levels, distance), key=len, reverse=True)[:_MAX_TRACKS]
    if not linked:
        return []
    gain = np.array([_power_gain(level, dc, by_current) for level in levels])
    tracks = []
    for sightings in linked:
        plateaus, corners = _at_every_bias(sightings, levels, distance)
        tracks.append(_tabulate(levels[0].point.site, vg, vd, plateaus / gain, corners))
    return tracks


def _sweep_order(level: BiasLevel) -> tuple[float, float]:
    """Gate sweep after gate sweep. Rounding ln Vd keeps a sweep together despite jitter in Vd."""
    spectrum = level.point.spectrum
    return round(math.log(spectrum.vd + _TINY_VD), 1), spectrum.vg


def _link(levels: Sequence[BiasLevel], distance: Array) -> list[_Sightings]:
    """Join each Lorentzian to the track whose corner is nearest, or else begin a new one.

    `distance` is that in bias between each two spectra. A track takes one Lorentzian from each
    spectrum, and those with most noise power choose first.
    """
    tracks: list[_Sightings] = []
    for index, level in enumerate(levels):
        for lorentzian in sorted(level.fit.lorentzians, key=_noise_power, reverse=True):
            free = [track for track in tracks if index not in track]
            corners = [_nearest_corner(track, distance[index]) for track in free]
            gaps = [abs(math.log(corner / lorentzian.corner.value)) for corner in corners]
            if min(gaps, default=math.inf) > math.log(_SAME_CORNER):
                tracks.append({index: lorentzian})
            else:
                free[int(np.argmin(gaps))][index] = lorentzian
    return tracks


def _noise_power(lorentzian: Lorentzian) -> float:
    """Its integral over frequency, but for a factor of pi/2."""
    return lorentzian.plateau.value * lorentzian.corner.value


def _nearest_corner(sightings: _Sightings, distance: Array) -> float:
    """The corner [Hz] in the spectrum that lies at the least `distance`."""
    nearest = min(sightings, key=lambda index: distance[index])
    return sightings[nearest].corner.value


def _at_every_bias(
    sightings: _Sightings, levels: Sequence[BiasLevel], distance: Array
) -> tuple[Array, Array]:
    """Plateaus and corners. Where it does not show, it is faint and keeps the nearest corner."""
    corners = np.array([_nearest_corner(sightings, row) for row in distance])
    plateaus = np.empty(len(levels))
    for index, level in enumerate(levels):
        if index in sightings:
            plateaus[index] = sightings[index].plateau.value
        else:
            plateaus[index] = _ABSENT * level.fit.flicker(corners[index])
    return plateaus, corners


def _power_gain(level: BiasLevel, dc: DcModel, by_current: float) -> float:
    """A spectrum's density over the gate-referred one that the model needs to reproduce it."""
    spectrum, state = level.point.spectrum, at_bias(level.point, dc)
    gain = state.gm**2 if spectrum.kind == "sid" else 1.0
    if spectrum.vd + _TINY_VD < by_current:
        gain *= np.divide(state.model_gm, state.gm) ** 2
    return max(gain, _MIN_GM_SQUARED)


def _tabulate(site: Site, vg: Array, vd: Array, plateaus: Array, corners: Array) -> Track:
    """A track from its plateau [V^2/Hz] and corner [Hz] in each spectrum."""
    gate, drain = gate_groups(vg), drain_groups(vd)
    plateau, corner = _as_product(plateaus, gate, drain), _as_product(corners, gate, drain)
    return Track(
        site=site,
        vg=np.bincount(gate, vg) / np.bincount(gate),
        plateau=plateau.by_gate,
        corner=corner.by_gate,
        vd=np.bincount(drain, vd) / np.bincount(drain),
        plateau_factor=plateau.drain_factor,
        corner_factor=corner.drain_factor,
    )


def _as_product(values: Array, gate: Index, drain: Index) -> _Product:
    """Fit ``ln value = a[gate] + b[drain]``, where `gate` and `drain` number each one's settings.

    The factor is 1 at the drain setting with most spectra.
    """
    logs = np.log(values)
    gate_count, drain_count = gate.max() + 1, drain.max() + 1
    design = np.hstack([np.eye(gate_count)[gate], np.eye(drain_count)[drain]])
    terms, *_ = np.linalg.lstsq(design, logs - logs.mean())
    by_gate, by_drain = terms[:gate_count], terms[gate_count:]
    reference = by_drain[np.bincount(drain).argmax()]
    return _Product(
        by_gate=np.exp(by_gate + logs.mean() + reference),
        drain_factor=np.exp(by_drain - reference),
    )
