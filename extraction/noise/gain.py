"""gm and Id/gm0 at the noise biases, in the three ways that the methods differ by.

gm0 is the transconductance free of series resistance. The paper is that of Tataridou, Ghibaudo and
Theodorou, IEEE Trans. Electron Devices 67(11), 2020, which calls gm/Id the transistor's gain.

Errors are given as modes, which `extraction.statistics` explains. To find them, a quantity is
computed as a *stack*: at the best values in the first row, and in each further row with one mode
moved by a small step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.extraction.dc.full_range import DcModel, DeviceFit
from trapcard.measurements.types import NoisePoint, same_drain_bias
from trapcard.physics.channel import Channel, operating_point
from trapcard.physics.constants import thermal_voltage
from trapcard.physics.noise import Profile, channel_profile
from trapcard.physics.scaling import Site

#: The step of a stack, in standard errors: small enough to be linear, and far above rounding.
_STEP = 1e-3
#: A gate voltage this far [V] above the end of a sweep is on it, but for rounding.
_VG_ROUNDING = 1e-6
#: The Y-function has a mode for each of vt, beta, theta1 and theta2.
_Y_FUNCTION_MODES = 4

#: Why no spectrum lies on a linear curve: by its site, its Vd, its Vb or its Vg.
_OFF_CURVE = (
    "it needs a measured gm, and the spectra are of other sizes or temperatures than the sweeps "
    "that were fitted",
    "it is for the linear region and uses only a device's sweep at the lowest drain bias, "
    "{curve.vd:.3g} V, whereas the spectra are at others, such as {spectrum.vd:.3g} V",
    "it uses only the sweep at a body bias of {curve.vb:.3g} V, whereas the spectra at that "
    "sweep's drain bias are at others, such as {spectrum.vb:.3g} V",
    "the spectra at the sweep's drain bias lie outside the gate voltages at which it gives gm, "
    "{curve.smooth.low:.3g} to {curve.smooth.high:.3g} V",
)
_NOT_NEEDED = "The card's own method does not need it."


@dataclass(frozen=True)
class TransistorGain:
    """gm and Id/gm0 at each noise point, by one method.

    Attributes
    ----------
    gm : transconductance at the terminals [S]
    id_over_gm0 : the method's value for Id/gm0 [V]; NaN where the method does not apply
    gm_modes, id_over_gm0_modes : their changes with the DC analysis's errors, as [mode, point]
    """

    gm: Array
    id_over_gm0: Array
    gm_modes: Array
    id_over_gm0_modes: Array


def _rows_by_site(points: Sequence[NoisePoint]) -> dict[Site, list[int]]:
    rows: dict[Site, list[int]] = {}
    for row, point in enumerate(points):
        rows.setdefault(point.site, []).append(row)
    return rows


def _biases(points: Sequence[NoisePoint], rows: Sequence[int]) -> Array:
    """Vg, Vd and Vb [V] of some points, as [terminal, point]."""
    return np.array([points[row].spectrum.bias for row in rows]).T


def _unstack(stack: Array) -> tuple[Array, Array]:
    """The best values of a stack, and their modes."""
    best, moved = stack[0], stack[1:]
    return best, (moved - best) / _STEP


def model_gain(points: Sequence[NoisePoint], dc: DcModel) -> TransistorGain:
    """From the fitted model, whose gm0 is free of series resistance exactly, at any bias."""
    mode_count = len(dc.devices[0].modes["vt"])
    gm_stack, ratio_stack = np.empty((2, 1 + mode_count, len(points)))
    for site, rows in _rows_by_site(points).items():
        parameters = _parameter_stacks(dc, site)
        rsd = parameters.pop("rsd_w") / site.w
        vg, vd, vb = _biases(points, rows)
        state = operating_point(Channel(**parameters), vg, vd, vb, rsd, site.temperature)
        responds = (state.gm > 0) & (state.gm0 > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio_stack[:, rows] = np.where(responds, state.id / state.gm0, np.nan)
        gm_stack[:, rows] = state.gm
    gm, gm_modes = _unstack(gm_stack)
    ratio, ratio_modes = _unstack(ratio_stack)
    return TransistorGain(
        gm=gm, id_over_gm0=ratio, gm_modes=gm_modes, id_over_gm0_modes=ratio_modes
    )


def _parameter_stacks(dc: DcModel, site: Site) -> dict[str, Array | float]:
    """The DC parameters at a site, each as a stack with the errors of the nearest device."""
    device = dc.nearest(site)
    values: dict[str, Array | float] = {**dc.grid.at(site), "rsd_w": dc.rsd_w.value}
    for name, modes in device.modes.items():
        # Beta goes with W/L, so it is its relative error that carries over to another size.
        scale = values["beta"] / device.parameters["beta"].value if name == "beta" else 1.0
        values[name] = values[name] + _STEP * scale * np.append(0.0, modes)[:, None]
    return values


def model_profile(points: Sequence[NoisePoint], dc: DcModel, cox: float) -> Profile:
    """How unevenly traps act along the channel at each point, for an oxide of `cox` [F/m^2]."""
    variance, pinch_off, weak = np.empty((3, len(points)))
    for site, rows in _rows_by_site(points).items():
        vg, vd, vb = _biases(points, rows)
        state = dc.transistors.at(site, vg, vd, vb)
        profile = channel_profile(dc.grid.channel(site), state, site.w, site.l, cox)
        variance[rows] = profile.variance
        pinch_off[rows] = profile.pinch_off
        weak[rows] = profile.weak
    return Profile(variance=variance, pinch_off=pinch_off, weak=weak)


def measured_gain(points: Sequence[NoisePoint], dc: DcModel) -> TransistorGain:
    """The classic choice: Id/gm as measured, series resistance included.

    It applies only to points that lie on a device's linear transfer curve. Each curve has modes of
    its own.
    """
    gm, ratio = np.full((2, len(points)), np.nan)
    gm_modes, ratio_modes = [], []
    for site, site_rows in _rows_by_site(points).items():
        device = dc.nearest(site)
        rows = [row for row in site_rows if _on_linear_curve(points[row], device)]
        if not rows:
            continue
        vg = np.array([points[row].spectrum.vg for row in rows])
        current, slope = device.classic.smooth.at(vg)
        current_modes, slope_modes = device.classic.smooth.modes_at(vg)
        gm[rows] = slope
        ratio[rows] = np.where(slope > 0, current / slope, np.nan)
        quotient_modes = (current_modes - current * slope_modes / slope) / slope
        gm_modes.append(_among_all_points(slope_modes, rows, len(points)))
        ratio_modes.append(_among_all_points(quotient_modes, rows, len(points)))
    if np.isnan(ratio).all():
        raise _no_linear_curve(points, dc)
    return TransistorGain(
        gm=gm,
        id_over_gm0=ratio,
        gm_modes=np.vstack(gm_modes),
        id_over_gm0_modes=np.vstack(ratio_modes),
    )


def _unmet_conditions(point: NoisePoint, device: DeviceFit) -> list[bool]:
    """Which of `_OFF_CURVE` keep a point off the device's linear curve."""
    curve, spectrum = device.classic, point.spectrum
    return [
        device.site != point.site,
        not same_drain_bias(curve.vd, spectrum.vd),
        curve.vb != spectrum.vb,
        not curve.smooth.low <= spectrum.vg <= curve.smooth.high + _VG_ROUNDING,
    ]


def _on_linear_curve(point: NoisePoint, device: DeviceFit) -> bool:
    """Whether the device's linear curve was taken at this point's site and biases."""
    return not any(_unmet_conditions(point, device))


def _among_all_points(modes: Array, rows: Sequence[int], point_count: int) -> Array:
    """Modes of the points `rows`, with zeros for the other points."""
    padded = np.zeros((len(modes), point_count))
    padded[:, rows] = modes
    return padded


def _no_linear_curve(points: Sequence[NoisePoint], dc: DcModel) -> DataError:
    """The reason is the first unmet condition of the point that meets the most before it."""

    def first_unmet(point: NoisePoint) -> int:
        return _unmet_conditions(point, dc.nearest(point.site)).index(True)

    closest = max(points, key=first_unmet)
    cause = _OFF_CURVE[first_unmet(closest)].format(
        curve=dc.nearest(closest.site).classic, spectrum=closest.spectrum
    )
    return DataError(cause, _NOT_NEEDED)


def _no_equation_12(points: Sequence[NoisePoint], dc: DcModel) -> DataError:
    """Why equation 12 holds at none of the points, of which some lie on a linear curve."""
    pairs = [(point, dc.nearest(point.site)) for point in points]
    curves = [device.classic for point, device in pairs if _on_linear_curve(point, device)]
    if any(curve.y_function and curve.swing for curve in curves):
        cause = "its equation gives no positive Id/gm0 at the gate voltages of the spectra"
    elif any(curve.y_function for curve in curves):
        cause = "it needs the subthreshold swing, which the sweep does not give"
    elif all(curve.saturation for curve in curves):
        cause = "it is for the linear region, and the sweep at the spectra's bias is in saturation"
    else:
        cause = "it needs the Y-function, which the sweep does not give"
    return DataError(cause, _NOT_NEEDED)


@dataclass(frozen=True)
class _StackSteps:
    """How far each row of a stack moves each input of equation 12, in standard errors.

    Attributes
    ----------
    curves : the modes of the measured curves, as [row, mode]
    n : the ideality factor, per row
    theta10 : the mobility attenuation free of series resistance, per row
    y_function : the modes of the Y-function's fit, as [row, mode]
    """

    curves: Array
    n: Array
    theta10: Array
    y_function: Array


def _stack_steps(curve_modes: int) -> _StackSteps:
    """A first row that moves nothing, and then a row for each mode of each input."""
    mode_counts = [curve_modes, 1, 1, _Y_FUNCTION_MODES]
    total = sum(mode_counts)
    steps = _STEP * np.eye(1 + total, total, k=-1)
    curves, n, theta10, y_function = np.hsplit(steps, np.cumsum(mode_counts)[:-1])
    return _StackSteps(curves=curves, n=n.ravel(), theta10=theta10.ravel(), y_function=y_function)


def y_function_gain(points: Sequence[NoisePoint], dc: DcModel) -> TransistorGain:
    """Id/gm0 from the Y-function's parameters alone, at the points of `measured_gain`."""
    measured = measured_gain(points, dc)
    steps = _stack_steps(len(measured.gm_modes))
    stack = np.full((len(steps.curves), len(points)), np.nan)
    for row, point in enumerate(points):
        gm = measured.gm[row] + steps.curves @ measured.gm_modes[:, row]
        id_over_gm = measured.id_over_gm0[row] + steps.curves @ measured.id_over_gm0_modes[:, row]
        id_over_gm0 = _equation_12(point, dc, gm, id_over_gm, steps)
        if id_over_gm0 is not None and np.all(id_over_gm0 > 0):
            stack[:, row] = id_over_gm0
    if np.isnan(stack).all():
        raise _no_equation_12(points, dc)
    ratio, ratio_modes = _unstack(stack)
    # The modes beyond those of the curves leave gm as it was measured.
    gm_modes = np.zeros_like(ratio_modes)
    gm_modes[: len(measured.gm_modes)] = measured.gm_modes
    return TransistorGain(
        gm=measured.gm, id_over_gm0=ratio, gm_modes=gm_modes, id_over_gm0_modes=ratio_modes
    )


def _equation_12(
    point: NoisePoint, dc: DcModel, gm: Array, id_over_gm: Array, steps: _StackSteps
) -> Array | None:
    """Id/gm0 [V] at one point, as a stack. None if its device lacks an input.

    The paper's equation 12 holds above threshold, in the linear region::

        Id/gm0 = n kT/q + Yn (1 + theta10 Yn + theta2 Yn^2) / (1 - theta2 Yn^2)
        Yn = Id/sqrt(gm) sqrt((1 - theta2 x^2) / (beta Vd)),  with x = Vg - Vt - Vd/2

    Parameters
    ----------
    point, dc : the noise point, and the DC analysis of all devices
    gm, id_over_gm : the stacks of the measured gm [S] and Id/gm [V] there
    steps : how the stacks move the other inputs
    """
    device = dc.nearest(point.site)
    fit, swing = device.classic.y_function, device.classic.swing
    if not (fit and swing and _on_linear_curve(point, device)):
        return None
    n = swing.n.value + steps.n * (swing.n.stderr or 0)
    best = np.array([fit.vt.value, fit.beta.value, fit.theta1.value, fit.theta2.value])
    vt, beta, theta1, theta2 = (best + steps.y_function @ fit.modes).T
    theta10 = _theta10(dc, theta1, beta, point.site.w, steps.theta10)

    vg, vd = point.spectrum.vg, point.spectrum.vd
    overdrive = vg - vt - vd / 2
    with np.errstate(invalid="ignore", divide="ignore"):
        yn = id_over_gm * np.sqrt(gm * (1 - theta2 * overdrive**2) / (beta * vd))
        strong_inversion = yn * (1 + theta10 * yn + theta2 * yn**2) / (1 - theta2 * yn**2)
    return np.asarray(n * thermal_voltage(point.site.temperature) + strong_inversion)


def _theta10(dc: DcModel, theta1: Array, beta: Array, w: float, steps: Array) -> Array:
    """The stack of theta1 free of series resistance [1/V], by the paper's equation 14.

    That is ``theta1 = theta10 + beta Rsd``. Where Rsd was fitted over several lengths, theta10 is
    the intercept of that line. Else it follows from the device's own theta1, beta and width [m].
    """
    if dc.regression and dc.rsd_w.origin == "fitted":
        intercept = dc.regression.theta10
        return intercept.value + steps * (intercept.stderr or 0)
    rsd_w = dc.rsd_w.value + steps * (dc.rsd_w.stderr or 0)
    return theta1 - beta * rsd_w / w
