"""The parameter table: the one source of units, ranges and descriptions.

It bounds the fits, validates cards, labels rendered models and generates the reference manual.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Spec:
    """One parameter. `default` switches its effect off; `scale` is a large but credible change."""

    name: str
    unit: str
    description: str
    lower: float = -math.inf
    upper: float = math.inf
    default: float = 0.0
    scale: float = 1.0


def _table(*specs: Spec) -> dict[str, Spec]:
    return {spec.name: spec for spec in specs}


#: Parameters of the channel, which may differ with width, length and temperature.
CHANNEL = _table(
    Spec("vt", "V", "threshold voltage of the charge model", -200, 200),
    Spec("n", "1", "ideality factor", 1, 1000, default=1.0),
    Spec("beta", "A/V^2", "gain factor, mu0 Cox W/L", 1e-15, 1e4),
    Spec("theta10", "1/V", "first-order mobility attenuation, free of Rsd", 0, 50),
    Spec("theta2", "1/V^2", "second-order mobility attenuation", 0, 50),
    Spec("c", "1", "mobility loss near threshold (Coulomb term)", 0, 100, scale=10),
    Spec("dibl", "V/V", "threshold lowering by the drain", -0.05, 1, scale=0.1),
    Spec("ksat", "1/V", "velocity saturation", 0, 100, scale=10),
    Spec("clm", "1/V", "channel-length modulation", 0, 3, scale=0.3),
    Spec("bulk", "1", "saturation current beyond that of the ideal charge", -0.2, 3, scale=0.3),
    Spec("n_drain", "1", "change of ln n in saturation", -0.2, 1, scale=0.1),
    Spec("c_drain", "1", "change of ln c in saturation", -4, 0, scale=0.15),
    Spec("body1", "V/V", "body factor at zero bias, beyond n - 1", -1000, 5),
    Spec("body2", "V/V", "square-root curvature of the body effect", -5, 5),
    Spec("n_body", "1/V", "change of ln n with body bias", -0.5, 0.5, scale=0.3),
    Spec("mu_body", "1/V", "mobility loss with body bias", -1, 1, scale=0.3),
    Spec("dibl_body", "1/V", "change of dibl with body bias", -0.1, 0.5, scale=0.1),
)

#: Parameters that hold for the whole card.
GLOBAL = _table(
    Spec("eot", "m", "equivalent oxide thickness", 1e-10, 1e-5),
    CHANNEL["theta10"],
    Spec("rsd_w", "ohm m", "source plus drain resistance, times width", 0, 1e3, scale=1e-4),
    Spec("cov", "F/m", "gate overlap capacitance per width, each side", 0, 1e-6),
    Spec("nt", "cm^-3 eV^-1", "oxide trap density", 0, 1e30),
    Spec("omega", "1/V", "correlated mobility factor", -1e4, 1e4),
    Spec("gamma", "1", "frequency exponent of flicker noise", 0.1, 3, default=1.0),
    Spec("tunnel_length", "m", "tunnelling length, lambda", 1e-12, 1e-8, default=1e-10),
)
