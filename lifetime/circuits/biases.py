"""Finds the biases in a circuit that no card has data for.

A card's stress is a gate voltage that turns the transistor on, with drain and body at the source.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.lifetime.circuits.circuit import Waves
from trapcard.lifetime.circuits.instances import Instance

BiasKind: TypeAlias = Literal["stress_vd", "stress_vb", "gate_sign"]

#: A voltage [V] above this is a bias, and not an offset. The value was chosen.
BIASED = 0.25
#: A drain bias [V] counts from here on, and a body bias under a gate voltage from here on. It
#: lies above a usual threshold, which is what is left across a stacked transistor once it has
#: charged its own source.
_ABOVE_THRESHOLD = 0.5
#: A bias is held if it lasts for this share of the time under stress. A logic gate's drain bias,
#: which passes as it switches, stays below that even in a ring of three stages.
_HELD_SHARE = 0.8
#: It must also last for this share of the transient, or an edge at its very end would count.
_LEAST_HELD = 0.1
#: A bias is a spike that an edge couples in, and is ignored, if it lasts for less than this share
#: of the time and stays below this voltage [V], at which a junction would clamp such a spike.
_SPIKE_SHARE, _SPIKE_HEIGHT = 0.05, 0.8
#: Waveforms are read in parts of this many values, which bounds the memory.
_VALUES_AT_A_TIME = 1 << 18


@dataclass(frozen=True)
class UnmeasuredBias:
    """A bias of one transistor.

    Attributes
    ----------
    kind : drain or body bias under stress, or a gate of the sign that turns it off
    peak : its largest magnitude [V]
    held : False if it only passes, as when a logic gate switches
    """

    kind: BiasKind
    transistor: str
    model: str
    peak: float
    held: bool


def unmeasured_biases(
    waves: Waves, instances: Sequence[Instance], sign: int, stress_vg: float
) -> Iterator[UnmeasuredBias]:
    """Those of some transistors of one `sign`, whose card was stressed at `stress_vg` [V]."""
    size = max(_VALUES_AT_A_TIME // len(waves.time), 1)
    for first in range(0, len(instances), size):
        some = instances[first : first + size]
        gate, drain, source, body = _terminals(waves, some, sign)
        lower_end = np.minimum(drain, source)
        vgs, vds, vsb = gate - lower_end, np.abs(drain - source), np.abs(lower_end - body)

        # With the gate off, the drain alone stresses the oxide at its edge once it is that high.
        stressed = (vgs > BIASED) | (vds > stress_vg + BIASED)
        biased = stressed & (vds > _ABOVE_THRESHOLD)
        yield from _found("stress_vd", some, waves.time, vds, biased, stressed)

        stressed = vgs > _ABOVE_THRESHOLD
        yield from _found("stress_vb", some, waves.time, vsb, stressed & (vsb > BIASED), stressed)

        # With no channel, the oxide sees the body. So an open switch has no such bias.
        reverse = np.minimum(lower_end, body) - gate
        biased = reverse > BIASED
        yield from _found("gate_sign", some, waves.time, reverse, biased, stressed=biased)


def _terminals(waves: Waves, instances: Sequence[Instance], sign: int) -> list[Array]:
    """Gate, drain, source and body as [time, device], with n-type signs [V]."""
    pins = [
        (i.gate, i.drain, i.source, i.body if waves.has(i.body) else i.source) for i in instances
    ]
    return [sign * waves.voltages(nodes) for nodes in zip(*pins, strict=True)]


def _found(
    kind: BiasKind,
    instances: Sequence[Instance],
    time: Array,
    voltage: Array,
    biased: Mask,
    stressed: Mask,
) -> Iterator[UnmeasuredBias]:
    """An entry for each transistor that is `biased` at times. The arrays are [time, device]."""
    steps = np.gradient(time) if time[-1] > time[0] else np.ones(len(time))
    lasting, peaks = steps @ biased, (voltage * biased).max(axis=0)
    held = lasting >= np.maximum(_HELD_SHARE * (steps @ stressed), _LEAST_HELD * steps.sum())
    is_spike = (lasting < _SPIKE_SHARE * steps.sum()) & (peaks < _SPIKE_HEIGHT)
    for k in np.flatnonzero(~is_spike).tolist():
        instance = instances[k]
        yield UnmeasuredBias(kind, instance.name, instance.model, float(peaks[k]), bool(held[k]))
