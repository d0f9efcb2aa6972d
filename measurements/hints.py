"""What the user says about a file."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Direction: TypeAlias = Literal["up", "down", "mean"]
Place: TypeAlias = Literal["python", "command", "study"]


@dataclass(frozen=True)
class Hints:
    """What the user says about a file, where the file itself is silent.

    Attributes
    ----------
    polarity : "n" or "p"
    vg, vd, vb, vs : the voltage of a terminal that has no column [V]
    dt : the sampling interval of a trace that has no column of times [s]
    amplitude : a spectrum is per root hertz, though its header does not say so
    gain : that of the amplifier behind a voltage spectrum [V/A]
    family : the drain biases of curves that do not state theirs [V]
    columns : for a quantity such as "id", the header of its column
    id : the drain current of a spectrum [A]
    unit : that of a spectrum's values, such as ``nV/sqrt(Hz)``, in place of its header's
    units : for a quantity such as "id", the unit of its column, in place of its header's
    sheet : the name or the number of the one sheet, record or group to read
    direction : which way of a dual sweep to take: "up" towards on, "down", or their "mean"
    w, l, temperature : the device's size [m] and temperature [K], in place of the file's
    given_in : where these were given, so that a message can say how to give more
    is_for_transfer : whether they are those of `for_transfer`

    Examples
    --------
    >>> hints = trapcard.Hints(vd=0.05, columns={"id": "I2"})
    """

    polarity: str | None = None
    vg: float | None = None
    vd: float | None = None
    vb: float | None = None
    vs: float | None = None
    dt: float | None = None
    amplitude: bool = False
    gain: float | None = None
    family: Sequence[float] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    id: float | None = None
    unit: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    direction: Direction = "mean"
    w: float | None = None
    l: float | None = None
    temperature: float | None = None
    given_in: Place = field(default="python", compare=False)
    is_for_transfer: bool = field(default=False, compare=False, repr=False)

    def for_transfer(self, columns: Mapping[str, str]) -> "Hints":
        """Those that hold for the Id-Vg file which goes with some traces."""
        return Hints(
            polarity=self.polarity,
            vb=self.vb,
            family=self.family,
            columns=columns,
            direction=self.direction,
            w=self.w,
            given_in=self.given_in,
            is_for_transfer=True,
        )

    def spelled(self, key: str, value: str | None = None, role: str | None = None) -> str:
        """How the user gives a hint, as in ``--columns id=I2``. `role` is a mapping's key."""
        if self.is_for_transfer and key == "columns" and self.given_in != "python":
            key = "transfer_columns"
        elif self.is_for_transfer and key not in {"direction", "family", "polarity", "vb", "w"}:
            return f"{role or key} in that file's own header"
        if self.given_in == "command":
            text = value and shlex.quote(f"{role}={value}" if role else value)
            return " ".join(filter(None, [f"--{key.replace('_', '-')}", text]))
        if value is None:
            return f"`{key}`"
        quoted = json.dumps(value, ensure_ascii=False)
        if self.given_in == "study":
            return f"{key} = {{ {role} = {quoted} }}" if role else f"{key} = {quoted}"
        return f'Hints({key}={{"{role}": {quoted}}})' if role else f"Hints({key}={quoted})"
