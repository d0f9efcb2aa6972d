"""A synthetic card with defects."""

from trapcard.modelcards.card import Aging, Parameter
from trapcard.physics.parameters import AGING

from support.cards import rich_card

#: Time constants from nanoseconds to years, and 60 mV when all are full.
_LAW = {"defect_density": 1e15, "eta_mean": 2.5e-3, "permanent": 0.2, "stress_emission": 0.3}
_LAW |= {"log_tau_c": 1.0, "sigma_tau_c": 4.0, "log_tau_e": 0.0, "sigma_tau_e": 3.0, "rho": 0.95}
_LAW |= {"voltage_acceleration": 10.0, "ea_capture": 0.6, "ea_emission": 0.6}


def aging_card(polarity="n", version=1, kelvin=300, **changes):
    card, values = rich_card(polarity, version=version), _LAW | changes
    defects = {
        name: Parameter(value=values.get(name, spec.default), unit=spec.unit, origin="given")
        for name, spec in AGING.items()
    }
    return card.model_copy(
        update={
            "parameters": card.parameters | defects,
            "aging": Aging(stress_vg=2.0, relax_vg=0.5, temperature=kelvin),
            "reference": {"w": 2e-7, "l": 1e-7},
        }
    )
