"""From drain current to the gate voltage that would give it, so that steps read as eta."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError
from trapcard.extraction.dc.smoothing import smooth_curve
from trapcard.measurements.scatter import curve_scatter
from trapcard.measurements.types import Curve


def _extended(x: Array, xs: Array, ys: Array) -> Array:
    """Linear interpolation that goes on straight beyond both ends."""
    y = np.interp(x, xs, ys)
    if x.min() < xs[0] or x.max() > xs[-1]:
        slopes = np.diff(ys)[[0, -1]] / np.diff(xs)[[0, -1]]
        y += np.minimum(x - xs[0], 0) * slopes[0] + np.maximum(x - xs[-1], 0) * slopes[1]
    return y


@dataclass(frozen=True)
class Transfer:
    """A rising curve of Id against Vg. A mere slope gives no `absolute` voltages."""

    vg: Array
    id: Array
    absolute: bool = True

    @classmethod
    def from_gm(cls, gm: float) -> Self:
        """A constant transconductance."""
        return cls(np.array([0.0, 1e6]), np.array([0.0, 1e6 * abs(gm)]), absolute=False)

    @classmethod
    def from_points(cls, vg: Array, current: Array) -> Self:
        """The points that rise above all before them."""
        rising = current > np.maximum.accumulate(np.append(-np.inf, current[:-1]))
        if rising.sum() < 2:
            raise DataError("the transfer curve does not rise", "Give another, or a gm.")
        return cls(vg[rising], current[rising])

    @classmethod
    def from_curve(cls, curve: Curve) -> Self:
        """A measured curve, smoothed if it has enough points."""
        try:
            smooth = smooth_curve(curve, curve_scatter(curve))
        except DataError:
            return cls.from_points(curve.vg, curve.id)
        vg = np.linspace(smooth.low, smooth.high, 2001)
        return cls.from_points(vg, smooth.at(vg)[0])

    def voltage(self, current: Array) -> Array:
        """The gate voltage at which the fresh device has this current."""
        return _extended(current, self.id, self.vg)

    def current(self, voltage: Array) -> Array:
        """The inverse of `voltage`."""
        return _extended(voltage, self.vg, self.id)

    def covers(self, current: float) -> bool:
        """Whether a current lies on the curve."""
        return not self.absolute or bool(self.id[0] <= current <= self.id[-1])
