"""Looks for biases at which a binned card's current falls, and listens for BSIM4's warnings."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.measurements.types import describe
from trapcard.modelcards.card import Card
from trapcard.modelcards.native_section import Native
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Model
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_ngspice
from trapcard.templates import fill

#: A fall of the current by less than this share of it, or this much [A], is the solver's rounding.
ROUNDING, _LEAST_CURRENT = 1e-6, 1e-14
#: The steps of the gate and of the drain in which the current must rise.
_GATE_STEPS, _DRAIN_STEPS = 40, 24
#: The outer bins are tried at so many times the last knot's size, and at its inverse.
_BEYOND = 1.5


class Fall(NamedTuple):
    """A `share` of the current is lost from one bias to a higher one. Each is Vg, Vd and Vb [V]."""

    share: float
    site: Site
    lower: tuple[float, float, float]
    higher: tuple[float, float, float]

    def __str__(self) -> str:
        """A sentence."""
        vg, vd, vb = self.lower
        return (
            f"the current of {describe(self.site)} falls as the "
            f"{'drain' if vg == self.higher[0] else 'gate'} voltage rises, at Vg = {vg:.3g} V, "
            f"Vd = {vd:.3g} V and Vb = {vb:.3g} V"
        )


def find_falls(model: Model, card: Card, native: Native) -> list[Fall]:
    """The worst of each size, body bias and terminal, at the lowest and highest temperature.

    The sizes are the knots, those halfway between them, and one beyond each end. The biases and
    temperatures are those within the measured range.
    """
    measured = sorted(device.temperature for device in card.devices)
    temperatures = dict.fromkeys((measured[0], measured[-1]))
    return [fall for kelvin in temperatures for fall in _falls(model, card, native, kelvin)]


def refuse_warnings(model: Model, native: Native, temperature: float) -> None:
    """Raise if BSIM4's own check of its parameters says anything, for any of those sizes."""
    _, log = _simulate(model, _sizes(native), temperature, [["op"]])
    _, heading, said = log.partition("Checking parameters")
    if heading:
        words = " ".join(said.split()[:30])
        raise SimulationError(f"BSIM4 warns at {temperature:g} K: {heading} {words}")


def _sizes(native: Native) -> list[tuple[float, float]]:
    def around(knots: Sequence[float]) -> list[float]:
        middles = [math.sqrt(low * high) for low, high in pairwise(knots)]
        return [*knots, *middles, *((knots[0] / _BEYOND, knots[-1] * _BEYOND) if middles else ())]

    return list(product(around(native.widths), around(native.lengths)))


def _falls(model: Model, card: Card, native: Native, temperature: float) -> Iterator[Fall]:
    vg, vd, vb = card.validity["vg"], card.validity["vd"], card.validity["vb"]
    gates = np.linspace(min(vg[0], 0.0), vg[1], _GATE_STEPS + 1)
    drains = np.linspace(0.0, vd[1], _DRAIN_STEPS + 1)[1:]
    bodies, sizes = list(dict.fromkeys((0.0, *vb))), _sizes(native)
    sweep = f"dc Vg {_range(card.sign * gates)} Vd {_range(card.sign * drains)}"
    scripts = [[f"alter Vb dc={card.sign * body:.10g}", sweep] for body in bodies]
    for body, currents in zip(
        bodies, _simulate(model, sizes, temperature, scripts)[0], strict=True
    ):
        for size, along_sweeps in zip(sizes, currents, strict=True):
            current = card.sign * along_sweeps.reshape(len(drains), len(gates))
            for next_drain, next_gate in ((0, 1), (1, 0)):
                after = current[next_drain:, next_gate:]
                before = current[: after.shape[0], : after.shape[1]]
                shares = (before - after) / (np.abs(before) + _LEAST_CURRENT / ROUNDING)
                drain, gate = map(int, np.unravel_index(shares.argmax(), shares.shape))
                if shares[drain, gate] > ROUNDING:
                    lower = (gates[gate], drains[drain], body)
                    higher = (gates[gate + next_gate], drains[drain + next_drain], body)
                    yield Fall(float(shares[drain, gate]), Site(*size, temperature), lower, higher)


def _range(values: Array) -> str:
    """As ``dc`` takes it. The end lies a little beyond the last value, against rounding."""
    step = values[1] - values[0]
    return f"{values[0]:.12g} {values[-1] + step / 10:.12g} {step:.12g}"


def _simulate(
    model: Model,
    sizes: Sequence[tuple[float, float]],
    temperature: float,
    scripts: Sequence[Sequence[str]],
) -> tuple[list[Array], str]:
    """Per script, the currents as [size, point]; and the log, which only the program gives."""
    vectors = [f"i(Vs{k})" for k in range(len(sizes))]
    circuit = fill("benches/sizes.j2", model=model, sizes=sizes, temperature=temperature)
    deck = Deck(circuit, [Analysis(script, vectors) for script in scripts], model.files)
    results, log = find_ngspice().run_with_log(deck)
    return [result[1:] for result in results], log
