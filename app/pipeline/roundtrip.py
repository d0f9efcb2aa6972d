"""Decides which round trips a study calls for, and runs them side by side."""

import os
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from trapcard.common.errors import SimulationError, ToolError
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.transport import transport_steps
from trapcard.extraction.spectroscopy.levels import FollowedTrap
from trapcard.measurements.campaign import Group
from trapcard.measurements.damage import DamageGroup
from trapcard.measurements.types import Device
from trapcard.modelcards.card import Card
from trapcard.modelcards.caveats import STALE_NATIVE, current_native
from trapcard.modelcards.models import RenderedModels
from trapcard.physics.scaling import Site
from trapcard.pipeline.aged_noise import aged_noise_jobs
from trapcard.pipeline.aging_checks import aging_jobs, rtn_bias_jobs
from trapcard.pipeline.damage_checks import damage_jobs
from trapcard.pipeline.noise_cases import NoiseCases, noise_cases, with_model_gm
from trapcard.spice_tests.benches import Bench, Model, Simulated
from trapcard.spice_tests.checks.dc import check_dc, check_dc_across_sites
from trapcard.spice_tests.checks.drop_in import check_drop_in
from trapcard.spice_tests.checks.native import NOISE_TOLERANCE, check_native_dc, check_native_shape
from trapcard.spice_tests.checks.noise import (
    COLD_TOLERANCE,
    FOUNDRY_TOLERANCE,
    TOLERANCE,
    check_noise,
    check_noise_across_sites,
)
from trapcard.spice_tests.checks.outcome import Check, Job, Kind, settled, skipped
from trapcard.spice_tests.foundry import foundry_model, simulator_for
from trapcard.spice_tests.simulators.interface import Simulator
from trapcard.spice_tests.simulators.ngspice import OSDI, Ngspice, find_ngspice, find_osdi_ngspice
from trapcard.study.loading import Measurements
from trapcard.study.schema import Study

Engine = Literal["ngspice", "pyspice"]


@dataclass(frozen=True)
class ReferenceData:
    """What the models must reproduce: the sweeps, the screened spectra, and the traces."""

    measurements: Measurements
    levels: Sequence[BiasLevel]
    groups: Sequence[Group]
    damage: Sequence[DamageGroup] = ()
    followed: Sequence[FollowedTrap] = ()


@dataclass(frozen=True)
class RoundTrip:
    """The checks, and the currents and spectra that the SPICE model and the native one gave."""

    checks: tuple[Check, ...]
    simulated: Simulated
    native: Simulated = field(default_factory=Simulated)


def _dc_checks(bench: Bench, study: Study, device: Device) -> list[Check]:
    """The DC checks, with the reason for a failure if steps explain it."""
    checks = check_dc(bench, device, study.fit.min_current)
    failed = any(check.status == "failed" for check in checks)
    if not (
        failed and transport_steps(device.curves, device.site.temperature, None, study.polarity)
    ):
        return checks
    reason = "the current has step-like transport, which the smooth channel model cannot follow"
    return [
        replace(c, reason="; ".join(filter(None, (c.reason, reason))))
        if c.status == "failed"
        else c
        for c in checks
    ]


def engine_for(name: Engine) -> Simulator:
    """The simulator behind an ``--engine``."""
    if name == "pyspice":
        from trapcard.spice_tests.simulators.pyspice import PySpiceEngine

        return PySpiceEngine()
    return find_ngspice()


def _foundry_jobs(
    models: RenderedModels, reference: ReferenceData, simulator: Simulator
) -> list[Job]:
    card, foundry = models.card, models.foundry
    if not (foundry and models.overlay):
        return []
    sites = noise_cases(reference.levels, reference.measurements.devices, card, ours=False).values()
    try:
        simulator = simulator_for(foundry, simulator)
    except ToolError as error:
        return [settled([skipped("overlay", kind, "", str(error)) for kind in ("dc", "noise")])]
    overlay = Bench(foundry_model("overlay", card, foundry, models.overlay), simulator)
    site = Site(**card.default_size(), temperature=card.base_temperature)
    supply = card.validity.get("vg", (1.0,))[-1]
    jobs: list[Job] = [partial(check_drop_in, overlay, foundry, site, supply)]
    jobs += [
        partial(check_noise, overlay, with_model_gm(cases, card), FOUNDRY_TOLERANCE)
        for cases in sites
    ]
    if not models.bsim4:
        reason = "there are no BSIM4 noise parameters: they need a BSIM4 device and measured noise"
        return [*jobs, settled([skipped("bsim4", "noise", "", reason)])]
    bsim4 = Bench(foundry_model("bsim4", card, foundry, models.bsim4), simulator)
    return jobs + [partial(check_noise, bsim4, cases, FOUNDRY_TOLERANCE) for cases in sites]


def _noise_tolerance(card: Card) -> float:
    return COLD_TOLERANCE if card.noise_law.cold else TOLERANCE


def _noise_jobs(bench: Bench, card: Card, reference: ReferenceData, sites: NoiseCases) -> list[Job]:
    if reference.measurements.study.noise and not sites:
        unused = skipped(bench.model.kind, "noise", "", "no spectrum could be used")
        return [settled([unused if reference.levels else replace(unused, status="failed")])]
    check = partial(check_noise, allowed=_noise_tolerance(card), alone=len(sites) == 1)
    return [partial(check, bench, cases) for cases in sites.values()]


def _across_sites(bench: Bench, card: Card) -> list[Check]:
    """The checks that need the results of every site, and no further simulation."""
    return [*check_dc_across_sites(bench), *check_noise_across_sites(bench, _noise_tolerance(card))]


def _model_jobs(bench: Bench, card: Card, reference: ReferenceData, sites: NoiseCases) -> list[Job]:
    """Every check of one of our own models, which are the subcircuit and the Verilog-A module."""
    study, devices = reference.measurements.study, reference.measurements.devices
    return [
        *(partial(_dc_checks, bench, study, device) for device in devices),
        *_noise_jobs(bench, card, reference, sites),
        *aging_jobs(bench, card, reference.groups),
        *rtn_bias_jobs(bench, card, reference.followed),
        *damage_jobs(bench, card, reference.damage),
        *aged_noise_jobs(bench, card, reference.measurements),
    ]


def _native_jobs(
    bench: Bench, card: Card, reference: ReferenceData, sites: NoiseCases
) -> list[Job]:
    """Plain BSIM4 has its own tolerances, and neither RTN nor a noise that ages."""
    measurements, native = reference.measurements, current_native(card)
    if not native:
        return [settled([skipped("native", "dc", "", STALE_NATIVE)])]
    jobs: list[Job] = [
        partial(check_native_dc, bench, measurements.devices, measurements.study.fit.min_current),
        partial(check_native_shape, bench, card, native),
        *(partial(check_noise, bench, cases, NOISE_TOLERANCE) for cases in sites.values()),
    ]
    if native.ages and card.ages:
        jobs += aging_jobs(bench, card, reference.groups)
        jobs += damage_jobs(bench, card, reference.damage)
    return jobs


def _veriloga_bench(
    models: RenderedModels, measurements: Measurements, simulator: Simulator
) -> Bench | list[Check]:
    """Compile the module. Without the tools its checks are skipped; if it is faulty, one fails."""
    kinds = _measured_kinds(measurements)
    try:
        if not (isinstance(simulator, Ngspice) and simulator.version >= OSDI):
            simulator = find_osdi_ngspice()
        return Bench(Model.veriloga(models), simulator)
    except ToolError as error:
        return [skipped("verilog-a", kind, "", str(error)) for kind in kinds]
    except SimulationError as error:
        broken = skipped("verilog-a", kinds[0], "", str(error))
        return [replace(broken, status="failed")]


def _measured_kinds(measurements: Measurements) -> list[Kind]:
    study = measurements.study
    sections: dict[Kind, object] = {
        "dc": measurements.devices,
        "noise": study.noise,
        "aging": study.recovery or study.stress or study.degradation,
    }
    return [kind for kind, present in sections.items() if present]


def round_trip(
    models: RenderedModels | None, reference: ReferenceData, simulator: Simulator
) -> RoundTrip:
    """Simulate a card's models, if it has any, and compare them with the measurements."""
    if models is None:
        reason = "the card has no DC parameters, so no transistor"
        kinds = _measured_kinds(reference.measurements)
        return RoundTrip(tuple(skipped("spice", kind, "", reason) for kind in kinds), Simulated())
    card = models.card
    sites = noise_cases(reference.levels, reference.measurements.devices, card)
    spice = Bench(Model.spice(card, models.spice), simulator)
    native = Bench(Model.native(models), simulator)
    # Threads are enough: each job waits for a simulator's process. Compiling takes longest.
    with ThreadPoolExecutor(max(os.cpu_count() or 1, 2)) as pool:

        def start(jobs: Sequence[Job]) -> list[Future[list[Check]]]:
            return [pool.submit(job) for job in jobs]

        def finish(running: Sequence[Future[list[Check]]]) -> list[Check]:
            return [check for job in running for check in job.result()]

        compiling = pool.submit(_veriloga_bench, models, reference.measurements, simulator)
        in_spice = start(_model_jobs(spice, card, reference, sites))
        in_native = start(_native_jobs(native, card, reference, sites) if card.native else [])
        in_foundry = start(_foundry_jobs(models, reference, simulator))
        veriloga = compiling.result()
        if isinstance(veriloga, Bench):
            in_veriloga = start(_model_jobs(veriloga, card, reference, sites))
            veriloga = finish(in_veriloga) + _across_sites(veriloga, card)
        checks = (*finish(in_spice), *_across_sites(spice, card), *veriloga)
        checks += (*finish(in_native), *finish(in_foundry))
    return RoundTrip(checks, spice.simulated, native.simulated)
