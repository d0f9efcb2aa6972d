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
class Spread:
    """Standard deviations over dies: of Vt (V), and relative ones of peak gm and on-current."""

    dies: int
    vt: float
    gm_max: float
    id_on: float


def die_spread(device: Device) -> Spread | None:
    """The spread of the max-gm results. None with fewer than two usable dies."""
    rows = []
    top = min(curve.vg[-1] for curve in device.dies) if device.dies else 0.0
    for curve in device.dies if len(device.dies) > 1 else ():
        with suppress(DataError):
            smooth = smooth_curve(curve, curve_scatter(curve))
            peak = fit_max_gm(smooth, curve.held)
            on = np.interp(top, curve.vg, curve.id)
            rows.append((peak.vt_intercept.value, peak.gm_max.value, on))
    if len(rows) < 2:
        return None
    sigma, mean = np.std(rows, axis=0, ddof=1), np.mean(rows, axis=0)
    return Spread(len(rows), float(sigma[0]), float(sigma[1] / mean[1]), float(sigma[2] / mean[2]))
