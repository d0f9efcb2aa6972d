"""Flicker noise by carrier number fluctuations with correlated mobility ones, and thermal noise.

The law of a uniform channel is that of Tataridou, Ghibaudo and Theodorou, IEEE Trans. Electron
Devices 67(11), 2020. docs/methods-noise.md derives its integral along the channel.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Values
from trapcard.physics.channel import Channel, OperatingPoint, coulomb_loss
from trapcard.physics.constants import BOLTZMANN, CHARGE


@dataclass(frozen=True)
class PinchOff:
    """Fixed numbers of the noise law in saturation. They were chosen on ngspice's BSIM4."""

    velocity: float = 1.2e5  # of carriers in saturation (m/s), which sets the least charge
    hastening: float = 7.0  # how much sooner velocity saturation drains the channel's end
    v_round: float = 0.12  # rounding of the region's onset (V)
    v_growth: float = 0.16  # its length grows as ln(1 + (Vds - Vdsat) / this) (V)
    per_eot: float = 17.0  # `pinch_length` over the oxide thickness, unless it is measured
    q_weak: float = 3.4  # the charge, in n kT/q, at which `nt_weak` has half its effect


PINCH_OFF = PinchOff()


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


@dataclass(frozen=True)
class Profile:
    """How unevenly the traps along a channel act on its current. The default is evenly.

    Attributes
    ----------
    variance
        Of the current's relative response to a local flat-band shift (1/V^2).
    pinch_off
        What the pinched-off region adds to that, per metre of `pinch_length` (1/(V^2 m)).
    weak
        1 in weak inversion, falling to 0 in strong inversion.
    """

    variance: Values = 0.0
    pinch_off: Values = 0.0
    weak: Values = 0.0


def channel_profile(p: Channel, point: OperatingPoint, w: float, l: float, cox: float) -> Profile:
    """Integrate the response ``1 / (q + n phi)`` from source to drain, at a positive drain bias.

    `w` and `l` are in metres, and `cox` in F/m^2.
    """
    ends, slope = point.ends, point.ends.n * point.ends.phi
    # Near threshold, the Coulomb term stands for charge that does not conduct.
    qs = ends.qs / (1 + coulomb_loss(p, ends.qs))
    # The drain's end keeps the charge that it takes to carry the current at the limiting velocity.
    kept = point.id / np.hypot(point.id, w * cox * PINCH_OFF.velocity * qs + 1e-30)
    onset = point.inner_vd**2 / (point.inner_vd**2 + PINCH_OFF.v_round**2)
    left = (ends.qd / (ends.qs + 1e-30)) ** (1 + PINCH_OFF.hastening * kept * onset)
    qd = qs * np.sqrt(left**2 + kept**2 * (1 - left**2))

    span = (qs + qd) / 2 + slope
    tilt = np.hypot((qs - qd) / (2 * span), 1e-4)
    vdsat = qs * (1 - kept) / ends.n + 2 * ends.phi
    knee = np.hypot(point.inner_vd - vdsat, PINCH_OFF.v_round) - np.hypot(vdsat, PINCH_OFF.v_round)
    pinched = np.log1p((point.inner_vd + knee) / 2 / PINCH_OFF.v_growth) / l
    return Profile(
        variance=(np.arctanh(tilt) / tilt - 1) / span**2,
        pinch_off=pinched * (1 / (qd + slope) - 1 / (qs + slope)) ** 2,
        weak=1 / (1 + (qs / (PINCH_OFF.q_weak * slope)) ** 2),
    )


def gate_noise(
    svfb: Values,
    omega: Values,
    id_over_gm0: Array,
    profile: Profile | None = None,
    pinch_length: float = 0.0,
    nt_weak: float = 1.0,
) -> Array:
    """Input-referred flicker noise Svg, in the unit of `svfb`.

    Without a `profile` it is the paper's equation 15, which holds in the linear region.

    Parameters
    ----------
    omega, id_over_gm0
        The correlated mobility factor (1/V), and Id/gm free of series resistance (V).
    pinch_length, nt_weak
        The length scale of the pinched-off region (m), and Nt in weak inversion over Nt.
    """
    profile = profile or Profile()
    uneven = profile.variance + pinch_length * profile.pinch_off
    shape = (1 + omega * id_over_gm0) ** 2 + id_over_gm0**2 * uneven
    return np.asarray(svfb * nt_weak**profile.weak * shape)


def thermal_noise(
    point: OperatingPoint, temperature: Values, excess: Values = 1.0, rg: float = 0.0
) -> Array:
    """White noise of the drain current (A^2/Hz): of the channel, Rsd and the gate's `rg` ohms.

    The channel's is `excess` times that of an ideal long one in saturation, and Nyquist's at 0 V.
    """
    channel = point.noise_conductance * (1 + (excess - 1) * point.ends.saturation)
    inner = channel + point.resistor_conductance + rg * point.gm0**2
    return np.asarray(4 * BOLTZMANN * temperature * inner * (point.gm / point.gm0) ** 2)


def two_point_kf(f1: float, s1: float, f2: float, s2: float) -> float:
    """Kf from two densities well below a Lorentzian's corner, where ``S f = Kf + A f``.

    Source: Cretu et al., Solid-State Electronics, 2020, article 107771, Table 2.
    """
    return float(f1 * f2 * (s1 - s2) / (f2 - f1))
