"""Brings flicker levels and DC together: Id and gm at each bias, measured wherever they were."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.dc.smoothing import read_transfers
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.measurements.types import FlickerTable, NoisePoint


@dataclass(frozen=True)
class BiasState:
    """Id and gm, and from the model: gm/gm0, the channel's own drain bias, and its charge (V)."""

    id: float
    gm: float
    share: float
    inner_vd: float
    charge: float
    model_gm: float


def at_bias(point: NoisePoint, dc: DcModel) -> BiasState:
    """The spectrum's own Id and gm, else those of a sweep at its drain bias, else the model's."""
    site, s = point.site, point.spectrum
    device = dc.nearest(site)
    state = dc.transistors.at(site, *s.bias)
    current, gm = float(state.id[0]), float(state.gm[0])
    # A model that fits its sweep closely has the smoother gm.
    if device.site == site and device.rms > 0.02:
        current, gm = read_transfers(device.transfers, s) or (current, gm)
    current, gm = (
        modelled if math.isnan(own) else own for own, modelled in ((s.id, current), (s.gm, gm))
    )
    share = float(state.gm[0] / state.gm0[0]) if state.gm0[0] > 0 else 1.0
    return BiasState(
        current,
        gm,
        share,
        float(state.inner_vd[0]),
        float(state.charge[0]),
        float(state.gm[0]),
    )


def flicker_table(
    levels: Sequence[BiasLevel], gamma: float, dc: DcModel | None
) -> FlickerTable | None:
    """The table of one site's levels. None if Id and gm are not to be had."""
    rows = []
    for level in levels:
        s = level.point.spectrum
        state = (
            at_bias(level.point, dc)
            if dc
            else BiasState(s.id, s.gm, math.nan, s.vd, math.nan, s.gm)
        )
        if state.id > 0 and state.gm > 0 and s.vd > 0 and math.isfinite(s.vg):
            kf = math.exp(level.log_level(gamma)) / (state.gm**2 if s.kind == "sid" else 1.0)
            rows.append((s.vg, s.vd, state.id, state.gm, kf, state.id / state.gm * state.share))
    if not rows:
        return None
    vg, vd, current, gm, kf, ratio = np.transpose(rows)
    table = FlickerTable(vg, vd, current, gm, kf, levels[0].point.site.temperature)
    return replace(table, id_over_gm0=ratio) if dc and dc.rsd_w.origin != "assumed" else table
