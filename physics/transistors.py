"""The transistors of one card or fit, at any size and bias."""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Values
from trapcard.physics.channel import OperatingPoint, gate_voltage, operating_point
from trapcard.physics.scaling import ChannelGrid, Site


@dataclass(frozen=True)
class Transistors:
    """Channel parameters by size, and the series resistance times width (ohm m)."""

    grid: ChannelGrid
    rsd_w: float

    def at(self, site: Site, vg: Values, vd: Values, vb: Values = 0.0) -> OperatingPoint:
        """The state at each bias, with n-type signs and the source at ground."""
        channel, rsd = self.grid.channel(site), self.rsd_w / site.w
        return operating_point(channel, np.atleast_1d(vg), vd, vb, rsd, site.temperature)

    def gate_voltage(self, site: Site, current: float, vd: float, vb: float = 0.0) -> float:
        """The gate voltage that gives a drain current (A); NaN if none does."""
        channel, rsd = self.grid.channel(site), self.rsd_w / site.w
        return gate_voltage(channel, current, vd, vb, rsd, site.temperature)
