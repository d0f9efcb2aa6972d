"""The aging model of a campaign: which parameters it can determine, and how well they fit."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array, rms
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate, Origin
from trapcard.extraction.aging.amplitudes import AmplitudeFit, fit_amplitudes
from trapcard.extraction.aging.evidence import Emissions, MeanShift, charged_at
from trapcard.extraction.aging.likelihood import Fit, Problem
from trapcard.extraction.statistics import norm
from trapcard.measurements.campaign import Group
from trapcard.physics.constants import CHARGE, oxide_capacitance
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import AGING

_MIN_STEPS = 8
#: Where nothing is measured: capture speeds up as this power of the stress voltage near it.
_VOLTAGE_POWER = 20.0
#: A fit is poor below this p-value.
POOR = 0.01


@dataclass(frozen=True)
class Goodness:
    """How well a law describes its campaign.

    `p_value` is that of the counts and mean shifts, and `eta_p_value` that of the etas.
    `curve_error` is the rms error of the mean curves over their height.
    """

    steps: int
    traces: int
    eta_law: str
    deviance: float
    dof: int
    p_value: float
    eta_p_value: float | None
    curve_error: float
    absolute: bool
    poor: bool


@dataclass(frozen=True)
class AgingModel:
    """`modes` holds one-sigma changes of the parameters together, for the errors of forecasts."""

    law: DefectLaw
    parameters: Mapping[str, Estimate]
    goodness: Goodness
    warnings: tuple[str, ...]
    modes: Mapping[str, Array] = field(repr=False)


def reference_group(groups: Sequence[Group]) -> Group:
    """A group of the size, stress voltage and temperature that most traces share."""
    counts: Counter[object] = Counter()
    for group in groups:
        counts[group.condition.site, group.condition.stress_vg] += len(group.traces)
    return max(groups, key=lambda group: counts[group.condition.site, group.condition.stress_vg])


def _amplitudes(
    groups: Sequence[Group], area: float, devices: Mapping[str, int]
) -> AmplitudeFit | None:
    rows = [
        (
            eta * group.condition.area / area,
            trace.limit * group.condition.area / area,
            devices[trace.device],
        )
        for group in groups
        for trace in group.traces
        for eta in trace.etas[trace.trusted]
    ]
    if len(rows) < _MIN_STEPS:
        return None
    eta, limit, device = np.transpose(rows)
    return fit_amplitudes(eta, limit, device.astype(np.intp))


def _start(groups: Sequence[Group], eot: float, amplitudes: AmplitudeFit | None) -> DefectLaw:
    """The centre of the priors: broad distributions around the measured times."""
    reference = reference_group(groups).condition
    seen = np.log10(np.concatenate([group.curves()[0][[0, -1]] for group in groups]))
    stressed = [group.condition.stress_time or group.curves()[0][-1] for group in groups]
    relax_vg = min(group.condition.relax_vg for group in groups)
    law = DefectLaw(
        **{name: spec.default for name, spec in AGING.items()},
        area=reference.area,
        stress_vg=reference.stress_vg,
        relax_vg=relax_vg,
        temperature=reference.site.temperature,
    )
    law = replace(
        law,
        defect_density=1.0,
        eta_mean=amplitudes.mean if amplitudes else CHARGE / (oxide_capacitance(eot) * law.area),
        eta_sigma=math.exp(amplitudes.x[1]) if amplitudes and len(amplitudes.x) > 1 else 0.0,
        log_tau_c=float(np.log10(stressed).mean()) + 1,
        log_tau_e=float(seen.mean()) + 1,
        voltage_acceleration=_VOLTAGE_POWER / reference.stress_vg,
    )
    measured = sum(float(np.ptp(group.curves()[1].mean(axis=0))) for group in groups)
    model = sum(float(np.ptp(charged_at(law, law.classes(), g, g.curves()[0]))) for g in groups)
    if not (measured > 0 and model > 0):
        raise DataError("the traces show no change of threshold", "Stress harder or longer.")
    return replace(law, defect_density=measured / (model * law.area * law.eta_mean))


def _zero_error(shift: MeanShift, law: DefectLaw) -> float:
    """How far the dies behind the transfer curve may lie from the stressed ones."""
    group = shift.group
    aging = 2 * law.eta_mean * law.area / group.condition.area * max(float(shift.mean[-1]), 0.0)
    fresh = max(float(shift.spread[-1]) ** 2 - 2 * aging, 0.0) if len(group.traces) > 1 else 0.0
    sampling = math.sqrt(fresh / group.transfer_dies) if group.transfer_dies else 0.0
    return math.hypot(group.zero_error, sampling) if shift.absolute else 1.0


def _problem(groups: Sequence[Group], eot: float) -> Problem:
    devices = {name: k for k, name in enumerate({t.device: 0 for g in groups for t in g.traces})}
    stepwise = [group.stepwise for group in groups]
    counted = [group for group, steps in zip(groups, stepwise, strict=True) if steps]
    amplitudes = _amplitudes(counted, reference_group(groups).condition.area, devices)
    start = _start(groups, eot, amplitudes)
    shifts = [
        MeanShift(group, whole=not (steps and amplitudes))
        for group, steps in zip(groups, stepwise, strict=True)
        if not (steps and amplitudes) or math.isfinite(group.zero_error)
    ]
    # Groups that are read at one bias share the error of their fresh current.
    keys = [(s.group.condition.site, s.group.condition.vg, s.group.condition.vd) for s in shifts]
    zero_of = [list(dict.fromkeys(keys)).index(key) for key in keys]
    errors = np.array([_zero_error(shift, start) for shift in shifts])
    zero_errors = np.array([np.median(errors[np.equal(zero_of, k)]) for k in range(len(set(keys)))])

    free = ["defect_density", "log_tau_c", "sigma_tau_c", "log_tau_e", "sigma_tau_e", "rho"]
    conditions = [group.condition for group in groups]
    if any(shift.absolute for shift in shifts):
        free.append("permanent")
    if np.ptp([c.stress_vg for c in conditions]) > 0.01 * start.stress_vg:
        free.append("voltage_acceleration")
    if np.ptp([c.site.temperature for c in conditions]) > 3:
        free += ["ea_capture", "ea_emission"]
    emissions = [Emissions(group, devices) for group in counted] if amplitudes else []
    widths = {name: AGING[name].scale for name in free}
    return Problem(start, widths, amplitudes, emissions, shifts, zero_of, zero_errors, len(devices))


def _solve(problem: Problem) -> tuple[Fit, float]:
    """Try defects that keep their charge under stress, and defects that do not."""
    held, leaky = (
        replace(problem, start=replace(problem.start, stress_emission=k)).solve()
        for k in (0.0, 1.0)
    )
    return leaky if leaky.cost < held.cost - 4 else held, abs(leaky.cost - held.cost)


def _goodness(groups: Sequence[Group], problem: Problem, fit: Fit, absolute: bool) -> Goodness:
    errors, law, amplitudes = [], fit.law, problem.amplitudes
    for group in groups:
        times, shifts = group.curves()
        measured = shifts.mean(axis=0)
        miss = charged_at(law, law.classes(), group, times) * law.area * law.eta_mean - measured
        errors.append((rms(miss - miss.mean()), float(np.ptp(measured))))
    p_value = float(chdtrc(fit.dof, fit.deviance))
    odd_etas = amplitudes is not None and amplitudes.p_value < POOR and amplitudes.distance > 0.05
    curve_error = float(np.divide(*np.sum(errors, axis=0)))
    return Goodness(
        amplitudes.count if amplitudes else 0,
        sum(len(group.traces) for group in groups),
        "lognormal" if law.eta_sigma else "exponential",
        fit.deviance,
        fit.dof,
        p_value,
        amplitudes.p_value if amplitudes else None,
        curve_error,
        absolute,
        p_value < POOR or odd_etas,
    )


def fit_aging(groups: Sequence[Group], eot: float) -> AgingModel:
    """Fit the occupancy model to step-resolved recoveries, to smooth curves, or to both."""
    problem, warnings = _problem(groups, eot), []
    fit, contrast = _solve(problem)
    absolute = any(shift.absolute for shift in problem.shifts)
    if absolute:
        adrift = replace(
            problem,
            zero_errors=np.ones(len(problem.zero_errors)),
            start=replace(problem.start, stress_emission=fit.law.stress_emission),
        )
        if adrift.solve().cost < fit.cost - 16:
            problem, absolute = adrift, False
            fit, contrast = _solve(problem)
            warnings.append(
                "the traces' currents do not match the fresh transfer curve, so only their changes "
                "are used. The part that outlasts the traces is extrapolated."
            )
    else:
        warnings.append(
            "without a fresh transfer curve only changes of the current can be used. The permanent "
            "part is assumed to be 0, and the part that outlasts the traces is extrapolated."
        )
    parameters = {name: Estimate(getattr(fit.law, name), None, "assumed") for name in AGING}
    for name, mode in fit.modes.items():
        origin: Origin = "assumed" if name in fit.loose else "fitted"
        parameters[name] = Estimate(parameters[name].value, norm(mode), origin)
    if contrast > 9:
        parameters["stress_emission"] = Estimate(fit.law.stress_emission)
    if problem.amplitudes:
        parameters["eta_sigma"] = replace(parameters["eta_sigma"], origin="fitted")
    else:
        parameters["defect_density"] = replace(parameters["defect_density"], origin="assumed")
        warnings.append(
            "no single defects are resolved, so only the mean shift is fitted. eta is assumed to "
            "be q/(Cox W L), and the spread between devices rests on that."
        )
    goodness = _goodness(groups, problem, fit, absolute)
    if goodness.poor:
        worst = min(goodness.p_value, goodness.eta_p_value or 1.0)
        warnings.append(
            f"the aging fit is poor (p = {worst:.1g}): its laws do not describe the campaign, "
            "so distrust its forecasts"
        )
    if np.ptp([group.condition.relax_vg for group in groups]) > 0.05:
        warnings.append(
            "the traces rest at different gate voltages; emission is taken to be the same at all"
        )
    return AgingModel(fit.law, parameters, goodness, tuple(warnings), fit.modes)
