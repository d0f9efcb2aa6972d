"""The level and the slope of a model's error in Id, below and above a curve's threshold."""

import math

import numpy as np

from trapcard.common.arrays import Array, rms
from trapcard.measurements.scatter import CurveScatter
from trapcard.measurements.types import Curve
from trapcard.spice_tests.trend import Deviation, ErrorTrend, fit_trend

BELOW, ABOVE = "below threshold", "above threshold"
#: Threshold is where gm/Id has fallen to this share of its peak, as in the usual gm/Id method.
_THRESHOLD_EFFICIENCY = 0.5
#: The currents at which gm/Id is compared. They are a few percent apart on a curve of six decades.
_TRIAL_CURRENTS = 200
#: Drift and slow traps move neighbouring points together, so a part of a curve counts as at most
#: this many independent stretches, each known no better than one point. The value was chosen.
_STRETCHES = 12


def _threshold(curve: Curve, scatter: CurveScatter) -> float:
    """The gate voltage [V] that parts weak from strong inversion, from the measurement alone.

    gm/Id is taken over a factor e in current, so that noise does not rule it on a fine sweep.
    """
    vg, ln_id = curve.vg[scatter.usable], np.maximum.accumulate(np.log(curve.id[scatter.usable]))
    if curve.swept == "vd" or np.ptp(ln_id) <= 1:
        return -math.inf
    centres = np.linspace(ln_id[0] + 0.5, ln_id[-1] - 0.5, _TRIAL_CURRENTS)
    id_over_gm = np.interp(centres + 0.5, ln_id, vg) - np.interp(centres - 0.5, ln_id, vg)
    weak = centres[id_over_gm * _THRESHOLD_EFFICIENCY <= id_over_gm.min()]
    return float(np.interp(weak[-1], ln_id, vg))


def _trend(axis: str, voltage: Array, error: Array, sigma: Array) -> ErrorTrend:
    stretches = np.array_split(np.arange(len(error)), min(len(error), _STRETCHES))
    means = [Deviation(error[s].mean(), rms(sigma[s])) for s in stretches]
    middles = np.array([voltage[s].mean() for s in stretches])
    return fit_trend(means, {axis: middles}, random=False)


def curve_trends(curve: Curve, scatter: CurveScatter, simulated: Array) -> dict[str, ErrorTrend]:
    """The trend of the judged points `BELOW` and `ABOVE` threshold, where there are any.

    An output curve is not parted, and its one trend has an empty name.

    Parameters
    ----------
    simulated : the model's current at each usable point [A]
    """
    judged = scatter.judged
    ratio = simulated[judged[scatter.usable]] / curve.id[judged]
    # A model whose current is zero or reversed still gets a finite error, which fails it.
    error = np.log(ratio.clip(np.finfo(float).eps))
    axis = "gate bias" if curve.swept == "vg" else "drain bias"
    weak = curve.vg[judged] < _threshold(curve, scatter)
    sides = {BELOW: weak, ABOVE: ~weak} if curve.swept == "vg" else {"": ~weak}
    return {
        where: _trend(axis, curve.x[judged][part], error[part], scatter.sigma[judged][part])
        for where, part in sides.items()
        if part.any()
    }
