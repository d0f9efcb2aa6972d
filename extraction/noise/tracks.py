"""Follows each Lorentzian across the biases, so that a model can interpolate it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, group_close
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.tables import at_bias
from trapcard.physics.scaling import Site

#: A corner moves by less than this factor between neighbouring biases.
_SAME_CORNER = 5.0
_MAX_TRACKS = 6
#: Where a Lorentzian does not show, its plateau is taken as this share of the flicker noise.
_ABSENT = 0.03


@dataclass(frozen=True)
class Track:
    """Input-referred plateau (V^2/Hz) and corner (Hz) against Vg, times factors against Vd."""

    site: Site
    vg: Array
    plateau: Array
    corner: Array
    vd: Array
    plateau_factor: Array
    corner_factor: Array


def _separate(vg: Array, vd: Array, log: Array) -> tuple[Array, Array, Array, Array]:
    """Write a logarithm as a function of Vg plus one of Vd."""
    gate, drain = group_close(vg, 2e-3), group_close(vd, 0, 0.02)
    design = np.hstack([np.eye(gate.max() + 1)[gate], np.eye(drain.max() + 1)[drain]])
    terms = np.linalg.lstsq(design, log - log.mean())[0]
    by_gate, by_drain = np.split(terms, [gate.max() + 1])
    base = by_drain[np.bincount(drain).argmax()]
    gates, drains = (np.bincount(k, v) / np.bincount(k) for k, v in ((gate, vg), (drain, vd)))
    return gates, np.exp(by_gate + log.mean() + base), drains, np.exp(by_drain - base)


def follow_lorentzians(
    levels: Sequence[BiasLevel], dc: DcModel, by_current: float = 0.0
) -> list[Track]:
    """The tracks of one site's spectra.

    The model is to give their Sid up to the drain bias `by_current`, and their Svg above. That
    matters only where its gm misses steps in the measured one.
    """
    levels = sorted(
        levels,
        key=lambda level: (
            round(math.log(level.point.spectrum.vd + 1e-9), 1),
            level.point.spectrum.vg,
        ),
    )
    vg, vd = np.array(
        [(level.point.spectrum.vg, level.point.spectrum.vd + 1e-9) for level in levels]
    ).T
    distance = np.abs(vg[:, None] - vg) / 0.1 + np.abs(np.log(vd[:, None] / vd))
    members: list[dict[int, tuple[float, float]]] = []

    def nearest(track: dict[int, tuple[float, float]], k: int) -> float:
        return track[min(track, key=distance[k].__getitem__)][1]

    for k, level in enumerate(levels):
        for found in sorted(
            level.fit.lorentzians, key=lambda item: -item.plateau.value * item.corner.value
        ):
            corner = found.corner.value
            gaps = [
                math.inf if k in track else abs(math.log(nearest(track, k) / corner))
                for track in members
            ]
            if min(gaps, default=math.inf) > math.log(_SAME_CORNER):
                members.append({})
                gaps.append(0.0)
            members[int(np.argmin(gaps))][k] = (found.plateau.value, corner)
    if not members:
        return []
    gm, model_gm = np.array([(s.gm, s.model_gm) for s in (at_bias(x.point, dc) for x in levels)]).T
    gain = np.where([x.point.spectrum.kind == "sid" for x in levels], gm**2, 1.0)
    gain *= np.where(vd < by_current, (model_gm / gm) ** 2, 1.0)
    tracks = []
    for track in sorted(members, key=len, reverse=True)[:_MAX_TRACKS]:
        corners = np.array([nearest(track, k) for k in range(len(levels))])
        absent = [
            _ABSENT * float(x.fit.flicker(corners[k : k + 1])[0]) for k, x in enumerate(levels)
        ]
        plateaus = np.array([track[k][0] if k in track else absent[k] for k in range(len(levels))])
        gates, plateau, drains, plateau_factor = _separate(
            vg, vd, np.log(plateaus / gain.clip(1e-60))
        )
        _, by_gate, _, corner_factor = _separate(vg, vd, np.log(corners))
        tracks.append(
            Track(
                levels[0].point.site, gates, plateau, by_gate, drains, plateau_factor, corner_factor
            )
        )
    return tracks
