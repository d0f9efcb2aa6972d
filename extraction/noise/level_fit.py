"""Least squares for the law of number fluctuations, with every source of error carried through.

The law is `physics.noise.gate_noise`. Errors travel as modes, which `extraction.statistics`
explains. lmfit's covariance would not do: it takes the levels to be independent, whereas an error
of gamma, of a DC parameter or of one die moves many of them together. So the fit keeps the response
of each variable to each level, and every mode is passed through that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import approx_fprime, least_squares

from trapcard.common.arrays import Array, Mask, rms
from trapcard.extraction.bounds import bound_reached
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.statistics import excess_scatter, norm, serial_inflation, student_t_factor
from trapcard.physics.noise import Profile, gate_noise
from trapcard.physics.scaling import Site

#: The width of the prior on `pinch_length`, over its usual value: "give or take as much". Chosen.
_PINCH_PRIOR = 1.0
#: The data set `pinch_length` once they cut its error to this share of the prior's width. Chosen.
_PINCH_DETERMINED = 0.6
#: Below this share of its usual value, `pinch_length` counts as stuck at its bound of 0. Chosen.
_PINCH_AT_BOUND = 0.01
#: The least value of each variable that has one. Omega is divided by the intercept, so that stays
#: above 0; this bound lets Nt fall to a millionth of what the lowest level implies.
_LOWER_BOUNDS = {"intercept": 1e-3, "pinch": 0.0}
#: The first value of each variable that does not start at 0: the Nt of the lowest level, an omega
#: of 1/V, and the usual `pinch_length`, which is also the centre of its prior.
_START = {"intercept": 1.0, "slope": 1.0, "pinch": 1.0}
#: Keeps the logarithm finite where a negative omega takes the law to zero. Any tiny value would do.
_LEAST_NOISE = 1e-18
#: The step [V] for derivatives by Id/gm0: small against kT/q, and large against rounding.
_ID_OVER_GM0_STEP = 1e-7


@dataclass(frozen=True)
class Observations:
    """The flicker levels that one method fits, referred to the gate. Arrays follow `levels`.

    Attributes
    ----------
    levels : the level of each spectrum
    id_over_gm0 : Id/gm free of series resistance, as the method has it [V]
    log_nt : ln of the Nt [cm^-3 eV^-1] that each level's Svg would imply by itself
    svfb_per_nt : flat-band noise of a unit trap density [V^2/Hz per cm^-3 eV^-1]
    profile : how unevenly traps act along the channel
    id_over_gm0_modes, log_nt_modes : the changes of those two with the errors of the DC analysis,
        as [mode, level]. Row by row they have one cause, and so go together.
    gamma_modes : the changes of `log_nt` with the errors of gamma, as [mode, level]
    """

    levels: Sequence[BiasLevel]
    id_over_gm0: Array
    log_nt: Array
    svfb_per_nt: Array
    profile: Profile
    id_over_gm0_modes: Array
    log_nt_modes: Array
    gamma_modes: Array

    @cached_property
    def sites(self) -> list[Site]:
        """Each site once."""
        return list(dict.fromkeys(level.point.site for level in self.levels))

    @cached_property
    def in_site(self) -> Mask:
        """Whether a level belongs to a site, as [site, level]."""
        return np.array(
            [[level.point.site == site for level in self.levels] for site in self.sites]
        )


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Which terms of the law are fitted, and the values of those that are held.

    Attributes
    ----------
    omega : the correlated mobility factor [1/V]; None to fit it
    pinch_length : the length scale of the pinched-off region [m]
    fit_pinch : whether to fit that, with `pinch_length` as its usual value
    nt_weak : Nt in weak inversion over Nt; None to fit it
    by_site : whether each site has an Nt of its own
    """

    omega: float | None
    pinch_length: float = 0.0
    fit_pinch: bool = False
    nt_weak: float | None = 1.0
    by_site: bool = False

    def variables(self, site_count: int) -> list[str]:
        """The names of what is fitted, which `LevelFit` explains. The contrasts come last."""
        names = ["intercept"]
        if self.omega is None:
            names.append("slope")
        if self.fit_pinch:
            names.append("pinch")
        if self.nt_weak is None:
            names.append("log_nt_weak")
        if self.by_site:
            names += [f"contrast{number}" for number in range(1, site_count)]
        return names


@dataclass(frozen=True)
class LevelFit:
    """The fitted variables, and how they respond to errors.

    The variables are:

    - ``intercept`` and ``slope`` of the line sqrt(Svg) against Id/gm0, in a unit such that Nt is
      ``nt_scale intercept^2``. Omega is ``slope / intercept``. These two enter linearly, so their
      errors are nearly normal, as those of Nt and omega are not.
    - ``pinch``, which is `pinch_length` over its usual value.
    - ``log_nt_weak``.
    - ``contrast1`` and so on: Helmert contrasts, which give the sites `offsets` that add up to 0.

    Attributes
    ----------
    data, terms : what was fitted, and with which terms
    nt_scale : the Nt that the lowest level implies by itself [cm^-3 eV^-1]
    values : of the variables, by name
    residuals : ln(measured / fitted), per level
    dof : degrees of freedom
    excess : the scatter beyond the spectra's own errors [ln rms]; 0 if there is none
    influence : the change of each variable with each level's logarithm, as [variable, level]
    prior_mode : the change of each variable with one width of the prior on ``pinch``
    scatter_modes : for each way to account for the scatter of the levels, its [mode, level]
    dc_modes : the changes of the residuals with the errors of the DC analysis, as [mode, level]
    """

    data: Observations
    terms: Terms
    nt_scale: float
    values: Mapping[str, float]
    residuals: Array
    dof: int
    excess: float
    influence: Array
    prior_mode: Array
    scatter_modes: Sequence[Array]
    dc_modes: Array

    @property
    def scatter(self) -> float:
        """The rms of ln(measured / fitted)."""
        return rms(self.residuals)

    @property
    def offset_gradients(self) -> Array:
        """The derivatives of `offsets`, as [site, variable]. It is empty if sites share one Nt."""
        site_count = len(self.data.sites)
        if not self.terms.by_site or site_count < 2:
            return np.zeros((0, len(self.values)))
        gradients = np.zeros((site_count, len(self.values)))
        contrast_count = site_count - 1
        gradients[:, -contrast_count:] = helmert(site_count).T
        return gradients

    @property
    def offsets(self) -> Array:
        """ln of each site's Nt over the common one. It is empty if sites share one Nt."""
        return np.asarray(self.offset_gradients @ list(self.values.values()))

    @property
    def determines_pinch(self) -> bool:
        """Whether `pinch_length` is set by the data, and not by its prior or its bound."""
        return not (self.pinch_held_by_prior or self.pinch_at_bound)

    @property
    def pinch_held_by_prior(self) -> bool:
        """Whether the data hardly narrow the prior on `pinch_length`."""
        return self.error(self.gradient(pinch=1.0)) >= _PINCH_DETERMINED * _PINCH_PRIOR

    @property
    def pinch_at_bound(self) -> bool:
        """Whether `pinch_length` was fitted, and fell to 0."""
        return self.values.get("pinch", np.inf) <= _PINCH_AT_BOUND

    @property
    def nt_at_bound(self) -> bool:
        """Whether Nt fell to its least value, as when sqrt(Svg) extrapolates to 0 or less."""
        error, lower = self.error(self.gradient(intercept=1.0)), _LOWER_BOUNDS["intercept"]
        return bound_reached(self.values["intercept"], error, lower, np.inf) is not None

    @property
    def level_error(self) -> float:
        """The relative error of the mean level, which neither gamma nor the law's form affects."""
        count = len(self.residuals)
        return self._scatter_error(np.full(count, 1 / count))

    def gradient(self, **derivatives: float) -> Array:
        """Derivatives by name, in the order of the variables."""
        return np.array([derivatives.get(name, 0.0) for name in self.values])

    def error(self, gradient: Array) -> float:
        """The standard error of a function of the variables, given its derivatives by them.

        It adds in quadrature the scatter of the levels, and the errors of the DC parameters, of
        gamma and of the prior.
        """
        response = gradient @ self.influence
        return math.hypot(
            self._scatter_error(response),
            norm(self.dc_modes @ response),
            norm(self.data.gamma_modes @ response),
            float(gradient @ self.prior_mode),
        )

    def _scatter_error(self, response: Array) -> float:
        """The error of a weighted sum of the levels, from the scatter of spectra, dies or sites.

        Those are three views of the same scatter, so the largest counts, and not their sum.
        """
        return max(norm(modes @ response) for modes in self.scatter_modes)


class _LevelProblem:
    """The law as a least-squares problem. A `vector` holds the variables, ordered as `names`."""

    def __init__(self, data: Observations, terms: Terms) -> None:
        self.data = data
        self.terms = terms
        self.names = terms.variables(len(data.sites))
        self.start = np.array([_START.get(name, 0.0) for name in self.names])
        self.log_nt_scale = float(data.log_nt.min())
        # The prior is one more residual, and these are its derivatives by the variables.
        self.prior = np.array([1 / _PINCH_PRIOR if name == "pinch" else 0.0 for name in self.names])

    def predict(self, vector: Array, id_over_gm0_shift: float = 0.0) -> Array:
        """What `Observations.log_nt` should be, at the levels' Id/gm0 plus a shift [V]."""
        data, terms = self.data, self.terms
        values = dict(zip(self.names, vector, strict=True))
        intercept = values["intercept"]
        noise = gate_noise(
            svfb=intercept**2,
            omega=values["slope"] / intercept if terms.omega is None else terms.omega,
            id_over_gm0=data.id_over_gm0 + id_over_gm0_shift,
            profile=data.profile,
            pinch_length=terms.pinch_length * values.get("pinch", 1.0),
            nt_weak=math.exp(values["log_nt_weak"]) if terms.nt_weak is None else terms.nt_weak,
        )
        contrasts = [value for name, value in values.items() if name.startswith("contrast")]
        offsets = contrasts @ helmert(len(data.sites)) @ data.in_site if contrasts else 0.0
        return np.asarray(np.log(np.maximum(noise, _LEAST_NOISE)) + offsets + self.log_nt_scale)

    def residuals(self, vector: Array) -> Array:
        """ln(measured / fitted)."""
        return self.data.log_nt - self.predict(vector)

    def solve(self, sigma: Array, guess: Array) -> Array:
        """The best variables, for levels whose relative errors are `sigma`."""

        def weighted(vector: Array) -> Array:
            return np.append(-self.residuals(vector) / sigma, self.prior @ (vector - self.start))

        lower = [_LOWER_BOUNDS.get(name, -np.inf) for name in self.names]
        return least_squares(weighted, guess, bounds=(lower, np.inf)).x

    def sensitivity(self, vector: Array, sigma: Array) -> tuple[Array, Array]:
        """`LevelFit.influence` and `LevelFit.prior_mode`, from the Jacobian's pseudo-inverse."""
        jacobian = approx_fprime(vector, self.predict).reshape(len(sigma), len(vector))
        inverse = np.linalg.pinv(np.vstack([jacobian / sigma[:, None], self.prior]))
        by_level, by_prior = inverse[:, :-1], inverse[:, -1]
        return by_level / sigma, by_prior

    def dc_modes(self, vector: Array) -> Array:
        """`LevelFit.dc_modes`. A DC error moves both a level and the Id/gm0 at which it lies."""
        change = self.predict(vector, _ID_OVER_GM0_STEP) - self.predict(vector)
        return self.data.log_nt_modes - change / _ID_OVER_GM0_STEP * self.data.id_over_gm0_modes


def fit_terms(data: Observations, terms: Terms) -> LevelFit:
    """Fit the logarithms of the levels, so that each counts by its relative error.

    The first fit is weighted by the spectra's own errors. If the levels scatter by more than those,
    the excess is added to each for the second.
    """
    problem = _LevelProblem(data, terms)
    dof = len(data.levels) - len(problem.names)
    if terms.fit_pinch:
        dof += 1  # The prior counts as a measurement.

    own_sigma = np.array([level.fit.level_error for level in data.levels])
    first = problem.solve(own_sigma, problem.start)
    excess = excess_scatter(problem.residuals(first), own_sigma, dof)
    sigma = np.hypot(own_sigma, excess)
    best = problem.solve(sigma, first)

    residuals = problem.residuals(best)
    influence, prior_mode = problem.sensitivity(best, sigma)
    if excess:
        scatter_modes = [_spectrum_modes(data, residuals, sigma, dof), _site_modes(data, residuals)]
    else:
        scatter_modes = [np.diag(sigma)]
    return LevelFit(
        data=data,
        terms=terms,
        nt_scale=math.exp(problem.log_nt_scale),
        values=dict(zip(problem.names, best.tolist(), strict=True)),
        residuals=residuals,
        dof=dof,
        excess=excess,
        influence=influence,
        prior_mode=prior_mode,
        scatter_modes=[*scatter_modes, _die_modes(data.levels)],
        dc_modes=problem.dc_modes(best),
    )


def _spectrum_modes(data: Observations, residuals: Array, sigma: Array, dof: int) -> Array:
    """One mode per level, for a `sigma` that was estimated from the residuals.

    A law that is wrong errs alike at neighbouring biases, so that they do not average out. The
    modes grow if the residuals drift along the gate sweeps.
    """
    drain_to_millivolts = np.round([level.point.spectrum.vd for level in data.levels], 3)
    site_number = data.in_site.argmax(axis=0)
    along_sweeps = np.lexsort((data.id_over_gm0, drain_to_millivolts, site_number))
    return (
        np.diag(sigma) * student_t_factor(dof) * serial_inflation((residuals / sigma)[along_sweeps])
    )


def _site_modes(data: Observations, residuals: Array) -> Array:
    """One mode per site, which holds its residuals. This gives the cluster-robust error."""
    count = len(data.sites)
    return (
        data.in_site
        * residuals
        * student_t_factor(count - 1)
        * math.sqrt(count / max(count - 1, 1))
    )


def _die_modes(levels: Sequence[BiasLevel]) -> Array:
    """One mode per die, since a die that is noisy at one bias is noisy at all.

    At each level they add up to the standard error of the dies' mean. Single dies give no mode.
    """
    modes: dict[tuple[Site, int], Array] = {}
    for column, level in enumerate(levels):
        count = len(level.dies)
        if count < 2:
            continue
        to_error_of_mean = student_t_factor(count - 1) / math.sqrt(count * (count - 1))
        for die, deviation in enumerate(level.dies):
            mode = modes.setdefault((level.point.site, die), np.zeros(len(levels)))
            mode[column] = deviation * to_error_of_mean
    return np.array(list(modes.values())).reshape(-1, len(levels))
