"""Activation energies of single time constants."""

from collections.abc import Mapping

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.physics.constants import thermal_voltage


def weighted_fit(design: Array, y: Array, errors: Array) -> tuple[Array, Array]:
    """Linear coefficients and their covariance, which is widened if the points scatter more."""
    scaled = design / errors[:, None]
    covariance = np.linalg.inv(scaled.T @ scaled)
    coefficients = covariance @ scaled.T @ (y / errors)
    freedom = len(y) - design.shape[1]
    chi_square = float(np.sum((scaled @ coefficients - y / errors) ** 2))
    return coefficients, covariance * (max(chi_square / freedom, 1.0) if freedom else 1.0)


def activation_energy(taus: Mapping[float, Estimate]) -> Estimate | None:
    """Ea [eV] in ``tau ~ exp(Ea / kT)``, from tau at each temperature [K]; None with only one."""
    if len(taus) < 2:
        return None
    coldness = 1 / np.array([thermal_voltage(kelvin) for kelvin in taus])
    design = np.column_stack([np.ones(len(taus)), coldness - coldness.mean()])
    values, errors = np.transpose([(tau.value, tau.stderr or 0.0) for tau in taus.values()])
    coefficients, covariance = weighted_fit(design, np.log(values), errors / values)
    return Estimate(float(coefficients[1]), float(np.sqrt(covariance[1, 1])))
