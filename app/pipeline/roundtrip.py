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
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.transport import transport_steps
from trapcard.extraction.noise.white import MAX_OVER_IDEAL
from trapcard.extraction.traces.analysis import find_defects
from trapcard.measurements.campaign import Group, trap_table
from trapcard.measurements.types import Device, NoisePoint, same_drain_bias
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry
from trapcard.physics.noise import thermal_noise
from trapcard.physics.scaling import Site
from trapcard.physics.telegraph import RtnTrap
from trapcard.physics.transistors import Transistors
from trapcard.spice_tests.benches import Bench, Model, Simulated
from trapcard.spice_tests.checks.aging import MIN_DEVICES, check_mean, check_spread
from trapcard.spice_tests.checks.dc import check_dc
from trapcard.spice_tests.checks.noise import (
    COLD_TOLERANCE,
    FOUNDRY_TOLERANCE,
    TOLERANCE,
    NoiseCase,
    check_noise,
)
from trapcard.spice_tests.checks.outcome import Check, Kind, skipped
from trapcard.spice_tests.checks.rtn import check_rtn
from trapcard.spice_tests.foundry import bsim4_model, overlay_model, refine_bsim4
from trapcard.spice_tests.simulators.interface import Simulator
from trapcard.spice_tests.simulators.ngspice import OSDI, Ngspice, find_ngspice, find_osdi_ngspice
from trapcard.spice_tests.simulators.openvaf import veriloga_model
from trapcard.study.loading import Measurements
from trapcard.study.schema import Study

Engine = Literal["ngspice", "pyspice"]
Job = Callable[[], list[Check]]


def _noise_case(level: BiasLevel, card: Card, transistors: Transistors, ours: bool) -> NoiseCase:
    """With the floor that the model does not claim, and the bins that it answers for."""
    fit, site, s = level.fit, level.point.site, level.point.spectrum
    state = transistors.at(site, *s.bias)
    gain = state.gm[0] ** 2 if s.kind == "svg" else 1.0
    ideal = float(thermal_noise(state, site.temperature)[0] / gain) if gain > 0 else 0.0
    if ours and "thermal_excess" in card.parameters and fit.white.value < MAX_OVER_IDEAL * ideal:
        return NoiseCase(level.point, fit.used, 0.0, fit.gain)
    clear = fit.used & (fit.flicker(s.f) + fit.bumps(s.f) > fit.white.value)
    floor = max(fit.white.value - ideal, 0.0)
    return NoiseCase(level.point, clear if clear.any() else fit.used, floor, fit.gain)


def noise_cases(
    levels: Sequence[BiasLevel], data: Measurements, card: Card, ours: bool = True
) -> dict[Site, list[NoiseCase]]:
    """Per site, the spectra to compare with a model of `ours`, or else with a foundry's."""
    cases, devices = defaultdict(list), {device.site: device for device in data.devices}
    transistors = card.transistors()
    for level in (level for level in levels if not level.fit.drift):
        point = level.point
        gm = _measured_gm(point, devices.get(point.site)) if card.noise_law.cold else None
        cases[point.site].append(replace(_noise_case(level, card, transistors, ours), gm=gm))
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
        from trapcard.spice_tests.simulators.pyspice import PySpiceEngine

        return PySpiceEngine()
    return find_ngspice()


def refined_bsim4(
    levels: Sequence[BiasLevel],
    data: Measurements,
    card: Card,
    foundry: Foundry | None,
    simulator: Simulator,
) -> Card:
    """The card with BSIM4's noise parameters, if the foundry's device is one."""
    if not (foundry and foundry.is_bsim4 and card.devices):
        return card
    if not (cases := noise_cases(levels, data, card, ours=False)):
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
    overlay, transistors = Bench(overlay_model(card, foundry), simulator), card.transistors()

    def with_gm(case: NoiseCase) -> NoiseCase:
        """The foundry's gm is not ours to judge, so the input-referred noise may count instead."""
        site, s = case.point.site, case.point.spectrum
        point = transistors.at(site, *s.bias)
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
    levels: Sequence[BiasLevel],
    groups: Sequence[Group],
    card: Card,
    foundry: Foundry | None,
    simulator: Simulator,
    simulated: Simulated | None = None,
) -> list[Check]:
    """Simulate a card's models and compare them with the measurements.

    `levels` are the spectra that passed screening. `simulated` receives the SPICE model's currents
    and spectra.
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
    cases = noise_cases(levels, data, card)
    allowed = COLD_TOLERANCE if card.noise_law.cold else TOLERANCE

    def jobs_of(bench: Bench) -> list[Job]:
        jobs: list[Job] = [partial(_dc_checks, bench, study, device) for device in data.devices]
        jobs += [partial(check_noise, bench, own, allowed) for own in cases.values()]
        if study.noise and not cases:
            unused = skipped(bench.model.kind, "noise", "", "no spectrum could be used")
            jobs.append(lambda: [unused if levels else replace(unused, status="failed")])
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
        theirs = noise_cases(levels, data, card, ours=False).values() if foundry else ()
        others = _foundry_jobs(theirs, card, foundry, simulator) if foundry else []
        running += [pool.submit(job) for job in (*module.result(), *others)]
        return [check for job in running for check in job.result()]
