"""Small statistical tools that the fits share.

Uncertainty travels between fits as *modes*: independent one-sigma changes of several quantities
together. With one mode in each row of M, the covariance is ``M.T @ M``. To propagate errors, apply
each mode to the result: the norm of its changes is its standard error, correlations included.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, fdtrc, stdtrit

from trapcard.common.arrays import Array

#: The 97.5% quantile of the normal distribution, and so the half-width of a 95% interval.
_NORMAL_QUANTILE = 1.959964
#: The conventional level at which a chi-square is taken to exceed the stated noise.
SIGNIFICANCE_LEVEL = 0.05
#: A chosen floor above rounding error, so that an undetermined direction has a finite error.
_MIN_SINGULAR_VALUE = 1e-12
#: Serial correlation is not estimated from fewer residuals than this. The value was chosen.
_MIN_SERIAL_RESIDUALS = 6
#: The inflation diverges as the correlation nears 1. This chosen cap limits it to a factor of 4.4.
_MAX_SERIAL_CORRELATION = 0.9


def student_t_factor(dof: float) -> float:
    """Student's t factor: the ratio of its 97.5% quantile to the normal distribution's.

    It widens a standard error estimated from `dof` residuals so that ±1.96 of it holds 95%.
    """
    return float(stdtrit(max(dof, 1), 0.975) / _NORMAL_QUANTILE)


def covariance_modes(jacobian: Array) -> Array:
    """The modes of a least-squares fit's parameters, whose covariance is ``inv(J.T @ J)``.

    They come from the singular value decomposition of J, with its columns scaled to unit length.
    lmfit's ``covar`` inverts ``J.T @ J`` itself, which squares the condition number and fails for
    a parameter that the data do not determine. Here such a parameter gets a very large error.

    Parameters
    ----------
    jacobian : derivatives of residuals of unit variance, indexed [residual, parameter]

    Returns
    -------
    One-sigma changes in the parameters' own units, indexed [mode, parameter].
    """
    column_norms = np.linalg.norm(jacobian, axis=0)
    column_norms[column_norms == 0] = 1.0
    _, singular_values, directions = np.linalg.svd(jacobian / column_norms, full_matrices=False)
    singular_values = np.maximum(singular_values, _MIN_SINGULAR_VALUE)
    modes: Array = directions / singular_values[:, None] / column_norms
    return modes


def serial_inflation(residuals: Array) -> float:
    """The factor that widens standard errors where residuals drift, as those of inexact models do.

    The residuals are taken to be a first-order autoregressive process. With a correlation rho
    between neighbours, the error of their mean grows by ``sqrt((1 + rho) / (1 - rho))``. The
    factor is 1 unless rho exceeds twice its standard error for white noise, ``1 / sqrt(count)``.

    Parameters
    ----------
    residuals : weighted residuals, in the order of the sweep
    """
    count, sum_of_squares = len(residuals), float(residuals @ residuals)
    if count < _MIN_SERIAL_RESIDUALS or sum_of_squares == 0:
        return 1.0
    rho = min(float(residuals[1:] @ residuals[:-1]) / sum_of_squares, _MAX_SERIAL_CORRELATION)
    if rho > 2 / np.sqrt(count):
        return float(np.sqrt((1 + rho) / (1 - rho)))
    return 1.0


def excess_scatter(residuals: Array, sigma: Array, dof: int, shape: Array | float = 1.0) -> float:
    """The scatter s that the residuals have beyond their stated noise.

    It solves ``sum(residuals^2 / (sigma^2 + (s shape)^2)) = dof``, as the Paule-Mandel estimator
    does. It is zero if `sigma` alone passes a chi-square test at the 5% level.

    Parameters
    ----------
    residuals : unweighted residuals, in any unit, which is also that of the result
    sigma : standard deviation of each residual's noise, in the same unit
    dof : degrees of freedom of the residuals
    shape : the multiple of s that each residual has
    """

    def chi2(scatter: float) -> float:
        return float(np.sum(residuals**2 / (sigma**2 + (scatter * shape) ** 2)))

    if dof < 1 or chdtrc(dof, chi2(0.0)) > SIGNIFICANCE_LEVEL:
        return 0.0
    # This is the root if there is no noise, so a little more always brackets it.
    without_noise = np.sqrt(np.sum((residuals / shape) ** 2) / dof)
    return float(brentq(lambda scatter: chi2(scatter) - dof, 0.0, 1.01 * without_noise))


def f_test(simple: float, simple_dof: int, rich: float, rich_dof: int) -> float:
    """The p-value of the F-test of two nested least-squares models.

    It is the chance that the richer model gains this much when the simpler one is true.

    Parameters
    ----------
    simple, rich : chi-square of each model, with the same weights
    simple_dof, rich_dof : their degrees of freedom
    """
    if rich >= simple or rich_dof < 1 or simple_dof <= rich_dof:
        return 1.0
    extra_parameters = simple_dof - rich_dof
    residual_variance = max(rich / rich_dof, 1e-300)  # an exact fit leaves none
    statistic = (simple - rich) / extra_parameters / residual_variance
    return float(fdtrc(extra_parameters, rich_dof, statistic))


def norm(modes: Array) -> float:
    """The Euclidean norm, which for a quantity's modes is its standard error."""
    return float(np.linalg.norm(modes))
