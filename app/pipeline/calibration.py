"""Chooses the transfer curve that turns a section's currents into threshold shifts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.extraction.traces.conversion import Transfer
from trapcard.measurements.campaign import Condition
from trapcard.measurements.types import Device, describe, same_drain_bias
from trapcard.physics.channel import drain_current
from trapcard.physics.transistors import Transistors
from trapcard.study.stress_files import TraceFiles

#: How well [V] a measured curve, and the fitted model, give a fresh device's gate voltage.
_MEASURED_ERROR, _MODEL_ERROR = 3e-4, 3e-3
#: The model's curve has a point every millivolt around the read voltage [V], most of them below
#: it, as a shift of the threshold acts like a lower gate voltage.
_MODEL_OFFSETS = np.linspace(-1, 0.3, 1301)


@dataclass(frozen=True)
class Calibration:
    """A section's transfer curve, if it has one.

    Attributes
    ----------
    zero_error : how well the curve tells where the shift is zero [V]; a bare gm does not tell
    dies : how many dies the curve is the mean of
    """

    transfer: Transfer | None
    zero_error: float = math.inf
    dies: int | None = None
    warning: str | None = None


def calibrate(
    files: TraceFiles, devices: Sequence[Device], transistors: Transistors | None
) -> Calibration:
    """The section's own word, else a sweep at its size and bias, else the fitted model."""
    if files.section.gm:
        return Calibration(Transfer.from_gm(files.section.gm))
    if files.transfer:
        return Calibration(Transfer.from_curve(files.transfer), _MEASURED_ERROR, dies=1)
    if measured := _from_sweeps(files.condition, devices):
        return measured
    if transistors:
        return _from_model(files.condition, transistors)
    warning = "eta and the aging model need a [[dc]] section, or `transfer` or `gm`"
    return Calibration(None, warning=warning)


def _from_sweeps(condition: Condition, devices: Sequence[Device]) -> Calibration | None:
    for device in (device for device in devices if device.site == condition.site):
        for curve in device.curves:
            if curve.swept == "vg" and not curve.vb and same_drain_bias(curve.held, condition.vd):
                return Calibration(Transfer.from_curve(curve), _MEASURED_ERROR, len(device.dies))
    return None


def _from_model(condition: Condition, transistors: Transistors) -> Calibration:
    site, vg = condition.site, condition.vg + _MODEL_OFFSETS
    channel, rsd = transistors.grid.channel(site), transistors.rsd_w / site.w
    current = drain_current(channel, vg, condition.vd, 0.0, rsd, site.temperature)
    warning = (
        f"no sweep at {describe(site)} and Vd = {condition.vd:g} V: "
        "eta comes from the fitted model's gm"
    )
    return Calibration(Transfer.from_points(vg, current), _MODEL_ERROR, dies=1, warning=warning)
