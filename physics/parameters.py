"""The parameter table: the one source of units, ranges and descriptions.

It bounds the fits, validates cards, labels rendered models and generates the reference manual.
"""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Spec:
    """One parameter. `default` switches its effect off; `scale` is a large but credible change.

    Attributes
    ----------
    name : as on a card, and in the rendered models
    unit : of the value, its bounds and its default; "1" for a pure number
    description : as in the manual, and in the models' comments
    lower, upper : the bounds of fits, and of what a card may hold
    default : the value where no data give one
    scale : the size of change that a fit's prior allows
    """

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
    Spec("qc", "V", "charge that screens the Coulomb term", 0.01, 1, default=0.09, scale=0.1),
    Spec("c_hump", "1", "shoulder in the turn-on, as an early edge channel gives", -3, 3.2),
    Spec("theta_ldd", "1/V", "attenuation that levels off, as in a drain extension", 0, 50),
    Spec("dibl", "V/V", "threshold lowering by the drain", -0.05, 1, scale=0.1),
    Spec("ksat", "1/V", "velocity saturation", 0, 100, scale=10),
    Spec("clm", "1/V", "channel-length modulation", 0, 3, scale=0.3),
    Spec("bulk", "1", "saturation current beyond that of the ideal charge", -0.2, 3, scale=0.3),
    Spec("n_drain", "1", "change of ln n in saturation", -0.2, 1, scale=0.1),
    Spec("c_drain", "1", "change of ln c in saturation", -4, 0, scale=0.15),
    Spec("c_source", "1", "screening by the mean charge (0) or the source's (1)", 0, 1),
    Spec("body1", "V/V", "body factor at zero bias, beyond n - 1", -1000, 5),
    Spec("body2", "V/V", "square-root curvature of the body effect", -5, 5),
    Spec("n_body", "1/V", "change of ln n with body bias", -0.5, 0.5, scale=0.3),
    Spec("mu_body", "1/V", "mobility loss with body bias", -1, 1, scale=0.3),
    Spec("dibl_body", "1/V", "change of dibl with body bias", -0.1, 0.5, scale=0.1),
    Spec("t_tail", "K", "band-tail temperature, at which the swing saturates", 0, 1000, scale=100),
    Spec("q_coulomb", "V", "charge below which a cold mobility is proportional to it", 0, 20),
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
    Spec(
        "pinch_length",
        "m",
        "length scale of the pinched-off region, for its flicker noise",
        0,
        1e-3,
    ),
    Spec(
        "nt_weak", "1", "trap density that acts in weak inversion, over nt", 0.01, 100, default=1.0
    ),
    Spec("flicker_spread", "1", "sigma of ln flicker noise: between sizes, and of its mean", 0, 10),
    Spec(
        "thermal_excess",
        "1",
        "channel thermal noise in saturation, over the ideal",
        0.1,
        100,
        default=1.0,
    ),
    Spec("rg", "ohm", "gate resistance of one device, as a source of noise", 0, 1e6),
    Spec("alpha_h", "1", "Hooge parameter", 0, 1e6),
    Spec("k_coulomb", "A^0.5 m^2", "constant of (2), (13) or (14), times W L sqrt(L/W)", 0, 1),
    Spec("coupling", "1/(V A^0.5)", "constant of (1) or (15), times sqrt(W/L)", 0, 1e15),
    Spec("vd_crossover", "V", "drain bias above which number fluctuations take over", 1e-7, 100),
)

#: How the noise of one size differs from the card's, in the form that models interpolate.
NOISE_BY_SIZE = _table(
    Spec("ln_nt", "1", "ln of this size's nt over the card's"),
    Spec("dgamma", "1", "this size's gamma less the card's"),
    Spec("ln_excess", "1", "ln of this size's thermal_excess over the card's"),
)

#: Parameters of the defects behind BTI. `scale` is the width of the prior, for a logarithm where
#: the lower limit is above zero.
AGING = _table(
    Spec(
        "defect_density",
        "1/m^2",
        "defects that can recover, per gate area",
        1e-3,
        1e26,
        default=1.0,
        scale=5.0,
    ),
    Spec(
        "eta_mean", "V", "mean shift of one defect, at the reference size", 1e-15, 10, default=1e-3
    ),
    Spec("eta_sigma", "1", "sigma of ln eta if lognormal; 0 if exponential", 0, 3),
    Spec("log_tau_c", "log10 s", "mean of log10 tau_c at the reference stress", -12, 17, scale=4),
    Spec("sigma_tau_c", "decades", "its standard deviation", 0.25, 12, default=2.5, scale=0.6),
    Spec("log_tau_e", "log10 s", "mean of log10 tau_e at rest", -12, 17, scale=4),
    Spec("sigma_tau_e", "decades", "its standard deviation", 0.25, 12, default=2.5, scale=0.6),
    Spec("rho", "1", "correlation of log tau_c and log tau_e", -0.98, 0.98, default=0.4, scale=0.7),
    Spec("permanent", "1", "defects that never emit, per defect that does", 0, 1e9, scale=0.5),
    Spec("stress_emission", "1", "emission rate under stress, over that at rest", 0, 1),
    Spec(
        "voltage_acceleration",
        "1/V",
        "slope of ln(1/tau_c) with stress",
        0.01,
        100,
        default=8.0,
        scale=1.0,
    ),
    Spec("ea_capture", "eV", "activation energy of capture", 0, 3, default=0.6, scale=0.5),
    Spec("ea_emission", "eV", "activation energy of emission", 0, 3, default=0.6, scale=0.5),
)

#: The start of the name of a parameter that the lasting defects have to themselves.
LASTING = "lasting_"


def _of_lasting(spec: Spec) -> Spec:
    description = f"{spec.name} of the defects that never emit, if they have their own"
    return replace(spec, name=LASTING + spec.name, description=description)


_TIME_EXPONENT = Spec(
    "time_exponent", "1", "power of time in the number of defects; 0 if tau_c is lognormal", 0, 1
)
_VOLTAGE_EXPONENT = Spec(
    "voltage_exponent", "1", "power of the voltage in the number of defects within reach", 0, 30
)

#: Parameters that only some families of law have. A card lists those of its own.
AGING_FAMILIES = _table(
    _TIME_EXPONENT,
    Spec("emission_slope", "1", "slope of log tau_e against log tau_c", -2, 4, default=1.0),
    _VOLTAGE_EXPONENT,
    Spec(
        "voltage_bend", "1", "0 if that number is a power of the voltage, 1 if exponential", -6, 3
    ),
    Spec("energy_spread", "1", "share of the spread of log tau that is one of energy", 0, 1),
    _of_lasting(_TIME_EXPONENT),
    _of_lasting(AGING["log_tau_c"]),
    _of_lasting(AGING["sigma_tau_c"]),
    _of_lasting(AGING["voltage_acceleration"]),
    _of_lasting(_VOLTAGE_EXPONENT),
    _of_lasting(AGING["ea_capture"]),
)

#: Every parameter of a law of defects.
DEFECT_LAW = AGING | AGING_FAMILIES

#: Parameters of the RTN traps whose dwell times the traces could show.
RTN = _table(
    Spec("rtn_density", "1/m^2", "RTN traps per gate area", 0, 1e26),
    Spec("rtn_eta_mean", "V", "mean shift of one trap, at the reference size", 1e-15, 10),
    Spec("rtn_log_tau_c", "log10 s", "mean of log10 tau_c at the reading bias", -12, 12),
    Spec("rtn_log_tau_e", "log10 s", "mean of log10 tau_e at the reading bias", -12, 12),
    Spec("rtn_sigma_tau", "decades", "standard deviation of each", 0, 6),
)

#: How the traps' rates follow the gate and the temperature. A card has those that were measured.
RTN_DEPENDENCE = _table(
    Spec("rtn_lever_c", "eV/V", "fall of the barrier to capture with the gate voltage", -10, 10),
    Spec("rtn_lever_e", "eV/V", "fall of the barrier to emission with the gate voltage", -10, 10),
    Spec("rtn_ea_c", "eV", "barrier to capture at the reading bias", -20, 20),
    Spec("rtn_ea_e", "eV", "barrier to emission at the reading bias", -20, 20),
)

#: Parameters of the law of hot carriers. A card lists those that its family of law has.
HOT_CARRIER_LAW = _table(
    Spec("hc_dvt", "V", "shift after 1000 s at the reference bias, if it did not saturate", 0, 100),
    Spec("hc_time_exponent", "1", "power of the age in that shift", 0.05, 1.5, default=0.45),
    Spec("hc_dvt_max", "V", "shift at which hot carriers saturate", 1e-4, 100, default=100.0),
    Spec("hc_dbeta", "1", "loss of gain after those 1000 s, if it did not saturate", 0, 100),
    Spec("hc_dbeta_exponent", "1", "power of the age in that loss", 0.02, 3, default=0.45),
    Spec("hc_dbeta_max", "1", "loss of gain at which they saturate", 1e-4, 100, default=100.0),
    Spec("hc_knee", "1", "how sharply both saturate; 1 for x/(1 + x)", 0.2, 6, default=1.0),
    Spec("hc_field", "V", "b in the rate's factor exp(-b/(Vds - Vdsat))", 0, 1e4),
    Spec("hc_drain_exponent", "1", "power of Vds - Vdsat in the rate", -10, 100),
    Spec("hc_current_exponent", "1", "power of the drain current in the rate", 0, 30),
    Spec("hc_vdsat_share", "1", "Vdsat over the overdrive, near threshold", 0, 1.5),
    Spec("hc_ksat", "1/V", "velocity saturation in that current and in Vdsat", 0, 30),
    Spec("hc_vt", "V", "threshold from which that overdrive counts", -200, 200),
    Spec(
        "hc_second_share", "1", "share of a second mode, driven by current, at the reference", 0, 1
    ),
    Spec("hc_second_exponent", "1", "power of the drain current in that mode", 1, 30, default=6.0),
    Spec("hc_ea", "eV", "activation energy of the rate; negative if cold is worse", -3, 3),
    Spec("hc_length_exponent", "1", "power of 1/L in the rate", -20, 30),
    Spec("hc_body", "1/V", "slope of ln(rate) with reverse body bias", -20, 20),
    Spec("hc_field_drop", "1", "how far a drain bias lowers the gate stress of BTI", 0, 3.4, 1.0),
)

#: What comes with a threshold shift. Each is listed only if the measurements show it.
SIDE_EFFECTS = _table(
    Spec("dbeta_per_dvt", "1/V", "loss of gain per volt of BTI's shift", 0, 100),
    Spec(
        "fixed_rsd_w", "ohm m", "resistance, times width, that a loss of gain leaves alone", -1, 1
    ),
    Spec("dnt_per_dvt", "1/V", "relative rise of nt per volt of BTI's shift", 0, 1e5),
    Spec(
        "hc_dnt_per_dvt", "1/V", "relative rise of nt per volt of the hot carriers' shift", 0, 1e5
    ),
)

#: Every parameter of hot carriers.
HOT_CARRIERS = HOT_CARRIER_LAW | _table(
    Spec("hc_spread", "1", "sigma of ln damage between devices, beyond single defects", 0, 3)
)

#: Every parameter of aging, by either mechanism.
ALL_AGING = DEFECT_LAW | HOT_CARRIERS | SIDE_EFFECTS

#: Every parameter that a card may list.
CARD = GLOBAL | DEFECT_LAW | RTN | RTN_DEPENDENCE | ALL_AGING
