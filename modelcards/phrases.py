"""The numbers of a forecast as its sentences spell them."""

from collections.abc import Sequence

from trapcard.common.units import duration, engineering

#: What a reader calls each of `physics.mechanisms.MECHANISMS`.
MECHANISM_NAMES = {"bti": "BTI", "hot_carriers": "hot carriers"}


def rounded(value: float, digits: int = 3) -> str:
    """Written out up to a million: 1360, not 1.36e+03."""
    return f"{float(f'{value:.{digits}g}'):g}"


def millivolts(volts: float, digits: int = 3) -> str:
    """Without the unit."""
    return rounded(1e3 * volts, digits)


def rough_duration(seconds: float) -> str:
    """A time with three digits, in the unit that suits it: ``1.5 ms`` or ``12.3 y``."""
    number, unit = (duration(seconds) if seconds >= 1 else engineering(seconds, "s")).split()
    return f"{rounded(float(number))} {unit}"


def some_of(names: Sequence[str], most: int = 5) -> str:
    """The first few names."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
