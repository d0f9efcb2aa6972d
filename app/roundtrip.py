"""Decides which round trips a study calls for, and runs them side by side."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError, SimulationError, ToolError
from trapcard.extraction.dc.smoothing import read_transfers, smooth_transfers
from trapcard.extraction.noise.biases import fit_levels
from trapcard.extraction.noise.transport import transport_steps
from trapcard.extraction.traces.analysis import find_defects
from trapcard.loading import Measurements
from trapcard.measurements.campaign import Group, trap_table
from trapcard.measurements.types import Device, NoisePoint, same_drain_bias
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry
from trapcard.physics.channel import operating_point
from trapcard.physics.scaling import Site
from trapcard.physics.telegraph import RtnTrap
from trapcard.spice_tests.aging import MIN_DEVICES, check_mean, check_spread
from trapcard.spice_tests.benches import Bench, Model, Simulated
from trapcard.spice_tests.checks import Check, Kind, skipped
from trapcard.spice_tests.dc import check_dc
from trapcard.spice_tests.foundry import bsim4_model, overlay_model, refine_bsim4
from trapcard.spice_tests.ngspice import OSDI, Ngspice, find_ngspice, find_osdi_ngspice
from trapcard.spice_tests.noise import (
    COLD_TOLERANCE,
    FOUNDRY_TOLERANCE,
    TOLERANCE,
    NoiseCase,
    check_noise,
)
from trapcard.spice_tests.rtn import check_rtn
from trapcard.spice_tests.simulator import Simulator
from trapcard.spice_tests.veriloga import veriloga_model
from trapcard.study import Study

Engine = Literal["ngspice", "pyspice"]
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
    curves = device.curves if device else ()
    alike = smooth_transfers([c for c in curves if same_drain_bias(c.held, spectrum.vd)])
    found = read_transfers(alike, spectrum)
    return found[1] if found else None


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
    return find_defects(t, -shift).traps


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


def engine_for(name: Engine) -> Simulator:
    """The simulator behind an ``--engine``."""
    if name == "pyspice":
        from trapcard.spice_tests.pyspice import PySpiceEngine

        return PySpiceEngine()
    return find_ngspice()


def refined_bsim4(
    study: Study, data: Measurements, card: Card, foundry: Foundry | None, simulator: Simulator
) -> Card:
    """The card with BSIM4's noise parameters, if the foundry's device is one."""
    if not (
        foundry and foundry.is_bsim4 and card.devices and (cases := noise_cases(study, data, card))
    ):
        return card
    try:
        values = refine_bsim4(card, foundry, list(cases.values()), simulator)
    except SimulationError as error:
        return card.model_copy(
            update={"warnings": [*card.warnings, f"BSIM4 was not refined: {error}"]}
        )
    return card.model_copy(update={"bsim4": values})


def _foundry_jobs(
    cases: Collection[list[NoiseCase]], card: Card, foundry: Foundry, simulator: Simulator
) -> list[Job]:
    overlay, grid = Bench(overlay_model(card, foundry), simulator), card.grid()

    def with_gm(case: NoiseCase) -> NoiseCase:
        """The foundry's gm is not ours to judge, so the input-referred noise may count instead."""
        site, s = case.point.site, case.point.spectrum
        point = operating_point(
            grid.channel(site),
            np.array([s.vg]),
            s.vd,
            s.vb,
            card.value("rsd_w") / site.w,
            site.temperature,
        )
        return replace(case, gm=case.gm or float(point.gm[0]))

    jobs: list[Job] = [
        partial(check_noise, overlay, list(map(with_gm, own)), FOUNDRY_TOLERANCE) for own in cases
    ]
    if card.bsim4:
        bench = Bench(bsim4_model(card, foundry, card.bsim4), simulator)
        return jobs + [partial(check_noise, bench, own, FOUNDRY_TOLERANCE) for own in cases]
    reason = "there are no BSIM4 noise parameters: they need a BSIM4 device and measured noise"
    return [*jobs, lambda: [skipped("bsim4", "noise", "", reason)]]


def round_trip(
    study: Study,
    data: Measurements,
    groups: Sequence[Group],
    card: Card,
    foundry: Foundry | None,
    simulator: Simulator,
    simulated: Simulated | None = None,
) -> list[Check]:
    """Simulate a card's models and compare them with the measurements.

    `simulated` receives the SPICE model's currents and spectra.
    """
    if card.polarity != study.polarity:
        cause = f"the study is {study.polarity}-type but the card is {card.polarity}-type"
        raise InputError(cause, "Give the matching card.", study.path)
    present: dict[Kind, object] = {
        "dc": study.dc,
        "noise": study.noise,
        "aging": study.recovery or study.stress,
    }
    kinds = [kind for kind, sections in present.items() if sections]
    if not card.devices:
        return [
            skipped("spice", kind, "", "the card has no DC parameters, so no transistor")
            for kind in kinds
        ]
    cases, allowed = (
        noise_cases(study, data, card),
        COLD_TOLERANCE if card.noise_law.cold else TOLERANCE,
    )

    def jobs_of(bench: Bench) -> list[Job]:
        jobs: list[Job] = [partial(_dc_checks, bench, study, device) for device in data.devices]
        jobs += [partial(check_noise, bench, own, allowed) for own in cases.values()]
        return jobs + _aging_jobs(bench, card, groups)

    def compiled() -> list[Job]:
        try:
            engine = (
                simulator
                if isinstance(simulator, Ngspice) and simulator.version >= OSDI
                else find_osdi_ngspice()
            )
            return jobs_of(Bench(veriloga_model(card), engine))
        except ToolError as error:
            missing = [skipped("verilog-a", kind, "", str(error)) for kind in kinds]
        except SimulationError as error:
            missing = [replace(skipped("verilog-a", kinds[0], "", str(error)), status="failed")]
        return [lambda: missing]

    with ThreadPoolExecutor(max(os.cpu_count() or 1, 2)) as pool:
        module = pool.submit(compiled)
        bench = Bench(Model.spice(card), simulator, simulated=simulated or Simulated())
        running = [pool.submit(job) for job in jobs_of(bench)]
        others = _foundry_jobs(cases.values(), card, foundry, simulator) if foundry else []
        running += [pool.submit(job) for job in (*module.result(), *others)]
        return [check for job in running for check in job.result()]
