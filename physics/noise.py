"""Flicker noise by carrier number fluctuations with correlated mobility fluctuations.

Source: Tataridou, Ghibaudo and Theodorou, IEEE Trans. Electron Devices 67(11), 2020.
"""

from trapcard.common.arrays import Array, Values
from trapcard.physics.constants import BOLTZMANN, CHARGE


def flat_band_noise(
    nt: Values, area: Values, cox: float, temperature: Values, tunnel_length: float = 1e-10
) -> Values:
    """Flat-band voltage density Svfb at 1 Hz (V^2/Hz).

    Parameters
    ----------
    nt
        Trap density in cm^-3 eV^-1, uniform in depth and energy.
    area, cox, temperature, tunnel_length
        Gate area (m^2), capacitance (F/m^2), kelvin and metres.
    """
    return CHARGE * BOLTZMANN * temperature * tunnel_length * nt * 1e6 / (area * cox**2)


def gate_noise(svfb: Values, omega: float, id_over_gm0: Array) -> Array:
    """Input-referred density Svg (equation 15), in the unit of `svfb`."""
    return svfb * (1 + omega * id_over_gm0) ** 2


def two_point_kf(f1: float, s1: float, f2: float, s2: float) -> float:
    """Kf from two densities well below a Lorentzian's corner, where ``S f = Kf + A f``.

    Source: Cretu et al., Solid-State Electronics, 2020, article 107771, Table 2.
    """
    return float(f1 * f2 * (s1 - s2) / (f2 - f1))
