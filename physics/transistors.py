"""The transistors of one card or fit, at any size and bias."""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Values
from trapcard.physics.channel import OperatingPoint, gate_voltage, operating_point
from trapcard.physics.scaling import ChannelGrid, Site


@dataclass(frozen=True)
class Transistors:
    """The DC model of a technology.

    Attributes
    ----------
    grid : the channel's parameters by size and temperature
    rsd_w : source plus drain resistance, times width [ohm m]
    """

    grid: ChannelGrid
    rsd_w: float

    def at(self, site: Site, vg: Values, vd: Values, vb: Values = 0.0) -> OperatingPoint:
        """The state at each bias [V], with n-type signs and the source at ground."""
        channel, rsd = self.grid.channel(site), self.rsd_w / site.w
        return operating_point(channel, np.atleast_1d(vg), vd, vb, rsd, site.temperature)

    def gate_voltage(self, site: Site, current: float, vd: float, vb: float = 0.0) -> float:
        """The gate voltage [V] that gives a drain current [A] at `vd` and `vb` [V]; else NaN."""
        channel, rsd = self.grid.channel(site), self.rsd_w / site.w
        return gate_voltage(channel, current, vd, vb, rsd, site.temperature)
