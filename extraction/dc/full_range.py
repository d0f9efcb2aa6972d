"""The full-range DC model of a set of devices: what goes on the card."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.classic import CurveAnalysis, analyse_curve
from trapcard.extraction.dc.regression import ThetaRegression, fit_theta_regression
from trapcard.extraction.dc.series import LinearFit, fit_linear
from trapcard.extraction.dc.smoothing import SmoothCurve, smooth_transfers
from trapcard.extraction.dc.solver import Points, Solution, fit_channel
from trapcard.extraction.dc.spread import Spread, die_spread
from trapcard.extraction.options import FitOptions
from trapcard.extraction.statistics import norm, student
from trapcard.measurements.types import LINEAR_VD, Curve, Device, describe, linear_curve
from trapcard.physics.flicker_laws import CRYOGENIC
from trapcard.physics.parameters import CHANNEL
from trapcard.physics.scaling import ChannelGrid, Site, base_temperature, build_grid

#: Below this temperature (K) the swing may stop falling.
_BAND_TAILS = 150.0
#: Second-order parameters that are refitted at each temperature; the others carry over.
_WITH_TEMPERATURE = frozenset({"dibl", "ksat", "c_drain", "body1", "mu_body"})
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

    def nearest(self, site: Site) -> DeviceFit:
        """The measured device most like a site."""

        def distance(device: DeviceFit) -> float:
            own = device.site
            ratios = (own.l / site.l, (own.w / site.w) ** 0.3, own.temperature / site.temperature)
            return sum(abs(math.log(ratio)) for ratio in ratios)

        return min(self.devices, key=distance)


@dataclass(frozen=True)
class _Prepared:
    device: Device
    linear: Curve
    classic: CurveAnalysis

    def points(self, options: FitOptions, everything: bool) -> Points:
        others = [c for c in self.device.curves if everything and c is not self.linear]
        return Points.of(self.device.site, self.linear, others, options.min_current)

    def start(self) -> dict[str, float]:
        gm, swing = self.classic.max_gm, self.classic.swing
        vd = min(self.linear.held, max(gm.vg_peak - gm.vt_intercept.value, 0.05))
        n = min(max(swing.n.value, 1.02), CHANNEL["n"].upper) if swing else 1.3
        vt = gm.vt_intercept.value - min(vd, LINEAR_VD) / 2
        start = {
            "vt": vt,
            "n": n,
            "beta": 1.3 * gm.gm_max.value / vd,
            "theta10": 0.2,
            "theta2": 0.05,
        }
        kelvin = self.device.site.temperature
        if kelvin < _BAND_TAILS:  # a swing that has stopped falling is no large n
            slope = max(n * kelvin / 1.2, 1.05 * kelvin) if swing else math.hypot(kelvin, 35)
            start |= {"n": 1.2, "t_tail": min(math.sqrt(slope**2 - kelvin**2), 900)}
        return start

    @property
    def cold(self) -> list[str]:
        """The parameters that only a cold device has."""
        kelvin = self.device.site.temperature
        return ["t_tail"] * (kelvin < _BAND_TAILS) + ["q_coulomb"] * (kelvin < CRYOGENIC)


def _second_order(curves: Sequence[Curve], core: Sequence[str]) -> list[str]:
    """The parameters beyond the linear curve's that the measured biases can determine."""
    drains = np.unique(np.concatenate([curve.vd for curve in curves]).round(3))
    high = drains[drains > max(LINEAR_VD, 2 * drains[0])]
    bodies = len({curve.vb for curve in curves})
    names = []
    if len(high):
        names += ["dibl", "ksat", "n_drain", "bulk"] + (
            ["c_drain", "c_source"] if "c" in core else []
        )
        names += ["clm"] if len(high) > 1 else []
    elif drains[0] > 2 * LINEAR_VD:
        names += ["ksat"]
    if bodies > 1:
        names += ["body1", "n_body", "mu_body"] + (["body2"] if bodies > 2 else [])
        if len({curve.vb for curve in curves if len(high) and curve.vd[-1] >= high[0] - 1e-3}) > 1:
            names += ["dibl_body"]
    return names


def _refit(
    item: _Prepared,
    start: Mapping[str, float],
    names: Sequence[str],
    options: FitOptions,
    inherited: bool = False,
) -> Solution:
    if "ksat" in names and start.get("ksat", 0.0) < 0.1:
        start = {**start, "ksat": 1.0}  # the current is flat in ksat at zero
    if "q_coulomb" in names and not start.get("q_coulomb"):
        # A cold mobility may rise from zero or not, and neither start finds the other's minimum.
        starts = [
            {**start, "q_coulomb": 1e-6},
            {**start, **item.start(), "c": 0.0, "q_coulomb": 0.2},
        ]
        fits = [_refit(item, own, names, options) for own in starts]
        return min(fits, key=lambda fit: fit.chi2)
    return fit_channel([item.points(options, True)], [start], names, near_start=inherited)


def fit_dc(
    devices: Sequence[Device], rsd_w: float | None = None, options: FitOptions | None = None
) -> DcModel:
    """Extract every DC parameter. A device that cannot be analysed is left out with a warning.

    Rsd comes from the linear curves at the temperature with the most devices, unless it is given.
    Each device is then fitted at all its biases with Rsd held.
    """
    options = options or FitOptions()
    prepared, warnings = _prepare(devices, options)
    temperature = base_temperature(item.device.site for item in prepared)
    base = [item for item in prepared if item.device.site.temperature == temperature]
    regression = fit_theta_regression(
        [(item.device.site, item.classic.y_function) for item in base if item.classic.y_function]
    )
    data = [item.points(options, False) for item in base]
    linear = fit_linear(data, [item.start() for item in base], regression, rsd_w)

    solved: Solved = {}
    for k, item in enumerate(base):
        extra = _second_order(item.device.curves, linear.core) + item.cold
        if linear.joint and not extra:
            solved[item.device.site] = linear.joint, k
        else:
            solution = _refit(item, linear.values[k], [*linear.core, *extra], options)
            solved[item.device.site] = solution, 0
    grid = build_grid(_held(solved, linear.common))
    known = {name for fit, k in solved.values() for name in fit.modes[k]}
    for item in prepared:
        site = item.device.site
        if site not in solved:
            if linear.rsd_w.value > item.points(options, True).max_rsd_w:
                warnings.append(f"{describe(site)}: left out, as Rsd exceeds its whole resistance")
                continue
            extra = _second_order(item.device.curves, linear.core)
            extra = [name for name in extra if name in _WITH_TEMPERATURE or name not in known]
            extra += item.cold
            start = _carry_over(grid.at(site), item, base) | {"rsd_w": linear.rsd_w.value}
            solved[site] = _refit(item, start, [*linear.core, *extra], options, True), 0

    solved = _reconciled(prepared, solved, linear, options)
    fits = _collect([item for item in prepared if item.device.site in solved], solved, linear)
    theta10 = _common_theta10([fit for fit in fits if fit.site.temperature == temperature], linear)
    warnings = [*linear.warnings, *warnings]
    grid = build_grid(_held(solved, linear.common))
    return DcModel(fits, linear.rsd_w, linear.method, theta10, regression, tuple(warnings), grid)


def _prepare(devices: Sequence[Device], options: FitOptions) -> tuple[list[_Prepared], list[str]]:
    prepared, warnings, failures = [], [], []
    for device in sorted(devices, key=lambda d: (d.site.l, d.site.w, d.site.temperature)):
        label = describe(device.site)
        try:
            linear = linear_curve(device.curves)
            if any(np.isnan(curve.vd).any() for curve in device.curves):
                raise DataError("the drain bias is unknown", "Give it as `vd`.")
            classic = analyse_curve(linear, device.site.temperature, options)
        except DataError as error:
            failures.append(DataError(f"{label}: {error.cause}", error.remedy))
            warnings.append(f"{label}: left out of the fit, as {error}")
            continue
        prepared.append(_Prepared(device, linear, classic))
        warnings += [f"{label}: {warning}" for warning in classic.warnings]
    if not prepared:
        raise failures[0] if failures else DataError("there are no DC measurements", "Add some.")
    return prepared, warnings


def _carry_over(
    values: dict[str, float], item: _Prepared, base: Sequence[_Prepared]
) -> dict[str, float]:
    """Move base-temperature parameters by as much as the classic methods moved."""
    site = item.device.site
    twin = min(base, key=lambda other: abs(math.log(other.device.site.l / site.l)))
    here, there, other = item.start(), twin.start(), twin.device.site
    gain = here["beta"] * site.l / site.w / (there["beta"] * other.l / other.w)
    return values | {
        "t_tail": here.get("t_tail", 0.0),
        "q_coulomb": 0.0,
        "vt": values["vt"] + here["vt"] - there["vt"],
        "n": max(values["n"] * here["n"] / there["n"], 1.01),
        "beta": values["beta"] * gain,
    }


def _held(solved: Solved, common: Iterable[str]) -> dict[Site, dict[str, float]]:
    """What each device fixes. A warm one fixes the parameters of cold ones at zero."""
    held = {
        site: {name: fit.values[k][name] for name in (*fit.modes[k], *common) if name in CHANNEL}
        for site, (fit, k) in solved.items()
    }
    cold = {
        name: 0.0 for name in ("t_tail", "q_coulomb") if any(name in own for own in held.values())
    }
    return {site: cold | own for site, own in held.items()}


def _reconciled(
    items: Sequence[_Prepared], solved: Solved, linear: LinearFit, options: FitOptions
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
            result[site] = _refit(item, fit.values[k] | inherited, names, options, True), 0
    return result


def _collect(
    items: Sequence[_Prepared], solved: Solved, linear: LinearFit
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
        modes = {name: np.zeros(size) for name in (*solution.modes[k], "rsd_w")}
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
        parameters = {
            name: Estimate(
                values[name], error, "assumed" if name in solution.loose[k] else "fitted"
            )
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
    return Estimate(float(values.mean()), error, "assumed" if unknown else "fitted")
