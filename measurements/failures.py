"""One device that cannot be used does not end a file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from trapcard.common.errors import InputError
from trapcard.measurements.readings import Readings
from trapcard.measurements.types import Spectrum, Sweep, Trace

_Device = TypeVar("_Device", Sweep, Spectrum, Trace, Readings)


def noting_failures(
    devices: Sequence[_Device], errors: Sequence[tuple[str, InputError]]
) -> tuple[_Device, ...]:
    """The first device notes each part that failed. If there is none, the first error is raised."""
    if not devices:
        raise errors[0][1]
    notes = tuple(f"{part} left out: {error.cause}" for part, error in errors)
    noted = list(devices)
    noted[0] = replace(noted[0], notes=noted[0].notes + notes)
    return tuple(noted)
