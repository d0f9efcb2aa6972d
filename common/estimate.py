"""A number together with how well, and from where, it is known."""

from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

Origin: TypeAlias = Literal["fitted", "given", "assumed"]


@dataclass(frozen=True)
class Estimate:
    """A value whose 95% interval is ``value ± 1.96 stderr``; ``stderr`` is None if unknown."""

    value: float
    stderr: float | None = None
    origin: Origin = "fitted"

    def covering(self, *others: float) -> Self:
        """The estimate with an interval that holds these values too."""
        needed = [abs(other - self.value) / 1.96 for other in others]
        return replace(self, stderr=max([self.stderr or 0.0, *needed]))
