"""Flicker noise by carrier number fluctuations with correlated mobility ones, and thermal noise.

The law of a uniform channel is that of Tataridou, Ghibaudo and Theodorou, IEEE Trans. Electron
Devices 67(11), 2020. docs/methods-noise.md derives its integral along the channel.

The noise templates hold the same equations, under the names that docs/glossary.md lists.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Values
from trapcard.physics.channel import Channel, OperatingPoint, coulomb_loss
from trapcard.physics.constants import BOLTZMANN, CHARGE

#: Turns a density per cm^3 into one per m^3.
_CM3_PER_M3 = 1e6
#: Far below any real current [A] or charge [V]. It avoids 0/0 in a device that is off.
_TINY = 1e-30
#: The least tilt. It avoids 0/0 in ``atanh(tilt) / tilt``, and adds only 3e-9 to that ratio.
_LEAST_TILT = 1e-4


@dataclass(frozen=True)
class PinchOff:
    """Fixed numbers of the noise law in saturation.

    They are empirical: those that left the least error over 13 devices of ngspice's BSIM4.

    Attributes
    ----------
    velocity : of carriers in saturation, which sets the least charge at the drain [m/s]
    depletion_power : what full velocity saturation adds to the power of qd/qs, so that the drain's
        end empties sooner
    v_round : rounding of the onset of the pinched-off region [V]
    v_growth : the region's length grows as ``ln(1 + (Vds - Vdsat) / v_growth)`` [V]
    per_eot : `pinch_length` over the oxide thickness, unless it is measured
    q_weak : the charge at which `nt_weak` has half its effect, over n kT/q
    """

    velocity: float = 1.2e5
    depletion_power: float = 7.0
    v_round: float = 0.12
    v_growth: float = 0.16
    per_eot: float = 17.0
    q_weak: float = 3.4


PINCH_OFF = PinchOff()


def flat_band_noise(
    nt: Values, area: Values, cox: float, temperature: Values, tunnel_length: float = 1e-10
) -> Values:
    """Flat-band voltage noise Svfb of oxide traps at 1 Hz [V^2/Hz].

    It is ``q^2 kT lambda Nt / (W L Cox^2)`` with kT in eV, as in the introduction of Tataridou et
    al. Traps are taken to be uniform in depth and energy (McWhorter).

    Parameters
    ----------
    nt : trap density [cm^-3 eV^-1]
    area : gate area [m^2]
    cox : oxide capacitance [F/m^2]
    temperature : [K]
    tunnel_length : lambda, the depth over which tunnelling falls by a factor e [m]
    """
    return CHARGE * BOLTZMANN * temperature * tunnel_length * nt * _CM3_PER_M3 / (area * cox**2)


@dataclass(frozen=True)
class Profile:
    """How unevenly the traps along a channel act on its current. The default is evenly.

    Attributes
    ----------
    variance : of the current's relative response to a local flat-band shift [1/V^2]
    pinch_off : what the pinched-off region adds to that, per metre of `pinch_length` [1/(V^2 m)]
    weak : 1 in weak inversion, falling to 0 in strong inversion
    """

    variance: Values = 0.0
    pinch_off: Values = 0.0
    weak: Values = 0.0


def channel_profile(p: Channel, point: OperatingPoint, w: float, l: float, cox: float) -> Profile:
    """Integrate the response to a trap, ``1 / (q + n phi)``, from source to drain.

    These are the terms V, P and u of docs/methods-noise.md. Traps are taken to be independent. The
    variance is exact for a long channel; the other two terms are empirical.

    Parameters
    ----------
    point : the state at a positive drain bias
    w, l : gate width and length [m]
    cox : oxide capacitance [F/m^2]
    """
    ends, slope = point.ends, point.ends.slope
    # Near threshold, the Coulomb term stands for charge that does not conduct.
    q_source = ends.qs / (1 + coulomb_loss(p, ends.qs))
    # The drain's end keeps the charge that it takes to carry the current at the limiting velocity.
    limiting_current = w * cox * PINCH_OFF.velocity * q_source
    floor_ratio = point.id / np.hypot(point.id, limiting_current + _TINY)
    q_drain = q_source * _drain_over_source(point, floor_ratio)

    q_mid = (q_source + q_drain) / 2 + slope
    tilt = np.hypot((q_source - q_drain) / (2 * q_mid), _LEAST_TILT)
    vdsat = q_source * (1 - floor_ratio) / ends.n + 2 * ends.phi
    pinch_growth = _pinch_growth(point.inner_vd, vdsat)
    weak = 1 / (1 + (q_source / (PINCH_OFF.q_weak * slope)) ** 2)
    return Profile(
        variance=(np.arctanh(tilt) / tilt - 1) / q_mid**2,
        pinch_off=pinch_growth / l * (1 / (q_drain + slope) - 1 / (q_source + slope)) ** 2,
        weak=weak,
    )


def _drain_over_source(point: OperatingPoint, floor_ratio: Array) -> Array:
    """The ratio of the conducting charges: the DC model's, falling sooner, to `floor_ratio`."""
    end_ratio = point.ends.qd / (point.ends.qs + _TINY)
    # Velocity saturation is kept out of the linear region, where it would bias Nt.
    onset = point.inner_vd**2 / (point.inner_vd**2 + PINCH_OFF.v_round**2)
    end_power = 1 + PINCH_OFF.depletion_power * floor_ratio * onset
    remaining = end_ratio**end_power
    return np.sqrt(remaining**2 + floor_ratio**2 * (1 - remaining**2))


def _pinch_growth(vd: Array, vdsat: Array) -> Array:
    """The length of the pinched-off region over `pinch_length`. Both voltages are in V."""
    knee = np.hypot(vd - vdsat, PINCH_OFF.v_round) - np.hypot(vdsat, PINCH_OFF.v_round)
    beyond_vdsat = (vd + knee) / 2  # a rounded max(vd - vdsat, 0), which is exactly 0 at vd = 0
    return np.asarray(np.log1p(beyond_vdsat / PINCH_OFF.v_growth))


def gate_noise(
    svfb: Values,
    omega: Values,
    id_over_gm0: Array,
    profile: Profile | None = None,
    pinch_length: float = 0.0,
    nt_weak: float = 1.0,
) -> Array:
    """Input-referred flicker noise Svg, in the unit of `svfb`.

    Without a `profile` it is ``Svfb (1 + omega Id/gm0)^2``. That is (15) of Tataridou et al., and
    holds in the linear region. A profile adds the variance of the traps' effect along the channel.

    Parameters
    ----------
    svfb : flat-band voltage noise [V^2/Hz]
    omega : correlated mobility factor [1/V]
    id_over_gm0 : Id/gm, free of series resistance [V]
    pinch_length : length scale of the pinched-off region [m]
    nt_weak : the trap density that acts in weak inversion, over Nt
    """
    profile = profile or Profile()
    response_variance = profile.variance + pinch_length * profile.pinch_off
    bias_factor = (1 + omega * id_over_gm0) ** 2 + id_over_gm0**2 * response_variance
    return np.asarray(svfb * nt_weak**profile.weak * bias_factor)


def thermal_noise(
    point: OperatingPoint, temperature: Values, excess: Values = 1.0, rg: float = 0.0
) -> Array:
    """White noise of the drain current [A^2/Hz]: that of the channel, of Rsd and of the gate.

    Each is 4kT times a conductance (Johnson-Nyquist noise), and they are independent. The excess
    fades with the drain bias, so that Nyquist's law holds at 0 V.

    Parameters
    ----------
    temperature : [K]
    excess : the channel's noise in saturation, over that of an ideal long channel
    rg : gate resistance [ohm]
    """
    channel = point.noise_conductance * (1 + (excess - 1) * point.ends.saturation)
    conductance = channel + point.resistor_conductance + rg * point.gm0**2
    return np.asarray(4 * BOLTZMANN * temperature * conductance * (point.gm / point.gm0) ** 2)


def two_point_kf(f1: float, s1: float, f2: float, s2: float) -> float:
    """Kf, the flicker density at 1 Hz, from two points of a spectrum that also has a Lorentzian.

    Both must lie well below its corner, and gamma must be 1, so that ``S f = Kf + A f``. Source:
    Cretu et al., Solid-State Electronics, 2020, article 107771, Table 2.

    Parameters
    ----------
    f1, f2 : frequencies [Hz]
    s1, s2 : the densities there [V^2/Hz or A^2/Hz]
    """
    return float(f1 * f2 * (s1 - s2) / (f2 - f1))
