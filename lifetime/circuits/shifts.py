"""Gives each transistor its threshold shift."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from trapcard.common.arrays import Array


@dataclass(frozen=True)
class Gate:
    """The two ends of a cut, the sign of the device, and the voltage that ``uic`` starts it at."""

    outer: str
    inner: str
    sign: int
    start: float | None


def gate_sources(
    gates: Sequence[Gate], shifts: Array, corners: Mapping[int, Array] | None = None
) -> list[str]:
    """A source per gate. One that has `corners`, rows of time and shift, follows them."""
    lines = []
    for k, (gate, shift) in enumerate(zip(gates, shifts.tolist(), strict=True)):
        line = f"Vtc{k} {gate.outer} {gate.inner} dc {gate.sign * shift + 0.0:.9g}"
        if corners and k in corners:
            points = "".join(f"\n+ {t:.13g} {gate.sign * v:.9g}" for t, v in corners[k].tolist())
            line += f" pwl({points})"
        if gate.start is not None:
            line += f"\n.ic v({gate.inner})={gate.start - gate.sign * shift:.9g}"
        lines.append(line)
    return lines
