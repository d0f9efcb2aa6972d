"""Adds a native BSIM4 model to a card, says how it is checked, and takes a poor one off again."""

from collections.abc import Sequence

from trapcard.common.errors import SimulationError
from trapcard.modelcards.card import Card
from trapcard.modelcards.native import MEDIAN_CURVE, NOISE_GROUP, WORST_CURVE
from trapcard.pipeline.caveats import described, excess
from trapcard.pipeline.noise_cases import noise_cases
from trapcard.pipeline.roundtrip import ReferenceData
from trapcard.spice_tests.checks.outcome import Check, skipped
from trapcard.spice_tests.native.fit import fit_native
from trapcard.spice_tests.simulators.interface import Simulator

_LEFT_OUT = "the native BSIM4 card is left out"
BROKE_OFF = f"{_LEFT_OUT}, as a simulation broke off"


def with_native(card: Card, reference: ReferenceData, simulator: Simulator) -> Card:
    """The card with a native model, if the study wants one and its sweeps allow it."""
    study, devices = reference.measurements.study, reference.measurements.devices
    if not (study.native and card.devices):
        return card
    spectra = list(noise_cases(reference.levels, devices, card).values())
    try:
        native = fit_native(card, devices, spectra, simulator, study.fit.min_current)
    except SimulationError as error:
        return _warned(card, f"{BROKE_OFF}: {error}")
    return card.model_copy(update={"native": native})


def without_poor_native(card: Card, checks: Sequence[Check]) -> tuple[Card, tuple[Check, ...]]:
    """The card without what of its native model failed a check, and the checks of what is left.

    A failure of aging costs the model only its aged subcircuit.
    """
    if not (native := card.native):
        return card, tuple(checks)
    own = [check for check in checks if check.model == "native"]
    others = [check for check in checks if check.model != "native"]
    fresh = [check for check in own if check.kind != "aging"]
    if worst := _worst_failure(fresh):
        why = BROKE_OFF if worst.error is None else f"{_LEFT_OUT}, as it fits poorly"
        reason = f"{why}: {described(worst)}"
        card = _warned(card, reason).model_copy(update={"native": None})
        return card, (*others, skipped("native", worst.kind, "", reason))
    native = native.model_copy(update={"errors": _largest_errors(fresh)})
    if worst := _worst_failure(own):
        reason = f"the native BSIM4 card has no aged subcircuit, which failed: {described(worst)}"
        card, native = _warned(card, reason), native.model_copy(update={"ages": False})
        own = [*fresh, skipped("native", "aging", "", reason)]
    return card.model_copy(update={"native": native}), (*others, *own)


def _worst_failure(checks: Sequence[Check]) -> Check | None:
    return max((check for check in checks if check.status == "failed"), key=excess, default=None)


def _largest_errors(checks: Sequence[Check]) -> dict[str, float]:
    errors: dict[str, float] = {}
    for check in checks:
        if check.group in (MEDIAN_CURVE, WORST_CURVE, NOISE_GROUP) and check.error is not None:
            errors[check.group] = max(check.error, errors.get(check.group, 0.0))
    return errors


def _warned(card: Card, warning: str) -> Card:
    return card.model_copy(update={"warnings": [*card.warnings, warning]})
