"""Seeded single devices, each with defects and RTN traps of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.modelcards.card import Card
from trapcard.modelcards.classes import CAPTURE_SPAN
from trapcard.modelcards.render import aging_context
from trapcard.physics.occupancy import Defects
from trapcard.physics.telegraph import RtnTrap
from trapcard.templates import fill

_MAX_DEFECTS, _MAX_TRAPS, _MAX_SWITCHES = 2000, 200, 100_000


@dataclass(frozen=True)
class Waveform:
    """A trap, and the corners (time, volts) of its shift about its mean."""

    trap: RtnTrap
    corners: Array


@dataclass(frozen=True)
class Sample:
    """One device. A defect is charged while its occupancy exceeds its `luck`."""

    name: str
    w: float
    l: float
    defects: Defects
    luck: Array
    waveforms: Sequence[Waveform]


def waveform(trap: RtnTrap, duration: float, rng: np.random.Generator) -> Waveform:
    """Draw a trap's switching for `duration` seconds."""
    if duration > _MAX_SWITCHES * (trap.tau_c + trap.tau_e):
        raise DataError(f"a trap would switch over {_MAX_SWITCHES} times", "Shorten the duration.")
    charged, times = trap.switching_times(duration, rng)
    # Edges are short, but not so short that the simulator cannot tell their ends apart.
    edge = max(1e-3 * min(trap.tau_c, trap.tau_e), 1e-8 * duration)
    times = times + 2 * edge * np.arange(1, len(times) + 1)
    level = trap.eta * ((np.arange(len(times) + 1) + charged) % 2 - trap.occupancy)
    corners = np.append(0.0, (times[:, None] + [0, edge]).ravel()), np.repeat(level, 2)[:-1]
    return Waveform(trap, np.column_stack(corners))


def draw_sample(
    card: Card, w: float, l: float, seed: int, number: int, duration: float = 0.0
) -> Sample:
    """Device `number` of a seed. Its defects depend neither on the others nor on `duration`."""
    rng, law, rtn = np.random.default_rng([seed, number]), card.defect_law(), card.rtn_law()
    too_large = DataError(
        f"a device of this size has more than {_MAX_DEFECTS} defects or {_MAX_TRAPS} traps",
        "Draw its shift with `trapcard predict`, and give it to the model as dvt.",
    )
    if law.defect_density * w * l > 1e6:
        raise too_large
    every = law.draw_defects(w * l, rng)
    kept = every.capture > 10 ** -CAPTURE_SPAN[1]
    defects = Defects(every.capture[kept], every.emission[kept], every.weight[kept])
    luck, traps = rng.random(len(defects.weight)), rtn.draw(w * l, rng) if rtn else []
    if len(luck) > _MAX_DEFECTS or len(traps) > _MAX_TRAPS:
        raise too_large
    waveforms = [waveform(trap, duration, rng) for trap in traps]
    return Sample(f"{card.name}_s{number}", w, l, defects, luck, waveforms)


def render_samples(card: Card, samples: Sequence[Sample], overlay: bool = False) -> str:
    """A subcircuit per sample. Each needs the card's ``NAME.lib``, or its overlay."""
    return fill(
        "spice/samples.j2",
        card=card,
        samples=samples,
        base_name=card.name + "_overlay" * overlay,
        **aging_context(card),
    )
