"""How far single devices lie from the trend with size, which no model can predict."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, robust_sigma
from trapcard.extraction.dc.full_range import DeviceFit
from trapcard.extraction.statistics import student_t_factor
from trapcard.physics.scaling import Site, interpolate

#: Pelgrom's law for one device, which is the usual figure for a pair over the root of 2. Sigma(Vt)
#: times the root of the area is 1 mV um per nm of oxide [V], and that of ln(beta) is 1% um [m].
_MISMATCH_PER_EOT, _GAIN_MISMATCH = 1.0 / math.sqrt(2), 1e-8 / math.sqrt(2)
#: What remains in large devices: sigma of Vt [V] and of ln(beta). Both were chosen to match IHP's
#: SG13G2, whose sixteen inner lengths lie 4.4 mV rms from what the others predict.
_LARGE_DEVICE = (0.003, 0.01)
#: A row shows its own scatter if it has this many sizes, three of them inside. Chosen.
_MIN_ROW = 5
#: A row's scatter counts up to this share of the device's own distance from the trend, so that it
#: excuses a device that is off, and not an interpolation that is. Chosen: a check allows 3.3 sigma.
_SHARE_OF_OWN_OFFSET = 0.5


class SizeScatter(NamedTuple):
    """Standard deviations of the threshold `vt` [V], and of the logarithm of the `gain`."""

    vt: float
    gain: float


def size_scatter(device: DeviceFit, row: Sequence[DeviceFit], eot: float) -> SizeScatter:
    """How far by chance a device, or the mean of its dies, may lie from the trend of other sizes.

    Chance acts twice: on the device, and on the two sizes that mainly set the trend. A long row
    shows the sum of both, which counts if it is more than is usual.

    Parameters
    ----------
    row : the other sizes, which rise in one of width and length
    eot : equivalent oxide thickness [m]
    """
    site = device.site
    sides = sorted(row, key=lambda fit: abs(math.log(_area(fit.site) / _area(site))))[:2]
    of_sides = np.mean([_variance(side, eot) for side in sides], axis=0)
    vt, gain = np.sqrt(_variance(device, eot) + of_sides).tolist()
    if len(row) >= _MIN_ROW:
        vt = max(vt, _about_trend(device, row, lambda fit: fit.classic.vt))
        gain = max(gain, _about_trend(device, row, _log_gain))
    return SizeScatter(vt, gain)


def _area(site: Site) -> float:
    return site.w * site.l


def _log_gain(fit: DeviceFit) -> float:
    """ln of the peak gm per square and per volt of drain bias [A/V^2]."""
    return math.log(fit.classic.max_gm.gm_max.value / fit.classic.vd * fit.site.l / fit.site.w)


def _variance(fit: DeviceFit, eot: float) -> Array:
    """Of the mean Vt [V^2] and ln(gain) of a size's dies: as is usual, or as they show if more."""
    mismatch = np.square([_MISMATCH_PER_EOT * eot, _GAIN_MISMATCH]) / _area(fit.site)
    usual: Array = mismatch + np.square(_LARGE_DEVICE)
    if not fit.spread:
        return usual
    measured = np.array([fit.spread.vt, fit.spread.gm_max]) * student_t_factor(fit.spread.dies - 1)
    return np.asarray(np.maximum(usual, measured**2) / fit.spread.dies)


def _about_trend(
    device: DeviceFit, row: Sequence[DeviceFit], quantity: Callable[[DeviceFit], float]
) -> float:
    """Sigma of the inner sizes about the others' trend, from a median that ignores a roll-off."""

    def offset(fit: DeviceFit) -> float:
        others = {other.site: quantity(other) for other in row if other is not fit}
        return quantity(fit) - interpolate({"trend": others}).at(fit.site)["trend"]

    offsets = np.array([offset(fit) for fit in row[1:-1]])
    sigma = robust_sigma(offsets) * student_t_factor(len(offsets))
    return min(sigma, _SHARE_OF_OWN_OFFSET * abs(offset(device)))
