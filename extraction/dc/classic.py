"""The classic methods, applied together to one transfer curve."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.smoothing import SmoothCurve, smooth_curve
from trapcard.extraction.dc.threshold import (
    MaxGm,
    SaturationThreshold,
    Swing,
    fit_max_gm,
    fit_saturation_threshold,
    fit_swing,
)
from trapcard.extraction.dc.y_function import YFunction, fit_y_function
from trapcard.extraction.options import FitOptions, Window
from trapcard.measurements.scatter import CurveScatter, curve_scatter
from trapcard.measurements.types import Curve
from trapcard.physics.constants import LINEAR_VD

#: An ideality factor cannot be below 1. The margin for errors of measurement was chosen.
_MIN_CREDIBLE_N = 0.95


@dataclass(frozen=True)
class CurveAnalysis:
    """The classic methods' results. One that the curve cannot support is None.

    Attributes
    ----------
    vd, vb : drain and body bias [V]; `vd` is NaN if it is unknown
    max_gm : the threshold by linear extrapolation, and the peak of gm
    swing : the subthreshold swing
    y_function : the parameters of strong inversion
    warnings : why a result is missing, or may be biased
    smooth : the smoothed curve, which gives gm
    saturation : the threshold from sqrt(Id), only for a curve that lies mostly in saturation
    """

    vd: float
    vb: float
    max_gm: MaxGm
    swing: Swing | None
    y_function: YFunction | None
    warnings: tuple[str, ...]
    smooth: SmoothCurve = field(repr=False)
    saturation: SaturationThreshold | None = None

    @property
    def vt(self) -> float:
        """The threshold [V] in saturation, else by max-gm, or its intercept if Vd is unknown."""
        if self.saturation:
            return self.saturation.vt.value
        return (self.max_gm.vt or self.max_gm.vt_intercept).value


def analyse_curve(
    curve: Curve, temperature: float = 300.0, options: FitOptions | None = None
) -> CurveAnalysis:
    """Threshold, swing and, in the linear region, the Y-function of a transfer curve.

    Parameters
    ----------
    curve : Id against Vg, with n-type signs
    temperature : [K], which only the ideality factor depends on
    options : overrides for the fit windows

    Raises
    ------
    DataError : if the device does not turn on
    """
    options = options or FitOptions()
    # Threshold and swing find their own range: `min_current` would hide the steepest part.
    scatter = curve_scatter(curve)
    smooth = smooth_curve(curve, scatter)
    max_gm, saturation = fit_max_gm(smooth, curve.held), _saturation_threshold(curve, smooth)
    intercept = (saturation.vt if saturation else max_gm.vt_intercept).value
    swing, swing_warnings = _try_swing(
        curve, scatter, vt=intercept, temperature=temperature, window=options.swing_current
    )
    if saturation:
        max_gm, y_function, warnings = replace(max_gm, vt=None), None, [_saturation_warning(curve)]
    else:
        y_function, y_warnings = _try_y_function(curve, intercept, options)
        warnings = _bias_warnings(curve, max_gm) + y_warnings
    analysis = CurveAnalysis(
        vd=curve.held,
        vb=curve.vb,
        max_gm=max_gm,
        swing=swing,
        y_function=y_function,
        warnings=(*swing_warnings, *warnings),
        smooth=smooth,
        saturation=saturation,
    )
    return _covering_both_ways(analysis, curve.half_gap) if curve.half_gap else analysis


def with_half_gap(threshold: Estimate, half_gap: float) -> Estimate:
    """The mean threshold of a dual sweep, whose error reaches that of either way."""
    return replace(threshold, stderr=math.hypot(threshold.stderr or 0.0, half_gap))


def _covering_both_ways(analysis: CurveAnalysis, half_gap: float) -> CurveAnalysis:
    widened = partial(with_half_gap, half_gap=half_gap)
    peak, y, saturation = analysis.max_gm, analysis.y_function, analysis.saturation
    return replace(
        analysis,
        max_gm=replace(
            peak, vt_intercept=widened(peak.vt_intercept), vt=peak.vt and widened(peak.vt)
        ),
        y_function=y and replace(y, vt=widened(y.vt)),
        saturation=saturation and replace(saturation, vt=widened(saturation.vt)),
    )


def _saturation_threshold(curve: Curve, smooth: SmoothCurve) -> SaturationThreshold | None:
    """The threshold in saturation, if Vd exceeds the overdrive for half of the sweep above it."""
    if math.isnan(curve.held) or curve.held <= LINEAR_VD:
        return None
    threshold = fit_saturation_threshold(smooth)
    highest_overdrive = smooth.high - threshold.vt.value
    return threshold if curve.held > highest_overdrive / 2 else None


def _try_swing(
    curve: Curve, scatter: CurveScatter, vt: float, temperature: float, window: Window | None
) -> tuple[Swing | None, list[str]]:
    try:
        swing = fit_swing(curve, scatter, vt=vt, temperature=temperature, window=window)
    except DataError as error:
        return None, [f"no swing: {error}"]
    if swing.n.value < _MIN_CREDIBLE_N:
        return swing, [f"the swing is steeper than {temperature:g} K allows; check the temperature"]
    return swing, []


def _try_y_function(
    curve: Curve, intercept: float, options: FitOptions
) -> tuple[YFunction | None, list[str]]:
    half_vd = 0.0 if math.isnan(curve.held) else min(curve.held, LINEAR_VD) / 2
    scatter = curve_scatter(curve, options.min_current)
    try:
        return fit_y_function(curve, scatter, vt=intercept - half_vd, window=options.overdrive), []
    except DataError as error:
        return None, [f"no Y-function: {error}"]


def _saturation_warning(curve: Curve) -> str:
    return (
        f"no Y-function and no max-gm Vt: they need the linear region, and at {curve.held:g} V "
        "this sweep is in saturation. Its Vt is from sqrt(Id), and includes DIBL"
    )


def _bias_warnings(curve: Curve, max_gm: MaxGm) -> list[str]:
    """Why the methods of the linear region may be off."""
    warnings = []
    if curve.held > LINEAR_VD:
        warnings.append(
            f"the lowest drain bias is {curve.held:g} V; "
            "the max-gm and Y-function methods assume the linear region and are biased"
        )
    if max_gm.peak_at_end:
        warnings.append("gm still rises at the end of the sweep, so the max-gm Vt may be too low")
    return warnings
