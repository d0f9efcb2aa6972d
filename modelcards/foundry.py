"""Our noise and aging on a foundry's transistor: as a wrapper, or as BSIM4 parameters."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from trapcard.common.caveat import Topic
from trapcard.modelcards.card import Card
from trapcard.modelcards.header import with_short_header
from trapcard.modelcards.library import Library, model_level
from trapcard.physics.constants import CHARGE, oxide_capacitance
from trapcard.templates import fill

BSIM4_LEVELS, _BSIM_LEVELS = {14, 54}, {8, 49, 14, 54}
#: NOIA [J^-1 m^-3] to start from if the card has no traps: that of about 1e16 cm^-3 eV^-1.
FALLBACK_NOIA = 1e41
#: The parts of a card that an overlay takes. The current is the foundry's.
OVERLAY_TOPICS: tuple[Topic, ...] = ("noise", "rtn", "aging")
#: Flicker parameters of PSP, the BSIM family and HiSIM. They are zeroed where a card sets them.
_FLICKER = re.compile(
    r"\b((?:p[olw]+)?nf[abc](?:edge)?(?:lw)?|noi[abc]|kf|nftrp|nfalp)\s*=", re.IGNORECASE
)
#: PSP is noisy where a card sets nothing. These are its local, global and binned parameters, of the
#: main transistor and of that at its edge.
_OF_PSP = [
    form.format(f"nf{term}{part}")
    for form in ("{}", "{}lw", "po{}")
    for part in ("", "edge")
    for term in "abc"
]
#: The parameters of our own subcircuits. A device's of the same name cannot be passed on.
_OURS = {"w", "l", "m", "dvt", "corner", "lorentzians", "dbeta", "dnt", "with_dbeta", "speed"}
_OURS |= {"age", "vstress", "tstress", "duty", "relax", "vdstress", "vsbstress", "shift"}
#: A built-in MOSFET works these out for itself unless they are given. So each pair is passed on
#: only if one of the two is not at its default of -1.
_OPTIONAL_PAIRS = (("ad", "as"), ("pd", "ps"), ("nrd", "nrs"))
_OF_BSIM4 = {"nf": "1", "sa": "0", "sb": "0", "sd": "0"}
#: A length is in the library's own unit if its number is above this, which no transistor has in m.
_LONGEST = 1e-3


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

    @property
    def letter(self) -> str:
        """That which starts an instance's name."""
        if self.library.is_subcircuit(self.device):
            return "X"
        return "N" if model_level(self.library.models(self.device)[0]) is None else "M"

    @property
    def parameters(self) -> dict[str, str]:
        """The device's instance parameters besides w, l and m, with their defaults."""
        if self.letter == "X":
            own = self.library.instance_parameters(self.device)
            return {key: default for key, default in own.items() if key not in _OURS}
        if self.letter == "N":
            return {}
        optional = {key: "-1" for pair in _OPTIONAL_PAIRS for key in pair}
        return (_OF_BSIM4 if self.is_bsim4 else {}) | optional

    @property
    def metres(self) -> dict[str, str]:
        """Expressions for w and l in metres, where an instance may give the library's unit."""
        if self.scale == 1:
            return {"w": "w", "l": "l"}
        return {key: f"({key}*(l > {_LONGEST:g} ? {self.scale:g} : 1))" for key in "wl"}

    def call(self, suffix: str, pins: str = "d g s b") -> str:
        """An instance of a copy, in a subcircuit with the parameters w, l, m and `parameters`."""
        size = " ".join(f"{key}={{{own}/{self.scale:g}}}" for key, own in self.metres.items())
        line = f"{self.letter}1 {pins} {self.device}{suffix} {size} m={{m}}"
        pairs = _OPTIONAL_PAIRS if self.letter == "M" else ()
        always = [key for key in self.parameters if not any(key in pair for pair in pairs)]
        return _with_optional(line + "".join(f" {key}={{{key}}}" for key in always), pairs)


def _with_optional(line: str, pairs: Sequence[tuple[str, str]]) -> str:
    """A line for each choice of the pairs that are given, and the conditions that pick one."""
    if not pairs:
        return line
    (one, other), *later = pairs
    given = f"{line} {one}={{max({one}, 0)}} {other}={{max({other}, 0)}}"
    branches = _with_optional(given, later), _with_optional(line, later)
    return ".if (max({}, {}) >= 0)\n{}\n.else\n{}\n.endif".format(one, other, *branches)


def _silence(model: str) -> dict[str, float]:
    level = model_level(model)
    names = (
        [name.lower() for name in _FLICKER.findall(model)]
        if level or "mos" in model.lower() or "psp" in model.lower()
        else []
    )
    names += ["kf"] * (level is not None) + ["noia", "noib", "noic"] * (level in _BSIM_LEVELS)
    names += _OF_PSP * bool(re.match(r"\S+\s+\S+[\s+]+psp", model, re.IGNORECASE))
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
        **{**context, "metres": foundry.metres, "passed_on": foundry.parameters},
    )
    return with_short_header(text, card, "overlay", OVERLAY_TOPICS)


def noia_of(nt: float) -> float:
    """BSIM4's NOIA [J^-1 m^-3] for a trap density [cm^-3 eV^-1]."""
    return nt * 1e6 / CHARGE


def bsim4_traps(noia: float, omega: float, lift: float, eot: float) -> dict[str, float]:
    """BSIM4's trap density is ``NOIA + NOIB N + NOIC N^2`` for N carriers per area.

    These give ``NOIA ((1 + omega V)^2 + lift V^2)`` with ``V = q N / Cox``, which no N makes
    negative. Ours is that with no `lift`.
    """
    volts_per_carrier = CHARGE / oxide_capacitance(eot)
    return {
        "noia": noia,
        "noib": 2 * noia * omega * volts_per_carrier,
        "noic": noia * (omega * omega + lift) * volts_per_carrier**2,
    }


def bsim4_start(card: Card) -> dict[str, float]:
    """The card's own flicker noise in BSIM4's parameters."""
    traps = bsim4_traps(noia_of(card.value("nt")), card.value("omega"), 0.0, card.value("eot"))
    return traps | {"ef": card.value("gamma")}


def render_bsim4(card: Card, foundry: Foundry, values: Mapping[str, float]) -> str:
    """The text of ``NAME_bsim4.lib``: a copy of the device with these noise parameters."""
    suffix = f"_{card.name}"

    def override(model: str) -> Mapping[str, float]:
        return {"fnoimod": 1, **values} if model_level(model) in BSIM4_LEVELS else {}

    copy = foundry.library.copy(foundry.device, suffix, override)
    context = {"copy": copy, "call": foundry.call(suffix), "foundry": foundry, "values": values}
    text = fill("spice/bsim4.j2", card=card, size=card.reference, suffix=suffix, **context)
    return with_short_header(text, card, "bsim4", ["noise"])
