"""Fits the white floors of a study: as the device's thermal noise, or with a constant added."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, rms
from trapcard.common.estimate import Estimate
from trapcard.extraction.bounds import AtBound, origin_of_mean
from trapcard.extraction.noise.floors import Floor
from trapcard.extraction.statistics import covariance_modes, f_test, norm, student_t_factor
from trapcard.physics.scaling import Site

# All of these values were chosen, not derived.
#: A model with more parameters is taken if an F-test gives it a p-value below this.
_SIGNIFICANCE = 0.02
#: The gate resistance starts where it adds at most this share to any ideal floor.
_RG_START = 0.1
#: No excess factor, and no gate resistance [ohm], is reported as less, so that both stay positive.
_MIN_PARAMETER = 0.1


@dataclass(frozen=True)
class ThermalFit:
    """The device's thermal noise, fitted to the floors.

    Attributes
    ----------
    parameters : the card's `thermal_excess` and, if the floors demand it, `rg` [ohm]
    by_site : each site's own excess, if they differ
    chi2 : the sum of the squared residuals, each over its error
    scatter : the rms of ln(fitted / measured)
    """

    parameters: Mapping[str, Estimate]
    by_site: Mapping[Site, Estimate]
    chi2: float
    scatter: float

    @property
    def bounds(self) -> tuple[AtBound, ...]:
        """The parameters at their least value, which for `rg` is as good as 0."""
        excesses: list[tuple[Site | None, Estimate]] = list(self.by_site.items())
        found = [
            AtBound("thermal_excess", _MIN_PARAMETER, site=site)
            for site, excess in excesses or [(None, self.parameters["thermal_excess"])]
            if excess.origin == "assumed"
        ]
        if (rg := self.parameters.get("rg")) and rg.origin == "assumed":
            found.append(AtBound("rg", 0.0, rg.stderr))
        return tuple(found)


@dataclass(frozen=True)
class _FloorSolution:
    """The outcome of a least-squares fit. `modes` is as in `statistics`: [mode, parameter]."""

    values: Array
    modes: Array
    chi2: float
    dof: int
    scatter: float

    def estimates(self) -> list[Estimate]:
        return [
            Estimate(float(value), norm(modes))
            if value > _MIN_PARAMETER
            else Estimate(_MIN_PARAMETER, norm(modes), "assumed")
            for value, modes in zip(self.values, self.modes.T, strict=True)
        ]


@dataclass(frozen=True)
class _ThermalVariant:
    """Which parameters a fit has: an excess for each site or one for all, and perhaps `rg`."""

    excess_by_site: bool
    with_rg: bool


_SIMPLEST = _ThermalVariant(excess_by_site=False, with_rg=False)
#: Each of these in turn is tested against the best so far.
_RICHER = (
    _ThermalVariant(excess_by_site=False, with_rg=True),
    _ThermalVariant(excess_by_site=True, with_rg=False),
    _ThermalVariant(excess_by_site=True, with_rg=True),
)


def fit_thermal(floors: Sequence[Floor]) -> ThermalFit:
    """Fit ``ideal + (thermal_excess - 1) per_excess + rg per_ohm`` to the floors' logarithms.

    The fit has one excess for all sites and no gate resistance, unless the floors demand more.
    """
    variant, solution = _SIMPLEST, _fit_variant(floors, _SIMPLEST)
    for richer_variant in _RICHER:
        richer = _fit_variant(floors, richer_variant)
        if f_test(solution.chi2, solution.dof, richer.chi2, richer.dof) < _SIGNIFICANCE:
            variant, solution = richer_variant, richer
    excesses = solution.estimates()
    gate = {"rg": excesses.pop()} if variant.with_rg else {}
    if len(excesses) == 1:
        excess, by_site = excesses[0], {}
    else:
        excess = _mean_excess(excesses, solution.modes[:, : len(excesses)])
        by_site = dict(zip(_sites(floors), excesses, strict=True))
    return ThermalFit(
        parameters={"thermal_excess": excess, **gate},
        by_site=by_site,
        chi2=solution.chi2,
        scatter=solution.scatter,
    )


def chi2_of_added_constant(floors: Sequence[Floor]) -> float:
    """The chi-square of the ideal thermal noise plus a constant density, such as an amplifier's."""
    ideal = np.array([floor.ideal for floor in floors])
    return _solve(floors, lambda added: ideal + added * ideal.min(), start=[1.0]).chi2


def _sites(floors: Sequence[Floor]) -> list[Site]:
    return list(dict.fromkeys(floor.site for floor in floors))


def _fit_variant(floors: Sequence[Floor], variant: _ThermalVariant) -> _FloorSolution:
    """The solution holds the excess factors, and after those `rg` if the variant has it."""
    ideal = np.array([floor.ideal for floor in floors])
    per_excess = np.array([floor.per_excess for floor in floors])
    per_ohm = np.array([floor.per_ohm for floor in floors])
    sites = _sites(floors)
    own_excess = [sites.index(floor.site) if variant.excess_by_site else 0 for floor in floors]

    def model(values: Array) -> Array:
        excess = values[own_excess]
        rg = values[-1] if variant.with_rg else 0.0
        return np.asarray(ideal + (excess - 1) * per_excess + rg * per_ohm)

    start = [1.0] * (max(own_excess) + 1)
    if variant.with_rg:
        start.append(_RG_START * float(np.min(ideal / per_ohm)))
    return _solve(floors, model, start)


def _solve(
    floors: Sequence[Floor], model: Callable[[Array], Array], start: Sequence[float]
) -> _FloorSolution:
    """Fit positive parameters to the floors' logarithms, with errors that grow with the misfit."""
    measured = np.array([floor.measured for floor in floors])
    sigma = np.array([floor.sigma for floor in floors])

    def residuals(values: Array) -> Array:
        return np.asarray(np.log(model(values) / measured) / sigma)

    found = least_squares(residuals, start, bounds=(0, np.inf), x_scale=np.array(start))
    dof, chi2 = len(floors) - len(start), 2 * found.cost
    widening = max(math.sqrt(chi2 / dof) * student_t_factor(dof), 1.0) if dof > 0 else 1.0
    # Where the floors cannot tell two parameters apart, lmfit would give no errors at all. The
    # modes then give very large ones.
    modes = covariance_modes(np.asarray(found.jac)) * widening
    return _FloorSolution(
        values=found.x, modes=modes, chi2=chi2, dof=dof, scatter=rms(found.fun * sigma)
    )


def _mean_excess(excesses: Sequence[Estimate], modes: Array) -> Estimate:
    """The sites' geometric mean. Its error is from their scatter, or from the fit if larger."""
    logs, count = np.log([excess.value for excess in excesses]), len(excesses)
    mean = math.exp(logs.mean())
    between_sites = logs.std(ddof=1) / math.sqrt(count) * student_t_factor(count - 1)
    error = max(mean * between_sites, norm(modes.mean(axis=1)))
    return Estimate(mean, error, origin_of_mean(excesses))
