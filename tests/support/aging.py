"""A synthetic card with defects."""

from trapcard.modelcards.aging_section import Aging
from trapcard.modelcards.fields import Parameter
from trapcard.physics.parameters import AGING, DEFECT_LAW

from support.cards import rich_card

#: Time constants from nanoseconds to years, and 60 mV when all are full.
_LAW = {"defect_density": 1e15, "eta_mean": 2.5e-3, "permanent": 0.2, "stress_emission": 0.3}
_LAW |= {"log_tau_c": 1.0, "sigma_tau_c": 4.0, "log_tau_e": 0.0, "sigma_tau_e": 3.0, "rho": 0.95}
_LAW |= {"voltage_acceleration": 10.0, "ea_capture": 0.6, "ea_emission": 0.6}


def aging_card(polarity="n", version=1, kelvin=300, **changes):
    card, values = rich_card(polarity, version=version), _LAW | changes
    defects = {
        name: Parameter(value=values.get(name, spec.default), unit=spec.unit, origin="given")
        for name, spec in DEFECT_LAW.items()
        if name in AGING or name in values
    }
    return card.model_copy(
        update={
            "parameters": card.parameters | defects,
            "aging": Aging(stress_vg=2.0, relax_vg=0.5, temperature=kelvin),
            "reference": {"w": 2e-7, "l": 1e-7},
        }
    )


#: It compiles quickly. Its fastest classes are far below any time step.
FEW_CLASSES = aging_card(log_tau_c=-4.0, sigma_tau_c=1.5, log_tau_e=0.0, sigma_tau_e=0.3, rho=0.5)
_PARTS = {"lasting_voltage_acceleration": 3.0, "lasting_ea_capture": 0.4, "stress_emission": 0.0}
_POWER = {"time_exponent": 0.17, "emission_slope": 1.0, "log_tau_e": -0.5, "sigma_tau_e": 4.0}
_POWER |= {"defect_density": 5e13}
_REACH = {"voltage_exponent": 3.5, "voltage_bend": 0.3, "voltage_acceleration": 0.5}
#: Changes to `aging_card` for each kind of law that a fit can give.
LAWS = {
    "lognormal": {},
    "power law": _POWER,
    "power law, two parts": _POWER
    | _PARTS
    | _REACH
    | {"lasting_time_exponent": 0.27, "lasting_voltage_exponent": 2.5},
    "energy maps": _PARTS
    | _REACH
    | {"energy_spread": 1.0, "rho": 0.7, "log_tau_c": 3.0, "permanent": 2.0}
    | {"lasting_log_tau_c": 9.0, "lasting_sigma_tau_c": 3.0, "lasting_voltage_exponent": 4.5},
    "lognormal and a lasting power law": _PARTS
    | _REACH
    | {"energy_spread": 0.5, "rho": 0.7, "voltage_acceleration": 6.0, "voltage_bend": -1.0}
    | {"permanent": 0.01, "lasting_time_exponent": 0.3, "lasting_voltage_exponent": 0.0},
}
