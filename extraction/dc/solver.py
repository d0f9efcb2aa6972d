"""Least squares for the channel model, on one device or on several with shared parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import lmfit
import numpy as np

from trapcard.common.arrays import Array, rms
from trapcard.extraction.statistics import (
    covariance_modes,
    excess_scatter,
    norm,
    serial_inflation,
    student,
)
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Curve
from trapcard.physics.channel import Channel, inner_current
from trapcard.physics.parameters import CHANNEL, GLOBAL
from trapcard.physics.scaling import Site

_SPECS = CHANNEL | {"rsd_w": GLOBAL["rsd_w"]}
#: How much more model error is accepted off the linear curve, and below the judged currents.
_OFF_LINEAR, _BELOW_JUDGED = 6.0, 6.0
#: Model error assumed at first, and when two fits are compared.
_REFERENCE_ERROR = 0.003
_MAX_CURVE_POINTS = 300
#: A parameter is at its bound within this share of its scale.
_AT_BOUND = 1e-4


@dataclass(frozen=True)
class Points:
    """The points of one device. `slack` scales the model error that each point tolerates.

    `linear` is 1 on the curve with the lowest drain bias, and 0 on the others.
    """

    site: Site
    vg: Array
    vd: Array
    vb: Array
    id: Array
    sigma: Array
    slack: Array
    linear: Array

    @classmethod
    def of(
        cls, site: Site, linear: Curve, others: Sequence[Curve], min_current: float | None
    ) -> Self:
        """Gather the usable points of a device's curves."""
        parts = []
        for curve in (linear, *others):
            scatter = curve_scatter(curve, min_current)
            slack = np.where(scatter.judged, 1.0, _BELOW_JUDGED)
            slack *= 1.0 if curve is linear else _OFF_LINEAR
            body, lowest = (np.full(len(slack), value) for value in (curve.vb, curve is linear))
            part = np.array([curve.vg, curve.vd, body, curve.id, scatter.sigma, slack, lowest])
            # Far below the judged range, leakage paths that the model lacks take over.
            part = part[:, scatter.usable & (scatter.judged | (curve.id > 1e-7 * curve.id.max()))]
            parts.append(part[:, :: part.shape[1] // _MAX_CURVE_POINTS + 1])
        return cls(site, *np.concatenate(parts, axis=1))

    @property
    def max_rsd_w(self) -> float:
        """Series resistance cannot exceed the smallest total resistance measured."""
        return 0.98 * float(np.min(self.vd / self.id)) * self.site.w


@dataclass(frozen=True)
class Solution:
    """Per device: every parameter, the modes of the free ones, and their change with `rsd_w`.

    `loose` names the parameters that the data hardly move from their prior, or that lie at a bound.
    `chi2` uses the same weights in every fit, so fits to the same points can be compared. `rms` is
    the relative error over the judged part of the linear curves.
    """

    values: tuple[dict[str, float], ...]
    modes: tuple[dict[str, Array], ...]
    per_rsd_w: tuple[dict[str, float], ...]
    loose: tuple[frozenset[str], ...]
    chi2: float
    dof: int
    rms: float


class _Problem:
    """Maps a vector of scaled variables to residuals. Beta is fitted as its logarithm."""

    def __init__(
        self,
        data: Sequence[Points],
        start: Sequence[Mapping[str, float]],
        local: Sequence[str],
        shared: Sequence[str],
    ) -> None:
        self.device = np.repeat(np.arange(len(data)), [len(points.id) for points in data])
        self.vg, self.vd, self.vb, self.id, self.sigma, self.slack = (
            np.concatenate([getattr(points, name) for points in data])
            for name in ("vg", "vd", "vb", "id", "sigma", "slack")
        )
        self.linear = np.concatenate([points.linear for points in data]) > 0
        self.w = np.array([points.site.w for points in data])[self.device]
        self.temperature = np.array([points.site.temperature for points in data])[self.device]
        self.base = {
            name: np.array([values.get(name, spec.default) for values in start])
            for name, spec in _SPECS.items()
        }
        self.base["beta"] = np.log(self.base["beta"])
        self.names = [name for name in (*local, *shared) if name != "rsd_w"]
        everyone = list(range(len(data)))
        self.variables = [(name, [k]) for k in everyone for name in local]
        self.variables += [(name, everyone) for name in shared]
        self.max_rsd_w = min(points.max_rsd_w for points in data)
        self.scales = {name: spec.scale for name, spec in _SPECS.items()}
        self.scales["rsd_w"] = self.max_rsd_w

    def bounds(self, name: str) -> tuple[float, float]:
        spec = _SPECS[name]
        if name == "beta":
            return math.log(spec.lower), math.log(spec.upper)
        upper = self.max_rsd_w if name == "rsd_w" else spec.upper
        return spec.lower / self.scales[name], upper / self.scales[name]

    def per_device(self, x: Array) -> dict[str, Array]:
        values = {name: base.copy() for name, base in self.base.items()}
        for (name, devices), value in zip(self.variables, x, strict=True):
            values[name][devices] = value * self.scales[name]
        return values

    def _log_current(self, values: Mapping[str, Array], extra_drop: Array | float = 0.0) -> Array:
        drop = self.id * values["rsd_w"] / self.w / 2 + extra_drop
        own = {name: values[name] for name in CHANNEL} | {"beta": np.exp(values["beta"])}
        current = inner_current(Channel(**own), self.vg, self.vd, self.vb, drop, self.temperature)
        return np.log(np.maximum(current, 1e-300))

    def _linearise(self, x: Array) -> tuple[dict[str, Array], Array, Array, Array]:
        """Parameters per point, ln Id, its derivative by `rsd_w`, and the feedback through Rsd."""
        values = {name: value[self.device] for name, value in self.per_device(x).items()}
        step = 1e-6 * self.vd
        here, moved = self._log_current(values, np.outer([0, 1], step))
        by_rsd_w = np.minimum((moved - here) / step, 0) * self.id / self.w / 2
        return values, here, by_rsd_w, 1 - by_rsd_w * values["rsd_w"]

    def error(self, x: Array) -> Array:
        """ln(model / measured).

        The measured current gives the drop across Rsd, and one Newton step corrects for the
        difference, so no iteration is needed.
        """
        _, here, _, feedback = self._linearise(x)
        return np.asarray((here - np.log(self.id)) / feedback)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The derivatives of `error` by the variables, and by `rsd_w`."""
        values, here, by_rsd_w, feedback = self._linearise(x)
        step = 1e-6
        for name, move in zip(self.names, np.eye(len(self.names)), strict=True):
            values[name] = values[name] + step * self.scales[name] * move[:, None]
        slope = dict(zip(self.names, (self._log_current(values) - here) / step, strict=True))
        slope["rsd_w"] = by_rsd_w * self.max_rsd_w
        columns = [
            slope[name] * (self.device == devices[0] if len(devices) == 1 else 1)
            for name, devices in self.variables
        ]
        return np.column_stack(columns) / feedback[:, None], by_rsd_w / feedback


def _minimise(problem: _Problem, x: Array, weight: Array, centre: Array, pull: Array) -> Array:
    parameters = lmfit.Parameters()
    for k, (name, _) in enumerate(problem.variables):
        low, high = problem.bounds(name)
        parameters.add(f"x{k}", float(np.clip(x[k], low + 1e-6, high - 1e-6)), min=low, max=high)

    def vector(current: lmfit.Parameters) -> Array:
        return np.array([parameter.value for parameter in current.values()])

    def residuals(current: lmfit.Parameters) -> Array:
        x = vector(current)
        return np.concatenate([problem.error(x) * weight, (x - centre) * pull])

    def jacobian(current: lmfit.Parameters) -> Array:
        return np.vstack([problem.slopes(vector(current))[0] * weight[:, None], np.diag(pull)])

    # Exactly singular directions make lmfit's own, unused, covariance warn.
    with np.errstate(invalid="ignore", divide="ignore"):
        result = lmfit.Minimizer(residuals, parameters).least_squares(
            jac=jacobian, ftol=1e-4, xtol=1e-8, x_scale=1.0, max_nfev=400
        )
    return vector(result.params)


def _weights(problem: _Problem, x: Array) -> Array:
    """One over each point's noise and model error.

    The linear curves have a model error of their own, so that a poor fit in saturation or under
    body bias does not loosen theirs.
    """
    error, model_error = problem.error(x), np.zeros(len(problem.id))
    for rows in (problem.linear, ~problem.linear):
        dof = max(round(rows.sum() * (1 - len(x) / len(rows))), 1)
        found = excess_scatter(error[rows], problem.sigma[rows], dof, problem.slack[rows])
        model_error[rows] = max(found, model_error.max())
    return np.asarray(1 / np.hypot(problem.sigma, model_error * problem.slack))


def fit_channel(
    data: Sequence[Points],
    start: Sequence[Mapping[str, float]],
    local: Sequence[str],
    shared: Sequence[str] = (),
    near_start: bool = False,
) -> Solution:
    """Fit `local` parameters per device and `shared` ones for all; hold the rest at `start`.

    Weak priors of width `Spec.scale` keep undetermined parameters at their defaults, or with
    `near_start` at their starting values. Points are weighted by their noise plus a model error
    that is itself estimated, and is zero where the model is exact.
    """
    problem = _Problem(data, start, local, shared)
    names = [name for name, _ in problem.variables]
    scale = np.array([problem.scales[name] for name in names])
    x = (
        np.array([problem.base[name][devices].mean() for name, devices in problem.variables])
        / scale
    )
    defaults = np.array([_SPECS[name].default for name in names]) / scale
    centre = np.where(near_start | np.isin(names, ["n", "t_tail"]), x, defaults)
    pull = np.array([0.0 if name in {"vt", "beta", "rsd_w"} else 1.0 for name in names])
    pull[np.array(names) == "n"] = 4 / x[np.array(names) == "n"]
    dof = max(len(problem.id) - len(x), 1)

    weight = reference = 1 / np.hypot(problem.sigma, _REFERENCE_ERROR * problem.slack)
    x = _minimise(problem, x, weight, centre, pull)
    chi2 = norm(problem.error(x) * reference) ** 2
    weight = _weights(problem, x)
    x = _minimise(problem, x, weight, centre, pull)

    error = problem.error(x)
    by_variable, by_rsd_w = problem.slopes(x)
    spread = max(norm(error * weight) / math.sqrt(dof), 1e-3) * student(dof)
    weight = weight / (spread * serial_inflation(error * weight))
    jacobian = by_variable * weight[:, None]
    modes = covariance_modes(np.vstack([jacobian, np.diag(pull)]))
    response = -modes.T @ (modes @ (jacobian.T @ (by_rsd_w * weight)))
    loose = np.linalg.norm(modes, axis=0) * pull > 0.6
    loose |= np.abs(x[:, None] - [problem.bounds(name) for name in names]).min(axis=1) < _AT_BOUND

    fitted = problem.per_device(x)
    fitted["beta"] = np.exp(fitted["beta"])
    devices = range(len(data))
    # For each device: the name, column and unit of each variable that acts on it.
    columns = [
        [
            (name, j, fitted["beta"][k] if name == "beta" else scale[j])
            for j, (name, owners) in enumerate(problem.variables)
            if k in owners
        ]
        for k in devices
    ]
    return Solution(
        tuple({name: float(value[k]) for name, value in fitted.items()} for k in devices),
        tuple({name: modes[:, j] * unit for name, j, unit in own} for own in columns),
        tuple({name: float(response[j] * unit) for name, j, unit in own} for own in columns),
        tuple(frozenset(name for name, j, _ in own if loose[j]) for own in columns),
        chi2,
        dof,
        rms(error[problem.slack == problem.slack.min()]),
    )
