"""The bias dependence of flicker noise under each mechanism. None needs a threshold voltage.

Equation numbers are those of Cretu et al., "Improved physics-based analysis to discriminate the
flicker noise origin at very low temperature and drain voltage polarization", Solid-State
Electronics, 2020, article 107771. templates/spice/noise.j2 holds the same laws.
"""

from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Values
from trapcard.physics.constants import CHARGE, thermal_voltage

#: Below this temperature (K) Coulomb scattering sets the mobility, and the numbered laws hold.
CRYOGENIC = 40.0
#: How sharply one mechanism gives way to the other, as a power of the drain bias.
SWITCH_POWER = 16.0

#: ``integrated`` is the classic law, integrated along the channel as in `noise.channel_profile`.
TrapLaw: TypeAlias = Literal["none", "classic", "integrated", "eq1", "eq15"]
MobilityLaw: TypeAlias = Literal["none", "hooge", "eq2", "eq13", "eq14"]


def coupling_term(law: TrapLaw, current: Array, vd: Array, temperature: Values) -> Array:
    """What the coupling multiplies in ``Sid = Svfb (gm + coupling * term)^2``.

    The paper's (1) has its square in the wrong place, and (15) names its prefactor Svgs.
    """
    if law == "eq15":
        return np.asarray(current**1.5 / np.sqrt(np.tanh(vd / (2 * thermal_voltage(temperature)))))
    return current**1.5 if law == "eq1" else current


def coulomb_noise(law: MobilityLaw, current: Array, vd: Array, temperature: Values) -> Array:
    """Sid at 1 Hz over its constant, by (2), (13) or (14)."""
    if law == "eq14":
        return np.asarray(current**1.5 * np.sqrt(np.tanh(vd / (2 * thermal_voltage(temperature)))))
    return np.asarray(current**1.5 * (charge_correction(vd, temperature) if law == "eq13" else 1.0))


def charge_correction(vd: Values, temperature: Values) -> Array:
    """The source's charge over the channel's mean, by (5). It is the factor of (13) and (16)."""
    return np.asarray(2 / (1 + np.exp(-vd / thermal_voltage(temperature))))


def coulomb_mobility(charge: Values, mu_m: float, q_m: float) -> Values:
    """Equation (8): it peaks at `mu_m` for the inversion charge `q_m` (C/m^2)."""
    return 2 * mu_m * charge * q_m / (charge**2 + q_m**2)


def hooge_from_eq14(
    constant: float, w: float, l: float, mu_over_q: float, temperature: float
) -> float:
    """The Hooge parameter behind the constant of (14), given mu_m / Q_m."""
    return float(
        constant * w * l / (2 * CHARGE * np.sqrt(w / l * mu_over_q * thermal_voltage(temperature)))
    )


def trap_share(vd: Array, crossover: Values) -> Array:
    """The weight of number fluctuations, where they replace mobility fluctuations as Vd rises."""
    return np.asarray(1 / (1 + (crossover / vd) ** SWITCH_POWER))
