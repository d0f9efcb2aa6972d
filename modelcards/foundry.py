"""Our noise and aging on a foundry's transistor: as a wrapper, or as BSIM4 parameters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from trapcard.common.caveat import Topic
from trapcard.modelcards.card import Card
from trapcard.modelcards.header import with_short_header
from trapcard.modelcards.library import Library, model_level
from trapcard.physics.constants import CHARGE, oxide_capacitance
from trapcard.templates import fill

BSIM4_LEVELS, _BSIM_LEVELS = {14, 54}, {8, 49, 14, 54}
#: The parts of a card that an overlay takes. The current is the foundry's.
OVERLAY_TOPICS: tuple[Topic, ...] = ("noise", "rtn", "aging")
#: Flicker parameters of PSP, the BSIM family and HiSIM. They are zeroed where a card sets them.
_FLICKER = re.compile(r"\b(nf[abc](?:lw)?|noi[abc]|kf|nftrp|nfalp)\s*=", re.IGNORECASE)


@dataclass(frozen=True)
class Foundry:
    """A device of a library. `scale` is the library's unit of length: 1e-6 if it wants microns."""

    library: Library
    device: str
    scale: float = 1.0

    @property
    def is_bsim4(self) -> bool:
        """Whether its transistors are ngspice's own BSIM4."""
        levels = {model_level(model) for model in self.library.models(self.device)} - {None}
        return bool(levels) and levels <= BSIM4_LEVELS

    def call(self, suffix: str, pins: str = "d g s b") -> str:
        """An instance of a copy, in a subcircuit with parameters w, l (metres) and m."""
        letter = "X" if self.library.is_subcircuit(self.device) else "M"
        if letter == "M" and model_level(self.library.models(self.device)[0]) is None:
            letter = "N"
        size = f"w={{w/{self.scale:g}}} l={{l/{self.scale:g}}}"
        return f"{letter}1 {pins} {self.device}{suffix} {size} m={{m}}"


def _silence(model: str) -> dict[str, float]:
    level = model_level(model)
    names = (
        [name.lower() for name in _FLICKER.findall(model)]
        if level or "mos" in model.lower() or "psp" in model.lower()
        else []
    )
    names += ["kf"] * (level is not None) + ["noia", "noib", "noic"] * (level in _BSIM_LEVELS)
    return dict.fromkeys(names, 0.0)


def render_overlay(card: Card, foundry: Foundry, context: Mapping[str, Any]) -> str:
    """The text of ``NAME_overlay.lib``. It needs the foundry's library to be included too."""
    suffix = f"_{card.name}_quiet"
    copy = foundry.library.copy(foundry.device, suffix, _silence)
    text = fill(
        "spice/overlay.j2",
        copy=copy,
        call=foundry.call(suffix, "di gi s b"),
        foundry=foundry,
        **context,
    )
    return with_short_header(text, card, "overlay", OVERLAY_TOPICS)


def bsim4_start(card: Card) -> dict[str, float]:
    """BSIM4's trap density is ``NOIA + NOIB N + NOIC N^2`` for N carriers per area.

    Ours is ``Nt (1 + omega q N / Cox)^2``.
    """
    noia = card.value("nt") * 1e6 / CHARGE
    per_carrier = card.value("omega") * CHARGE / oxide_capacitance(card.value("eot"))
    return {
        "noia": noia,
        "noib": 2 * noia * per_carrier,
        "noic": noia * per_carrier**2,
        "ef": card.value("gamma"),
    }


def render_bsim4(card: Card, foundry: Foundry, values: Mapping[str, float]) -> str:
    """The text of ``NAME_bsim4.lib``: a copy of the device with these noise parameters."""
    suffix = f"_{card.name}"

    def override(model: str) -> Mapping[str, float]:
        return {"fnoimod": 1, **values} if model_level(model) in BSIM4_LEVELS else {}

    copy = foundry.library.copy(foundry.device, suffix, override)
    context = {"copy": copy, "call": foundry.call(suffix), "foundry": foundry, "values": values}
    text = fill("spice/bsim4.j2", card=card, size=card.reference, suffix=suffix, **context)
    return with_short_header(text, card, "bsim4", ["noise"])
