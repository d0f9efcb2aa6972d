"""The measured points that the channel model is fitted to, and how closely it must follow each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Curve
from trapcard.physics.scaling import Site

#: The model may be this many times further off on other curves than on the linear one, from which
#: Rsd and the mobility come. The value was chosen.
_TOLERANCE_OFF_LINEAR = 6.0
#: The same, for currents below the range in which the round trip judges the model. Also chosen.
_TOLERANCE_BELOW_JUDGED = 6.0
#: Far below the judged range, leakage paths that the model lacks take over. The share of a curve's
#: highest current at which to stop was chosen.
_MIN_CURRENT_SHARE = 1e-7
#: A finer sweep is thinned to this many points, which limits the time of a fit. Chosen.
_MAX_CURVE_POINTS = 300
#: Rsd may take up this share of the smallest Vd/Id, so that the channel keeps some drain bias. The
#: margin was chosen.
_MAX_RSD_SHARE = 0.98


@dataclass(frozen=True)
class IvPoints:
    """Drain currents at any biases, with one entry per point in each array.

    Attributes
    ----------
    vg, vd, vb : gate, drain and body voltage [V]
    id : drain current [A]
    sigma : relative standard deviation of the current's noise
    tolerance : the multiple of the model's error that the point is allowed
    linear : whether the point lies on its device's curve with the lowest drain bias
    judged : whether its current lies in the range in which the round trip judges the model
    """

    vg: Array
    vd: Array
    vb: Array
    id: Array
    sigma: Array
    tolerance: Array
    linear: Mask
    judged: Mask

    def __len__(self) -> int:
        return len(self.id)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """All points of `parts`, in order."""
        columns = {
            column.name: np.concatenate([getattr(part, column.name) for part in parts])
            for column in fields(cls)
        }
        return cls(**columns)


@dataclass(frozen=True)
class DevicePoints:
    """The points of the device at one size and temperature."""

    site: Site
    points: IvPoints

    @property
    def max_rsd_w(self) -> float:
        """The upper limit of Rsd W [ohm m]: Rsd cannot exceed the smallest resistance measured."""
        smallest_resistance = float(np.min(self.points.vd / self.points.id))
        return _MAX_RSD_SHARE * smallest_resistance * self.site.w


def select_points(
    site: Site, linear: Curve, others: Sequence[Curve], min_current: float | None
) -> DevicePoints:
    """Gather the points of a device's curves that lie above their floor, or `min_current` [A]."""
    parts = [
        _curve_points(curve, min_current, is_linear=curve is linear) for curve in (linear, *others)
    ]
    return DevicePoints(site, IvPoints.concatenate(parts))


def _curve_points(curve: Curve, min_current: float | None, *, is_linear: bool) -> IvPoints:
    scatter = curve_scatter(curve, min_current)
    above_leakage = scatter.judged | (curve.id > _MIN_CURRENT_SHARE * curve.id.max())
    rows = np.flatnonzero(scatter.usable & above_leakage)
    stride = len(rows) // _MAX_CURVE_POINTS + 1
    rows = rows[::stride]

    tolerance = np.where(scatter.judged[rows], 1.0, _TOLERANCE_BELOW_JUDGED)
    if not is_linear:
        tolerance *= _TOLERANCE_OFF_LINEAR
    return IvPoints(
        vg=curve.vg[rows],
        vd=curve.vd[rows],
        vb=np.full(len(rows), curve.vb, dtype=float),
        id=curve.id[rows],
        sigma=scatter.sigma[rows],
        tolerance=tolerance,
        linear=np.full(len(rows), is_linear),
        judged=scatter.judged[rows],
    )
