"""gm and Id/gm0 at the noise biases, in the three ways that the methods differ by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.extraction.dc.full_range import DcModel, DeviceFit
from trapcard.measurements.types import LINEAR_VD, NoisePoint, same_drain_bias
from trapcard.physics.channel import Channel, operating_point
from trapcard.physics.constants import thermal_voltage
from trapcard.physics.noise import Profile, channel_profile


@dataclass(frozen=True)
class TransistorGain:
    """Per point: terminal gm and the abscissa Id/gm0, and their modes [mode, point].

    `ratio` is NaN where the method does not apply.
    """

    gm: Array
    ratio: Array
    gm_modes: Array
    ratio_modes: Array


def _by_site(points: Sequence[NoisePoint]) -> list[list[int]]:
    sites = dict.fromkeys(point.site for point in points)
    return [[k for k, point in enumerate(points) if point.site == site] for site in sites]


def model_gain(points: Sequence[NoisePoint], dc: DcModel) -> TransistorGain:
    """From the fitted model, whose gm0 is free of series resistance exactly."""
    step, count = 1e-3, len(dc.devices[0].modes["vt"])
    gm, ratio = np.empty((2, count + 1, len(points)))
    for rows in _by_site(points):
        site = points[rows[0]].site
        device = dc.nearest(site)
        values: dict[str, Array | float] = {**dc.grid.at(site), "rsd_w": dc.rsd_w.value}
        for name, mode in device.modes.items():
            scale = values["beta"] / device.parameters["beta"].value if name == "beta" else 1.0
            values[name] = values[name] + step * scale * np.append(0.0, mode)[:, None]
        spectra = [points[k].spectrum for k in rows]
        vg, vd, vb = np.array([s.bias for s in spectra]).T
        rsd = values.pop("rsd_w") / site.w
        state = operating_point(Channel(**values), vg, vd, vb, rsd, site.temperature)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio[:, rows] = np.where(
                (state.gm > 0) & (state.gm0 > 0), state.id / state.gm0, np.nan
            )
        gm[:, rows] = state.gm
    return TransistorGain(gm[0], ratio[0], (gm[1:] - gm[0]) / step, (ratio[1:] - ratio[0]) / step)


def model_profile(points: Sequence[NoisePoint], dc: DcModel, cox: float) -> Profile:
    """How unevenly traps act along the channel, at each point."""
    terms = np.empty((3, len(points)))
    for rows in _by_site(points):
        site, spectra = points[rows[0]].site, [points[k].spectrum for k in rows]
        state = dc.transistors.at(site, *np.array([s.bias for s in spectra]).T)
        own = channel_profile(dc.grid.channel(site), state, site.w, site.l, cox)
        terms[:, rows] = own.variance, own.pinch_off, own.weak
    return Profile(*terms)


def _measured_device(point: NoisePoint, dc: DcModel) -> DeviceFit | None:
    """The device whose linear curve was taken at this point's site and biases."""
    device, spectrum = dc.nearest(point.site), point.spectrum
    classic = device.classic
    alike = same_drain_bias(classic.vd, spectrum.vd) and classic.vb == spectrum.vb
    inside = classic.smooth.low <= spectrum.vg <= classic.smooth.high + 1e-6
    return device if device.site == point.site and alike and inside else None


def _no_linear_curve(points: Sequence[NoisePoint]) -> DataError:
    remedy = "The card's own method does not need it."
    if all(point.spectrum.vd > LINEAR_VD for point in points):
        return DataError("it is for the linear region, and no spectrum was taken there", remedy)
    cause = "it needs spectra at the size, the lowest drain bias and the gate range of a sweep"
    return DataError(cause, remedy)


def measured_gain(points: Sequence[NoisePoint], dc: DcModel) -> TransistorGain:
    """The classic choice: Id/gm as measured, series resistance included."""
    gm, ratio = np.full((2, len(points)), np.nan)
    blocks = [np.zeros((2, 0, len(points)))]
    for site_rows in _by_site(points):
        if rows := [k for k in site_rows if _measured_device(points[k], dc)]:
            smooth = dc.nearest(points[rows[0]].site).classic.smooth
            vg = np.array([points[k].spectrum.vg for k in rows])
            (current, slope), (d_current, d_slope) = smooth.at(vg), smooth.changes(vg)
            gm[rows], ratio[rows] = slope, np.where(slope > 0, current / slope, np.nan)
            blocks.append(np.zeros((2, len(d_slope), len(points))))
            blocks[-1][:, :, rows] = d_slope, (d_current - current * d_slope / slope) / slope
    if np.isnan(ratio).all():
        raise _no_linear_curve(points)
    return TransistorGain(gm, ratio, *np.concatenate(blocks, axis=1))


def y_function_gain(points: Sequence[NoisePoint], dc: DcModel) -> TransistorGain:
    """Equation 12 of the paper, from the Y-function's parameters alone."""
    measured = measured_gain(points, dc)
    count, step = len(measured.gm_modes), 1e-3
    # Rows: the value, the modes of the measured curves, then n, theta1,0 and four of the Y fit.
    ratio = np.full((1 + count + 6, len(points)), np.nan)
    moves = step * np.eye(len(ratio))[:, 1:]
    for k, point in enumerate(points):
        device = _measured_device(point, dc)
        if not device or not (y := device.classic.y_function) or not device.classic.swing:
            continue
        gm = measured.gm[k] + moves[:, :count] @ measured.gm_modes[:, k]
        id_over_gm = measured.ratio[k] + moves[:, :count] @ measured.ratio_modes[:, k]
        n = device.classic.swing.n.value + moves[:, count] * (device.classic.swing.n.stderr or 0)
        centre = np.array([y.vt.value, y.beta.value, y.theta1.value, y.theta2.value])
        vt, beta, theta1, theta2 = (centre + moves[:, -4:] @ y.modes).T
        if dc.regression and dc.rsd_w.origin == "fitted":
            line = dc.regression.theta10
            theta10 = line.value + moves[:, count + 1] * (line.stderr or 0)
        else:
            rsd_w = dc.rsd_w.value + moves[:, count + 1] * (dc.rsd_w.stderr or 0)
            theta10 = theta1 - beta * rsd_w / point.site.w
        overdrive = point.spectrum.vg - vt - point.spectrum.vd / 2
        with np.errstate(invalid="ignore", divide="ignore"):
            yn = id_over_gm * np.sqrt(gm * (1 - theta2 * overdrive**2) / (beta * point.spectrum.vd))
            strong = yn * (1 + theta10 * yn + theta2 * yn**2) / (1 - theta2 * yn**2)
        ratio[:, k] = n * thermal_voltage(point.site.temperature) + strong
    ratio[:, ~(ratio > 0).all(axis=0)] = np.nan
    if np.isnan(ratio).all():
        raise DataError("the Y-function or the swing is not available", "See the DC warnings.")
    gm_modes = np.vstack([measured.gm_modes, np.zeros((6, len(points)))])
    return replace(
        measured, ratio=ratio[0], gm_modes=gm_modes, ratio_modes=(ratio[1:] - ratio[0]) / step
    )
