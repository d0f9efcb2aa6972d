"""What the templates are told of a card."""

from functools import partial
from typing import Any, NoReturn

import numpy as np

from trapcard.common.units import ZERO_CELSIUS
from trapcard.modelcards import header
from trapcard.modelcards.aging_errors import stress_gate
from trapcard.modelcards.card import Card, LorentzianTrack
from trapcard.modelcards.classes import CLASS_CAPACITANCE, LEAST_TAU_SHARE, model_classes
from trapcard.modelcards.corners import SIGMAS, corners
from trapcard.modelcards.names import check_subcircuit_name, fresh_name, module_name
from trapcard.modelcards.tables import tabulate
from trapcard.physics import hot_carriers
from trapcard.physics.channel import SHAPE
from trapcard.physics.constants import BOLTZMANN, CHARGE, oxide_capacitance, thermal_voltage
from trapcard.physics.flicker_laws import SWITCH_POWER
from trapcard.physics.kinetics import LEAST_VOLTAGE_SHARE, MAX_STRETCH, SWITCH_SHARE, Acceleration
from trapcard.physics.noise import PINCH_OFF, flat_band_noise
from trapcard.physics.parameters import CARD, CHANNEL, LASTING, NOISE_BY_SIZE
from trapcard.physics.scaling import Site
from trapcard.templates import fill

#: A smaller `voltage_bend` is written as none, since its formula would drown in rounding errors.
_LEAST_BEND = 1e-6
#: Against stray Newton steps, a model holds its ideality factor below so many times the largest.
#: The bias changes it by far less.
_N_MARGIN = 10
_CARRIER_CONSTANTS = {
    "reference_age": hot_carriers.REFERENCE_AGE,
    "onset": hot_carriers.ONSET,
    "least_excess": hot_carriers.LEAST_EXCESS,
    "least_current": hot_carriers.LEAST_CURRENT,
    "second_drain_exponent": hot_carriers.SECOND_DRAIN_EXPONENT,
    "max_ln_rate": hot_carriers.MAX_LN_RATE,
    "max_loss": hot_carriers.MAX_LOSS,
    "min_fixed_share": hot_carriers.MIN_FIXED_SHARE,
    "max_fixed_share": hot_carriers.MAX_FIXED_SHARE,
}


def _prefixes(card: Card) -> dict[Acceleration, str]:
    """Each different acceleration of a card's populations, and what its names start with."""
    prefixes: dict[Acceleration, str] = {}
    for population, prefix in zip(card.defect_law().populations, ("", LASTING), strict=False):
        prefixes.setdefault(population.acceleration, prefix)
    return prefixes


def _stress_defaults(card: Card) -> dict[str, float]:
    """The instance parameters of a stress. By default it is BTI's reference, if there is one."""
    if not (usual := card.aging or card.hot_carriers):
        return {}
    celsius = usual.temperature - ZERO_CELSIUS
    defaults = {"age": 0, "vstress": usual.stress_vg, "tstress": celsius, "duty": 1, "relax": 0}
    if hot := card.hot_carriers:
        vd, vsb = (0.0, 0.0) if card.aging else (hot.stress_vd, hot.stress_vsb)
        defaults |= {"vdstress": vd, "vsbstress": vsb}
    return defaults | ({"with_dbeta": 1} if card.loses_gain else {})


def aging_context(card: Card) -> dict[str, Any]:
    """What the templates of aging and RTN need."""
    return {
        "metres": {"w": "w", "l": "l"},
        "passed_on": {},
        "hot": card.carrier_law(),
        "carrier": _CARRIER_CONSTANTS,
        "stress_gate": stress_gate(card),
        "stress_defaults": _stress_defaults(card),
        "law": card.defect_law() if card.aging else None,
        "prefixes": _prefixes(card) if card.aging else {},
        "least_voltage_share": LEAST_VOLTAGE_SHARE,
        "least_bend": _LEAST_BEND,
        "max_stretch": MAX_STRETCH,
        "sign": card.sign,
        "switch_share": SWITCH_SHARE,
        "k_over_q": thermal_voltage(1.0),
        "four_k": 4 * BOLTZMANN,
        "least_tau_share": LEAST_TAU_SHARE,
        "class_capacitance": CLASS_CAPACITANCE,
        "fresh_name": fresh_name,
        "zip": zip,
    }


def _other_areas(card: Card, track: LorentzianTrack) -> list[float]:
    """The gate areas, besides a Lorentzian's own, at which noise was measured."""
    areas = {
        w * l
        for row in card.spectra
        if isinstance(w := row.get("w"), float) and isinstance(l := row.get("l"), float)
    }
    return sorted(area for area in areas if not np.isclose(area, track.w * track.l, 1e-6, 0))


def _no_branch_for(law: str, template: str) -> NoReturn:
    """A law that was added everywhere but in a template must not be rendered as another."""
    raise NotImplementedError(f"templates/{template} has no branch for the noise law {law!r}")


def model_context(card: Card) -> dict[str, Any]:
    """What the templates of a whole transistor need."""
    check_subcircuit_name(card.name)
    size = card.default_size()
    grid, cox = card.grid(), oxide_capacitance(card.value("eot"))
    beta = grid.at(Site(size["w"], size["l"], card.base_temperature))["beta"]
    tables = [tabulate(grid, CHANNEL, "a")]
    if card.noise_by_size:
        tables.append(tabulate(card.noise_by_size.grid(), NOISE_BY_SIZE, "b"))
    return {
        "card": card,
        "module": module_name(card.name),
        "header": header,
        "specs": CARD,
        "size": size,
        "tables": tables,
        "pinch": PINCH_OFF,
        "base": list(grid.temperatures).index(card.base_temperature),
        "limit": header.voltage_limit(card),
        "used": {name for name, values in grid.values.items() if values.any()},
        "most_n": _N_MARGIN * float(grid.values["n"].max()),
        "most_clm": grid.values["clm"].max(),
        "has_traps": card.value("nt") > 0,
        "shape": SHAPE,
        "fixed_rsd_w": card.fixed_rsd_w(),
        "damages": ["dbeta"] * card.loses_gain + ["dnt"] * card.gains_traps,
        "cox": cox,
        "mobility_cox": beta * size["l"] / size["w"],
        "svfb_unit": flat_band_noise(1.0, 1.0, cox, 1.0, card.value("tunnel_length")),
        "other_areas": partial(_other_areas, card),
        "no_branch_for": _no_branch_for,
        "switch_power": SWITCH_POWER,
        "corner_sigmas": SIGMAS,
        "corners": corners(card),
        "classes": model_classes(card) if card.aging else [],
        "charge": CHARGE,
        "pi": np.pi,
        "log": np.log,
        **aging_context(card),
    }


def render_spice(card: Card) -> str:
    """The text of ``NAME.lib`` alone, for those who need no other model."""
    return fill("spice/model.j2", **model_context(card))
