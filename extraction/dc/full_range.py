"""The full-range DC model of a set of devices: what goes on the card."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.caveat import Caveat
from trapcard.common.estimate import Estimate
from trapcard.extraction.bounds import origin_of_mean
from trapcard.extraction.dc.all_biases import determined_values, fit_all_biases
from trapcard.extraction.dc.caveats import dc_caveats
from trapcard.extraction.dc.classic import CurveAnalysis, with_half_gap
from trapcard.extraction.dc.device import PreparedDevice, guess_parameters, prepare_devices
from trapcard.extraction.dc.regression import ThetaRegression, fit_theta_regression
from trapcard.extraction.dc.series import LinearFit, fit_linear
from trapcard.extraction.dc.smoothing import SmoothTransfer, smooth_transfers
from trapcard.extraction.dc.solver import ChannelFit
from trapcard.extraction.dc.spread import DieSpread, die_spread
from trapcard.extraction.dc.uncertainty import common_modes, estimate_parameters
from trapcard.extraction.options import FitOptions
from trapcard.extraction.statistics import norm
from trapcard.measurements.types import Curve, Device, describe
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.scaling import ChannelGrid, Site, base_temperature, build_grid
from trapcard.physics.transistors import Transistors

#: How much a ratio of widths counts in the distance between sites, against the same ratio of
#: lengths or temperatures. The value was chosen.
_WIDTH_WEIGHT = 0.3


@dataclass(frozen=True)
class DeviceFit:
    """The parameters that one device determined.

    Attributes
    ----------
    site : its size [m] and temperature [K]
    parameters : the channel's parameters, in the units of `physics.parameters.CHANNEL`
    classic : the classic methods' results for its curve at the lowest drain bias
    rms : relative error of the model's current over the judged part of that curve
    spread : the spread between its dies, if there are several
    modes : one-sigma changes of the parameters and of ``rsd_w``. All devices of a model number
        them alike, so they also hold the correlations between devices.
    curves : the measurements
    """

    site: Site
    parameters: Mapping[str, Estimate]
    classic: CurveAnalysis
    rms: float
    spread: DieSpread | None
    modes: Mapping[str, Array] = field(repr=False)
    curves: tuple[Curve, ...] = field(repr=False)

    @cached_property
    def transfers(self) -> list[SmoothTransfer]:
        """Each transfer curve, smoothed, with its drain and body bias."""
        return smooth_transfers(self.curves)


@dataclass(frozen=True)
class DcModel:
    """Full-range parameters of every device, with the series resistance that they share.

    Attributes
    ----------
    devices : the devices that could be fitted, by rising length
    rsd_w : source plus drain resistance, times width [ohm m]
    rsd_method : ``given``, ``joint fit``, ``theta1 regression`` or ``none``
    theta10 : first-order mobility attenuation free of Rsd, at the base temperature [1/V]
    regression : the Y-function's theta1 against beta, if there are several lengths
    warnings : what was left out, assumed or weakly determined
    grid : the parameters, interpolated over size and temperature
    caveats : poor fits, and parameters at a bound
    """

    devices: tuple[DeviceFit, ...]
    rsd_w: Estimate
    rsd_method: str
    theta10: Estimate
    regression: ThetaRegression | None
    warnings: tuple[str, ...]
    grid: ChannelGrid = field(repr=False)
    caveats: tuple[Caveat, ...] = ()

    @property
    def transistors(self) -> Transistors:
        """The model at any size and bias."""
        return Transistors(self.grid, self.rsd_w.value)

    def nearest(self, site: Site) -> DeviceFit:
        """The measured device most like a site."""

        def distance(device: DeviceFit) -> float:
            own = device.site
            ratios = (
                own.l / site.l,
                (own.w / site.w) ** _WIDTH_WEIGHT,
                own.temperature / site.temperature,
            )
            return sum(abs(math.log(ratio)) for ratio in ratios)

        return min(self.devices, key=distance)


def fit_dc(
    devices: Sequence[Device], rsd_w: float | None = None, options: FitOptions | None = None
) -> DcModel:
    """Extract every DC parameter of the channel model in docs/methods-dc.md.

    Rsd comes from the linear curves at the base temperature, which is the one with the most
    devices. It is taken to go as 1/W, and not to change with length, bias or temperature. Each
    device is then fitted at all its biases with Rsd held.

    Parameters
    ----------
    devices : the measurements. One that cannot be analysed is left out with a warning.
    rsd_w : source plus drain resistance, times width [ohm m], if it is known
    options : overrides for the fit windows

    Raises
    ------
    DataError : if no device can be analysed, or `rsd_w` exceeds a device's whole resistance
    """
    prepared, classic_warnings = prepare_devices(devices, options or FitOptions())
    temperature = base_temperature(device.site for device in prepared)
    base = _base_devices(prepared, temperature)
    regression = _regress_theta1(base)
    linear = fit_linear(
        data=[device.linear_points for device in base],
        start=[guess_parameters(device) for device in base],
        regression=regression,
        given=rsd_w,
        saturated=base[0].saturated,
    )
    fits, left_out = fit_all_biases(prepared, base, linear)

    results = _summarise(prepared, fits, linear)
    at_base_temperature = [result for result in results if result.site.temperature == temperature]
    return DcModel(
        devices=results,
        rsd_w=linear.rsd_w,
        rsd_method=linear.method,
        theta10=_common_theta10(at_base_temperature, linear),
        regression=regression,
        warnings=(*_saturation_warnings(prepared), *linear.warnings, *classic_warnings, *left_out),
        grid=build_grid(determined_values(fits, linear)),
        caveats=dc_caveats(fits, linear),
    )


def _base_devices(devices: Sequence[PreparedDevice], temperature: float) -> list[PreparedDevice]:
    """The devices at `temperature` [K] that have a linear region, or all of them if none has."""
    candidates = [device for device in devices if device.site.temperature == temperature]
    return [device for device in candidates if not device.saturated] or candidates


def _regress_theta1(base: Sequence[PreparedDevice]) -> ThetaRegression | None:
    y_functions = [
        (device.site, device.classic.y_function) for device in base if device.classic.y_function
    ]
    return fit_theta_regression(y_functions)


def _summarise(
    devices: Sequence[PreparedDevice], fits: Mapping[Site, ChannelFit], linear: LinearFit
) -> tuple[DeviceFit, ...]:
    """The result for each device that has a fit."""
    modes, determined = common_modes(fits, linear.rsd_w), determined_values(fits, linear)
    results = []
    for device in devices:
        site = device.site
        if site not in fits:
            continue
        spread = die_spread(device.device)
        fitted = estimate_parameters(fits[site], modes[site], spread, saturated=device.saturated)
        if half_gap := device.linear.half_gap:
            fitted["vt"] = with_half_gap(fitted["vt"], half_gap)
        # What the next two do not replace are the cold parameters of a warm device.
        zeros = {name: Estimate(0.0, None, "assumed") for name in determined[site]}
        result = DeviceFit(
            site=site,
            parameters={**zeros, **linear.common, **fitted},
            classic=device.classic,
            rms=fits[site].rms,
            spread=spread,
            modes=modes[site],
            curves=device.device.curves,
        )
        results.append(result)
    return tuple(results)


def _common_theta10(devices: Sequence[DeviceFit], linear: LinearFit) -> Estimate:
    """The joint fit's theta10 [1/V], or else the mean over the devices.

    The error of the mean is the propagated one or that from their scatter, whichever is larger.
    """
    if linear.joint:
        return linear.joint[0].estimate("theta10")
    estimates = [device.parameters["theta10"] for device in devices]
    values = np.array([estimate.value for estimate in estimates])
    error = norm(np.mean([device.modes["theta10"] for device in devices], axis=0))
    if len(values) > 1:
        error = max(error, float(values.std(ddof=1)) / math.sqrt(len(values)))
    rsd_unknown = linear.rsd_w.origin == "assumed"  # the fit then sees only theta10 + beta Rsd
    return Estimate(
        float(values.mean()), error, "assumed" if rsd_unknown else origin_of_mean(estimates)
    )


def _saturation_warnings(devices: Sequence[PreparedDevice]) -> list[str]:
    sites = [describe(device.site) for device in devices if device.saturated]
    if not sites:
        return []
    return [
        f"measured only in saturation: {', '.join(sites)}. That gives the swing, a threshold and "
        "the current and gm there. It cannot tell mobility from velocity saturation or series "
        "resistance, so beta and theta are marked as assumed, and the linear region is "
        f"extrapolated. Add a sweep at a drain bias of up to {LINEAR_VD:g} V"
    ]
