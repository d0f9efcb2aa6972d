"""A smooth transfer curve, for derivatives of noisy and coarse sweeps.

Id is exponential below threshold and straight above it, so neither it nor its logarithm smooths
well. ``z = ln(Id/I0) + Id/I0`` is nearly straight throughout. A penalised spline is fitted to z,
with its stiffness chosen by restricted maximum likelihood.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.special import wrightomega

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.measurements.scatter import CurveScatter, curve_scatter
from trapcard.measurements.types import Curve, Spectrum, same_drain_bias

_DEGREE, _PENALTY_ORDER, _MAX_PIECES = 5, 3, 110
MIN_USABLE = 6


@dataclass(frozen=True)
class SmoothCurve:
    """Id and gm at any gate voltage from `low` to `high`."""

    low: float
    high: float
    knee: float
    knots: Array
    coefficients: Array
    modes: Array

    def at(self, vg: Array) -> tuple[Array, Array]:
        """Id (A) and gm (S)."""
        return self._evaluate(self.coefficients, vg)

    def changes(self, vg: Array) -> tuple[Array, Array]:
        """The modes of Id and gm, indexed [mode, point]."""
        small = 1e-3
        moved = self._evaluate((self.coefficients + small * self.modes).T, vg)
        current, gm = self.at(vg)
        return (moved[0].T - current) / small, (moved[1].T - gm) / small

    def _evaluate(self, coefficients: Array, vg: Array) -> tuple[Array, Array]:
        spline = BSpline(self.knots, coefficients, _DEGREE)
        ratio = wrightomega(spline(vg))
        return self.knee * ratio, self.knee * ratio / (1 + ratio) * spline(vg, nu=1)


def smooth_curve(curve: Curve, scatter: CurveScatter) -> SmoothCurve:
    """Smooth the part of a transfer curve that lies above its floor."""
    vg, current, sigma = (v[scatter.usable] for v in (curve.vg, curve.id, scatter.sigma))
    if len(vg) < MIN_USABLE or current[-1] < 1.5 * current[0]:
        cause = f"the sweep has no rising part of {MIN_USABLE} points above its current floor"
        raise DataError(cause, "Check that the device turns on, and sweep it further.")
    stride = max(len(vg) // 40, 1)
    span = vg[stride:] - vg[:-stride]
    steepest = np.max(np.log(current[stride:] / current[:-stride]) / span)
    knee = float(np.max((current[stride:] - current[:-stride]) / span) / steepest)
    weight = 1 / (sigma * (1 + current / knee))
    z = (np.log(current / knee) + current / knee) * weight

    pieces = min(len(vg) - 1, _MAX_PIECES)
    knots = vg[0] + (vg[-1] - vg[0]) / pieces * np.arange(-_DEGREE, pieces + _DEGREE + 1)
    basis = BSpline.design_matrix(vg, knots, _DEGREE, extrapolate=True).toarray() * weight[:, None]
    difference = np.diff(np.eye(basis.shape[1]), _PENALTY_ORDER, axis=0)
    # z bends at threshold and ever less away from it, so the spline stiffens with the distance.
    distance = (knots[_DEGREE - 1 :][: len(difference)] - vg[np.argmax(current > knee)]) * steepest
    difference *= 1 + (distance[:, None] / 6) ** 2
    gram, penalty = basis.T @ basis, difference.T @ difference
    penalty *= np.trace(gram) / np.trace(penalty) * 1e-3
    # One basis diagonalises both matrices, so every stiffness costs only a division.
    share, vectors = eigh(gram, gram + penalty)
    share = np.clip(share, 0, 1)
    stiffness = np.logspace(-7, 11, 73)[:, None]
    precision = share + stiffness * (1 - share)
    solutions = (vectors.T @ (basis.T @ z)) / precision
    misfit = np.sum((z - solutions @ (basis @ vectors).T) ** 2, axis=1)
    misfit += np.sum(stiffness * (1 - share) * solutions**2, axis=1) + 1e-12
    dof = len(vg) - _PENALTY_ORDER
    score = dof * np.log(misfit) + np.log(precision).sum(axis=1)
    best = np.argmin(score - len(difference) * np.log(stiffness[:, 0]))
    modes = (vectors * np.sqrt(max(misfit[best] / dof, 1.0) / precision[best])).T
    return SmoothCurve(vg[0], vg[-1], knee, knots, vectors @ solutions[best], modes)


def smooth_transfers(curves: Sequence[Curve]) -> list[tuple[float, float, SmoothCurve]]:
    """The drain bias, body bias and smoothed form of each usable transfer curve, by rising Vd."""
    found = []
    for curve in sorted((c for c in curves if c.swept == "vg"), key=lambda c: c.held):
        with suppress(DataError):
            found.append((curve.held, curve.vb, smooth_curve(curve, curve_scatter(curve))))
    return found


def read_transfers(
    transfers: Sequence[tuple[float, float, SmoothCurve]], spectrum: Spectrum
) -> tuple[float, float] | None:
    """Id and gm at a spectrum's bias, if one of the `smooth_transfers` passes through it."""
    for vd, vb, smooth in sorted(transfers, key=lambda own: abs(own[0] - spectrum.vd)):
        reaches = smooth.low <= spectrum.vg <= smooth.high
        if reaches and vb == spectrum.vb and same_drain_bias(vd, spectrum.vd):
            current, gm = smooth.at(np.array([spectrum.vg]))
            return float(current[0]), float(gm[0])
    return None
