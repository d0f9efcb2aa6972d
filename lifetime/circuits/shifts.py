"""Gives each transistor its threshold shift: by a source in its gate wire, or by its `Knob`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from trapcard.common.arrays import Array
from trapcard.lifetime.circuits.knobs import Knob

#: A voltage source in series with the gate; its Norton equivalent, which adds no branch equation;
#: or the model's own parameter, which adds nothing, with that equivalent where there is none.
ShiftBy: TypeAlias = Literal["source", "norton", "parameter"]

#: The conductance of a Norton equivalent per gate area [S/m^2]. It charges the gate in about 10 fs.
#: With more, the rounding of its current would move a floating node.
_CONDUCTANCE = 1e12


@dataclass(frozen=True)
class Gate:
    """One transistor's.

    Attributes
    ----------
    outer, inner : the two ends of the cut in its wire
    sign : 1 for an n-type transistor, and -1 for a p-type one
    start : the voltage that ``uic`` starts it at [V]
    area : [m^2]
    knobs : if it has some, they shift it, and its wire is not cut
    """

    outer: str
    inner: str
    sign: int
    start: float | None
    area: float
    knobs: Sequence[Knob] = ()

    def source(self, number: int, shift: float, corners: Array | None, is_norton: bool) -> str:
        """The statements that mend the cut. With `corners`, rows of time and shift, they follow."""
        if is_norton:
            siemens = float(f"{_CONDUCTANCE * self.area:.3g}")
            scale, ends = self.sign * siemens, f"{self.outer} {self.inner}"
            text = f"Gtc{number} {ends} {ends} {siemens:g}\nItc{number} {self.inner} {self.outer}"
        else:
            scale, text = self.sign, f"Vtc{number} {self.outer} {self.inner}"
        text += f" dc {scale * shift + 0.0:.9g}"
        if corners is not None:
            points = "".join(f"\n+ {t:.13g} {scale * v:.9g}" for t, v in corners.tolist())
            text += f" pwl({points})"
        if self.start is not None:
            text += f"\n.ic v({self.inner})={self.start - self.sign * shift:.9g}"
        return text


def gate_sources(
    gates: Sequence[Gate], shifts: Array, by: ShiftBy, corners: Mapping[int, Array] | None = None
) -> dict[int, str]:
    """By the place of each gate that is cut."""
    return {
        k: gate.source(k, shift, (corners or {}).get(k), is_norton=by != "source")
        for k, (gate, shift) in enumerate(zip(gates, shifts.tolist(), strict=True))
        if not gate.knobs
    }


def threshold_settings(gates: Sequence[Gate], shifts: Array) -> list[str]:
    """The commands that shift the other gates."""
    return [
        knob.command(shift)
        for gate, shift in zip(gates, shifts.tolist(), strict=True)
        for knob in gate.knobs
        if shift
    ]
