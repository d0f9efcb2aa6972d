"""Brings flicker levels and DC together: Id and gm at each bias, measured wherever they were."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.dc.smoothing import id_and_gm_at
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.measurements.types import FlickerTable, NoisePoint, Spectrum

#: A model within this relative rms error of its sweeps gives a smoother gm than they do. Beyond
#: it, the sweeps are trusted more. The value was chosen.
_CLOSE_FIT = 0.02


@dataclass(frozen=True)
class BiasState:
    """The DC state at a spectrum's bias. Id and gm may be measured; the rest is the model's.

    Attributes
    ----------
    id : drain current [A]
    gm : transconductance [S]
    gm_over_gm0 : gm / gm0, the share of the channel's own gm that series resistance leaves
    inner_vd : the drain bias inside the series resistance [V]
    charge : the inversion charge over Cox [V]
    model_gm : the model's transconductance [S]
    """

    id: float
    gm: float
    gm_over_gm0: float
    inner_vd: float
    charge: float
    model_gm: float


def at_bias(point: NoisePoint, dc: DcModel) -> BiasState:
    """The spectrum's own Id and gm, else those of a sweep at its drain bias, else the model's."""
    site, spectrum = point.site, point.spectrum
    model = dc.transistors.at(site, *spectrum.bias)
    model_gm, model_gm0 = model.gm.item(), model.gm0.item()
    current, gm = model.id.item(), model_gm
    device = dc.nearest(site)
    if device.site == site and device.rms > _CLOSE_FIT:
        current, gm = id_and_gm_at(device.transfers, spectrum) or (current, gm)
    return BiasState(
        id=current if math.isnan(spectrum.id) else spectrum.id,
        gm=gm if math.isnan(spectrum.gm) else spectrum.gm,
        gm_over_gm0=model_gm / model_gm0 if model_gm0 > 0 else 1.0,
        inner_vd=model.inner_vd.item(),
        charge=model.charge.item(),
        model_gm=model_gm,
    )


def flicker_table(
    levels: Sequence[BiasLevel], gamma: float, dc: DcModel | None
) -> FlickerTable | None:
    """One site's input-referred flicker noise against bias. None if Id and gm are not to be had.

    Parameters
    ----------
    levels : the site's fitted spectra
    gamma : the frequency exponent with which their levels are carried to 1 Hz
    dc : the DC model, if there is one. The table has Id/gm0 only if it knows the series resistance.
    """
    spectra, states, kf = [], [], []
    for level in levels:
        spectrum = level.point.spectrum
        state = at_bias(level.point, dc) if dc else _as_measured(spectrum)
        if state.id > 0 and state.gm > 0 and spectrum.vd > 0 and math.isfinite(spectrum.vg):
            gain = state.gm**2 if spectrum.kind == "sid" else 1.0
            spectra.append(spectrum)
            states.append(state)
            kf.append(math.exp(level.log_level(gamma)) / gain)
    if not spectra:
        return None
    id_over_gm0 = np.array([state.id / state.gm * state.gm_over_gm0 for state in states])
    return FlickerTable(
        vg=np.array([spectrum.vg for spectrum in spectra], dtype=float),
        vd=np.array([spectrum.vd for spectrum in spectra], dtype=float),
        id=np.array([state.id for state in states]),
        gm=np.array([state.gm for state in states]),
        kf=np.array(kf),
        temperature=levels[0].point.site.temperature,
        id_over_gm0=id_over_gm0 if dc and dc.rsd_w.origin != "assumed" else None,
    )


def _as_measured(spectrum: Spectrum) -> BiasState:
    """What a spectrum says of its own bias, where there is no model."""
    return BiasState(
        id=spectrum.id,
        gm=spectrum.gm,
        gm_over_gm0=math.nan,
        inner_vd=spectrum.vd,
        charge=math.nan,
        model_gm=spectrum.gm,
    )
