"""A smooth transfer curve, for derivatives of noisy and coarse sweeps.

Id is exponential below threshold and straight above it, so neither it nor its logarithm smooths
well. ``z = ln(Id/I0) + Id/I0`` is nearly straight throughout, and Wright's omega function inverts
it. A penalised spline (P-spline) is fitted to z, with its stiffness chosen by restricted maximum
likelihood (REML).
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.special import wrightomega

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.measurements.scatter import CurveScatter, curve_scatter
from trapcard.measurements.types import Curve, Spectrum, same_drain_bias

#: The spline's degree, and the order of the differences that are penalised, so that a parabola in
#: z costs nothing. Both were chosen.
_DEGREE, _PENALTY_ORDER = 5, 3
#: The spline has a piece per step of the sweep, up to this number, which limits the time. Chosen.
_MAX_PIECES = 110
#: A device has turned on if this many points lie above its floor, and rise by this factor. Chosen.
_MIN_POINTS, _MIN_RISE = 6, 1.5
#: The slopes that give I0 each span one of this many parts of the sweep, to average noise. Chosen.
_SLOPE_INTERVALS = 40
#: This many times n kT/q from threshold, the differences count twice as much as there. Chosen.
_STIFFENING_DISTANCE = 6
#: The penalty at a stiffness of 1, relative to the weight of the data. It only sets the origin of
#: the stiffnesses that are tried: four a decade, over a range that was chosen to be ample.
_UNIT_PENALTY = 1e-3
_STIFFNESSES = np.logspace(-7, 11, 73)
#: The share of a mode by which the spline is moved, small enough for a linear response.
_MODE_STEP = 1e-3


@dataclass(frozen=True)
class SmoothCurve:
    """Id and gm at any gate voltage within a sweep.

    Attributes
    ----------
    low, high : the range of Vg that it covers [V]
    knee : the current I0 at which the curve turns from exponential to straight [A]
    knots : the knots of the spline of z [V]
    coefficients : its B-spline coefficients
    modes : their one-sigma changes, indexed [mode, coefficient]
    """

    low: float
    high: float
    knee: float
    knots: Array
    coefficients: Array
    modes: Array

    def at(self, vg: Array) -> tuple[Array, Array]:
        """Id [A] and gm [S] at gate voltages [V]."""
        return self._evaluate(self.coefficients, vg)

    def modes_at(self, vg: Array) -> tuple[Array, Array]:
        """The modes of Id [A] and gm [S], indexed [mode, point]."""
        moved = self.coefficients + _MODE_STEP * self.modes
        moved_current, moved_gm = self._evaluate(moved.T, vg)
        current, gm = self.at(vg)
        return (moved_current.T - current) / _MODE_STEP, (moved_gm.T - gm) / _MODE_STEP

    def _evaluate(self, coefficients: Array, vg: Array) -> tuple[Array, Array]:
        z = BSpline(self.knots, coefficients, _DEGREE)
        over_knee = wrightomega(z(vg))
        current = self.knee * over_knee
        return current, current / (1 + over_knee) * z(vg, nu=1)


class SmoothTransfer(NamedTuple):
    """A smoothed transfer curve, with its drain and body bias [V]."""

    vd: float
    vb: float
    smooth: SmoothCurve


def smooth_curve(curve: Curve, scatter: CurveScatter) -> SmoothCurve:
    """Smooth the part of a transfer curve that lies above its floor.

    The noise of the points is taken to be independent, and of the relative size in `scatter`.

    Raises
    ------
    DataError : if the device does not turn on
    """
    usable = scatter.usable
    vg, current, sigma = curve.vg[usable], curve.id[usable], scatter.sigma[usable]
    if len(vg) < _MIN_POINTS or current[-1] < _MIN_RISE * current[0]:
        cause = f"the sweep has no rising part of {_MIN_POINTS} points above its current floor"
        raise DataError(cause, "Check that the device turns on, and sweep it further.")
    knee, log_slope = _find_knee(vg, current)
    z = np.log(current / knee) + current / knee
    weight = 1 / (sigma * (1 + current / knee))  # one over the noise of z

    pieces = min(len(vg) - 1, _MAX_PIECES)
    knots = vg[0] + (vg[-1] - vg[0]) / pieces * np.arange(-_DEGREE, pieces + _DEGREE + 1)
    basis = BSpline.design_matrix(vg, knots, _DEGREE, extrapolate=True).toarray()
    roughness = _roughness_matrix(knots, vg_knee=vg[np.argmax(current > knee)], log_slope=log_slope)
    coefficients, modes = _fit_penalised(basis * weight[:, None], z * weight, roughness)
    return SmoothCurve(
        low=vg[0], high=vg[-1], knee=knee, knots=knots, coefficients=coefficients, modes=modes
    )


def _find_knee(vg: Array, current: Array) -> tuple[float, float]:
    """I0 [A], and the steepest slope of ln Id [1/V].

    I0 is the largest gm over that slope, which makes z equally steep on both sides of threshold.
    """
    stride = max(len(vg) // _SLOPE_INTERVALS, 1)
    step = vg[stride:] - vg[:-stride]
    log_slope = np.max(np.log(current[stride:] / current[:-stride]) / step)
    gm_max = np.max((current[stride:] - current[:-stride]) / step)
    return float(gm_max / log_slope), float(log_slope)


def _roughness_matrix(knots: Array, vg_knee: float, log_slope: float) -> Array:
    """The matrix that takes the spline's coefficients to the differences that are penalised.

    z bends at threshold and ever less away from it, so the spline stiffens with the distance.
    """
    coefficient_count = len(knots) - _DEGREE - 1
    differences = np.diff(np.eye(coefficient_count), _PENALTY_ORDER, axis=0)
    positions = knots[_DEGREE - 1 :][: len(differences)]
    distance = (positions - vg_knee) * log_slope  # in units of n kT/q
    return np.asarray(differences * (1 + (distance[:, None] / _STIFFENING_DISTANCE) ** 2))


def _fit_penalised(basis: Array, target: Array, roughness: Array) -> tuple[Array, Array]:
    """The coefficients c that minimise ``|target - basis c|^2 + s |roughness c|^2``, and modes.

    The stiffness s minimises the REML criterion with the scale of the noise profiled out,

        dof ln(minimum) + ln det(basis.T basis + s roughness.T roughness) - rank(roughness) ln s

    The modes are those of the posterior of c, widened if the scatter exceeds the stated noise.

    Parameters
    ----------
    basis : the B-splines over the noise, indexed [point, coefficient]
    target : the data over their noise
    roughness : indexed [difference, coefficient]
    """
    gram, penalty = basis.T @ basis, roughness.T @ roughness
    penalty *= np.trace(gram) / np.trace(penalty) * _UNIT_PENALTY
    # These vectors diagonalise both matrices, so every stiffness costs only a division.
    data_share, vectors = eigh(gram, gram + penalty)
    data_share = np.clip(data_share, 0, 1)
    penalty_share = _STIFFNESSES[:, None] * (1 - data_share)  # indexed [stiffness, vector]
    precision = data_share + penalty_share
    solutions = (vectors.T @ (basis.T @ target)) / precision

    minimum = np.sum((target - solutions @ (basis @ vectors).T) ** 2, axis=1)
    minimum += np.sum(penalty_share * solutions**2, axis=1) + 1e-12  # exact data would leave 0
    dof = len(target) - _PENALTY_ORDER
    log_determinant = np.log(precision).sum(axis=1)
    reml = dof * np.log(minimum) + log_determinant - len(roughness) * np.log(_STIFFNESSES)
    best = np.argmin(reml)

    variance = max(minimum[best] / dof, 1.0)
    return vectors @ solutions[best], (vectors * np.sqrt(variance / precision[best])).T


def smooth_transfers(curves: Sequence[Curve]) -> list[SmoothTransfer]:
    """Each transfer curve that can be smoothed, by rising drain bias."""
    gate_sweeps = [curve for curve in curves if curve.swept == "vg"]
    transfers = []
    for curve in sorted(gate_sweeps, key=lambda curve: curve.held):
        with suppress(DataError):
            smooth = smooth_curve(curve, curve_scatter(curve))
            transfers.append(SmoothTransfer(vd=curve.held, vb=curve.vb, smooth=smooth))
    return transfers


def id_and_gm_at(
    transfers: Sequence[SmoothTransfer], spectrum: Spectrum
) -> tuple[float, float] | None:
    """Id [A] and gm [S] at a spectrum's bias, if one of the `transfers` passes through it."""
    for vd, vb, smooth in sorted(transfers, key=lambda transfer: abs(transfer.vd - spectrum.vd)):
        reaches = smooth.low <= spectrum.vg <= smooth.high
        if reaches and vb == spectrum.vb and same_drain_bias(vd, spectrum.vd):
            current, gm = smooth.at(np.array([spectrum.vg]))
            return float(current.item()), float(gm.item())
    return None
