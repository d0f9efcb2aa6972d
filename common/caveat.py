"""A reason not to trust some part of a card."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Topic: TypeAlias = Literal["dc", "noise", "rtn", "aging"]
#: In order of seriousness.
CaveatKind: TypeAlias = Literal["failed check", "poor fit", "at a bound", "not checked"]
#: How a sentence names each topic.
TOPIC_NAMES: dict[Topic, str] = {"dc": "DC", "noise": "noise", "rtn": "RTN", "aging": "aging"}


@dataclass(frozen=True)
class Caveat:
    """A reason not to trust the part of a card that `topic` names. `text` is a whole sentence.

    `model` is "verilog-a", "native", "overlay" or "bsim4" if it concerns only that, and else None.
    """

    kind: CaveatKind
    topic: Topic
    text: str
    model: str | None = None
