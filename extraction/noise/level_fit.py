"""Least squares for the law of number fluctuations, with every source of error carried through."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import approx_fprime, least_squares

from trapcard.common.arrays import Array, Mask, rms
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.statistics import excess_scatter, norm, serial_inflation, student
from trapcard.physics.noise import Profile, gate_noise
from trapcard.physics.scaling import Site

#: The width of the prior on `pinch_length`, over its usual value.
_PINCH_PRIOR = 1.0
#: The least and the starting value of each variable. See `LevelFit`.
_LOWER = {"root": 1e-3, "pinch": 0.0}
_START = {"root": 1.0, "coupling": 1.0, "pinch": 1.0}


@dataclass(frozen=True)
class Observations:
    """Per level: `x` is Id/gm0 (V), and `y` is ln of the Nt that its Svg would imply by itself.

    Modes are indexed [mode, level]. Those of `x` and `y` are the DC parameters', and go together.
    """

    levels: Sequence[BiasLevel]
    x: Array
    y: Array
    svfb_per_nt: Array
    profile: Profile
    x_modes: Array
    y_modes: Array
    gamma_modes: Array

    @cached_property
    def sites(self) -> list[Site]:
        """Each site once."""
        return list(dict.fromkeys(level.point.site for level in self.levels))

    @cached_property
    def member(self) -> Mask:
        """Whether a level belongs to a site, as [site, level]."""
        return np.array([[level.point.site == s for level in self.levels] for s in self.sites])


@dataclass(frozen=True)
class Terms:
    """What is held, and at what value. `omega` and `nt_weak` are fitted if they are None."""

    omega: float | None
    pinch_length: float = 0.0
    fit_pinch: bool = False
    nt_weak: float | None = 1.0
    by_site: bool = False

    def variables(self, sites: int) -> list[str]:
        """The names of what is fitted."""
        wanted = {
            "root": True,
            "coupling": self.omega is None,
            "pinch": self.fit_pinch,
            "ln_weak": self.nt_weak is None,
        }
        contrasts = [f"site{k}" for k in range(1, sites if self.by_site else 0)]
        return [name for name, free in wanted.items() if free] + contrasts


@dataclass(frozen=True)
class LevelFit:
    """The fitted variables, and how they respond to errors.

    Nt is ``scale root^2`` and omega is ``coupling / root``: these two enter linearly, so their
    errors are nearly normal. ``pinch`` is `pinch_length` over its usual value. The variables
    ``site1...`` are contrasts, which give `offsets` of ln Nt that add up to zero.

    `influence` is the change of each variable with each `Observations.y`, and `prior_modes` its
    change with the prior. `excess` is the scatter beyond the spectra's own errors.
    """

    data: Observations
    terms: Terms
    scale: float
    values: Mapping[str, float]
    residuals: Array
    dof: int
    excess: float
    influence: Array
    prior_modes: Array
    scatter_modes: Sequence[Array]
    dc_modes: Array

    @property
    def scatter(self) -> float:
        """The rms of ln(measured / fitted)."""
        return rms(self.residuals)

    @property
    def offset_gradients(self) -> Array:
        """The derivatives of each site's offset by the variables; none if sites share one Nt."""
        count = len(self.data.sites) if self.terms.by_site else 0
        if count < 2:
            return np.zeros((0, len(self.values)))
        return np.pad(helmert(count).T, ((0, 0), (len(self.values) - count + 1, 0)))

    @property
    def offsets(self) -> Array:
        """ln of each site's Nt over the common one."""
        return np.asarray(self.offset_gradients @ list(self.values.values()))

    @property
    def determines_pinch(self) -> bool:
        """Whether `pinch_length` is set by the data, and not by its prior or its bound."""
        error = self.error(self.gradient(pinch=1.0))
        return error < 0.6 * _PINCH_PRIOR and self.values["pinch"] > 0.01

    @property
    def level_error(self) -> float:
        """The relative error of the mean level, which neither gamma nor the law's form affects."""
        mean = np.full(len(self.residuals), 1 / len(self.residuals))
        return max(norm(modes @ mean) for modes in self.scatter_modes)

    def gradient(self, **derivatives: float) -> Array:
        """Derivatives by name, in the order of the variables."""
        return np.array([derivatives.get(name, 0.0) for name in self.values])

    def error(self, gradient: Array) -> float:
        """The standard error of a function of the variables.

        It holds the largest of the scatter of spectra, of dies and of sites, plus the errors of
        gamma, of the DC parameters and of the prior.
        """
        response = gradient @ self.influence
        return math.hypot(
            max(norm(modes @ response) for modes in self.scatter_modes),
            norm(self.dc_modes @ response),
            norm(self.data.gamma_modes @ response),
            norm(gradient @ self.prior_modes),
        )


def _log_model(data: Observations, terms: Terms, values: Mapping[str, float], x: Array) -> Array:
    """What `y` should be, less ln `LevelFit.scale`."""
    root = values["root"]
    shape = gate_noise(
        root**2,
        values["coupling"] / root if terms.omega is None else terms.omega,
        x,
        data.profile,
        terms.pinch_length * values.get("pinch", 1.0),
        math.exp(values["ln_weak"]) if terms.nt_weak is None else terms.nt_weak,
    )
    contrasts = [value for name, value in values.items() if name.startswith("site")]
    offsets = contrasts @ helmert(len(data.sites)) @ data.member if contrasts else 0.0
    return np.asarray(np.log(np.maximum(shape, 1e-18)) + offsets)


def _die_modes(levels: Sequence[BiasLevel]) -> Array:
    """A die that is noisy at one bias is noisy at all, so each die is one mode."""
    modes: dict[object, Array] = {}
    for k, level in enumerate(levels):
        count = len(level.dies)
        for die, deviation in enumerate(level.dies if count > 1 else ()):
            mode = modes.setdefault((level.point.site, die), np.zeros(len(levels)))
            mode[k] = deviation * student(count - 1) / math.sqrt(count * (count - 1))
    return np.array([np.zeros(len(levels)), *modes.values()])


def _scatter_modes(data: Observations, residuals: Array, sigma: Array, dof: int) -> list[Array]:
    """For residuals that exceed the spectra's errors: their own modes, and one per site.

    A law that is wrong errs alike at neighbouring biases, so that they do not average out.
    """
    drains = np.round([level.point.spectrum.vd for level in data.levels], 3)
    order = np.lexsort((data.x, drains, data.member.argmax(axis=0)))
    own = np.diag(sigma) * student(dof) * serial_inflation((residuals / sigma)[order])
    count = len(data.sites)
    return [
        own,
        data.member * residuals * student(count - 1) * math.sqrt(count / max(count - 1, 1)),
    ]


def fit_terms(data: Observations, terms: Terms) -> LevelFit:
    """Fit the logarithms of the levels, so that each counts by its relative error."""
    names, log_scale = terms.variables(len(data.sites)), float(data.y.min())
    prior = np.array([[(name == "pinch") / _PINCH_PRIOR for name in names]])
    start = np.array([_START.get(name, 0.0) for name in names])

    def model(p: Array, x: Array = data.x) -> Array:
        return _log_model(data, terms, dict(zip(names, p, strict=True)), x) + log_scale

    def solve(sigma: Array, first: Array) -> Array:
        def weighted(p: Array) -> Array:
            return np.append((model(p) - data.y) / sigma, prior @ (p - start))

        lower = [_LOWER.get(name, -np.inf) for name in names]
        return least_squares(weighted, first, bounds=(lower, np.inf)).x

    # The prior pays for `pinch`, where the data do not.
    dof = len(data.x) - len(names) + terms.fit_pinch
    sigma = np.array([level.fit.level_error for level in data.levels])
    p = solve(sigma, start)
    excess = excess_scatter(data.y - model(p), sigma, dof)
    sigma = np.hypot(sigma, excess)
    p = solve(sigma, p)

    residuals, jacobian = data.y - model(p), approx_fprime(p, model).reshape(len(sigma), len(p))
    inverse = np.linalg.pinv(np.vstack([jacobian / sigma[:, None], prior]))
    by_x = (model(p, data.x + 1e-7) - model(p)) / 1e-7
    scatters = _scatter_modes(data, residuals, sigma, dof) if excess else [np.diag(sigma)]
    return LevelFit(
        data=data,
        terms=terms,
        scale=math.exp(log_scale),
        values=dict(zip(names, p.tolist(), strict=True)),
        residuals=residuals,
        dof=dof,
        excess=excess,
        influence=inverse[:, :-1] / sigma,
        prior_modes=inverse[:, -1:],
        scatter_modes=[*scatters, _die_modes(data.levels)],
        dc_modes=data.y_modes - by_x * data.x_modes,
    )
