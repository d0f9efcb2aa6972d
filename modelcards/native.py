"""A card's native BSIM4 model, in the dialect of each simulator."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from trapcard.common.caveat import Topic
from trapcard.common.units import DB_PER_LN, ZERO_CELSIUS, engineering
from trapcard.modelcards import header
from trapcard.modelcards.bins import TYPICAL_OVERLAP, bins, has_unknown_overlap
from trapcard.modelcards.card import Card
from trapcard.modelcards.caveats import current_native
from trapcard.modelcards.expressions import plain_assignments, with_builtins
from trapcard.modelcards.native_section import Native
from trapcard.templates import fill

NGSPICE_ENDING = "_native.lib"
#: The groups of the checks whose errors a header quotes.
MEDIAN_CURVE, WORST_CURVE, NOISE_GROUP = "median curve", "worst curve", "noise"
#: The parts of a card whose caveats bear on this model. Its DC is fitted and checked by itself.
_TOPICS: tuple[Topic, ...] = ("noise", "aging")


@dataclass(frozen=True)
class Dialect:
    """How a simulator wants a model written.

    Attributes
    ----------
    ending : of the file's name, after the card's
    was_run : whether trapcard's own tests run this dialect in its simulator
    builtins : its names for the functions ``pow`` and ``ln``, where they are others
    declares_m : whether a subcircuit has to pass the multiplier ``m`` on itself
    has_delvto, has_mulu0 : whether a transistor takes a shift of its threshold, and a factor on its
        mobility. Without the first, the shift is a source in the gate.
    """

    simulator: str
    ending: str
    template: str = "native/spice.j2"
    was_run: bool = False
    builtins: Mapping[str, str] = field(default_factory=dict)
    declares_m: bool = False
    has_delvto: bool = True
    has_mulu0: bool = True


DIALECTS = (
    Dialect("ngspice", NGSPICE_ENDING, was_run=True, declares_m=True),
    Dialect("Spectre", "_native.scs", "native/spectre.j2", builtins={"ln": "log"}),
    # HSPICE's pow cuts its exponent to a whole number.
    Dialect("HSPICE", "_native_hspice.lib", builtins={"ln": "log", "pow": "pwr"}),
    Dialect("Xyce", "_native_xyce.lib", has_mulu0=False),
    Dialect("LTspice", "_native_ltspice.lib", declares_m=True, has_delvto=False, has_mulu0=False),
    Dialect("VACASK", "_native_vacask.inc", "native/vacask.j2", was_run=True),
)


def render_native(card: Card, context: Mapping[str, Any]) -> dict[str, str]:
    """The text of each dialect by the ending of its name; none if the card has no such model."""
    if not (native := current_native(card)):
        return {}
    ages = card.ages and native.ages
    equations = fill("native/damage.j2", **context) if ages else ""
    assignments = plain_assignments(equations)
    shared = {"native": native, "bins": bins(card, native), "ages": ages, "equations": equations}
    return {
        dialect.ending: fill(
            dialect.template,
            **context,
            **shared,
            dialect=dialect,
            assignments=with_builtins(assignments, dialect.builtins),
            takes_loss=card.loses_gain and dialect.has_mulu0,
            sections=_header_sections(card, native, dialect),
        )
        for dialect in DIALECTS
    }


def _header_sections(card: Card, native: Native, dialect: Dialect) -> dict[str, list[str]]:
    return {
        "Caveats": header.caveat_lines(card, "native", _TOPICS),
        "Checks": [*_error_lines(native), *_example_lines(card, native, dialect)],
        "Law of aging": header.law_lines(card) if native.ages else [],
        "Valid range (as measured; beyond it the model extrapolates)": header.range_lines(card),
        "Assumed": [*_assumptions(card, native), *_omissions(card, native, dialect)],
    }


def _error_lines(native: Native) -> Iterator[str]:
    errors = native.errors
    if {MEDIAN_CURVE, WORST_CURVE} <= errors.keys():
        yield (
            f"In ngspice, the current is within {errors[MEDIAN_CURVE]:.1%} rms of the median "
            f"measured curve, and within {errors[WORST_CURVE]:.1%} of the worst."
        )
    if NOISE_GROUP in errors:
        decibels = DB_PER_LN * errors[NOISE_GROUP]
        yield f"The noise of the worst device is within {decibels:.1f} dB rms."


def _example_lines(card: Card, native: Native, dialect: Dialect) -> Iterator[str]:
    if not dialect.was_run:
        yield f"This dialect was NEVER RUN in {dialect.simulator}. Check one current before use."
    if own := native.example:
        yield (
            f"With W = {engineering(own.w, 'm')} and L = {engineering(own.l, 'm')}, at Vgs = "
            f"{card.sign * own.vg:.4g} V, Vds = {card.sign * own.vd:.4g} V, no body bias and "
            f"{card.base_temperature - ZERO_CELSIUS:.4g} C, |Id| is {own.id:.5g} A."
        )


def _assumptions(card: Card, native: Native) -> Iterator[str]:
    yield (
        "The parameters reproduce the curves together. They have no errors of their own, so read "
        "no doping, mobility or trap density from them. Beyond the measured sizes they stay fixed."
    )
    if "body" not in native.regions:
        yield "Body bias was not measured: its effect follows from the swing."
    yield from header.scaling_notes(card)
    if not card.has_flicker_noise:
        yield "No flicker noise was measured, so the model has none."
    if len(native.noise) > 1:
        yield "A device has the noise parameters of the nearest measured size."
    if any(own.values["ntnoi"] != 1 for own in native.noise):
        yield "ntnoi fits the measured white noise, and scales it at all biases, even Vds = 0."
    else:
        yield "Thermal noise is BSIM4's own; it is not measured."
    yield (
        "Capacitances follow from the oxide and the fitted threshold; they are not measured. There "
        "are no junction capacitances, leakage or self-heating."
    )
    if has_unknown_overlap(card):
        yield (
            f"The gate's overlap is a typical {TYPICAL_OVERLAP * 1e9:g} fF/um on each side, so "
            "delays may be off by a third. Give cov in the study if you know it."
        )


def _omissions(card: Card, native: Native, dialect: Dialect) -> Iterator[str]:
    """What the card has, and plain BSIM4 in this dialect cannot hold."""
    if card.lorentzians:
        yield "BSIM4 has no Lorentzians: the flicker noise is fitted through them."
    if card.ages and not native.ages:
        yield "There is no aged subcircuit, as it failed a check. `trapcard age` works on this one."
    if card.gains_traps:
        yield "Aging does not raise the noise here, though it does on the card."
    if card.loses_gain and not dialect.has_mulu0:
        yield "Aging does not lower the gain here, though it does on the card."
