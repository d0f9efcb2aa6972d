"""Synthetic measurements with known parameters, for the demo and for tests.

The defaults are the FinFET of Tataridou et al. (2020), with a plausible mobility and threshold.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.measurements.types import Curve, Spectrum
from trapcard.physics.channel import Channel, drain_current, operating_point
from trapcard.physics.constants import BOLTZMANN, oxide_capacitance
from trapcard.physics.noise import flat_band_noise, gate_noise
from trapcard.physics.scaling import Site


@dataclass(frozen=True)
class Technology:
    """The truth behind a synthetic family of devices, in the card's units."""

    eot: float = 1.2e-9
    mobility: float = 0.02
    vt: float = 0.35
    n: float = 1.13
    theta10: float = 0.497
    theta2: float = 0.2
    rsd_w: float = 203e-6
    nt: float = 3.36e16
    omega: float = 5.29
    gamma: float = 1.0

    def channel(self, site: Site) -> Channel:
        """The channel of one device."""
        beta = self.mobility * oxide_capacitance(self.eot) * site.w / site.l
        return Channel(self.vt, self.n, beta, self.theta10, self.theta2)

    def curve(
        self,
        site: Site,
        vg: Array,
        vd: float,
        rng: np.random.Generator,
        noise: float = 1e-3,
        floor: float = 1e-13,
    ) -> Curve:
        """A transfer curve with relative `noise` and an additive `floor` (A)."""
        rsd = self.rsd_w / site.w
        current = drain_current(self.channel(site), vg, vd, 0.0, rsd, site.temperature)
        current = current * rng.normal(1, noise, len(vg)) + rng.normal(0, floor, len(vg))
        return Curve("vg", vg, np.full(len(vg), vd), 0.0, current)

    def density(self, site: Site, vg: float, vd: float, f: Array) -> Array:
        """The exact drain-current density (A^2/Hz): flicker noise and thermal noise."""
        rsd, kelvin = self.rsd_w / site.w, site.temperature
        point = operating_point(self.channel(site), np.array([vg]), vd, 0.0, rsd, kelvin)
        svfb = flat_band_noise(self.nt, site.w * site.l, oxide_capacitance(self.eot), kelvin)
        flicker = gate_noise(svfb, self.omega, point.id / point.gm0) * point.gm**2
        share = point.gm / point.gm0
        conductance = point.noise_conductance * share**2 + (1 - share) ** 2 / max(rsd, 1e-9)
        density: Array = flicker / f**self.gamma + 4 * BOLTZMANN * kelvin * conductance
        return density

    def spectrum(
        self,
        site: Site,
        vg: float,
        vd: float,
        f: Array,
        rng: np.random.Generator,
        averages: int = 50,
    ) -> Spectrum:
        """A spectrum with the scatter of `averages` averaged periodograms."""
        scatter = rng.gamma(averages, 1 / averages, len(f))
        return Spectrum("sid", f, self.density(site, vg, vd, f) * scatter, vg, vd)
