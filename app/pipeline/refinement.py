"""Adds BSIM4's own noise parameters to a card, fitted on the foundry's device in the simulator."""

from trapcard.common.errors import SimulationError
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry
from trapcard.pipeline.noise_cases import noise_cases
from trapcard.pipeline.roundtrip import ReferenceData
from trapcard.spice_tests.foundry import refine_bsim4
from trapcard.spice_tests.simulators.interface import Simulator

NOT_REFINED = "BSIM4 was not refined"


def with_bsim4_noise(
    card: Card, foundry: Foundry | None, reference: ReferenceData, simulator: Simulator
) -> Card:
    """The card with NOIA, NOIB, NOIC and EF, if there are spectra and the device is a BSIM4."""
    if not (foundry and foundry.is_bsim4 and card.devices):
        return card
    if not (
        sites := noise_cases(reference.levels, reference.measurements.devices, card, ours=False)
    ):
        return card
    try:
        values = refine_bsim4(card, foundry, list(sites.values()), simulator)
    except SimulationError as error:
        warnings = [*card.warnings, f"{NOT_REFINED}: {error}"]
        return card.model_copy(update={"warnings": warnings})
    return card.model_copy(update={"bsim4": values})
