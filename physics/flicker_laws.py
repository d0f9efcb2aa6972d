"""The bias dependence of flicker noise under each mechanism. None needs a threshold voltage.

Equation numbers are those of Cretu et al., "Improved physics-based analysis to discriminate the
flicker noise origin at very low temperature and drain voltage polarization", Solid-State
Electronics, 2020, article 107771. Its laws assume weak to moderate inversion, and a mobility that
Coulomb scattering makes proportional to the charge. (14) and (15) also neglect drift, so they hold
at a very low drain bias. Currents and voltages are magnitudes.

Both noise.j2 templates hold the same laws, under the names that docs/glossary.md lists.
"""

from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array, Values
from trapcard.physics.constants import CHARGE, thermal_voltage

#: Below this temperature [K] Coulomb scattering sets the mobility, and the numbered laws hold. It
#: is the limit that the paper gives for (8).
CRYOGENIC = 40.0
#: How sharply one mechanism gives way to the other, as a power of the drain bias. The value was
#: chosen: it takes `trap_share` from 10% to 90% within a factor of 1.3 in Vd.
SWITCH_POWER = 16.0

#: ``integrated`` is the classic law, integrated along the channel as in `noise.channel_profile`.
TrapLaw: TypeAlias = Literal["none", "classic", "integrated", "eq1", "eq15"]
MobilityLaw: TypeAlias = Literal["none", "hooge", "eq2", "eq13", "eq14"]

#: The card's parameters that each trap law needs beyond Nt and omega.
TRAP_PARAMETERS: dict[TrapLaw, list[str]] = {
    "none": [],
    "classic": [],
    "integrated": ["pinch_length"],
    "eq1": ["coupling"],
    "eq15": ["coupling"],
}
#: The card's name for the constant of each mobility law.
MOBILITY_CONSTANTS: dict[MobilityLaw, str] = {
    "hooge": "alpha_h",
    "eq2": "k_coulomb",
    "eq13": "k_coulomb",
    "eq14": "k_coulomb",
}
#: The laws for below `CRYOGENIC`. A card with one is checked against the measured gm, and to a
#: wider tolerance.
COLD_LAWS = frozenset({"eq1", "eq15", "eq2", "eq13", "eq14"})


def thermal_tanh(vd: Array, temperature: Values) -> Array:
    """``tanh(q Vd / 2kT)``, the ratio of exponentials in (14) and (15), at `vd` [V] and T [K]."""
    return np.tanh(vd / (2 * thermal_voltage(temperature)))


def coupling_term(law: TrapLaw, current: Array, vd: Array, temperature: Values) -> Array:
    """What the coupling multiplies in ``Sid = Svfb (gm + coupling * term)^2``.

    It is Id^1.5 [A^1.5] in (1), and that over ``sqrt(thermal_tanh)`` in (15), where the classic
    law has Id. The paper's (1) has its square in the wrong place, and (15) names its prefactor
    Svgs.

    Parameters
    ----------
    current : drain current [A]
    vd : drain bias [V]
    temperature : [K]
    """
    if law == "eq15":
        return np.asarray(current**1.5 / np.sqrt(thermal_tanh(vd, temperature)))
    if law == "eq1":
        return current**1.5
    raise ValueError(f"{law!r} is no cryogenic trap law")


def coulomb_noise(law: MobilityLaw, current: Array, vd: Array, temperature: Values) -> Array:
    """Sid of mobility fluctuations at 1 Hz, over the law's constant [A^1.5].

    It is Id^1.5 in (2), that times `charge_correction` in (13), and that of (2) times
    ``sqrt(thermal_tanh)`` in (14). The parameters are those of `coupling_term`.
    """
    if law == "eq14":
        return np.asarray(current**1.5 * np.sqrt(thermal_tanh(vd, temperature)))
    if law == "eq13":
        return np.asarray(current**1.5 * charge_correction(vd, temperature))
    if law == "eq2":
        return np.asarray(current**1.5)
    raise ValueError(f"{law!r} is no law of Coulomb scattering")


def charge_correction(vd: Values, temperature: Values) -> Array:
    """The source's charge over the channel's mean, by (5). It is the factor of (13) and (16).

    The charge is taken to fall along a straight line, to ``exp(-q Vd / kT)`` of the source's.

    Parameters
    ----------
    vd : drain bias [V]
    temperature : [K]
    """
    return np.asarray(2 / (1 + np.exp(-vd / thermal_voltage(temperature))))


def coulomb_mobility(charge: Values, mu_m: float, q_m: float) -> Values:
    """The mobility under Coulomb and surface-roughness scattering [m^2/(V s)], by (8).

    Parameters
    ----------
    charge : inversion charge [C/m^2]
    mu_m : the mobility's peak [m^2/(V s)]
    q_m : the inversion charge at that peak [C/m^2]
    """
    return 2 * mu_m * charge * q_m / (charge**2 + q_m**2)


def hooge_from_eq14(
    constant: float, w: float, l: float, mu_over_q: float, temperature: float
) -> float:
    """The Hooge parameter, from ``constant = 2 alpha_H q sqrt(W/L mu_m/Q_m kT/q) / (W L)`` in (14).

    Parameters
    ----------
    constant : Sid at 1 Hz over `coulomb_noise` [A^0.5]
    w, l : gate width and length [m]
    mu_over_q : mu_m / Q_m of `coulomb_mobility` [m^4/(V s C)]
    temperature : [K]
    """
    transport_factor = np.sqrt(w / l * mu_over_q * thermal_voltage(temperature))
    return float(constant * w * l / (2 * CHARGE * transport_factor))


def trap_share(vd: Array, crossover: Values) -> Array:
    """The weight of number fluctuations, where they replace mobility fluctuations as Vd rises.

    The paper sees such a change; this smooth step from 0 to 1 is an empirical form for it.

    Parameters
    ----------
    vd : drain bias [V]
    crossover : the drain bias at which the weight is a half [V]
    """
    return np.asarray(1 / (1 + (crossover / vd) ** SWITCH_POWER))
