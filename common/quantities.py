"""Physical quantities in a study or a mission: with a unit, and within credible limits."""

from typing import Annotated

from pydantic import BeforeValidator

from trapcard.common.units import quantity


def measure(unit: str, example: str, low: float, high: float) -> BeforeValidator:
    """A validator for a quantity within credible limits, which catch a forgotten unit."""

    def convert(value: object) -> float:
        remedy = f'Write it with its unit, as in "{example}".'
        try:
            number = quantity(value, unit)
        except ValueError as error:
            raise ValueError(f"{error}. {remedy}") from None
        if not low <= number <= high:
            raise ValueError(f"{number:g} {unit} is not between {low:g} and {high:g}. {remedy}")
        return number

    return BeforeValidator(convert)


Duration = Annotated[float, measure("s", "100s", 1e-12, 1e10)]
Size = Annotated[float, measure("m", "44nm", 1e-9, 0.1)]
Voltage = Annotated[float, measure("V", "30mV", -250, 250)]
Current = Annotated[float, measure("A", "20nA", 1e-18, 10)]
Frequency = Annotated[float, measure("Hz", "10kHz", 0, 1e12)]
Temperature = Annotated[float, measure("K", "27C", 1e-3, 1000)]
