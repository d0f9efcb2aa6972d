"""The joint fit of a defect law to emission counts, mean shifts and the etas."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from trapcard.common.arrays import Array
from trapcard.extraction.aging.amplitudes import AmplitudeFit
from trapcard.extraction.aging.evidence import Emissions, MeanShift
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import AGING

#: Parameters that are fitted as logarithms.
LOGARITHMIC = frozenset(
    {
        "defect_density",
        "eta_mean",
        "eta_sigma",
        "sigma_tau_c",
        "sigma_tau_e",
        "voltage_acceleration",
    }
)


def _forward(name: str) -> Callable[[Any], Any]:
    return np.log if name in LOGARITHMIC else np.arctanh if name == "rho" else float


def _backward(name: str) -> Callable[[Any], Any]:
    return np.exp if name in LOGARITHMIC else np.tanh if name == "rho" else float


@dataclass(frozen=True)
class Fit:
    """A fitted law. `modes` holds one-sigma changes of each fitted parameter, in its own unit.

    `loose` names those that stayed near their prior. `zeros` are the fitted errors of the fresh
    current in units of their priors. `deviance` is that of the data alone.
    """

    law: DefectLaw
    modes: Mapping[str, Array]
    loose: frozenset[str]
    zeros: Array
    cost: float
    deviance: float
    dof: int


@dataclass(frozen=True)
class Problem:
    """`widths` are the priors of the free parameters about `start`, on their fitted scale.

    Each mean shift uses one of the `zero_errors`, by its index in `zero_of`.
    """

    start: DefectLaw
    widths: Mapping[str, float]
    amplitudes: AmplitudeFit | None
    emissions: Sequence[Emissions]
    shifts: Sequence[MeanShift]
    zero_of: Sequence[int]
    zero_errors: Array
    devices: int

    @property
    def names(self) -> list[str]:
        """The law's free parameters. The errors of the fresh current follow them."""
        measured = ["eta_mean", "eta_sigma"][: len(self.amplitudes.x)] if self.amplitudes else []
        return [*self.widths, *measured]

    def law(self, x: Array) -> DefectLaw:
        """The law at a point."""
        values = zip(self.names, x, strict=False)
        return replace(self.start, **{name: float(_backward(name)(v)) for name, v in values})

    def residuals(self, x: Array, centre: Array) -> Array:
        """Of the counts, the mean shifts, and then the priors."""
        law, count, free = self.law(x), len(self.names), len(self.widths)
        classes, zeros = law.classes(), x[count:] * self.zero_errors
        parts = [part.residuals(law, classes) for part in self.emissions]
        parts += [
            s.residuals(law, classes, zeros[k])
            for s, k in zip(self.shifts, self.zero_of, strict=True)
        ]
        parts += [(x - centre)[:free] / np.array(list(self.widths.values())), x[count:]]
        if self.amplitudes:
            root = np.linalg.cholesky(self.amplitudes.covariance)
            parts.append(np.linalg.solve(root, x[free:count] - self.amplitudes.x))
        return np.concatenate(parts)

    def solve(self) -> Fit:
        """Minimise, and find errors that allow for the same device being seen several times."""
        names, zeros = self.names, len(self.zero_errors)
        centre = np.array(
            [*(_forward(name)(getattr(self.start, name)) for name in names), *[0.0] * zeros]
        )
        limits = [
            (max(AGING[n].lower, 1e-9 if n in LOGARITHMIC else -np.inf), AGING[n].upper)
            for n in names
        ]
        bounds = [
            _forward(name)(np.array(pair)) if _forward(name) is not float else pair
            for name, pair in zip(names, limits, strict=True)
        ]
        low, high = np.transpose([*bounds, *[(-np.inf, np.inf)] * zeros])
        x = centre.clip(low + 1e-3, high - 1e-3)
        found = least_squares(
            self.residuals,
            x,
            bounds=(low, high),
            args=(centre,),
            x_scale="jac",
            ftol=1e-5,
            max_nfev=150,
        )
        law, jacobian = self.law(found.x), np.asarray(found.jac)
        data = len(found.fun) - len(x)
        inverse = np.linalg.inv(jacobian.T @ jacobian)
        rows, residuals = jacobian, found.fun[:data].copy()
        if self.emissions and self.devices >= 20:
            parts = np.hstack(
                [e.by_device(law, law.classes(), self.devices) for e in self.emissions]
            )
            bins = parts.shape[1]
            rows = np.vstack([parts @ jacobian[:bins], jacobian[bins:]])
            residuals[:bins] /= math.sqrt(max(float(np.sum(parts**2)) / bins, 1.0))
        modes = np.asarray(np.linalg.qr(rows @ inverse, mode="r"))
        dof = max(round(data - np.trace(jacobian[:data] @ inverse @ jacobian[:data].T)), 1)
        deviance = float(residuals @ residuals)
        sigma = np.sqrt(inverse.diagonal())
        loose = {
            name for name, s in zip(self.widths, sigma, strict=False) if s > 0.6 * self.widths[name]
        }
        modes *= math.sqrt(max(deviance / dof, 1.0))
        slopes = [
            (_backward(n)(v + 1e-6) - _backward(n)(v)) / 1e-6
            for n, v in zip(names, found.x, strict=False)
        ]
        scaled = {name: modes[:, k] * slopes[k] for k, name in enumerate(names)}
        return Fit(
            law, scaled, frozenset(loose), found.x[len(names) :], 2 * found.cost, deviance, dof
        )
