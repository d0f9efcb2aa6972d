"""One device ahead of its full-range fit: its curves, starting values and free parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.extraction.dc.classic import CurveAnalysis, analyse_curve
from trapcard.extraction.dc.points import DevicePoints, select_points
from trapcard.extraction.options import FitOptions
from trapcard.measurements.types import Curve, Device, describe, linear_curve
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.flicker_laws import CRYOGENIC
from trapcard.physics.parameters import CHANNEL
from trapcard.physics.scaling import Site

#: Below this temperature [K] band tails may stop the swing from falling. The value was chosen.
_BAND_TAIL_TEMPERATURE = 150.0

# The starting values were all chosen, as typical of silicon or to lie off a bound.
#: Ideality factor: without a measured swing, of a cold device, and at the least.
_TYPICAL_N, _COLD_N, _MIN_START_N = 1.3, 1.2, 1.02
#: The least ideality factor that is carried over from another device.
_MIN_CARRIED_N = 1.01
#: Mobility attenuation [1/V and 1/V^2].
_TYPICAL_MOBILITY = {"theta10": 0.2, "theta2": 0.05}
#: Beta over the peak of gm/Vd, which attenuation has already lowered.
_BETA_OVER_PEAK = 1.3
#: The least overdrive [V] at the peak of gm.
_MIN_PEAK_OVERDRIVE = 0.05
#: Band-tail temperature [K]: without a measured swing, and at the most.
_TYPICAL_T_TAIL, _MAX_START_T_TAIL = 35, 900
#: The least ratio of the swing's effective temperature to the true one. At 1, the current would be
#: flat in t_tail.
_MIN_TEMPERATURE_RATIO = 1.05

#: Drain biases count as one if they agree to this many decimals of a volt. Chosen.
_VD_DECIMALS = 3
#: Above this drain bias [V], even a device's lowest curve shows saturation effects. Chosen.
_SATURATING_VD = 2 * LINEAR_VD
#: A drain bias is high from the first ratio to the lowest one. In saturation, the second is enough
#: to show an output conductance. Both were chosen.
_HIGH_VD_RATIO, _DISTINCT_VD_RATIO = 2, 1.2


@dataclass(frozen=True)
class PreparedDevice:
    """A device with what the classic methods found in it.

    Attributes
    ----------
    device : its measurements
    linear : its transfer curve at the lowest drain bias
    classic : the analysis of that curve
    min_current : the lowest current to fit [A], or None to find it from each curve's floor
    """

    device: Device
    linear: Curve
    classic: CurveAnalysis
    min_current: float | None

    @property
    def site(self) -> Site:
        """Its size and temperature."""
        return self.device.site

    @cached_property
    def linear_points(self) -> DevicePoints:
        """The points to fit on the linear curve."""
        return select_points(self.site, self.linear, others=(), min_current=self.min_current)

    @cached_property
    def all_points(self) -> DevicePoints:
        """The points to fit on every curve."""
        others = [curve for curve in self.device.curves if curve is not self.linear]
        return select_points(self.site, self.linear, others, min_current=self.min_current)

    @property
    def saturated(self) -> bool:
        """Whether the device was never measured in the linear region."""
        outputs = [curve for curve in self.device.curves if curve.swept == "vd"]
        return bool(self.classic.saturation) and all(curve.vd[0] > LINEAR_VD for curve in outputs)

    @property
    def cold_parameters(self) -> list[str]:
        """The parameters that the device has because it is cold."""
        onsets = {"t_tail": _BAND_TAIL_TEMPERATURE, "q_coulomb": CRYOGENIC}
        return [name for name, onset in onsets.items() if self.site.temperature < onset]


def prepare_devices(
    devices: Sequence[Device], options: FitOptions
) -> tuple[list[PreparedDevice], list[str]]:
    """The devices that the classic methods can analyse, by rising length, and the warnings."""
    prepared, warnings, failures = [], [], []
    for device in sorted(devices, key=lambda own: (own.site.l, own.site.w, own.site.temperature)):
        label = describe(device.site)
        try:
            prepared.append(_prepare(device, options))
        except DataError as error:
            failures.append(DataError(f"{label}: {error.cause}", error.remedy))
            warnings.append(f"{label}: left out of the fit, as {error}")
        else:
            warnings += [f"{label}: {warning}" for warning in prepared[-1].classic.warnings]
    if not prepared:
        raise failures[0] if failures else DataError("there are no DC measurements", "Add some.")
    return prepared, warnings


def _prepare(device: Device, options: FitOptions) -> PreparedDevice:
    linear = linear_curve(device.curves)
    if any(np.isnan(curve.vd).any() for curve in device.curves):
        raise DataError("the drain bias is unknown", "Give it as `vd`.")
    classic = analyse_curve(linear, device.site.temperature, options)
    return PreparedDevice(device, linear, classic, options.min_current)


def guess_parameters(device: PreparedDevice) -> dict[str, float]:
    """Starting values of the channel's parameters [SI], from the classic methods.

    Beta follows from ``gm = beta Vd``, where the overdrive takes the place of Vd if it is smaller,
    as the channel is then pinched off.
    """
    peak, swing, vd = device.classic.max_gm, device.classic.swing, device.linear.held

    def channel_voltage(threshold: float) -> float:
        return min(vd, max(peak.vg_peak - threshold, _MIN_PEAK_OVERDRIVE))

    if device.saturated:
        vt = device.classic.vt
        vds = channel_voltage(vt)
    else:
        vds = channel_voltage(peak.vt_intercept.value)
        vt = peak.vt_intercept.value - min(vds, LINEAR_VD) / 2
    n = min(max(swing.n.value, _MIN_START_N), CHANNEL["n"].upper) if swing else _TYPICAL_N
    start = {"vt": vt, "n": n, "beta": _BETA_OVER_PEAK * peak.gm_max.value / vds}
    if device.site.temperature < _BAND_TAIL_TEMPERATURE:
        t_tail = _guess_t_tail(n if swing else None, device.site.temperature)
        start |= {"n": _COLD_N, "t_tail": t_tail}
    return start | _TYPICAL_MOBILITY


def _guess_t_tail(apparent_n: float | None, temperature: float) -> float:
    """The band-tail temperature [K] that gives a cold device's swing with an ordinary n.

    The swing is in proportion to ``apparent_n T = n sqrt(T^2 + t_tail^2)``.
    """
    if apparent_n is None:
        effective = math.hypot(temperature, _TYPICAL_T_TAIL)
    else:
        effective = max(apparent_n * temperature / _COLD_N, _MIN_TEMPERATURE_RATIO * temperature)
    return min(math.sqrt(effective**2 - temperature**2), _MAX_START_T_TAIL)


def carry_over(
    values: Mapping[str, float], device: PreparedDevice, base: Sequence[PreparedDevice]
) -> dict[str, float]:
    """Starting values for a device, from the `values` that the `base` devices give at its size.

    Vt, n and beta move by as much as the classic methods differ between this device and the base
    device nearest in length.
    """
    site = device.site
    nearest = min(base, key=lambda other: abs(math.log(other.site.l / site.l)))
    here, there = guess_parameters(device), guess_parameters(nearest)
    if device.saturated == nearest.saturated:
        mobility_here = here["beta"] * site.l / site.w
        mobility_there = there["beta"] * nearest.site.l / nearest.site.w
        mobility_ratio = mobility_here / mobility_there
    else:  # the gm of one region says little of the other's
        mobility_ratio = 1.0
    return {
        **values,
        "t_tail": here.get("t_tail", 0.0),
        "q_coulomb": 0.0,
        "vt": values["vt"] + here["vt"] - there["vt"],
        "n": max(values["n"] * here["n"] / there["n"], _MIN_CARRIED_N),
        "beta": values["beta"] * mobility_ratio,
    }


def second_order_parameters(curves: Sequence[Curve], first_order: Sequence[str]) -> list[str]:
    """The parameters that a device's biases can determine, beyond those of its linear curve."""
    drains = np.unique(np.concatenate([curve.vd for curve in curves]).round(_VD_DECIMALS))
    high_drains = drains[drains > max(LINEAR_VD, _HIGH_VD_RATIO * drains[0])]
    by_drain = _drain_parameters(drains, len(high_drains), has_coulomb="c" in first_order)
    return by_drain + _body_parameters(curves, high_drains)


def _drain_parameters(drains: Array, high_count: int, *, has_coulomb: bool) -> list[str]:
    """What the rising `drains` [V] determine, when `high_count` of them are high."""
    lowest, highest = drains[0], drains[-1]
    names = []
    if high_count:
        names += ["dibl", "ksat", "n_drain", "bulk"]
        if has_coulomb:
            names += ["c_drain", "c_source"]
        if high_count > 1 or lowest > _SATURATING_VD:
            names += ["clm"]
    elif lowest > _SATURATING_VD:
        names += ["ksat"]
        if highest > _DISTINCT_VD_RATIO * lowest:
            names += ["dibl", "clm"]
    return names


def _body_parameters(curves: Sequence[Curve], high_drains: Array) -> list[str]:
    """Two body biases give the slopes, three a curvature, and two at a high Vd its cross term."""
    bodies = {curve.vb for curve in curves}
    names = []
    if len(bodies) > 1:
        names += ["body1", "n_body", "mu_body"]
    if len(bodies) > 2:
        names += ["body2"]
    if len(high_drains):
        high = high_drains[0] - 10.0**-_VD_DECIMALS
        if len({curve.vb for curve in curves if curve.vd[-1] >= high}) > 1:
            names += ["dibl_body"]
    return names
