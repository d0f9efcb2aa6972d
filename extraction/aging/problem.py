"""Sets up the fit of a campaign: its evidence, and the families of law around its times."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.extraction.aging.amplitudes import (
    MIN_DEVICES_FOR_CLUSTERING,
    AmplitudeFit,
    fit_amplitudes,
)
from trapcard.extraction.aging.campaign import CampaignEvidence
from trapcard.extraction.aging.evidence import (
    UNKNOWN_VOLTAGE,
    EmissionCounts,
    MeanShift,
    mean_shift_at,
)
from trapcard.extraction.aging.families import FamilyOfLaws, families
from trapcard.extraction.aging.scatter import plain_blocks
from trapcard.extraction.aging.unseen import unseen_recovery
from trapcard.measurements.campaign import Condition, Group, emissions_per_defect
from trapcard.physics.constants import interface_eta
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import AGING

#: With fewer steps than this, only the mean curves are fitted. The value was chosen.
_MIN_STEPS = 8
#: The priors of the time constants are centred this many decades above the times that were
#: measured. The value was chosen.
_DECADES_BEYOND = 1


def set_up_fit(
    groups: Sequence[Group], reference: Condition, eot: float
) -> tuple[CampaignEvidence, list[FamilyOfLaws]]:
    """Choose what each group contributes, and the families that are to be fitted to that.

    A group with single steps gives its etas, its emission times and the shift at its end. Any other
    gives its whole mean curve.

    Parameters
    ----------
    groups : the campaign
    reference : the size, stress voltage and temperature to which the law is to refer
    eot : equivalent oxide thickness [m]
    """
    names = dict.fromkeys(trace.device for group in groups for trace in group.traces)
    devices = {name: number for number, name in enumerate(names)}
    stepwise = [group for group in groups if group.stepwise]
    amplitudes = _fit_etas(stepwise, reference.area, devices)
    start = _prior_centre(groups, reference, eot, amplitudes)

    # With many devices, the errors are summed device by device, which allows for repeats.
    repeats = emissions_per_defect(stepwise) if len(devices) < MIN_DEVICES_FOR_CLUSTERING else 1.0
    emissions, shifts = [], []
    for group in groups:
        counted = amplitudes is not None and any(group is other for other in stepwise)
        if counted:
            emissions.append(EmissionCounts(group, devices, repeats))
        if not counted or math.isfinite(group.zero_error):
            shifts.append(MeanShift(group, whole=not counted))
    zero_errors, zero_of_shift = _shared_zeros(shifts, start)
    parts: list[EmissionCounts | MeanShift] = [*emissions, *shifts]
    evidence = CampaignEvidence(
        amplitudes=amplitudes,
        emissions=emissions,
        blocks=plain_blocks(shifts),
        zero_errors=zero_errors,
        zero_of_shift=dict(zip(shifts, zero_of_shift, strict=True)),
        device_count=len(devices),
        unseen=unseen_recovery([own for part in parts for own in part.stresses]),
    )
    start = replace(start, defect_density=_full_shift(start, groups))
    log_time = math.log10(max(stress.time for stress in evidence.stresses))
    return evidence, families(start, log_time, absolute=evidence.absolute)


def _fit_etas(
    groups: Sequence[Group], area: float, devices: Mapping[str, int]
) -> AmplitudeFit | None:
    """The law of eta at a gate `area` [m^2], as eta goes inversely with that; None if few steps.

    A tracked defect enters once, with the mean of its steps.
    """
    rows: list[Array] = []
    tracked: dict[int, list[Array]] = defaultdict(list)
    for group in groups:
        for trace in group.traces:
            for eta, number in zip(trace.etas[trace.trusted], trace.trusted_defects, strict=True):
                scaled = np.array([eta, trace.limit]) * group.condition.area / area
                row = np.append(scaled, devices[trace.device])
                (tracked[number] if number >= 0 else rows).append(row)
    rows += [np.mean(steps, axis=0) for steps in tracked.values()]
    if len(rows) < _MIN_STEPS:
        return None
    etas, limits, device_numbers = np.transpose(rows)
    return fit_amplitudes(etas, limits, device_numbers.astype(np.intp))


def _prior_centre(
    groups: Sequence[Group], reference: Condition, eot: float, amplitudes: AmplitudeFit | None
) -> DefectLaw:
    """Broad distributions around the measured times, with a density of 1 per m^2.

    Without steps, eta is that of a charge at the interface, ``q / (Cox W L)``.
    """
    trace_ends, stress_times = [], []
    for group in groups:
        times, _ = group.curves()
        trace_ends += [times[0], times[-1]]
        stress_times.append(group.condition.stress_time or times[-1])
    defaults = DefectLaw(
        **{name: spec.default for name, spec in AGING.items()},
        area=reference.area,
        stress_vg=reference.stress_vg,
        relax_vg=min(group.condition.relax_vg for group in groups),
        temperature=reference.site.temperature,
    )
    charge_sheet_eta = interface_eta(eot, reference.area)
    return replace(
        defaults,
        defect_density=1.0,
        eta_mean=amplitudes.mean if amplitudes else charge_sheet_eta,
        eta_sigma=amplitudes.sigma if amplitudes else 0.0,
        log_tau_c=float(np.log10(stress_times).mean()) + _DECADES_BEYOND,
        log_tau_e=float(np.log10(trace_ends).mean()) + _DECADES_BEYOND,
    )


def _full_shift(law: DefectLaw, groups: Sequence[Group]) -> float:
    """The shift [V] of all of a law's defects, if its mean curves are as high as the measured."""
    measured_height, law_height = 0.0, 0.0
    for group in groups:
        times, shifts = group.curves()
        measured_height += float(np.ptp(shifts.mean(axis=0)))
        law_height += float(np.ptp(mean_shift_at(law, group, times)))
    if not (measured_height > 0 and law_height > 0):
        raise DataError("the traces show no change of threshold", "Stress harder or longer.")
    return measured_height / law_height * law.defect_density * law.area * law.eta_mean


def _shared_zeros(shifts: Sequence[MeanShift], law: DefectLaw) -> tuple[Array, list[int]]:
    """The error of each fresh current [V], and the index of the one that each shift uses.

    Groups that are read at one site and bias share their fresh current, unless each device
    has its own.
    """
    errors_by_bias, zero_of_shift = defaultdict(list), []
    for shift in shifts:
        condition = shift.group.condition
        bias = (condition.site, condition.vg, condition.vd, shift.group.own_zero)
        errors_by_bias[bias].append(_zero_error(shift, law))
        zero_of_shift.append(list(errors_by_bias).index(bias))
    return np.array([np.median(errors) for errors in errors_by_bias.values()]), zero_of_shift


def _zero_error(shift: MeanShift, law: DefectLaw) -> float:
    """The standard error [V] of the level from which a group's shifts are counted.

    The transfer curve has an error of its own, and may come from other dies than the stressed ones.
    The spread of fresh dies is what aging does not explain of that of the traces' ends. A Poisson
    number of defects adds the variance ``shift <eta^2> / <eta>``.
    """
    group = shift.group
    if not shift.absolute:
        return UNKNOWN_VOLTAGE
    if group.own_zero:  # the errors of the curve hold it
        return 0.0
    if len(group.traces) < 2 or not group.transfer_dies:
        return group.zero_error
    eta_mean = law.eta_mean * law.area / group.condition.area
    second_moment = math.exp(law.eta_sigma**2) if law.eta_sigma else 2.0  # over eta_mean^2
    aging_variance = second_moment * eta_mean * max(float(shift.mean[-1]), 0.0)
    total_variance = float(shift.spread[-1]) ** 2
    fresh_variance = max(total_variance - aging_variance, 0.0)
    return math.hypot(group.zero_error, math.sqrt(fresh_variance / group.transfer_dies))
