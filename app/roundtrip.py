"""Decides which round trips a study calls for, and runs them side by side."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.extraction.dc.smoothing import smooth_transfers
from trapcard.extraction.noise.biases import fit_levels
from trapcard.extraction.noise.transport import transport_steps
from trapcard.extraction.traces.analysis import find_defects
from trapcard.loading import Measurements
from trapcard.measurements.campaign import Group, trap_table
from trapcard.measurements.types import Device, NoisePoint
from trapcard.modelcards.card import Card
from trapcard.physics.scaling import Site
from trapcard.physics.telegraph import RtnTrap
from trapcard.spice_tests.aging import MIN_DEVICES, check_mean, check_spread
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks import Check, Kind, skipped
from trapcard.spice_tests.dc import check_dc
from trapcard.spice_tests.noise import COLD_TOLERANCE, TOLERANCE, NoiseCase, check_noise
from trapcard.spice_tests.rtn import check_rtn
from trapcard.spice_tests.simulator import Simulator
from trapcard.study import Study

Job = Callable[[], list[Check]]


def noise_cases(study: Study, data: Measurements, card: Card) -> dict[Site, list[NoiseCase]]:
    """Per site, the spectra to compare: and the bins where they stand above their floor."""
    cases, devices = defaultdict(list), {device.site: device for device in data.devices}
    for level in fit_levels(data.noise, study.fit.frequency)[0]:
        fit, point, f = level.fit, level.point, level.point.spectrum.f
        clear = fit.used & (fit.flicker(f) + fit.bumps(f) > fit.white.value)
        if not fit.drift:
            gm = _measured_gm(point, devices.get(point.site)) if card.noise_law.cold else None
            cases[point.site].append(
                NoiseCase(point, clear if clear.any() else fit.used, fit.white.value, fit.gain, gm)
            )
    return cases


def _measured_gm(point: NoisePoint, device: Device | None) -> float | None:
    spectrum = point.spectrum
    if spectrum.gm > 0:
        return spectrum.gm
    alike = (
        [c for c in device.curves if math.isclose(c.held, spectrum.vd, rel_tol=0.02)]
        if device
        else []
    )
    for _, vb, smooth in smooth_transfers(alike):
        if vb == spectrum.vb and smooth.low <= spectrum.vg <= smooth.high:
            return float(smooth.at(np.array([spectrum.vg]))[1][0])
    return None


def _dc_checks(bench: Bench, study: Study, device: Device) -> list[Check]:
    """The DC checks, with the reason for a failure if steps explain it."""
    checks = check_dc(bench, device, study.fit.min_current)
    failed = any(check.status == "failed" for check in checks)
    if not (
        failed and transport_steps(device.curves, device.site.temperature, None, study.polarity)
    ):
        return checks
    reason = "the current has step-like transport, which the smooth channel model cannot follow"
    return [replace(c, reason=c.reason or reason) if c.status == "failed" else c for c in checks]


def _traps_in(t: Array, shift: Array) -> list[RtnTrap]:
    found = find_defects(t, -shift).defects
    return [
        RtnTrap(d.amplitude.value, d.tau_c.value, d.tau_e.value)
        for d in found
        if d.tau_c and d.tau_e
    ]


def _aging_jobs(bench: Bench, card: Card, groups: Sequence[Group]) -> list[Job]:
    if not card.aging:
        reason = "the card has no aging model"
        return [lambda: [skipped(bench.model.kind, "aging", "", reason)]] if groups else []
    jobs: list[Job] = [partial(check_mean, bench, group) for group in groups]
    # Of the groups with enough devices, the one that recovers most shows the spread best.
    many = [group for group in groups if len(group.traces) >= MIN_DEVICES and group.stepwise]
    if many:
        best = max(many, key=lambda group: group.steps_between(0, np.inf).sum())
        jobs.insert(0, partial(check_spread, bench, card, best))
    if (rtn := card.rtn_law()) and len(trap_table(groups, rtn.area)):
        jobs.insert(0, partial(check_rtn, bench, card, rtn, groups, _traps_in))
    return jobs


def round_trip(
    study: Study, data: Measurements, groups: Sequence[Group], card: Card, simulator: Simulator
) -> list[Check]:
    """Simulate a card's models and compare them with the measurements."""
    if card.polarity != study.polarity:
        cause = f"the study is {study.polarity}-type but the card is {card.polarity}-type"
        raise InputError(cause, "Give the matching card.", study.path)
    if not card.devices:
        kinds: dict[Kind, object] = {
            "dc": study.dc,
            "noise": study.noise,
            "aging": study.recovery or study.stress,
        }
        reason = "the card has no DC parameters, so no transistor"
        return [skipped("spice", kind, "", reason) for kind, present in kinds.items() if present]
    bench = Bench(Model.spice(card), simulator)
    jobs: list[Job] = [partial(_dc_checks, bench, study, device) for device in data.devices]
    allowed = COLD_TOLERANCE if card.noise_law.cold else TOLERANCE
    jobs += [
        partial(check_noise, bench, cases, allowed)
        for cases in noise_cases(study, data, card).values()
    ]
    jobs += _aging_jobs(bench, card, groups)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [check for checks in pool.map(lambda job: job(), jobs) for check in checks]
