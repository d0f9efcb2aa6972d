"""Seeded single devices, each with defects and RTN traps of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.modelcards.card import Card
from trapcard.modelcards.classes import SLOWEST_CAPTURE
from trapcard.modelcards.foundry import OVERLAY_TOPICS
from trapcard.modelcards.header import with_short_header
from trapcard.modelcards.render import aging_context
from trapcard.physics.occupancy import Defects
from trapcard.physics.telegraph import RtnTrap
from trapcard.templates import fill

#: The most defects and traps of a device, and cycles of a trap. Each is written into the netlist;
#: the limits were chosen to keep that to a size that a simulator can read.
_MAX_DEFECTS, _MAX_TRAPS, _MAX_SWITCHES = 2000, 200, 100_000
#: A device that expects more defects than this is refused before any are drawn, to save the memory.
_MAX_EXPECTED_DEFECTS = 1e6
#: An edge of a waveform lasts this share of the shorter mean dwell, so that it looks like a step...
_EDGE_PER_DWELL = 1e-3
#: ...but at least this share of the duration, or the simulator could not tell its ends apart.
_EDGE_PER_DURATION = 1e-8


@dataclass(frozen=True)
class Waveform:
    """A trap's threshold shift about its mean, as a piecewise linear source.

    Attributes
    ----------
    trap : the trap that switches
    corners : a row of time [s] and shift [V] for each breakpoint
    """

    trap: RtnTrap
    corners: Array


@dataclass(frozen=True)
class Sample:
    """One device.

    Attributes
    ----------
    name : of its subcircuit
    w, l : gate width and length [m]
    defects : its BTI defects, weighted by their etas [V]
    occupancy_thresholds : a uniform draw from 0 to 1 for each defect, which is charged while its
        occupancy exceeds that. So one sample has a definite state after any stress.
    waveforms : one for each of its RTN traps
    """

    name: str
    w: float
    l: float
    defects: Defects
    occupancy_thresholds: Array
    waveforms: Sequence[Waveform]


def waveform(trap: RtnTrap, duration: float, rng: np.random.Generator) -> Waveform:
    """Draw a trap's switching for a `duration` [s]."""
    if duration > _MAX_SWITCHES * (trap.tau_c + trap.tau_e):
        raise DataError(f"a trap would switch over {_MAX_SWITCHES} times", "Shorten the duration.")
    starts_charged, switches = trap.switching_times(duration, rng)
    edge = max(_EDGE_PER_DWELL * min(trap.tau_c, trap.tau_e), _EDGE_PER_DURATION * duration)
    # Each dwell is lengthened by two edges, so that no edge overlaps the next.
    edge_starts = switches + 2 * edge * np.arange(1, len(switches) + 1)
    edge_times = np.column_stack([edge_starts, edge_starts + edge]).ravel()

    states = np.resize([1, 0] if starts_charged else [0, 1], len(switches) + 1)
    dwell_shifts = trap.eta * (states - trap.occupancy)
    # A dwell has a breakpoint at each end, but for the last, which goes on.
    times, shifts = np.append(0.0, edge_times), np.repeat(dwell_shifts, 2)[:-1]
    return Waveform(trap, corners=np.column_stack([times, shifts]))


def draw_sample(
    card: Card, w: float, l: float, seed: int, number: int, duration: float = 0.0
) -> Sample:
    """Device `number` of a seed. Its defects depend neither on the others nor on `duration`.

    Parameters
    ----------
    w, l : gate width and length [m]
    duration : for how long its RTN traps switch [s]
    """
    rng = np.random.default_rng([seed, number])
    defect_law, rtn_law = card.defect_law(), card.rtn_law()
    if defect_law.defect_density * w * l > _MAX_EXPECTED_DEFECTS:
        raise _too_large()
    drawn = defect_law.draw_defects(w * l, rng)
    defects = drawn.select(drawn.capture > 10**-SLOWEST_CAPTURE)
    thresholds = rng.random(len(defects.weight))
    traps = rtn_law.draw(w * l, rng) if rtn_law else []
    if len(defects.weight) > _MAX_DEFECTS or len(traps) > _MAX_TRAPS:
        raise _too_large()
    return Sample(
        name=f"{card.name}_s{number}",
        w=w,
        l=l,
        defects=defects,
        occupancy_thresholds=thresholds,
        waveforms=[waveform(trap, duration, rng) for trap in traps],
    )


def _too_large() -> DataError:
    return DataError(
        f"a device of this size has more than {_MAX_DEFECTS} defects or {_MAX_TRAPS} traps",
        "Draw its shift with `trapcard predict`, and give it to the model as dvt.",
    )


def render_samples(card: Card, samples: Sequence[Sample], overlay: bool = False) -> str:
    """A subcircuit per sample. Each needs the card's ``NAME.lib``, or its overlay."""
    text = fill(
        "spice/samples.j2",
        card=card,
        samples=samples,
        base_name=f"{card.name}_overlay" if overlay else card.name,
        **aging_context(card),
    )
    if overlay:
        return with_short_header(text, card, "overlay", OVERLAY_TOPICS)
    return with_short_header(text, card, "spice")
