"""All of a card's model files, rendered together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trapcard.common.files import write_text
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry, render_bsim4, render_overlay
from trapcard.modelcards.render import model_context
from trapcard.templates import fill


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
    """

    card: Card
    foundry: Foundry | None
    spice: str
    veriloga: str
    veriloga_wrapper: str
    overlay: str | None
    bsim4: str | None
    _context: Mapping[str, Any] = field(repr=False, compare=False)

    def with_header_of(self, card: Card) -> "RenderedModels":
        """The same models for a card that has gained caveats, which change only comments."""
        return _filled(card, self.foundry, {**self._context, "card": card})

    def write(self, folder: Path | str, more: Mapping[str, str] | None = None) -> list[Path]:
        """Write the models, and `more` by the ends of their names, into ``folder/models``."""
        texts = {
            ".lib": self.spice,
            ".va": self.veriloga,
            "_va.lib": self.veriloga_wrapper,
            "_overlay.lib": self.overlay,
            "_bsim4.lib": self.bsim4,
            **(more or {}),
        }
        paths = []
        for ending, text in texts.items():
            if text is not None:
                paths.append(Path(folder) / "models" / f"{self.card.name}{ending}")
                write_text(paths[-1], text)
        return paths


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
        veriloga_wrapper=fill("veriloga/wrapper.j2", **context),
        overlay=overlay,
        bsim4=bsim4,
        _context=context,
    )
