"""A number together with how well, and from where, it is known."""

from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

Origin: TypeAlias = Literal["fitted", "given", "assumed"]

#: The half-width of a normal distribution's 95% interval, in standard errors.
Z_95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """A value whose 95% interval is ``value ± 1.96 stderr``.

    Attributes
    ----------
    stderr : the standard error, in the value's unit; None if it is unknown
    origin : "fitted" to the data, "given" by the user, or "assumed" for want of either

    Examples
    --------
    >>> round(trapcard.Estimate(0.35, 0.001).covering(0.36).stderr, 4)
    0.0051
    """

    value: float
    stderr: float | None = None
    origin: Origin = "fitted"

    def covering(self, *others: float) -> Self:
        """The estimate with an interval that holds these values too."""
        needed = [abs(other - self.value) / Z_95 for other in others]
        return replace(self, stderr=max([self.stderr or 0.0, *needed]))
