"""The section of a card that holds its native BSIM4 model."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from trapcard.modelcards.fields import Positive, Strict
from trapcard.physics.bsim4 import FITTED, NOISE, PROCESS, Region

Knots = Annotated[list[Positive], Field(min_length=1)]


class NativeNoise(Strict):
    """BSIM4's noise parameters for the devices that are nearest to one size."""

    w: Positive
    l: Positive
    values: dict[str, float]


class NativeExample(Strict):
    """The current that ngspice gives one device, by which another simulator can be checked."""

    w: Positive
    l: Positive
    vg: float
    vd: float
    id: float


class Native(Strict):
    """A plain BSIM4 card, fitted through ngspice. Its values have n-type signs."""

    process: dict[str, float] = Field(description="The parameters that all bins share.")
    widths: Knots = Field(description="The rising widths (m) at which bins meet.")
    lengths: Knots = Field(description="The rising lengths (m) at which bins meet.")
    parameters: dict[str, list[list[float]]] = Field(
        description="Each fitted parameter at those sizes, as [width][length]."
    )
    regions: list[Region] = Field(
        description="What was measured. The parameters of other regions are assumed."
    )
    noise: Annotated[list[NativeNoise], Field(min_length=1)]
    nt: float = Field(description="The card's nt at the fit. An edit of it scales the noise.")
    gamma: float = Field(description="The card's gamma at the fit. An edit of it moves ef.")
    checksum: str = Field(
        description="Of the card's other DC and noise parameters. After an edit of those, the "
        "native model is no longer written."
    )
    example: NativeExample | None = None
    errors: dict[str, float] = Field(
        default={}, description="The largest relative rms error in each group of its checks."
    )
    ages: bool = Field(default=True, description="False if its aged form failed a check.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        remedy = "Restore it, or remove the section."
        wrong = (self.process.keys() ^ set(PROCESS)) | (self.parameters.keys() ^ FITTED.keys())
        wrong = wrong.union(*(own.values.keys() ^ set(NOISE) for own in self.noise))
        if wrong:
            raise ValueError(f"BSIM4's {min(wrong)!r} is missing or unknown. {remedy}")
        if any(sizes != sorted(set(sizes)) for sizes in (self.widths, self.lengths)):
            raise ValueError(f"a list of sizes does not rise. {remedy}")
        for name, rows in self.parameters.items():
            if [len(row) for row in rows] != [len(self.lengths)] * len(self.widths):
                raise ValueError(f"the table of {name} does not fit the sizes. {remedy}")
        return self
