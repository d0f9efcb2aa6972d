"""What Id and gm say about cold transport: steps, and the mobility law."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.smoothing import smooth_transfers
from trapcard.measurements.types import Curve
from trapcard.physics.constants import CHARGE, thermal_voltage

_PLANCK_BAR, _ELECTRON = 1.054571817e-34, 9.1093837e-31
#: In-plane masses of silicon's lowest subbands, in electron masses.
MASS = {"n": 0.19, "p": 0.49}


@dataclass(frozen=True)
class TransportSteps:
    """Valleys of gm at one drain bias. Energies are in eV; `spacing` needs the oxide thickness.

    `resolved` says whether the spacing exceeds both kT and qVd, as subbands would require.
    """

    vd: float
    valleys: tuple[float, ...]
    period: float
    spacing: float | None
    kt: float
    qvd: float
    resolved: bool | None


def find_steps(
    vg: Array,
    gm: Array,
    error: Array,
    vd: float,
    temperature: float,
    cox: float | None,
    polarity: str,
) -> TransportSteps | None:
    """Two or more valleys that are deep against gm and its `error`; else None."""
    index, shape = find_peaks(-gm, prominence=0)
    deep = index[
        shape["prominences"] > np.maximum(6 * error[index], 0.03 * gm[index] + 0.01 * gm.max())
    ]
    if len(deep) < 2:
        return None
    period, kt = float(np.median(np.diff(vg[deep]))), float(thermal_voltage(temperature))
    # The charge added between two valleys fills the 2D states up to the next subband.
    spacing = cox and math.pi * _PLANCK_BAR**2 * cox * period / (
        2 * MASS[polarity] * _ELECTRON * CHARGE**2
    )
    resolved = spacing > max(kt, vd) if spacing else None
    return TransportSteps(vd, tuple(vg[deep].tolist()), period, spacing, kt, vd, resolved)


def transport_steps(
    curves: Sequence[Curve], temperature: float, cox: float | None, polarity: str
) -> list[TransportSteps]:
    """The steps in each of a cold device's transfer curves, by rising drain bias."""
    found = []
    for vd, _, smooth in smooth_transfers(curves) if temperature < 200 else ():
        vg = np.linspace(smooth.low, smooth.high, 600)
        error = np.linalg.norm(smooth.changes(vg)[1], axis=0)
        found.append(find_steps(vg, smooth.at(vg)[1], error, vd, temperature, cox, polarity))
    return [steps for steps in found if steps]


@dataclass(frozen=True)
class MobilityPeak:
    """The law (8): mu_m / Q_m, and where the biases reach far enough, each of the two."""

    mu_over_q: Estimate
    mu_m: float | None
    q_m: float | None


def fit_mobility_peak(
    current: Array, gm: Array, vd: Array, aspect: float, cox: float
) -> MobilityPeak | None:
    """With Qi = Cox (Vg - Vt) in (8), the cube root of gm^2 / (Id Vd) falls linearly with Id/Vd.

    `aspect` is W/L. Points in weak inversion, where that charge does not hold, are left out.
    """
    conductance = current / vd
    kept = conductance > 0.03 * conductance.max()
    if kept.sum() < 5:
        return None
    (slope, start), covariance = np.polyfit(
        conductance[kept], np.cbrt(gm**2 / (current * vd))[kept], 1, cov=True
    )
    if start <= 0:
        return None
    ratio = float(start**3 / (8 * aspect * cox**2))
    estimate = Estimate(ratio, 3 * ratio * math.sqrt(covariance[1, 1]) / float(start))
    if slope > -3 * math.sqrt(covariance[0, 0]):
        return MobilityPeak(estimate, None, None)
    product = -start / slope / (2 * aspect)
    return MobilityPeak(estimate, math.sqrt(product * ratio), math.sqrt(product / ratio))
