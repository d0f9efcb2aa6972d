"""Fits the card's parameters for a mobility or cryogenic law, as the rendered model computes it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, rms
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.evidence import Law
from trapcard.extraction.noise.tables import at_bias
from trapcard.extraction.statistics import covariance_modes, excess_scatter, norm
from trapcard.physics.constants import CHARGE
from trapcard.physics.flicker_laws import coulomb_noise, coupling_term, trap_share

#: From this error of its logarithm on, the data do not determine a parameter.
_UNDETERMINED = 1.0


@dataclass(frozen=True)
class FittedLaw:
    """A law other than plain number fluctuations, as the model computes it.

    `scatter` is the rms of ln(measured / fitted).
    """

    law: Law
    parameters: Mapping[str, Estimate]
    scatter: float


def fit_law(
    levels: Sequence[BiasLevel],
    law: Law,
    dc: DcModel,
    gamma: Estimate,
    svfb_per_nt: Array,
    cox: float,
) -> FittedLaw:
    """Nt and the coupling, mobility and crossover parameters that `law` has.

    The errors hold the scatter of the spectra and the error of gamma.
    """
    points = [level.point for level in levels]
    w, l, kelvin = np.array([(p.site.w, p.site.l, p.site.temperature) for p in points]).T
    states = [at_bias(point, dc) for point in points]
    current, gm, share, inner_vd, carriers = np.array(
        [(s.id, s.gm, s.share, s.inner_vd, s.charge * cox / CHARGE) for s in states]
    ).T
    referred = np.where([p.spectrum.kind == "svg" for p in points], gm**2, 1.0)
    y = np.array([level.log_level(gamma.value) for level in levels]) + np.log(referred / share**2)
    term = coupling_term(law.trap, current, inner_vd, kelvin) * (
        1.0 if law.trap == "classic" else np.sqrt(l / w)
    )
    if law.mobility == "hooge":
        mobility = current**2 / (carriers * w * l)
    else:
        mobility = coulomb_noise(law.mobility, current, inner_vd, kelvin) * np.sqrt(w / l) / (w * l)

    coupling, constant = (
        "omega" if law.trap == "classic" else "coupling",
        "alpha_h" if law.mobility == "hooge" else "k_coulomb",
    )
    start = {}
    if law.svfb:
        start["nt"] = law.svfb / float(np.median(svfb_per_nt))
    if law.coupling:
        start[coupling] = law.coupling * (1.0 if law.trap == "classic" else math.sqrt(w[0] / l[0]))
    if law.constant:
        start[constant] = float(np.exp(np.quantile(y - np.log(mobility), 0.3)))
    if law.switched and law.crossover:
        start["vd_crossover"] = law.crossover

    def residuals(x: Array) -> Array:
        p = dict(zip(start, np.exp(x), strict=True))
        traps = p.get("nt", 0.0) * svfb_per_nt * (gm / share + p.get(coupling, 0.0) * term) ** 2
        weight = trap_share(inner_vd, p["vd_crossover"]) if "vd_crossover" in p else None
        parts = (traps, p.get(constant, 0.0) * mobility)
        return np.asarray(
            y
            - np.log(sum(parts) if weight is None else weight * parts[0] + (1 - weight) * parts[1])
        )

    x, sigma = np.log(list(start.values())), np.array([level.fit.level_error for level in levels])
    x = least_squares(residuals, x, bounds=(x - 6, x + 6)).x
    sigma = np.hypot(sigma, excess_scatter(residuals(x), sigma, len(y) - len(x)))

    def weighted(x: Array) -> Array:
        return np.asarray(residuals(x) / sigma)

    found = least_squares(weighted, x, bounds=(x - 3, x + 3))
    modes = covariance_modes(np.vstack([np.asarray(found.jac), np.eye(len(x)) / 2]))
    tilt = np.log([level.fit.pivot for level in levels]) * (gamma.stderr or 0.0) / sigma
    modes = np.vstack([modes, modes.T @ modes @ np.asarray(found.jac).T @ tilt])
    parameters = {
        name: _estimate(value, norm(mode))
        for name, value, mode in zip(start, found.x, modes.T, strict=True)
    }
    return FittedLaw(law, parameters, rms(residuals(found.x)))


def _estimate(log_value: float, log_error: float) -> Estimate:
    """A parameter from its logarithm. One that the data hardly hold is not fitted."""
    value = math.exp(log_value)
    error = value * math.expm1(1.96 * min(log_error, 5.0)) / 1.96
    return Estimate(value, error, "fitted" if log_error < _UNDETERMINED else "assumed")
