"""The full-range DC model of a set of devices: what goes on the card."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.classic import CurveAnalysis
from trapcard.extraction.dc.device import (
    PreparedDevice,
    carry_over,
    fit_device,
    prepare_devices,
    second_order,
)
from trapcard.extraction.dc.regression import ThetaRegression, fit_theta_regression
from trapcard.extraction.dc.series import MOBILITY, OWN, LinearFit, fit_linear
from trapcard.extraction.dc.smoothing import SmoothCurve, smooth_transfers
from trapcard.extraction.dc.solver import Solution
from trapcard.extraction.dc.spread import Spread, die_spread
from trapcard.extraction.options import FitOptions
from trapcard.extraction.statistics import norm, student
from trapcard.measurements.types import LINEAR_VD, Curve, Device, describe
from trapcard.physics.parameters import CHANNEL
from trapcard.physics.scaling import ChannelGrid, Site, base_temperature, build_grid
from trapcard.physics.transistors import Transistors

#: Second-order parameters that are refitted at each temperature; the others carry over.
_WITH_TEMPERATURE = frozenset({"dibl", "ksat", "c_drain", "body1", "mu_body"})
#: In saturation alone, each of these can stand in for the others.
_NEED_LINEAR_REGION = frozenset({"beta", "theta10", "theta2", "theta_ldd", "ksat", "bulk"})
#: Each device's solution, and its place among that solution's devices.
Solved: TypeAlias = dict[Site, tuple[Solution, int]]


@dataclass(frozen=True)
class DeviceFit:
    """The parameters that one device determined. `modes` are shared by all devices of a model."""

    site: Site
    parameters: Mapping[str, Estimate]
    classic: CurveAnalysis
    rms: float
    spread: Spread | None
    modes: Mapping[str, Array] = field(repr=False)
    curves: tuple[Curve, ...] = field(repr=False)

    @cached_property
    def transfers(self) -> list[tuple[float, float, SmoothCurve]]:
        """Each transfer curve, smoothed, after its drain and body bias."""
        return smooth_transfers(self.curves)


@dataclass(frozen=True)
class DcModel:
    """Full-range parameters of every device, with the series resistance that they share."""

    devices: tuple[DeviceFit, ...]
    rsd_w: Estimate
    rsd_method: str
    theta10: Estimate
    regression: ThetaRegression | None
    warnings: tuple[str, ...]
    grid: ChannelGrid = field(repr=False)

    @property
    def transistors(self) -> Transistors:
        """The model at any size and bias."""
        return Transistors(self.grid, self.rsd_w.value)

    def nearest(self, site: Site) -> DeviceFit:
        """The measured device most like a site."""

        def distance(device: DeviceFit) -> float:
            own = device.site
            ratios = (own.l / site.l, (own.w / site.w) ** 0.3, own.temperature / site.temperature)
            return sum(abs(math.log(ratio)) for ratio in ratios)

        return min(self.devices, key=distance)


def fit_dc(
    devices: Sequence[Device], rsd_w: float | None = None, options: FitOptions | None = None
) -> DcModel:
    """Extract every DC parameter. A device that cannot be analysed is left out with a warning.

    Rsd comes from the linear curves at the temperature with the most devices, unless it is given.
    Each device is then fitted at all its biases with Rsd held.
    """
    options = options or FitOptions()
    prepared, warnings = prepare_devices(devices, options)
    temperature = base_temperature(item.device.site for item in prepared)
    base = [item for item in prepared if item.device.site.temperature == temperature]
    base = [item for item in base if not item.saturated] or base
    regression = fit_theta_regression(
        [(item.device.site, item.classic.y_function) for item in base if item.classic.y_function]
    )
    data = [item.points(options, False) for item in base]
    starts = [item.start() for item in base]
    linear = fit_linear(data, starts, regression, rsd_w, saturated=base[0].saturated)

    solved: Solved = {}
    for k, item in enumerate(base):
        extra = second_order(item.device.curves, linear.core) + item.cold
        if linear.joint and not extra:
            solved[item.device.site] = linear.joint, k
        else:
            solution = fit_device(item, linear.values[k], [*linear.core, *extra], options)
            solved[item.device.site] = solution, 0
    grid = build_grid(_held(solved, linear.common))
    known = {name for fit, k in solved.values() for name in fit.modes[k]}
    for item in prepared:
        site = item.device.site
        if site not in solved:
            if linear.rsd_w.value > item.points(options, True).max_rsd_w:
                warnings.append(f"{describe(site)}: left out, as Rsd exceeds its whole resistance")
                continue
            extra = second_order(item.device.curves, linear.core)
            extra = [name for name in extra if name in _WITH_TEMPERATURE or name not in known]
            extra += item.cold
            names = [*linear.core, *extra]
            if item.saturated and not base[0].saturated:
                # What shapes the linear region is better known from the other devices.
                names = [*OWN, *dict.fromkeys(["ksat", *extra])]
            start = carry_over(grid.at(site), item, base) | {"rsd_w": linear.rsd_w.value}
            solved[site] = fit_device(item, start, names, options, True), 0

    solved = _reconciled(prepared, solved, linear, options)
    fits = _collect([item for item in prepared if item.device.site in solved], solved, linear)
    theta10 = _common_theta10([fit for fit in fits if fit.site.temperature == temperature], linear)
    warnings = [*_saturation_warning(prepared), *linear.warnings, *warnings]
    grid = build_grid(_held(solved, linear.common))
    return DcModel(fits, linear.rsd_w, linear.method, theta10, regression, tuple(warnings), grid)


def _saturation_warning(items: Sequence[PreparedDevice]) -> list[str]:
    sites = [describe(item.device.site) for item in items if item.saturated]
    text = (
        f"measured only in saturation: {', '.join(sites)}. That gives the swing, a threshold and "
        "the current and gm there. It cannot tell mobility from velocity saturation or series "
        "resistance, so beta and theta are marked as assumed, and the linear region is "
        f"extrapolated. Add a sweep at a drain bias of up to {LINEAR_VD:g} V"
    )
    return [text] if sites else []


def _held(solved: Solved, common: Iterable[str]) -> dict[Site, dict[str, float]]:
    """What each device fixes. A warm one fixes the parameters of cold ones at zero."""
    held = {
        site: {
            name: fit.values[k][name]
            for name in (*fit.modes[k], *MOBILITY, *common)
            if name in CHANNEL
        }
        for site, (fit, k) in solved.items()
    }
    cold = {
        name: 0.0 for name in ("t_tail", "q_coulomb") if any(name in own for own in held.values())
    }
    return {site: cold | own for site, own in held.items()}


def _reconciled(
    items: Sequence[PreparedDevice], solved: Solved, linear: LinearFit, options: FitOptions
) -> Solved:
    """Refit each device that inherits from others a parameter that it was fitted without.

    DIBL, say, moves even a linear curve by a millivolt.
    """
    grid, result = build_grid(_held(solved, linear.common)), dict(solved)
    for item in (item for item in items if item.device.site in solved):
        site = item.device.site
        (fit, k), final = solved[site], grid.at(site)
        inherited = {name: value for name, value in final.items() if name not in fit.modes[k]}
        if any(
            abs(value - fit.values[k][name]) > 1e-4 * CHANNEL[name].scale
            for name, value in inherited.items()
        ):
            names = [name for name in fit.modes[k] if name != "rsd_w"]
            result[site] = fit_device(item, fit.values[k] | inherited, names, options, True), 0
    return result


def _collect(
    items: Sequence[PreparedDevice], solved: Solved, linear: LinearFit
) -> tuple[DeviceFit, ...]:
    """Lay the modes of all solutions side by side, after one for a held Rsd."""
    offsets, size, held = {}, 1, _held(solved, linear.common)
    for solution, _ in solved.values():
        if id(solution) not in offsets:
            offsets[id(solution)] = size
            size += len(solution.modes[0]["vt"])
    fits = []
    for item in items:
        solution, k = solved[item.device.site]
        modes = {name: np.zeros(size) for name in (*solution.modes[k], *MOBILITY, "rsd_w")}
        for name, own in solution.modes[k].items():
            modes[name][offsets[id(solution)] :][: len(own)] = own
        if solution is not linear.joint:
            for name, slope in (solution.per_rsd_w[k] | {"rsd_w": 1.0}).items():
                modes[name][0] = slope * (linear.rsd_w.stderr or 0.0)
        spread = die_spread(item.device)
        values = solution.values[k]
        errors = {name: norm(mode) for name, mode in modes.items() if name != "rsd_w"}
        if spread:  # the mean of a few dies is itself uncertain
            sampling = student(spread.dies - 1) / math.sqrt(spread.dies)
            errors["vt"] = math.hypot(errors["vt"], sampling * spread.vt)
            errors["beta"] = math.hypot(errors["beta"], sampling * spread.gm_max * values["beta"])
        loose = solution.loose[k] | (_NEED_LINEAR_REGION if item.saturated else set())
        parameters = {
            name: Estimate(values[name], error or None, "assumed" if name in loose else "fitted")
            for name, error in errors.items()
        }
        absent = {name: Estimate(0.0, None, "assumed") for name in held[item.device.site]}
        parameters = {**absent, **linear.common, **parameters}
        fits.append(
            DeviceFit(
                item.device.site,
                parameters,
                item.classic,
                solution.rms,
                spread,
                modes,
                item.device.curves,
            )
        )
    return tuple(fits)


def _common_theta10(fits: Sequence[DeviceFit], linear: LinearFit) -> Estimate:
    """The joint fit's theta10, else the mean of the devices' with their scatter."""
    if linear.joint:
        return Estimate(linear.joint.values[0]["theta10"], norm(linear.joint.modes[0]["theta10"]))
    values = np.array([fit.parameters["theta10"].value for fit in fits])
    error = norm(np.mean([fit.modes["theta10"] for fit in fits], axis=0))
    if len(values) > 1:
        error = max(error, float(values.std(ddof=1)) / math.sqrt(len(values)))
    # Without Rsd the fit sees only theta10 + beta Rsd.
    unknown = linear.rsd_w.origin == "assumed"
    unknown |= all(fit.parameters["theta10"].origin == "assumed" for fit in fits)
    return Estimate(float(values.mean()), error, "assumed" if unknown else "fitted")
