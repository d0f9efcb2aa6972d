"""The round trips that only the native BSIM4 model has: of each curve, and of its shape."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, rms
from trapcard.common.errors import SimulationError
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Curve, Device, describe
from trapcard.modelcards.card import Card
from trapcard.modelcards.native import MEDIAN_CURVE, WORST_CURVE
from trapcard.modelcards.native_section import Native
from trapcard.physics.bsim4 import MEDIAN_ERROR, USUAL_TEMPERATURES, WORST_ERROR
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.dc import SCATTER_ALLOWANCE, simulate_curves
from trapcard.spice_tests.checks.outcome import Check, Comparison, judge
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_ngspice
from trapcard.templates import fill

#: The error allowed in a density, before the measurement's own scatter: 2 dB.
NOISE_TOLERANCE = 0.46
#: The steps of the gate and of the drain in which the current must rise.
_GATE_STEPS, _DRAIN_STEPS = 40, 24
#: A fall of the current by less than this share of it, or this much [A], is the solver's rounding.
_ROUNDING, _LEAST_CURRENT = 1e-6, 1e-14
#: The outer bins are tried at so many times the last knot's size, and at its inverse.
_BEYOND = 1.5


class _CurveError(NamedTuple):
    """The rms of a curve's relative error, and that of its own scatter."""

    site: Site
    curve: Curve
    error: float
    scatter: float

    def against(self, group: str, allowed: float) -> Comparison:
        held = f"{'Vd' if self.curve.swept == 'vg' else 'Vg'} = {self.curve.held:.3g} V"
        words = f"that curve is at {held} and Vb = {self.curve.vb:.3g} V"
        tolerance = math.hypot(allowed, SCATTER_ALLOWANCE * self.scatter)
        label = describe(self.site) if group == WORST_CURVE else None
        return Comparison(group, self.error, tolerance, words if label else None, label)


def check_native_dc(
    bench: Bench, devices: Sequence[Device], min_current: float | None = None
) -> list[Check]:
    """The median of all curves, and each device's worst."""

    def compare() -> list[Comparison]:
        by_device = [list(_curve_errors(bench, device, min_current)) for device in devices]
        every = [own for errors in by_device for own in errors]
        if not every:
            return []
        middle = every[0]._replace(
            error=float(np.median([own.error for own in every])),
            scatter=float(np.median([own.scatter for own in every])),
        )
        worst = (
            max((own.against(WORST_CURVE, WORST_ERROR) for own in errors), key=_excess)
            for errors in by_device
            if errors
        )
        return [middle.against(MEDIAN_CURVE, MEDIAN_ERROR), *worst]

    return judge(bench, "dc", "", compare)


def _curve_errors(bench: Bench, device: Device, min_current: float | None) -> Iterator[_CurveError]:
    scatters = [curve_scatter(curve, min_current) for curve in device.curves]
    if any(scatter.judged.any() for scatter in scatters):
        for own in simulate_curves(bench, device, scatters):
            scatter = rms(own.scatter.sigma[own.scatter.judged])
            yield _CurveError(device.site, own.curve, rms(own.error), scatter)


def _excess(comparison: Comparison) -> float:
    return comparison.error / comparison.tolerance


def check_native_shape(bench: Bench, card: Card, native: Native) -> list[Check]:
    """That gm and gds are positive, and that BSIM4's own check of its parameters is silent.

    Both are tried at each knot, halfway between them and beyond them. The first holds over the
    measured biases and temperatures, and the second over the usual temperatures too.
    """
    sizes = list(product(_sizes_around(native.widths), _sizes_around(native.lengths)))
    measured = sorted({device.temperature for device in card.devices})

    def compare() -> list[Comparison]:
        falls = [
            fall
            for temperature in dict.fromkeys((measured[0], measured[-1]))
            for fall in _falls(bench, card, sizes, temperature)
        ]
        for temperature in USUAL_TEMPERATURES:
            _simulate(bench, sizes, temperature, [["op"]])
        return [max(falls, key=_excess)]

    return judge(bench, "dc", "", compare)


def _sizes_around(knots: Sequence[float]) -> list[float]:
    middles = (math.sqrt(low * high) for low, high in pairwise(knots))
    return [*knots, *middles, *((knots[0] / _BEYOND, knots[-1] * _BEYOND) if knots[1:] else ())]


def _falls(
    bench: Bench, card: Card, sizes: Sequence[tuple[float, float]], temperature: float
) -> Iterator[Comparison]:
    """The largest fall of the current in a step of the gate, and in one of the drain."""
    vg, vd, vb = card.validity["vg"], card.validity["vd"], card.validity["vb"]
    gates = np.linspace(min(vg[0], 0.0), vg[1], _GATE_STEPS + 1)
    drains = np.linspace(0.0, vd[1], _DRAIN_STEPS + 1)[1:]
    sweep = f"dc Vg {_range(card.sign * gates)} Vd {_range(card.sign * drains)}"
    bodies = list(dict.fromkeys((0.0, *vb)))
    scripts = [[f"alter Vb dc={card.sign * body:.10g}", sweep] for body in bodies]
    currents = card.sign * np.array(_simulate(bench, sizes, temperature, scripts))
    currents = currents.reshape(len(bodies), len(sizes), len(drains), len(gates))
    for axis, terminal in ((3, "gate"), (2, "drain")):
        before = np.delete(currents, -1, axis)
        fall = -np.diff(currents, axis=axis) / (np.abs(before) + _LEAST_CURRENT / _ROUNDING)
        body, size, drain, gate = map(int, np.unravel_index(fall.argmax(), fall.shape))
        words = (
            f"the current of {describe(Site(*sizes[size], temperature))} falls as the {terminal} "
            f"voltage rises, at Vg = {gates[gate]:.3g} V, Vd = {drains[drain]:.3g} V and "
            f"Vb = {bodies[body]:.3g} V"
        )
        yield Comparison("monotonic", max(float(fall.max()), 0.0), _ROUNDING, words)


def _range(values: Array) -> str:
    """As ``dc`` takes it. The end lies a little beyond the last value, against rounding."""
    step = values[1] - values[0]
    return f"{values[0]:.12g} {values[-1] + step / 10:.12g} {step:.12g}"


def _simulate(
    bench: Bench,
    sizes: Sequence[tuple[float, float]],
    temperature: float,
    scripts: Sequence[Sequence[str]],
) -> list[Array]:
    """Per script, the currents as [size, point]. Only the program itself tells of warnings."""
    model, vectors = bench.model, [f"i(Vs{k})" for k in range(len(sizes))]
    circuit = fill("benches/sizes.j2", model=model, sizes=sizes, temperature=temperature)
    deck = Deck(circuit, [Analysis(script, vectors) for script in scripts], model.files)
    results, log = find_ngspice().run_with_log(deck)
    _, is_checked, after = log.partition("Checking parameters")
    if is_checked:
        said = " ".join(after.split()[:40])
        raise SimulationError(f"BSIM4 warns at {temperature:g} K: Checking parameters {said}")
    return [result[1:] for result in results]
