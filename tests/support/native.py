"""Runs a card's native model, and judges it with none of the product's checks."""

from collections import defaultdict

import numpy as np

from trapcard.modelcards.models import render_models
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice

#: The lengths of the stages' transistors are given; their widths [m] are these.
RING_WIDTHS = {"n": 1e-6, "p": 2e-6}


def native_bench(card, instance="", simulator=None):
    return Bench(Model.native(render_models(card)), simulator or find_ngspice(), instance)


def curve_errors(card, devices):
    """By drain bias, each curve's rms error above 20 nA and 1e-4 of its maximum."""
    bench, errors = native_bench(card), defaultdict(list)
    for device in devices:
        for curve in device.curves:
            kept = (curve.id > 20e-9) & (curve.id > 1e-4 * curve.id.max())
            if kept.sum() > 1:
                vg, vd = curve.vg[kept], curve.vd[kept]
                ratio = bench.currents(device.site, vg, vd, 0 * vg + curve.vb) / curve.id[kept]
                key = f"{curve.held:.2g} V" if curve.swept == "vg" else "output curves"
                errors[key].append(np.sqrt(np.mean((ratio - 1) ** 2)))
    return errors


def ring(stages, transistor, supply=1.2):
    """`transistor(polarity, name, pins)` gives an instance's line."""
    lines = [f"Vdd vdd 0 {supply}", ".ic v(a0)=0"]
    for k in range(stages):
        out = f"a{(k + 1) % stages}"
        lines += [transistor("n", f"n{k}", f"{out} a{k} 0 0")]
        lines += [transistor("p", f"p{k}", f"{out} a{k} vdd vdd")]
    return "\n".join(lines)


def periods(time, voltage, middle=0.6):
    return np.diff(time[1:][(voltage[:-1] < middle) & (voltage[1:] >= middle)])
