"""What the user says about a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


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
