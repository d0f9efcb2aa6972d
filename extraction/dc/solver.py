"""Least squares for the channel model, on one device or on several with shared parameters.

The fit minimises, over the scaled variables ``x`` of `ChannelResiduals`,

    sum(ln(model / measured)^2 / (sigma^2 + (model_error tolerance)^2)) + sum((x - x0)^2 / width^2)

where the second sum is a weak Gaussian prior. A first pass assumes the model error. Its residuals
give the estimate that the second pass uses, which is zero where the model is exact.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import lmfit
import numpy as np

from trapcard.common.arrays import Array, Mask, rms
from trapcard.common.estimate import Estimate, Origin
from trapcard.extraction.bounds import AtBound, bound_reached
from trapcard.extraction.dc.points import DevicePoints, IvPoints
from trapcard.extraction.dc.residuals import ChannelResiduals
from trapcard.extraction.statistics import (
    covariance_modes,
    excess_scatter,
    norm,
    serial_inflation,
    student_t_factor,
)
from trapcard.physics.scaling import Site

#: The relative model error of the first pass, and so of the chi-square by which fits are compared.
#: The value was chosen.
_REFERENCE_ERROR = 0.003
#: These have no prior, as no value is likely before the device is measured.
_WITHOUT_PRIOR = frozenset({"vt", "beta", "rsd_w"})
#: The measured swing gives these their start, which is a better centre than their default.
_CENTRED_ON_START = frozenset({"n", "t_tail"})
#: The width of the prior of n, as a share of its start. The value was chosen.
_N_PRIOR_WIDTH = 0.25
#: A parameter is undetermined if its error is still this share of its prior's width. Chosen.
_UNDETERMINED_SHARE = 0.6
#: A variable starts this far inside its bounds, which is negligible for one of order one.
_START_MARGIN = 1e-6
#: A pass ends when a step changes chi-square by this share. Steps along a flat valley are short:
#: at 1e-4, the fit of a real 5 V device stops where rounding errors take it, 16 mV apart in Vt.
_CHI2_TOLERANCE = 1e-6
#: A pass also ends after this many evaluations. The value was chosen.
_MAX_EVALUATIONS = 400
#: A floor on the root of the reduced chi-square, so that exact data keep a finite weight. Chosen.
_MIN_SCATTER = 1e-3


class Misfit(NamedTuple):
    """The relative rms error of a device's judged currents that their noise does not explain.

    It is given for the curve at the lowest drain bias, and for all others together.
    """

    linear: float
    elsewhere: float


@dataclass(frozen=True)
class ChannelFit:
    """The channel model as fitted to one device. Parameters have the units of `CHANNEL`.

    Attributes
    ----------
    values : every parameter, free or held, and ``rsd_w`` [ohm m]
    modes : one-sigma changes of each free parameter; see `extraction.statistics`
    per_rsd_w : how far each free parameter would move per ohm m of error in a held ``rsd_w``
    held_by_prior : the free parameters that the data hardly narrow
    at_bound : the bound of each free parameter that lies at one
    misfit : how far the model is from this device's curves
    joint : whether other devices were in the same fit. They then share its modes and the
        following statistics, which cover them all.
    chi2 : chi-square at the reference model error, so fits to the same points can be compared
    dof : its degrees of freedom
    rms : relative error of the current over the judged part of the linear curve
    """

    values: dict[str, float]
    modes: dict[str, Array]
    per_rsd_w: dict[str, float]
    held_by_prior: frozenset[str]
    at_bound: dict[str, float]
    misfit: Misfit
    joint: bool
    chi2: float
    dof: int
    rms: float

    @property
    def undetermined(self) -> frozenset[str]:
        """The free parameters that a prior or a bound sets."""
        return self.held_by_prior.union(self.at_bound)

    def bound_of(self, name: str, site: Site | None = None) -> AtBound:
        """One of the parameters `at_bound`, as that of a `site` or else of the whole card."""
        stderr = None if name in self.held_by_prior else norm(self.modes[name])
        return AtBound(name, self.at_bound[name], stderr, site)

    def estimate(self, name: str) -> Estimate:
        """A free parameter with its standard error and origin."""
        origin: Origin = "assumed" if name in self.undetermined else "fitted"
        return Estimate(self.values[name], norm(self.modes[name]), origin)


@dataclass(frozen=True)
class _ChannelPrior:
    """The centre of each variable's prior, and one over its width, which is 0 if it has none."""

    centre: Array
    weight: Array


@dataclass(frozen=True)
class _VariableErrors:
    """`ChannelFit.modes` as [mode, variable] and `per_rsd_w` for ``x``, and what a prior holds."""

    modes: Array
    per_rsd_w: Array
    held_by_prior: Mask


def fit_channel(
    data: DevicePoints,
    start: Mapping[str, float],
    free: Sequence[str],
    *,
    near_start: bool = False,
) -> ChannelFit:
    """Fit the channel model to one device.

    Parameters
    ----------
    data : the device's points
    start : parameters in SI units. Those that are not free are held there, or at their defaults.
    free : names of the parameters to fit
    near_start : centre the priors on `start`. Otherwise they draw a parameter that the data do
        not determine to its default. Their width is `Spec.scale`.
    """
    (fit,) = _fit(ChannelResiduals([data], [start], local=free), near_start=near_start)
    return fit


def fit_channels_jointly(
    data: Sequence[DevicePoints],
    start: Sequence[Mapping[str, float]],
    local: Sequence[str],
    shared: Sequence[str],
) -> list[ChannelFit]:
    """As `fit_channel`, with `local` parameters free in each device and `shared` ones in common."""
    return _fit(ChannelResiduals(data, start, local, shared), near_start=False)


def _fit(model: ChannelResiduals, *, near_start: bool) -> list[ChannelFit]:
    points, prior = model.points, _prior(model, near_start=near_start)
    first_pass = _minimise(model, model.start(), _weights(points, _REFERENCE_ERROR), prior)
    # lmfit's chisqr and nfree count the prior's rows as data, so only its residuals serve here.
    chi2 = norm(first_pass.residual[: len(points)]) ** 2
    dof = max(len(points) - first_pass.nvarys, 1)

    x = _vector(first_pass.params)
    weight = _weights(points, _estimate_model_error(model, x))
    x = _vector(_minimise(model, x, weight, prior).params)

    error = model.error(x)
    errors = _variable_errors(model, x, _rescale_weights(weight, error, dof), prior)
    strictest = points.tolerance == points.tolerance.min()
    return _split_by_device(model, x, errors, chi2=chi2, dof=dof, rms_error=rms(error[strictest]))


def _prior(model: ChannelResiduals, *, near_start: bool) -> _ChannelPrior:
    centres, weights = [], []
    for variable, start in zip(model.variables, model.start(), strict=True):
        on_start = near_start or variable.name in _CENTRED_ON_START
        centres.append(start if on_start else variable.default)
        if variable.name in _WITHOUT_PRIOR:
            weights.append(0.0)
        elif variable.name == "n":
            weights.append(1 / (_N_PRIOR_WIDTH * start))
        else:
            weights.append(1.0)
    return _ChannelPrior(centre=np.array(centres), weight=np.array(weights))


def _weights(points: IvPoints, model_error: Array | float) -> Array:
    """One over each point's relative error: its noise, and its multiple of the model error."""
    return np.asarray(1 / np.hypot(points.sigma, model_error * points.tolerance))


def _vector(parameters: lmfit.Parameters) -> Array:
    return np.array([parameter.value for parameter in parameters.values()])


def _minimise(
    model: ChannelResiduals, start: Array, weight: Array, prior: _ChannelPrior
) -> lmfit.minimizer.MinimizerResult:
    """One pass of bounded least squares. The residuals are the points', and then the prior's."""
    parameters = lmfit.Parameters()
    for variable, value in zip(model.variables, start, strict=True):
        inside = np.clip(value, variable.lower + _START_MARGIN, variable.upper - _START_MARGIN)
        label = f"{variable.name}_{variable.devices[0]}"
        parameters.add(label, float(inside), min=variable.lower, max=variable.upper)

    def residuals(trial: lmfit.Parameters) -> Array:
        x = _vector(trial)
        return np.concatenate([model.error(x) * weight, (x - prior.centre) * prior.weight])

    def jacobian(trial: lmfit.Parameters) -> Array:
        by_variable = model.derivatives(_vector(trial)).by_variable
        return np.vstack([by_variable * weight[:, None], np.diag(prior.weight)])

    minimizer = lmfit.Minimizer(residuals, parameters)
    # This limit goes to scipy. lmfit's own would abort the fit at its last trial, good or bad.
    minimizer.kws["max_nfev"] = _MAX_EVALUATIONS
    # Exactly singular directions make lmfit's own covariance warn; see `_variable_errors`.
    with np.errstate(invalid="ignore", divide="ignore"):
        return minimizer.least_squares(jac=jacobian, ftol=_CHI2_TOLERANCE, xtol=1e-8, x_scale=1.0)


def _estimate_model_error(model: ChannelResiduals, x: Array) -> Array:
    """The relative error of the model at each point, from the residuals that noise cannot explain.

    The linear curves have an estimate of their own, so that a poor fit in saturation or under body
    bias does not loosen them. The other curves take the larger of the two.
    """
    points, error = model.points, model.error(x)

    def excess(rows: Mask) -> float:
        dof = max(round(rows.sum() * (1 - len(x) / len(points))), 1)  # their share of the total
        return excess_scatter(error[rows], points.sigma[rows], dof, shape=points.tolerance[rows])

    on_linear, on_others = excess(points.linear), excess(~points.linear)
    return np.where(points.linear, on_linear, max(on_others, on_linear))


def _rescale_weights(weight: Array, error: Array, dof: int) -> Array:
    """Weights that match the scatter of the residuals, allowing for few points and for drift."""
    residuals = error * weight
    scatter = max(norm(residuals) / math.sqrt(dof), _MIN_SCATTER) * student_t_factor(dof)
    return weight / (scatter * serial_inflation(residuals))


def _variable_errors(
    model: ChannelResiduals, x: Array, weight: Array, prior: _ChannelPrior
) -> _VariableErrors:
    """The errors of ``x``, from the covariance ``C = inv(J.T J + diag(prior.weight^2))``.

    lmfit's ``covar`` is not this. It scales the whole matrix by the reduced chi-square, which would
    shrink the prior along with the noise: on clean data, a parameter that only its prior holds
    would seem well known. Here only the points' `weight` follows the residuals.

    A change of a held Rsd W moves the optimum by ``-C J.T dr``, where dr is what it does to the
    weighted residuals.
    """
    derivatives = model.derivatives(x)
    jacobian = derivatives.by_variable * weight[:, None]
    modes = covariance_modes(np.vstack([jacobian, np.diag(prior.weight)]))
    gradient_per_rsd_w = jacobian.T @ (derivatives.by_rsd_w * weight)

    return _VariableErrors(
        modes=modes,
        per_rsd_w=-modes.T @ (modes @ gradient_per_rsd_w),
        held_by_prior=np.linalg.norm(modes, axis=0) * prior.weight > _UNDETERMINED_SHARE,
    )


def _misfit(points: IvPoints, error: Array, own: Mask) -> Misfit:
    """That of the device whose points are `own`."""

    def beyond_noise(curves: Mask) -> float:
        rows = own & curves & points.judged
        if not rows.any():
            return 0.0
        return math.sqrt(max(rms(error[rows]) ** 2 - rms(points.sigma[rows]) ** 2, 0.0))

    return Misfit(linear=beyond_noise(points.linear), elsewhere=beyond_noise(~points.linear))


def _split_by_device(
    model: ChannelResiduals,
    x: Array,
    errors: _VariableErrors,
    *,
    chi2: float,
    dof: int,
    rms_error: float,
) -> list[ChannelFit]:
    """Each device's part of the result, in the parameters' own units."""
    parameters, error, fits = model.parameters(x), model.error(x), []
    for device in model.devices:
        values = {name: float(per_device[device]) for name, per_device in parameters.items()}
        modes, per_rsd_w, at_bound, held_by_prior = {}, {}, {}, set()
        for column, variable in enumerate(model.variables):
            if device not in variable.devices:
                continue
            unit = values["beta"] if variable.name == "beta" else variable.scale  # x is ln beta
            modes[variable.name] = errors.modes[:, column] * unit
            per_rsd_w[variable.name] = float(errors.per_rsd_w[column] * unit)
            if errors.held_by_prior[column]:
                held_by_prior.add(variable.name)
            stderr = norm(errors.modes[:, column])
            bound = bound_reached(x[column], stderr, variable.lower, variable.upper)
            if bound is not None:
                at_bound[variable.name] = variable.parameter(bound)
        fit = ChannelFit(
            values=values,
            modes=modes,
            per_rsd_w=per_rsd_w,
            held_by_prior=frozenset(held_by_prior),
            at_bound=at_bound,
            misfit=_misfit(model.points, error, own=model.device_of_point == device),
            joint=len(model.devices) > 1,
            chi2=chi2,
            dof=dof,
            rms=rms_error,
        )
        fits.append(fit)
    return fits
