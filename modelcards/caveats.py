"""Picks the caveats of a card that bear on an answer."""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import get_args

from trapcard.common.caveat import TOPIC_NAMES, Caveat, CaveatKind, Topic
from trapcard.modelcards.card import Card
from trapcard.modelcards.native_section import Native
from trapcard.physics.parameters import ALL_AGING, CARD, RTN, RTN_DEPENDENCE

EVERY_TOPIC: tuple[Topic, ...] = get_args(Topic)
_DC_PARAMETERS = ("theta10", "rsd_w", "cov")
#: A value within this share of its standard error from a limit has run into that limit. A free
#: one would lie so near by chance in one fit of a hundred.
_AT_BOUND = 0.01
STALE_NATIVE = (
    "the native BSIM4 card is left out, as it cannot follow the edit of this card's DC or noise "
    "parameters. Run the study again to get one"
)
#: The model that each file holds, by the end of its name.
_MODEL_FILES = {
    ".va": "verilog-a",
    "_overlay.lib": "overlay",
    "_bsim4.lib": "bsim4",
    "_native.lib": "native",
}
#: The DC and noise parameters whose edits a native model follows without a new fit.
_FOLLOWED_BY_NATIVE = ("nt", "gamma", "cov")


class ModelFiles(list[Path]):
    """A list of the files that were written, with the `caveats` that bear on their models."""

    def __init__(self, files: Iterable[Path] = (), caveats: Sequence[Caveat] = ()) -> None:
        super().__init__(files)
        self.caveats = tuple(caveats)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The caveats in words."""
        return tuple(caveat.text for caveat in self.caveats)


def with_caveats(files: Sequence[Path], card: Card) -> ModelFiles:
    """A card's rendered files, with the caveats of the models among them."""
    models = {_MODEL_FILES.get(path.name.removeprefix(card.name), "spice") for path in files}
    caveats = caveats_on(card, EVERY_TOPIC, models)
    if card.native and not current_native(card):
        caveats.append(Caveat("not checked", "dc", STALE_NATIVE, "native"))
    return ModelFiles(files, caveats)


def caveats_on(card: Card, topics: Collection[Topic], models: Collection[str] = ()) -> list[Caveat]:
    """The caveats on some parts of a card, the most serious first.

    One that concerns only the Verilog-A or a foundry model is left out, unless `models` names it.
    """
    found = [
        caveat
        for caveat in (*card.caveats, *_implied(card), *_unchecked(card, topics))
        if caveat.topic in topics and caveat.model in {None, *models}
    ]
    return sorted(found, key=lambda caveat: get_args(CaveatKind).index(caveat.kind))


def checksum(card: Card, topic: Topic) -> str:
    """A short digest of the parameters' values in one part of a card. An edit changes it."""
    tables = [{name: own for name, own in card.parameters.items() if _topic_of(name) == topic}]
    if topic == "dc":
        tables += [device.channel | {"theta1": device.theta1} for device in card.devices]
    if topic == "noise" and card.noise_by_size:
        sizes = card.noise_by_size.sizes
        tables += [{str(name): own for name, own in size.parameters.items()} for size in sizes]
    values = [sorted((name, float(own.value)) for name, own in table.items()) for table in tables]
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:12]


def native_checksum(card: Card) -> str:
    """A digest of the parameters that a native model was fitted beside, and cannot follow."""
    kept = {name: own for name, own in card.parameters.items() if name not in _FOLLOWED_BY_NATIVE}
    rest = card.model_copy(update={"parameters": kept})
    return checksum(rest, "dc") + checksum(rest, "noise")


def current_native(card: Card) -> Native | None:
    """The card's native model, unless an edit has left it behind. Traps from none are such."""
    if not card.native or card.native.checksum != native_checksum(card):
        return None
    return card.native if card.native.nt or not card.value("nt") else None


def _topic_of(parameter: str) -> Topic:
    if parameter in ALL_AGING:
        return "aging"
    if parameter in RTN or parameter in RTN_DEPENDENCE:
        return "rtn"
    return "dc" if parameter in _DC_PARAMETERS else "noise"


def _implied(card: Card) -> Iterator[Caveat]:
    """What the card's other fields tell. A card of format 1 has nothing but those."""
    recorded = {(caveat.kind, caveat.topic) for caveat in card.caveats}
    poor_aging = card.methods.get("aging", {}).get("fit", {}).get("poor")
    if poor_aging and ("poor fit", "aging") not in recorded:
        yield Caveat("poor fit", "aging", "the aging fit on this card is poor")
    if card.format_version > 1:
        return
    for warning in card.warnings:
        if warning.startswith("the noise levels scatter"):
            yield Caveat("poor fit", "noise", warning)
    for name, parameter in card.parameters.items():
        if parameter.origin != "fitted" or not parameter.stderr:
            continue  # without an error it is a choice between laws, such as eta_sigma = 0
        for limit in (CARD[name].lower, CARD[name].upper):
            if abs(parameter.value - limit) <= _AT_BOUND * parameter.stderr:
                text = f"{name} lies at its bound of {limit:g}, which may have set its value"
                yield Caveat("at a bound", _topic_of(name), text)


def _unchecked(card: Card, topics: Collection[Topic]) -> Iterator[Caveat]:
    """The parts that no check has seen as they are now."""
    held: dict[Topic, object] = {
        "dc": card.devices,
        "noise": card.has_flicker_noise,
        "aging": card.ages,
        "rtn": "rtn_density" in card.parameters,
    }
    asked = [topic for topic, present in held.items() if present and topic in topics]
    edited = [t for t in asked if t in card.checked and card.checked[t] != checksum(card, t)]
    if edited:
        text = f"the card's {_names(edited)} parameters were edited after they were checked"
        yield Caveat("not checked", edited[0], text)
    if never := [topic for topic in asked if topic not in card.checked]:
        text = f"the card is not verified: no check of its {_names(never)} ran"
        if card.format_version == 1:
            text = f"the card is of format 1, which records no checks of its {_names(never)}"
        yield Caveat("not checked", never[0], text)


def _names(topics: Sequence[Topic]) -> str:
    *others, last = (TOPIC_NAMES[topic] for topic in topics)
    return f"{', '.join(others)} and {last}" if others else last
