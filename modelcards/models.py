"""All of a card's model files, rendered together."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trapcard.common.errors import InputError
from trapcard.common.files import encode
from trapcard.common.output_folder import OutputFolder, output_folder
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry, render_bsim4, render_overlay
from trapcard.modelcards.header import with_short_header
from trapcard.modelcards.native import DIALECTS, render_native
from trapcard.modelcards.render import model_context
from trapcard.modelcards.storage import load_card
from trapcard.templates import fill

CARD, MODELS = "card.json", "models"
_ON_FOUNDRY = ("_overlay.lib", "_bsim4.lib")
#: The endings of the files that not every command writes.
_OPTIONAL = (*_ON_FOUNDRY, "_samples.lib", *(dialect.ending for dialect in DIALECTS))
_log = logging.getLogger("trapcard")


@dataclass(frozen=True)
class RenderedModels:
    """The text of each model file. A run checks and writes these very texts.

    Attributes
    ----------
    spice : ``NAME.lib``, which defines ``.subckt NAME d g s b``
    veriloga : ``NAME.va``, one module with the whole card
    veriloga_wrapper : ``NAME_va.lib``, the subcircuits of ``NAME.lib`` on the compiled module
    overlay : ``NAME_overlay.lib``, if there is a `foundry`
    bsim4 : ``NAME_bsim4.lib``, if its device is a BSIM4 and the card has noise parameters for it
    native : ``NAME_native.lib`` and its other dialects by their endings, if the card has that model
    """

    card: Card
    foundry: Foundry | None
    spice: str
    veriloga: str
    veriloga_wrapper: str
    overlay: str | None
    bsim4: str | None
    native: Mapping[str, str]
    _context: Mapping[str, Any] = field(repr=False, compare=False)

    def with_header_of(self, card: Card) -> "RenderedModels":
        """The same models for a card that has gained caveats, or lost some of its native model."""
        return _filled(card, self.foundry, {**self._context, "card": card})

    def add_to(
        self, output: OutputFolder, command: str, more: Mapping[str, str] | None = None
    ) -> list[Path]:
        """Add the models, and `more` by the ends of their names, as the files of a `command`."""
        texts = {
            ".lib": self.spice,
            ".va": self.veriloga,
            "_va.lib": self.veriloga_wrapper,
            "_overlay.lib": self.overlay,
            "_bsim4.lib": self.bsim4,
            **self.native,
            **(more or {}),
        }
        if self.foundry:
            output.protect(self.foundry.library.files)
        group = f"{_group_of(self.card)} {command}"
        return [
            output.add(group, f"{MODELS}/{self.card.name}{ending}", text)
            for ending, text in texts.items()
            if text is not None
        ]

    def write(self, folder: Path | str, more: Mapping[str, str] | None = None) -> list[Path]:
        """Write the models, and `more` by the ends of their names, into ``folder/models``.

        What was made of an earlier card with this name goes. What other commands made of this card
        stays, as samples need the overlay that a run wrote. So do models with other names: a
        circuit's nMOS and pMOS may share a folder.
        """
        with output_folder(Path(folder), MODELS) as output:
            paths = self.add_to(output, "sample" if more else "render", more)
            beside, own = _card_in(output.path), [_group_of(self.card)]
            is_folders_card = beside is not None and _group_of(beside) in own
            if is_folders_card or (beside is None and more):
                own.append(f"{MODELS} {self.card.name}")  # from before folders had a record
            namesakes = {f"{MODELS}/{self.card.name}{end}" for end in _OPTIONAL}

            def is_stale(name: str, group: str) -> bool:
                if name not in namesakes:
                    return False
                if self.foundry and name.endswith(_ON_FOUNDRY):
                    return is_model(name, group)
                return is_model(name, group) and " ".join(group.split()[:2]) not in own

            output.discard(is_stale)
            removed = output.commit()
        if removed:
            _log.warning("%s: removed the earlier %s.", folder, ", ".join(removed))
        if beside and beside.name == self.card.name and not is_folders_card:
            _log.warning("%s is not the card that the models now come from.", output.path / CARD)
        return paths


def is_model(name: str, group: str) -> bool:
    """Whether a file in an output folder's record is one of any card's models."""
    return group.startswith(f"{MODELS} ")


def _group_of(card: Card) -> str:
    """Tells one card's models from another's, also from those of a card with the same name."""
    return f"{MODELS} {hashlib.sha256(encode(repr(card.model_dump(mode='json')))).hexdigest()[:16]}"


def _card_in(folder: Path) -> Card | None:
    try:
        return load_card(folder / CARD)
    except InputError:
        return None


def render_models(card: Card, foundry: Foundry | None = None) -> RenderedModels:
    """Fill every template from one context, which is the costly part."""
    return _filled(card, foundry, model_context(card))


def _filled(card: Card, foundry: Foundry | None, context: Mapping[str, Any]) -> RenderedModels:
    overlay = render_overlay(card, foundry, context) if foundry else None
    bsim4 = None
    if foundry and foundry.is_bsim4 and card.bsim4:
        bsim4 = render_bsim4(card, foundry, card.bsim4)
    return RenderedModels(
        card=card,
        foundry=foundry,
        spice=fill("spice/model.j2", **context),
        veriloga=fill("veriloga/model.j2", **context),
        veriloga_wrapper=with_short_header(
            fill("veriloga/wrapper.j2", **context), card, "verilog-a"
        ),
        overlay=overlay,
        bsim4=bsim4,
        native=render_native(card, context),
        _context=context,
    )
