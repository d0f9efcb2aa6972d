"""The DC round trip."""

import math

import numpy as np

from trapcard.common.arrays import rms
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import LINEAR_VD, Curve, Device, describe
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.outcome import Check, Comparison, judge, skipped

#: The model error allowed in each region, before the measurement's own scatter.
TOLERANCE = {"linear": 0.03, "saturation": 0.05, "body bias": 0.05, "output": 0.05}


def _region(curve: Curve) -> str:
    if curve.swept == "vd":
        return "output"
    if curve.vb:
        return "body bias"
    return "linear" if curve.held <= LINEAR_VD else "saturation"


def check_dc(bench: Bench, device: Device, min_current: float | None = None) -> list[Check]:
    """One check per bias region: the rms relative error of Id over the judged points."""
    parts, regions = [], []
    for curve in device.curves:
        scatter = curve_scatter(curve, min_current)
        body = np.full(len(curve.id), curve.vb)
        # The points between the floor and the judged range are simulated for the report.
        columns = [curve.vg, curve.vd, body, curve.id, scatter.sigma]
        parts.append(np.array(columns)[:, scatter.usable])
        regions += [_region(curve) * judged for judged in scatter.judged[scatter.usable].tolist()]
    vg, vd, vb, measured, sigma = np.concatenate(parts, axis=1)
    label = describe(device.site)
    if not any(regions):
        return [skipped(bench.model.kind, "dc", label, "no point lies above the current floor")]

    def compare() -> list[Comparison]:
        error = bench.currents(device.site, vg, vd, vb) / measured - 1
        return [
            Comparison(region, rms(error[rows]), math.hypot(allowed, 1.5 * rms(sigma[rows])))
            for region, allowed in TOLERANCE.items()
            if (rows := np.array(regions) == region).any()
        ]

    return judge(bench, "dc", label, compare)
