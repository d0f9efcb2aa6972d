"""Fits each device at all its biases, once the linear curves have given the series resistance.

The *base* devices are those that gave it. The others, which are at other temperatures or were
measured only in saturation, start from them.
"""

from collections.abc import Collection, Mapping, Sequence

from trapcard.extraction.dc.device import (
    PreparedDevice,
    carry_over,
    guess_parameters,
    second_order_parameters,
)
from trapcard.extraction.dc.series import BASIC_PARAMETERS, MOBILITY_PARAMETERS, LinearFit
from trapcard.extraction.dc.solver import ChannelFit, fit_channel
from trapcard.measurements.types import describe
from trapcard.physics.parameters import CHANNEL
from trapcard.physics.scaling import Site, build_grid

#: Second-order parameters that are refitted at each temperature; the others carry over.
_WITH_TEMPERATURE = frozenset({"dibl", "ksat", "c_drain", "body1", "mu_body"})
#: The current is flat in ksat at zero, so a start below the first value [1/V] moves to the second.
#: Both were chosen.
_MIN_START_KSAT, _TYPICAL_KSAT = 0.1, 1.0
#: Starts of q_coulomb [V] for a cold mobility that does not rise from zero, and for one that does.
#: Both were chosen.
_NEGLIGIBLE_Q_COULOMB, _TYPICAL_Q_COULOMB = 1e-6, 0.2
#: An inherited value that differs by less than this share of its scale needs no refit. Chosen.
_NEGLIGIBLE_CHANGE = 1e-4


def fit_all_biases(
    devices: Sequence[PreparedDevice], base: Sequence[PreparedDevice], linear: LinearFit
) -> tuple[dict[Site, ChannelFit], list[str]]:
    """The fit of each device with Rsd held, and a warning for each that had to be left out."""
    fits = _fit_base_devices(base, linear)
    base_grid = build_grid(determined_values(fits, linear))
    known = {name for fit in fits.values() for name in fit.modes}
    warnings = []
    for device in devices:
        if device.site in fits:
            continue
        if linear.rsd_w.value > device.all_points.max_rsd_w:
            label = describe(device.site)
            warnings.append(f"{label}: left out, as Rsd exceeds its whole resistance")
            continue
        start = carry_over(base_grid.at(device.site), device, base) | {"rsd_w": linear.rsd_w.value}
        free = _parameters_to_refit(device, base, linear, known)
        fits[device.site] = _fit_device(device, start, free, near_start=True)
    return _refit_with_inherited(devices, fits, linear), warnings


def determined_values(
    fits: Mapping[Site, ChannelFit], linear: LinearFit
) -> dict[Site, dict[str, float]]:
    """The values that each device contributes to the interpolation over size and temperature.

    If any device has a parameter of cold devices, the warm ones fix it at zero.
    """
    determined = {}
    for site, fit in fits.items():
        names = (*fit.modes, *MOBILITY_PARAMETERS, *linear.common)
        determined[site] = {name: fit.values[name] for name in names if name in CHANNEL}
    switched_off = {
        name: 0.0
        for name in ("t_tail", "q_coulomb")
        if any(name in values for values in determined.values())
    }
    return {site: switched_off | values for site, values in determined.items()}


def _fit_base_devices(base: Sequence[PreparedDevice], linear: LinearFit) -> dict[Site, ChannelFit]:
    """A device with nothing more to determine keeps its part of the joint fit, if there is one."""
    fits = {}
    for index, device in enumerate(base):
        extra = second_order_parameters(device.device.curves, linear.free) + device.cold_parameters
        if linear.joint and not extra:
            fits[device.site] = linear.joint[index]
        else:
            fits[device.site] = _fit_device(device, linear.values[index], [*linear.free, *extra])
    return fits


def _parameters_to_refit(
    device: PreparedDevice,
    base: Sequence[PreparedDevice],
    linear: LinearFit,
    known: Collection[str],
) -> list[str]:
    """The free parameters of a device outside the `base`, which has determined those `known`."""
    extra = [
        name
        for name in second_order_parameters(device.device.curves, linear.free)
        if name in _WITH_TEMPERATURE or name not in known
    ]
    extra += device.cold_parameters
    if device.saturated and not base[0].saturated:
        # What shapes the linear region is better known from the other devices.
        return [*BASIC_PARAMETERS, "ksat", *(name for name in extra if name != "ksat")]
    return [*linear.free, *extra]


def _fit_device(
    device: PreparedDevice,
    start: Mapping[str, float],
    free: Sequence[str],
    *,
    near_start: bool = False,
) -> ChannelFit:
    """`fit_channel` on all of a device's curves, from a start that the optimiser can leave."""
    if "ksat" in free and start.get("ksat", 0.0) < _MIN_START_KSAT:
        start = {**start, "ksat": _TYPICAL_KSAT}
    if "q_coulomb" in free and not start.get("q_coulomb"):
        # A cold mobility may rise from zero or not, and neither start finds the other's minimum.
        level = {**start, "q_coulomb": _NEGLIGIBLE_Q_COULOMB}
        rising = {**start, **guess_parameters(device), "c": 0.0, "q_coulomb": _TYPICAL_Q_COULOMB}
        fits = [fit_channel(device.all_points, trial, free) for trial in (level, rising)]
        return min(fits, key=lambda fit: fit.chi2)
    return fit_channel(device.all_points, start, free, near_start=near_start)


def _refit_with_inherited(
    devices: Sequence[PreparedDevice], fits: Mapping[Site, ChannelFit], linear: LinearFit
) -> dict[Site, ChannelFit]:
    """Refit each device that inherits from others a parameter that it was fitted without.

    DIBL, say, moves even a linear curve by a millivolt.
    """
    grid, refitted = build_grid(determined_values(fits, linear)), dict(fits)
    for device in devices:
        if device.site not in fits:
            continue
        fit, interpolated = fits[device.site], grid.at(device.site)
        inherited = {name: value for name, value in interpolated.items() if name not in fit.modes}
        if any(
            abs(value - fit.values[name]) > _NEGLIGIBLE_CHANGE * CHANNEL[name].scale
            for name, value in inherited.items()
        ):
            start = fit.values | inherited
            free = [name for name in fit.modes if name != "rsd_w"]
            refitted[device.site] = _fit_device(device, start, free, near_start=True)
    return refitted
