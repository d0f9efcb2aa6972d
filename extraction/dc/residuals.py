"""The error of the channel model at measured points, and its derivatives.

The optimiser sees a vector ``x`` of variables of order one: each is a parameter over its
`Spec.scale`. Beta, which spans decades, enters as its logarithm.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.dc.points import DevicePoints, IvPoints
from trapcard.physics.channel import Channel, inner_current
from trapcard.physics.parameters import CHANNEL, GLOBAL

_SPECS = CHANNEL | {"rsd_w": GLOBAL["rsd_w"]}
#: The relative step of forward differences: far above rounding error, and far below any curvature.
_STEP = 1e-6
#: A floor [A] near the smallest float, so that a current that underflows has a logarithm.
_TINY_CURRENT = 1e-300


@dataclass(frozen=True)
class ChannelVariable:
    """One entry of ``x``.

    Attributes
    ----------
    name : the parameter that it sets
    devices : indices of the devices that it acts on
    scale : the change of the parameter, or of ln beta, per unit of the variable
    lower, upper : bounds of the variable
    default : the value of the variable that switches the parameter's effect off
    """

    name: str
    devices: list[int]
    scale: float
    lower: float
    upper: float
    default: float

    def parameter(self, value: float) -> float:
        """The parameter, in SI units, at a value of the variable."""
        return math.exp(value) if self.name == "beta" else value * self.scale


class ErrorDerivatives(NamedTuple):
    """Derivatives of the error by ``x``, as [point, variable], and by Rsd W [1/(ohm m)]."""

    by_variable: Array
    by_rsd_w: Array


class _BareChannel(NamedTuple):
    """The channel inside the series resistance, at each point.

    Attributes
    ----------
    parameters : the value of each parameter, with beta as its logarithm
    log_current : ln of the current [A], when the measured current sets the drop across Rsd
    by_rsd_w : the derivative of `log_current` by Rsd W [1/(ohm m)]
    feedback : the factor by which Rsd lessens any change of the current
    """

    parameters: dict[str, Array]
    log_current: Array
    by_rsd_w: Array
    feedback: Array


class ChannelResiduals:
    """The channel model's error at the points of one or more devices, as a function of ``x``.

    Parameters
    ----------
    data : the points of each device
    start : each device's parameters in SI units; those that it lacks take their defaults
    local : the parameters that are free in each device by itself
    shared : the parameters that are free with one value for all devices
    """

    def __init__(
        self,
        data: Sequence[DevicePoints],
        start: Sequence[Mapping[str, float]],
        local: Sequence[str],
        shared: Sequence[str] = (),
    ) -> None:
        self.points = IvPoints.concatenate([device.points for device in data])
        self.devices = list(range(len(data)))
        self.device_of_point = np.repeat(self.devices, [len(device.points) for device in data])
        self._width = np.array([device.site.w for device in data])[self.device_of_point]
        temperatures = np.array([device.site.temperature for device in data])
        self._temperature = temperatures[self.device_of_point]
        self._max_rsd_w = min(device.max_rsd_w for device in data)

        self._start = {
            name: np.array([values.get(name, spec.default) for values in start], dtype=float)
            for name, spec in _SPECS.items()
        }
        self._start["beta"] = np.log(self._start["beta"])

        self.variables = [self._variable(name, [index]) for index in self.devices for name in local]
        self.variables += [self._variable(name, self.devices) for name in shared]
        self._free_channel_parameters = [name for name in (*local, *shared) if name != "rsd_w"]
        # The incidence matrix [point, variable] is 1 where a variable acts on a point's device.
        incidence = np.zeros((len(data), len(self.variables)))
        for column, variable in enumerate(self.variables):
            incidence[variable.devices, column] = 1.0
        self._incidence = incidence[self.device_of_point]

    def start(self) -> Array:
        """The starting ``x``. A shared variable starts at the mean of the devices' values."""
        return np.array(
            [
                self._start[variable.name][variable.devices].mean() / variable.scale
                for variable in self.variables
            ]
        )

    def parameters(self, x: Array) -> dict[str, Array]:
        """Every parameter of each device, in SI units."""
        values = self._with_log_beta(x)
        return values | {"beta": np.exp(values["beta"])}

    def error(self, x: Array) -> Array:
        """ln(model / measured) of the current at each point.

        The measured current gives the drop across Rsd, so the model needs no iteration. One Newton
        step, the division by the feedback, corrects for the difference between the two currents.
        """
        channel = self._bare_channel(x)
        return np.asarray((channel.log_current - np.log(self.points.id)) / channel.feedback)

    def derivatives(self, x: Array) -> ErrorDerivatives:
        """The derivatives of `error`, by forward differences and with the feedback held."""
        channel, names = self._bare_channel(x), self._free_channel_parameters
        # Row k moves the k-th parameter alone, so one call of the model gives every derivative.
        moved = dict(channel.parameters)
        for name, own_row in zip(names, np.eye(len(names)), strict=True):
            moved[name] = moved[name] + _STEP * _SPECS[name].scale * own_row[:, None]
        slopes = (self._log_current(moved) - channel.log_current) / _STEP

        by_name = dict(zip(names, slopes, strict=True))
        by_name["rsd_w"] = channel.by_rsd_w * self._max_rsd_w
        columns = np.column_stack([by_name[variable.name] for variable in self.variables])
        return ErrorDerivatives(
            by_variable=columns * self._incidence / channel.feedback[:, None],
            by_rsd_w=channel.by_rsd_w / channel.feedback,
        )

    def _variable(self, name: str, devices: list[int]) -> ChannelVariable:
        spec = _SPECS[name]
        scale, lower, upper = spec.scale, spec.lower, spec.upper
        if name == "beta":
            lower, upper = math.log(lower), math.log(upper)
        elif name == "rsd_w":
            scale = upper = self._max_rsd_w
        return ChannelVariable(
            name=name,
            devices=devices,
            scale=scale,
            lower=lower / scale,
            upper=upper / scale,
            default=spec.default / scale,
        )

    def _with_log_beta(self, x: Array) -> dict[str, Array]:
        """Every parameter of each device, with beta as its logarithm."""
        values = {name: start.copy() for name, start in self._start.items()}
        for variable, value in zip(self.variables, x, strict=True):
            values[variable.name][variable.devices] = value * variable.scale
        return values

    def _bare_channel(self, x: Array) -> _BareChannel:
        per_device = self._with_log_beta(x)
        parameters = {name: values[self.device_of_point] for name, values in per_device.items()}
        step = _STEP * self.points.vd
        extra_drops = np.stack([np.zeros_like(step), step])
        log_current, with_extra_drop = self._log_current(parameters, extra_drops)
        by_drop = np.minimum((with_extra_drop - log_current) / step, 0)
        by_rsd_w = by_drop * self.points.id / self._width / 2
        return _BareChannel(
            parameters=parameters,
            log_current=log_current,
            by_rsd_w=by_rsd_w,
            feedback=1 - by_rsd_w * parameters["rsd_w"],
        )

    def _log_current(
        self, parameters: Mapping[str, Array], extra_drop: Array | float = 0.0
    ) -> Array:
        """ln of the channel's current [A], with Id Rsd / 2 and `extra_drop` [V] on each side."""
        points = self.points
        drop = points.id * parameters["rsd_w"] / self._width / 2 + extra_drop
        values = {name: parameters[name] for name in CHANNEL}
        channel = Channel(**values | {"beta": np.exp(values["beta"])})
        current = inner_current(
            channel,
            vg=points.vg,
            vd=points.vd,
            vb=points.vb,
            drop=drop,
            temperature=self._temperature,
        )
        return np.log(np.maximum(current, _TINY_CURRENT))
