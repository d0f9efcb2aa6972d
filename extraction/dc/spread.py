"""Die-to-die spread of one geometry."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trapcard.common.errors import DataError
from trapcard.extraction.dc.smoothing import smooth_curve
from trapcard.extraction.dc.threshold import fit_max_gm
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Device


@dataclass(frozen=True)
class DieSpread:
    """Sample standard deviations over the dies of one geometry.

    Attributes
    ----------
    dies : how many could be analysed
    vt : of the max-gm threshold [V]
    gm_max : of the peak gm, over its mean
    id_on : of the current at the highest gate voltage that all dies reach, over its mean
    """

    dies: int
    vt: float
    gm_max: float
    id_on: float


def die_spread(device: Device) -> DieSpread | None:
    """The spread of the dies' linear curves. None with fewer than two usable dies."""
    if len(device.dies) < 2:
        return None
    vg_on = min(curve.vg[-1] for curve in device.dies)
    per_die = []
    for curve in device.dies:
        with suppress(DataError):
            peak = fit_max_gm(smooth_curve(curve, curve_scatter(curve)), curve.held)
            id_on = np.interp(vg_on, curve.vg, curve.id)
            per_die.append((peak.vt_intercept.value, peak.gm_max.value, id_on))
    if len(per_die) < 2:
        return None
    vt_sigma, gm_sigma, id_sigma = np.std(per_die, axis=0, ddof=1)
    _, gm_mean, id_mean = np.mean(per_die, axis=0)
    return DieSpread(
        dies=len(per_die),
        vt=float(vt_sigma),
        gm_max=float(gm_sigma / gm_mean),
        id_on=float(id_sigma / id_mean),
    )
