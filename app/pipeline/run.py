"""The stages in their order: for a whole run, for a card alone, and for checking a given card."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from trapcard.batch.journal import Journal
from trapcard.batch.workers import Workers
from trapcard.common.errors import InputError
from trapcard.extraction.noise.screening import screen_spectra
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.models import RenderedModels, render_models
from trapcard.physics.constants import oxide_capacitance
from trapcard.pipeline.assembly import assemble_card
from trapcard.pipeline.campaign import analyse_campaign
from trapcard.pipeline.caveats import with_failed_checks
from trapcard.pipeline.fitting import Fits, fit_measurements
from trapcard.pipeline.followed import all_traps
from trapcard.pipeline.holdout import held_out_checks
from trapcard.pipeline.native import with_native, without_poor_native
from trapcard.pipeline.refinement import with_bsim4_noise
from trapcard.pipeline.roundtrip import ReferenceData, RoundTrip, round_trip
from trapcard.spice_tests.checks.outcome import Check
from trapcard.spice_tests.simulators.interface import Simulator
from trapcard.study.loading import Measurements, load_foundry, load_measurements
from trapcard.study.schema import Study


@dataclass(frozen=True)
class Run:
    """What each stage of a run gave. A card without a transistor has no `models`."""

    study: Study
    fits: Fits
    card: Card
    models: RenderedModels | None
    round_trip: RoundTrip


@dataclass(frozen=True)
class Verification:
    """A given card's checks, and the warnings of the measurements that it was checked against."""

    checks: tuple[Check, ...]
    warnings: tuple[str, ...]


def run_study(
    measurements: Measurements,
    foundry: Foundry | None,
    simulator: Simulator,
    workers: Workers,
    journal: Journal | None,
) -> Run:
    """measurements -> extraction -> modelcards -> templates -> spice_tests."""
    with workers.start(journal) as batch:
        fits = fit_measurements(measurements, batch)

    levels = fits.noise.levels if fits.noise else ()
    reference = ReferenceData(
        measurements,
        levels,
        fits.campaign.groups,
        fits.campaign.damage,
        all_traps(fits.campaign.followed),
    )
    card = assemble_card(measurements, fits)
    card = with_bsim4_noise(card, foundry, reference, simulator)
    card = with_native(card, reference, simulator)

    models = render_models(card, foundry) if card.devices else None

    # The refits compute while the round trip mostly waits for the simulator.
    with ThreadPoolExecutor(1) as pool:
        held_out = pool.submit(held_out_checks, measurements, fits, simulator)
        trip = round_trip(models, reference, simulator)
        card, checks = without_poor_native(card, (*trip.checks, *held_out.result()))
        trip = replace(trip, checks=checks)

    card = with_failed_checks(card, trip.checks)
    models = models.with_header_of(card) if models else None
    return Run(measurements.study, fits, card, models, trip)


def extract_card(study: Study, workers: Workers) -> Card:
    """The stages up to the card, which need no simulator."""
    measurements = load_measurements(study)
    with workers.start() as batch:
        fits = fit_measurements(measurements, batch)
    return assemble_card(measurements, fits)


def verify_card(card: Card, study: Study, simulator: Simulator, workers: Workers) -> Verification:
    """The stages of a run without its fits: the card stands in wherever they would be needed."""
    if card.polarity != study.polarity:
        cause = f"the study is {study.polarity}-type but the card is {card.polarity}-type"
        raise InputError(cause, "Give the matching card.", study.path)
    foundry = load_foundry(study)
    measurements = load_measurements(study)

    transistors = card.transistors() if card.devices else None
    with workers.start() as batch:
        campaign = analyse_campaign(measurements, transistors, batch)
    cox = oxide_capacitance(study.eot)
    noise = screen_spectra(measurements.noise, transistors, cox, study.fit.frequency)

    models = render_models(card, foundry) if card.devices else None
    reference = ReferenceData(
        measurements, noise.levels, campaign.groups, campaign.damage, all_traps(campaign.followed)
    )
    trip = round_trip(models, reference, simulator)
    warnings = (*measurements.warnings, *campaign.warnings, *noise.exclusions)
    return Verification(trip.checks, tuple(dict.fromkeys(warnings)))
