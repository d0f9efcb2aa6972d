"""A reason not to trust some part of a card."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Topic: TypeAlias = Literal["dc", "noise", "rtn", "aging"]


@dataclass(frozen=True)
class Caveat:
    """A reason not to trust the part of a card that `topic` names. `text` is a whole sentence."""

    kind: Literal["failed check", "poor fit", "at a bound"]
    topic: Topic
    text: str
