"""The round trips that only the native BSIM4 model has: of each curve, and of its shape."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import rms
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
from trapcard.spice_tests.native_shape import ROUNDING, find_falls, refuse_warnings

#: The error allowed in a density, before the measurement's own scatter: 2 dB.
NOISE_TOLERANCE = 0.46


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
    """That BSIM4's own check of its parameters is silent, and that gm and gds are positive."""
    temperatures = [*USUAL_TEMPERATURES, *(device.temperature for device in card.devices)]

    def compare() -> list[Comparison]:
        for temperature in (min(temperatures), max(temperatures)):
            refuse_warnings(bench.model, native, temperature)
        worst = max(find_falls(bench.model, card, native), key=lambda own: own.share, default=None)
        return [Comparison("monotonic", worst.share if worst else 0.0, ROUNDING, str(worst))]

    return judge(bench, "dc", "", compare)
