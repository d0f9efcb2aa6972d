"""Small statistical tools that the fits share.

Uncertainty travels between fits as *modes*: independent one-sigma changes of several quantities
together. The standard error of anything computed from them is the norm of its changes.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, fdtrc, stdtrit

from trapcard.common.arrays import Array


def student(dof: float) -> float:
    """Widens a standard error estimated from `dof` residuals so that ±1.96 of it holds 95%."""
    return float(stdtrit(max(dof, 1), 0.975) / 1.959964)


def covariance_modes(jacobian: Array) -> Array:
    """Rows whose outer products add up to the covariance, given the Jacobian of unit residuals."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1.0
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    modes: Array = directions / np.maximum(singular, 1e-12)[:, None] / norms
    return modes


def serial_inflation(residuals: Array) -> float:
    """Widens standard errors where residuals drift smoothly, as they do when a model is inexact."""
    count, power = len(residuals), float(residuals @ residuals)
    if count < 6 or power == 0:
        return 1.0
    rho = min(float(residuals[1:] @ residuals[:-1]) / power, 0.9)
    return float(np.sqrt((1 + rho) / (1 - rho))) if rho > 2 / np.sqrt(count) else 1.0


def excess_scatter(residuals: Array, sigma: Array, dof: int, shape: Array | float = 1.0) -> float:
    """The scatter s with which ``hypot(sigma, s * shape)`` explains the residuals.

    Zero if `sigma` alone does, at the 5% level.
    """

    def surplus(s: float) -> float:
        return float(np.sum(residuals**2 / (sigma**2 + (s * shape) ** 2))) - dof

    if dof < 1 or chdtrc(dof, surplus(0.0) + dof) > 0.05:
        return 0.0
    return float(brentq(surplus, 0.0, 1.01 * np.sqrt(np.sum((residuals / shape) ** 2) / dof)))


def f_test(simple: float, simple_dof: int, rich: float, rich_dof: int) -> float:
    """The chance that a richer model gains this much chi-square over a true simpler one."""
    if rich >= simple or rich_dof < 1 or simple_dof <= rich_dof:
        return 1.0
    ratio = (simple - rich) / (simple_dof - rich_dof) / max(rich / rich_dof, 1e-300)
    return float(fdtrc(simple_dof - rich_dof, rich_dof, ratio))


def norm(modes: Array) -> float:
    """The standard error that a quantity's modes add up to."""
    return float(np.linalg.norm(modes))
