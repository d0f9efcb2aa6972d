"""What Id and gm say about cold transport: steps, and the mobility law.

Equation numbers are those of Cretu et al., Solid-State Electronics, 2020, article 107771.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.constants import electron_mass, hbar
from scipy.signal import find_peaks

from trapcard.common.arrays import Array, robust_sigma
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.smoothing import smooth_transfers
from trapcard.extraction.noise.biases import drain_groups
from trapcard.measurements.types import Curve, FlickerTable
from trapcard.physics.constants import CHARGE, thermal_voltage

#: In-plane masses of silicon's lowest subbands, in electron masses. They are assumed.
_EFFECTIVE_MASS = {"n": 0.19, "p": 0.49}
#: A valley must be this many standard errors of gm deep. Chosen. Random dips exceed three, as a
#: depth is the distance between two extremes among many points.
_MIN_DEPTH_ERRORS = 6.0
#: It must also be deeper than the first share of the gm there, plus the second of the peak gm, so
#: that a ripple on a very clean curve does not count. Chosen.
_MIN_DEPTH_OF_LOCAL_GM, _MIN_DEPTH_OF_PEAK_GM = 0.03, 0.01
#: Transfer curves are searched only below this temperature [K]. A generous, chosen limit.
_MAX_STEP_TEMPERATURE = 200.0
#: A smoothed curve is searched at this many gate voltages: every 2 mV of a 1.2 V sweep. Chosen.
_SEARCH_POINTS = 600
#: The scatter of a table's gm comes from differences of this order, which leave little of a smooth
#: curve or of its steps. Chosen.
_DIFFERENCE_ORDER = 6
#: A table is searched only where it has this many gate voltages, which leave six such differences.
_MIN_TABLE_GATES = 12
#: Points with less than this share of the highest Id/Vd count as in weak inversion. Chosen.
_WEAK_INVERSION = 0.03
#: The mobility law needs this many points, so that its line has a scatter to judge it by. Chosen.
_MIN_MOBILITY_POINTS = 5
#: That line must fall by this many standard errors to place the peak: the usual three sigma.
_MIN_SLOPE_ERRORS = 3.0


@dataclass(frozen=True)
class TransportSteps:
    """Valleys of gm at one drain bias.

    Attributes
    ----------
    vd : [V]
    valleys : their gate voltages [V]
    period : the median distance between them [V]
    spacing : the subband spacing that this implies [eV]; None without the oxide thickness
    kt, qvd : the thermal energy, and that of the drain bias [eV]
    resolved : whether the spacing exceeds both, as steps from subbands would require
    """

    vd: float
    valleys: tuple[float, ...]
    period: float
    spacing: float | None
    kt: float
    qvd: float
    resolved: bool | None


def transport_steps(
    curves: Sequence[Curve], temperature: float, cox: float | None, polarity: str
) -> list[TransportSteps]:
    """The steps in each of a cold device's transfer curves, by rising drain bias.

    Parameters
    ----------
    curves : the sweeps of one device
    temperature : [K]
    cox : oxide capacitance [F/m^2], if it is known
    polarity : ``"n"`` or ``"p"``
    """
    if temperature >= _MAX_STEP_TEMPERATURE:
        return []
    found = []
    for vd, _, smooth in smooth_transfers(curves):
        vg = np.linspace(smooth.low, smooth.high, _SEARCH_POINTS)
        _, gm = smooth.at(vg)
        _, gm_modes = smooth.modes_at(vg)
        valleys = _find_valleys(vg, gm, gm_error=np.linalg.norm(gm_modes, axis=0))
        if len(valleys) > 1:
            found.append(_describe_steps(valleys, vd, temperature, cox, polarity))
    return found


def steps_in_table(table: FlickerTable, cox: float | None, polarity: str) -> TransportSteps | None:
    """The steps in a table's own gm, at the lowest drain bias that shows any."""
    drains = drain_groups(table.vd)
    for drain in range(drains.max() + 1):
        rows = np.flatnonzero(drains == drain)
        vg, distinct = np.unique(table.vg[rows], return_index=True)
        if len(vg) < _MIN_TABLE_GATES:
            continue
        gm = table.gm[rows[distinct]]
        valleys = _find_valleys(vg, gm, gm_error=gm * _relative_scatter(gm))
        if len(valleys) > 1:
            vd = float(table.vd[rows[0]])
            return _describe_steps(valleys, vd, table.temperature, cox, polarity)
    return None


def _relative_scatter(values: Array) -> float:
    """The relative scatter of points about a smooth curve.

    Differences of order k multiply the variance of independent errors by the binomial (2k, k).
    """
    differences = np.diff(np.log(values), _DIFFERENCE_ORDER)
    return robust_sigma(differences) / math.sqrt(
        math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER)
    )


def _find_valleys(vg: Array, gm: Array, gm_error: Array) -> Array:
    """The gate voltages of the minima of gm that are deep against both gm and its error."""
    minima, properties = find_peaks(-gm, prominence=0)
    min_depth = np.maximum(
        _MIN_DEPTH_ERRORS * gm_error[minima],
        _MIN_DEPTH_OF_LOCAL_GM * gm[minima] + _MIN_DEPTH_OF_PEAK_GM * gm.max(),
    )
    return np.asarray(vg[minima[properties["prominences"] > min_depth]])


def _describe_steps(
    valleys: Array, vd: float, temperature: float, cox: float | None, polarity: str
) -> TransportSteps:
    period = float(np.median(np.diff(valleys)))
    kt = float(thermal_voltage(temperature))
    spacing = _subband_spacing(period, cox, polarity) if cox else None
    return TransportSteps(
        vd=vd,
        valleys=tuple(valleys.tolist()),
        period=period,
        spacing=spacing,
        kt=kt,
        qvd=vd,
        resolved=spacing > max(kt, vd) if spacing else None,
    )


def _subband_spacing(period: float, cox: float, polarity: str) -> float:
    """The energy between subbands [eV], ``pi hbar^2 Cox period / (2 q m*)``.

    The charge that is added between two valleys is taken to fill the two-dimensional states up to
    the next subband.

    Parameters
    ----------
    period : the gate voltage between valleys of gm [V]
    cox : oxide capacitance [F/m^2]
    polarity : ``"n"`` or ``"p"``, which sets the mass
    """
    carriers_per_area = cox * period / CHARGE
    states_per_area_and_joule = 2 * _EFFECTIVE_MASS[polarity] * electron_mass / (math.pi * hbar**2)
    return carriers_per_area / states_per_area_and_joule / CHARGE


@dataclass(frozen=True)
class MobilityPeak:
    """The mobility law (8), ``mu = 2 mu_m / (Qi/Q_m + Q_m/Qi)``.

    Attributes
    ----------
    mu_over_q : mu_m / Q_m [m^4/(V s C)], which alone sets the mobility well below its peak
    mu_m : the peak mobility [m^2/(V s)]; None unless the biases reach far enough
    q_m : the inversion charge at the peak [C/m^2]; None likewise
    """

    mu_over_q: Estimate
    mu_m: float | None
    q_m: float | None


def fit_mobility_peak(
    current: Array, gm: Array, vd: Array, aspect: float, cox: float
) -> MobilityPeak | None:
    """Fit the mobility law (8) without a threshold voltage. None if the points do not allow it.

    In the linear region, with ``Qi = Cox (Vg - Vt)`` and ``G = Id/Vd``, (8) is the straight line::

        cbrt(gm^2 / (Id Vd)) = cbrt(8 (W/L) Cox^2 mu_m/Q_m) (1 - G / (2 (W/L) mu_m Q_m))

    Points in weak inversion, where that charge does not hold, are left out.

    Parameters
    ----------
    current : drain current [A]
    gm : transconductance [S]
    vd : drain bias [V]
    aspect : W/L
    cox : oxide capacitance [F/m^2]
    """
    conductance = current / vd
    kept = conductance > _WEAK_INVERSION * conductance.max()
    if kept.sum() < _MIN_MOBILITY_POINTS:
        return None
    cube_root = np.cbrt(gm**2 / (current * vd))
    (slope, intercept), covariance = np.polyfit(conductance[kept], cube_root[kept], 1, cov=True)
    if intercept <= 0:
        return None
    slope_error, intercept_error = np.sqrt(np.diag(covariance))

    mu_over_q = float(intercept**3 / (8 * aspect * cox**2))
    estimate = Estimate(mu_over_q, 3 * mu_over_q * float(intercept_error / intercept))
    if slope > -_MIN_SLOPE_ERRORS * slope_error:
        return MobilityPeak(estimate, mu_m=None, q_m=None)
    mu_times_q = -intercept / slope / (2 * aspect)
    return MobilityPeak(
        estimate, mu_m=math.sqrt(mu_times_q * mu_over_q), q_m=math.sqrt(mu_times_q / mu_over_q)
    )
