"""A number together with how well, and from where, it is known."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Origin: TypeAlias = Literal["fitted", "given", "assumed"]


@dataclass(frozen=True)
class Estimate:
    """A value whose 95% interval is ``value ± 1.96 stderr``; ``stderr`` is None if unknown."""

    value: float
    stderr: float | None = None
    origin: Origin = "fitted"
