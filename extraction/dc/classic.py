"""The classic methods, applied together to one transfer curve."""

import math
from dataclasses import dataclass, field

from trapcard.common.errors import DataError
from trapcard.extraction.dc.smoothing import SmoothCurve, smooth_curve
from trapcard.extraction.dc.threshold import MaxGm, Swing, fit_max_gm, fit_swing
from trapcard.extraction.dc.y_function import YFunction, fit_y_function
from trapcard.extraction.options import FitOptions
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import LINEAR_VD, Curve


@dataclass(frozen=True)
class CurveAnalysis:
    """A method that the curve cannot support is None, and `warnings` says why."""

    vd: float
    vb: float
    max_gm: MaxGm
    swing: Swing | None
    y_function: YFunction | None
    warnings: tuple[str, ...]
    smooth: SmoothCurve = field(repr=False)

    @property
    def vt(self) -> float:
        """The max-gm threshold, or its intercept if Vd is unknown."""
        return (self.max_gm.vt or self.max_gm.vt_intercept).value


def analyse_curve(
    curve: Curve, temperature: float = 300.0, options: FitOptions | None = None
) -> CurveAnalysis:
    """Max-gm threshold, swing and Y-function of a linear-region transfer curve."""
    options = options or FitOptions()
    scatter = curve_scatter(curve, options.min_current)
    smooth = smooth_curve(curve, scatter)
    max_gm = fit_max_gm(smooth, curve.held)
    intercept = max_gm.vt_intercept.value
    warnings = []
    if curve.held > LINEAR_VD:
        warnings.append(
            f"the lowest drain bias is {curve.held:g} V; "
            "the max-gm and Y-function methods assume the linear region and are biased"
        )
    if max_gm.peak_at_end:
        warnings.append("gm still rises at the end of the sweep, so the max-gm Vt may be too low")
    swing, y_function = None, None
    try:
        swing = fit_swing(curve, scatter, intercept, temperature, options.swing_current)
        if swing.n.value < 0.95:
            warnings.append(
                f"the swing is steeper than {temperature:g} K allows; check the temperature"
            )
    except DataError as error:
        warnings.append(f"no swing: {error}")
    try:
        vt = intercept - (0.0 if math.isnan(curve.held) else min(curve.held, LINEAR_VD) / 2)
        y_function = fit_y_function(curve, scatter, vt, options.overdrive)
    except DataError as error:
        warnings.append(f"no Y-function: {error}")
    return CurveAnalysis(curve.held, curve.vb, max_gm, swing, y_function, tuple(warnings), smooth)
