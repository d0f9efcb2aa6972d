"""The classic methods, applied together to one transfer curve."""

import math
from dataclasses import dataclass, field, replace

from trapcard.common.errors import DataError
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
from trapcard.extraction.options import FitOptions
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import LINEAR_VD, Curve


@dataclass(frozen=True)
class CurveAnalysis:
    """A method that the curve cannot support is None, and `warnings` says why.

    `saturation` is set only for a curve that lies mostly in saturation.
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
        """The threshold in saturation, else the max-gm one, or its intercept if Vd is unknown."""
        if self.saturation:
            return self.saturation.vt.value
        return (self.max_gm.vt or self.max_gm.vt_intercept).value


def _saturation(curve: Curve, smooth: SmoothCurve) -> SaturationThreshold | None:
    """The threshold in saturation, if Vd exceeds the overdrive for half of the sweep above it."""
    if not curve.held > LINEAR_VD:
        return None
    found = fit_saturation_threshold(smooth)
    return found if curve.held > (smooth.high - found.vt.value) / 2 else None


def analyse_curve(
    curve: Curve, temperature: float = 300.0, options: FitOptions | None = None
) -> CurveAnalysis:
    """Threshold, swing and, in the linear region, the Y-function of a transfer curve."""
    options = options or FitOptions()
    # Threshold and swing find their own range: `min_current` would hide the steepest part.
    scatter = curve_scatter(curve)
    smooth = smooth_curve(curve, scatter)
    max_gm, saturation = fit_max_gm(smooth, curve.held), _saturation(curve, smooth)
    intercept = (saturation.vt if saturation else max_gm.vt_intercept).value
    warnings = []
    swing, y_function = None, None
    try:
        swing = fit_swing(curve, scatter, intercept, temperature, options.swing_current)
        if swing.n.value < 0.95:
            warnings.append(
                f"the swing is steeper than {temperature:g} K allows; check the temperature"
            )
    except DataError as error:
        warnings.append(f"no swing: {error}")
    if saturation:
        warnings.append(
            f"no Y-function and no max-gm Vt: they need the linear region, and at {curve.held:g} V "
            "this sweep is in saturation. Its Vt is from sqrt(Id), and includes DIBL"
        )
        max_gm = replace(max_gm, vt=None)
        return CurveAnalysis(
            curve.held, curve.vb, max_gm, swing, None, tuple(warnings), smooth, saturation
        )
    if curve.held > LINEAR_VD:
        warnings.append(
            f"the lowest drain bias is {curve.held:g} V; "
            "the max-gm and Y-function methods assume the linear region and are biased"
        )
    if max_gm.peak_at_end:
        warnings.append("gm still rises at the end of the sweep, so the max-gm Vt may be too low")
    try:
        vt = intercept - (0.0 if math.isnan(curve.held) else min(curve.held, LINEAR_VD) / 2)
        fitted = curve_scatter(curve, options.min_current)
        y_function = fit_y_function(curve, fitted, vt, options.overdrive)
    except DataError as error:
        warnings.append(f"no Y-function: {error}")
    return CurveAnalysis(curve.held, curve.vb, max_gm, swing, y_function, tuple(warnings), smooth)
