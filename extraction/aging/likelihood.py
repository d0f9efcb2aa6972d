"""The joint fit of a defect law to emission counts, mean shifts and the etas.

Each piece of evidence and each Gaussian prior gives residuals whose squares add up to -2 ln of its
likelihood, but for a constant. Least squares on all of them finds the most probable law.

The variables are the law's free parameters, each on its fitted scale, and then the *zeros*: the
errors of the fresh currents, each over the width of its prior.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import lmfit
import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.aging.amplitudes import MIN_DEVICES_FOR_CLUSTERING, AmplitudeFit
from trapcard.extraction.aging.evidence import EmissionCounts, MeanShift
from trapcard.extraction.bounds import bound_reached
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import AGING

#: Parameters that are positive, and so are fitted as logarithms.
_LOGARITHMIC = frozenset(
    {
        "defect_density",
        "eta_mean",
        "eta_sigma",
        "sigma_tau_c",
        "sigma_tau_e",
        "voltage_acceleration",
    }
)
#: The least lower bound of such a parameter, as zero has no logarithm. The value was chosen.
_MIN_POSITIVE = 1e-9
#: A variable starts this far inside its bounds. The value was chosen.
_START_MARGIN = 1e-3
#: The fit ends when a step changes chi-square by this share, which is far less than its statistical
#: scatter, or after this many steps. Both were chosen.
_CHI2_TOLERANCE, _MAX_STEPS = 1e-5, 150
#: A parameter is undetermined if its error is still this share of its prior's width. Chosen.
_UNDETERMINED_SHARE = 0.6
#: The step of a forward difference on the fitted scale, small enough for a linear response.
_STEP = 1e-6


@dataclass(frozen=True)
class DefectLawFit:
    """A fitted law.

    Attributes
    ----------
    law : the most probable law
    modes : one-sigma changes of each free parameter, in the units of `AGING`
    undetermined : the free parameters whose priors the data hardly narrow
    at_bound : the bound of each free parameter that lies at one
    chi2 : the sum of all squared residuals, priors included, by which fits are compared
    deviance : that of the counts and mean shifts alone, corrected for repeated defects
    dof : the effective degrees of freedom of the deviance
    """

    law: DefectLaw
    modes: Mapping[str, Array]
    undetermined: frozenset[str]
    at_bound: Mapping[str, float]
    chi2: float
    deviance: float
    dof: int


@dataclass(frozen=True)
class AgingLikelihood:
    """The evidence of a campaign, and the priors.

    Attributes
    ----------
    start : the centre of the priors, which also holds the parameters that are not free
    prior_widths : the standard deviation of each free parameter's prior, on its fitted scale
    amplitudes : the fit of the etas, if steps are resolved. It is the prior of their parameters.
    emissions : the counts of each stepwise group
    shifts : the mean shifts
    zero_errors : the standard error of each fresh current, as a threshold shift [V]
    zero_of_shift : for each mean shift, the index of its fresh current in `zero_errors`
    device_count : the number of different devices
    """

    start: DefectLaw
    prior_widths: Mapping[str, float]
    amplitudes: AmplitudeFit | None
    emissions: Sequence[EmissionCounts]
    shifts: Sequence[MeanShift]
    zero_errors: Array
    zero_of_shift: Sequence[int]
    device_count: int

    @property
    def absolute(self) -> bool:
        """Whether any mean shift is measured against a fresh transfer curve."""
        return any(shift.absolute for shift in self.shifts)

    @property
    def eta_names(self) -> list[str]:
        """The parameters that the fit of the etas has measured."""
        if not self.amplitudes:
            return []
        return ["eta_mean", "eta_sigma"] if self.amplitudes.sigma else ["eta_mean"]

    @cached_property
    def law_names(self) -> list[str]:
        """All free parameters of the law."""
        return [*self.prior_widths, *self.eta_names]

    @cached_property
    def zero_names(self) -> list[str]:
        """The names of the variables for the errors of the fresh currents."""
        return [f"zero_{index}" for index in range(len(self.zero_errors))]

    def law(self, variables: lmfit.Parameters) -> DefectLaw:
        """The law that the variables stand for."""
        values = {name: _from_fitted_scale(name, variables[name].value) for name in self.law_names}
        return replace(self.start, **values)

    def residuals(self, variables: lmfit.Parameters) -> Array:
        """Those of the counts, then of the mean shifts, and last one prior for each variable."""
        law = self.law(variables)
        classes = law.classes()
        zeros = _values(variables, self.zero_names) * self.zero_errors
        of_counts = [counts.residuals(law, classes) for counts in self.emissions]
        of_shifts = [
            shift.residuals(law, classes, zero=zeros[index])
            for shift, index in zip(self.shifts, self.zero_of_shift, strict=True)
        ]
        return np.concatenate([*of_counts, *of_shifts, *self._prior_residuals(variables)])

    def _prior_residuals(self, variables: lmfit.Parameters) -> list[Array]:
        of_law = [
            (variables[name].value - _to_fitted_scale(name, getattr(self.start, name))) / width
            for name, width in self.prior_widths.items()
        ]
        parts = [np.array(of_law), _values(variables, self.zero_names)]
        if self.amplitudes:  # the Cholesky factor makes its correlated errors independent
            deviation = _values(variables, self.eta_names) - self.amplitudes.log_parameters
            parts.append(np.linalg.solve(np.linalg.cholesky(self.amplitudes.covariance), deviation))
        return parts


def fit_defect_law(likelihood: AgingLikelihood) -> DefectLawFit:
    """The most probable law, with errors that allow for seeing the same device several times.

    The errors grow with the root of the reduced deviance where that exceeds 1.
    """
    result = _minimise(likelihood)
    law = likelihood.law(result.params)
    data_count = result.ndata - result.nvarys  # the other residuals are the priors'
    rows, residuals = _cluster_by_device(likelihood, law, result.jac, result.residual[:data_count])
    deviance = float(residuals @ residuals)
    dof = _effective_dof(result.jac[:data_count], result.covar)

    # The sandwich covariance is C rows.T rows C. Without clusters, that is lmfit's C itself.
    modes = np.asarray(np.linalg.qr(rows @ result.covar, mode="r"))
    modes *= math.sqrt(max(deviance / dof, 1.0))
    return DefectLawFit(
        law=law,
        modes={
            name: modes[:, column] * _unit(name, result.params[name].value)
            for column, name in enumerate(likelihood.law_names)
        },
        undetermined=frozenset(
            name
            for name, width in likelihood.prior_widths.items()
            if result.params[name].stderr > _UNDETERMINED_SHARE * width
        ),
        at_bound=_bounds_reached(likelihood, result.params),
        chi2=float(result.chisqr),
        deviance=deviance,
        dof=dof,
    )


def _bounds_reached(likelihood: AgingLikelihood, variables: lmfit.Parameters) -> dict[str, float]:
    """Those of this fit, and those of the fit of the etas, which is its prior."""
    reached = dict(likelihood.amplitudes.limits) if likelihood.amplitudes else {}
    for name in likelihood.law_names:
        bound = bound_reached(variables[name].value, variables[name].stderr, *_bounds(name))
        if bound is not None:
            reached[name] = _from_fitted_scale(name, bound)
    return reached


def _minimise(likelihood: AgingLikelihood) -> lmfit.minimizer.MinimizerResult:
    variables = lmfit.Parameters()
    for name in likelihood.law_names:
        lower, upper = _bounds(name)
        centre = _to_fitted_scale(name, getattr(likelihood.start, name))
        start = float(np.clip(centre, lower + _START_MARGIN, upper - _START_MARGIN))
        variables.add(name, start, min=lower, max=upper)
    for name in likelihood.zero_names:
        variables.add(name, 0.0)

    # The residuals have unit variance already, and scipy backs away from a trial that gives NaN.
    minimizer = lmfit.Minimizer(
        likelihood.residuals, variables, scale_covar=False, nan_policy="propagate"
    )
    # This limit goes to scipy. lmfit's own would abort the fit, and leave it without a covariance.
    minimizer.kws["max_nfev"] = _MAX_STEPS
    return minimizer.least_squares(x_scale="jac", ftol=_CHI2_TOLERANCE)


def _cluster_by_device(
    likelihood: AgingLikelihood, law: DefectLaw, jacobian: Array, residuals: Array
) -> tuple[Array, Array]:
    """The rows of the cluster-robust (sandwich) covariance, and the data's corrected residuals.

    A device shows the same defects in each of its traces, so its counts are not independent. The
    Jacobian's rows for the bins give way to one row per device, its part in the gradient. The
    bins' residuals shrink by the overdispersion that the devices show.
    """
    if not likelihood.emissions or likelihood.device_count < MIN_DEVICES_FOR_CLUSTERING:
        return jacobian, residuals
    classes = law.classes()
    by_device = np.hstack(
        [counts.by_device(law, classes, likelihood.device_count) for counts in likelihood.emissions]
    )
    _, bins = by_device.shape
    overdispersion = max(float(np.sum(by_device**2)) / bins, 1.0)
    return (
        np.vstack([by_device @ jacobian[:bins], jacobian[bins:]]),
        np.concatenate([residuals[:bins] / math.sqrt(overdispersion), residuals[bins:]]),
    )


def _effective_dof(data_jacobian: Array, covariance: Array) -> int:
    """The number of data less the trace of the hat matrix.

    A parameter that its prior holds uses up no degree of freedom. lmfit's ``nfree`` cannot know.
    """
    fitted = np.trace(data_jacobian @ covariance @ data_jacobian.T)
    return max(round(float(len(data_jacobian) - fitted)), 1)


def _values(variables: lmfit.Parameters, names: Sequence[str]) -> Array:
    return np.array([variables[name].value for name in names])


def _to_fitted_scale(name: str, value: float) -> float:
    """The logarithm of a positive parameter, Fisher's z of the correlation, or else the value."""
    if name in _LOGARITHMIC:
        return float(np.log(value))
    return float(np.arctanh(value) if name == "rho" else value)


def _from_fitted_scale(name: str, variable: float) -> float:
    if name in _LOGARITHMIC:
        return float(np.exp(variable))
    return float(np.tanh(variable) if name == "rho" else variable)


def _unit(name: str, variable: float) -> float:
    """The change of a parameter per unit of its fitted scale."""
    return (_from_fitted_scale(name, variable + _STEP) - _from_fitted_scale(name, variable)) / _STEP


def _bounds(name: str) -> tuple[float, float]:
    """A parameter's range, on its fitted scale."""
    spec = AGING[name]
    lower = max(spec.lower, _MIN_POSITIVE) if name in _LOGARITHMIC else spec.lower
    return _to_fitted_scale(name, lower), _to_fitted_scale(name, spec.upper)
