"""One device ahead of its full-range fit: its curves, starting values and free parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.errors import DataError
from trapcard.extraction.dc.classic import CurveAnalysis, analyse_curve
from trapcard.extraction.dc.solver import Points, Solution, fit_channel
from trapcard.extraction.options import FitOptions
from trapcard.measurements.types import LINEAR_VD, Curve, Device, describe, linear_curve
from trapcard.physics.flicker_laws import CRYOGENIC
from trapcard.physics.parameters import CHANNEL

#: Below this temperature (K) the swing may stop falling.
_BAND_TAILS = 150.0


@dataclass(frozen=True)
class PreparedDevice:
    """A device, its curve at the lowest drain bias, and the classic analysis of that curve."""

    device: Device
    linear: Curve
    classic: CurveAnalysis

    def points(self, options: FitOptions, everything: bool) -> Points:
        others = [c for c in self.device.curves if everything and c is not self.linear]
        return Points.of(self.device.site, self.linear, others, options.min_current)

    def start(self) -> dict[str, float]:
        gm, swing = self.classic.max_gm, self.classic.swing
        vd = min(self.linear.held, max(gm.vg_peak - gm.vt_intercept.value, 0.05))
        n = min(max(swing.n.value, 1.02), CHANNEL["n"].upper) if swing else 1.3
        vt = gm.vt_intercept.value - min(vd, LINEAR_VD) / 2
        if self.saturated:
            vt = self.classic.vt
            vd = min(self.linear.held, max(gm.vg_peak - vt, 0.05))
        start = {
            "vt": vt,
            "n": n,
            "beta": 1.3 * gm.gm_max.value / vd,
            "theta10": 0.2,
            "theta2": 0.05,
        }
        kelvin = self.device.site.temperature
        if kelvin < _BAND_TAILS:  # a swing that has stopped falling is no large n
            slope = max(n * kelvin / 1.2, 1.05 * kelvin) if swing else math.hypot(kelvin, 35)
            start |= {"n": 1.2, "t_tail": min(math.sqrt(slope**2 - kelvin**2), 900)}
        return start

    @property
    def saturated(self) -> bool:
        """Whether the device was never measured in the linear region."""
        output = [curve for curve in self.device.curves if curve.swept == "vd"]
        return bool(self.classic.saturation) and all(c.vd[0] > LINEAR_VD for c in output)

    @property
    def cold(self) -> list[str]:
        """The parameters that only a cold device has."""
        kelvin = self.device.site.temperature
        return ["t_tail"] * (kelvin < _BAND_TAILS) + ["q_coulomb"] * (kelvin < CRYOGENIC)


def second_order(curves: Sequence[Curve], core: Sequence[str]) -> list[str]:
    """The parameters beyond the linear curve's that the measured biases can determine."""
    drains = np.unique(np.concatenate([curve.vd for curve in curves]).round(3))
    high = drains[drains > max(LINEAR_VD, 2 * drains[0])]
    bodies = len({curve.vb for curve in curves})
    names = []
    if len(high):
        names += ["dibl", "ksat", "n_drain", "bulk"]
        names += ["c_drain", "c_source"] if "c" in core else []
        names += ["clm"] if len(high) > 1 or drains[0] > 2 * LINEAR_VD else []
    elif drains[0] > 2 * LINEAR_VD:
        names += ["ksat"] + (["dibl", "clm"] if drains[-1] > 1.2 * drains[0] else [])
    if bodies > 1:
        names += ["body1", "n_body", "mu_body"] + (["body2"] if bodies > 2 else [])
        if len({curve.vb for curve in curves if len(high) and curve.vd[-1] >= high[0] - 1e-3}) > 1:
            names += ["dibl_body"]
    return names


def fit_device(
    item: PreparedDevice,
    start: Mapping[str, float],
    names: Sequence[str],
    options: FitOptions,
    inherited: bool = False,
) -> Solution:
    """Fit `names` to all of a device's curves. `inherited` values are held nearer their start."""
    if "ksat" in names and start.get("ksat", 0.0) < 0.1:
        start = {**start, "ksat": 1.0}  # the current is flat in ksat at zero
    if "q_coulomb" in names and not start.get("q_coulomb"):
        # A cold mobility may rise from zero or not, and neither start finds the other's minimum.
        starts = [
            {**start, "q_coulomb": 1e-6},
            {**start, **item.start(), "c": 0.0, "q_coulomb": 0.2},
        ]
        fits = [fit_device(item, own, names, options) for own in starts]
        return min(fits, key=lambda fit: fit.chi2)
    return fit_channel([item.points(options, True)], [start], names, near_start=inherited)


def prepare_devices(
    devices: Sequence[Device], options: FitOptions
) -> tuple[list[PreparedDevice], list[str]]:
    """Apply the classic methods. A device that they cannot analyse is left out with a warning."""
    prepared, warnings, failures = [], [], []
    for device in sorted(devices, key=lambda d: (d.site.l, d.site.w, d.site.temperature)):
        label = describe(device.site)
        try:
            linear = linear_curve(device.curves)
            if any(np.isnan(curve.vd).any() for curve in device.curves):
                raise DataError("the drain bias is unknown", "Give it as `vd`.")
            classic = analyse_curve(linear, device.site.temperature, options)
        except DataError as error:
            failures.append(DataError(f"{label}: {error.cause}", error.remedy))
            warnings.append(f"{label}: left out of the fit, as {error}")
            continue
        prepared.append(PreparedDevice(device, linear, classic))
        warnings += [f"{label}: {warning}" for warning in classic.warnings]
    if not prepared:
        raise failures[0] if failures else DataError("there are no DC measurements", "Add some.")
    return prepared, warnings


def carry_over(
    values: dict[str, float], item: PreparedDevice, base: Sequence[PreparedDevice]
) -> dict[str, float]:
    """Move base-temperature parameters by as much as the classic methods moved."""
    site = item.device.site
    twin = min(base, key=lambda other: abs(math.log(other.device.site.l / site.l)))
    here, there, other = item.start(), twin.start(), twin.device.site
    gain = here["beta"] * site.l / site.w / (there["beta"] * other.l / other.w)
    if item.saturated != twin.saturated:  # the gm of one region says little of the other's
        gain = 1.0
    return values | {
        "t_tail": here.get("t_tail", 0.0),
        "q_coulomb": 0.0,
        "vt": values["vt"] + here["vt"] - there["vt"],
        "n": max(values["n"] * here["n"] / there["n"], 1.01),
        "beta": values["beta"] * gain,
    }
