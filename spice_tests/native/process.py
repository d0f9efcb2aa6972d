"""What all bins of a native card share, and where its fit starts: both from our own parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trapcard.common.units import ZERO_CELSIUS
from trapcard.modelcards.card import Card
from trapcard.physics.bsim4 import (
    FITTED,
    FIXED,
    MICRONS_PER_METRE,
    USUAL_TEMPERATURES,
    fitted_to_bsim4,
)
from trapcard.physics.channel import SHAPE
from trapcard.physics.constants import CHARGE, oxide_capacitance
from trapcard.physics.scaling import Site
from trapcard.physics.transistors import Transistors

#: The permittivity of silicon [F/m], and its ratio to that of the oxide, as BSIM4 has them.
_SILICON, _SILICON_OVER_OXIDE = 1.03594e-10, 3.0
#: A usual surface potential in inversion [V]. It only sets the start.
_SURFACE_POTENTIAL = 0.9
#: The channel doping stays within this range [cm^-3], and ``nfactor`` makes up for the rest.
_DOPING = (1e15, 1e19)
#: A junction is about so many oxides deep, up to BSIM4's default [m]. Both were chosen.
_JUNCTION_PER_OXIDE, _DEEPEST_JUNCTION = 25, 1.5e-7
#: BSIM4 weighs the drain's effects by ``0.5/(cosh(x) - 1)``, with x as ``dsub L`` or ``dvt1 L``
#: over a depletion length. At this x the weight is 1, so ``eta0`` is the DIBL itself.
_UNIT_WEIGHT = math.acosh(1.5)
#: BSIM4's threshold lies about so far above that of our charge model [V].
_THRESHOLD_OFFSET = 0.08


@dataclass(frozen=True)
class Process:
    """The frame of a fit.

    Attributes
    ----------
    values : the entries of `bsim4.PROCESS`
    supply : the highest measured gate voltage [V]
    temperature_span : the furthest that the card holds from its nominal temperature [K]
    """

    sign: int
    values: Mapping[str, float]
    supply: float
    temperature_span: float

    @classmethod
    def of(cls, card: Card, supply: float) -> Self:
        """The doping is that whose depletion layer gives the longest device its swing."""
        oxide, nominal = card.value("eot"), card.base_temperature
        longest = max(card.devices, key=lambda own: (own.temperature == nominal, own.l))
        capacitance = (longest.n.value - 1) * oxide_capacitance(oxide)
        per_cubic_metre = 2 * _SURFACE_POTENTIAL * capacitance**2 / (CHARGE * _SILICON)
        doping = float(np.clip(per_cubic_metre * 1e-6, *_DOPING))
        depletion_length = math.sqrt(_SILICON_OVER_OXIDE * oxide * _depletion_width(doping))
        values = {
            **dict.fromkeys(("toxe", "toxp", "toxm"), oxide),
            "ndep": doping,
            "xj": min(_JUNCTION_PER_OXIDE * oxide, _DEEPEST_JUNCTION),
            **dict.fromkeys(
                ("ldsub", "ldvt1"), _UNIT_WEIGHT * depletion_length * MICRONS_PER_METRE
            ),
            "tnom": nominal - ZERO_CELSIUS,
        }
        temperatures = [*USUAL_TEMPERATURES, *(device.temperature for device in card.devices)]
        return cls(card.sign, values, supply, max(abs(own - nominal) for own in temperatures))

    def in_bsim4_units(self, fitted: Mapping[str, float]) -> dict[str, float]:
        """Values of `FITTED` as BSIM4 takes them, still with n-type signs."""
        factors = fitted_to_bsim4(
            fitted["eu"],
            toxe=self.values["toxe"],
            cox=oxide_capacitance(self.values["toxe"]),
            supply=self.supply,
            temperature_span=self.temperature_span,
        )
        return {name: own * factors.get(name, 1.0) for name, own in fitted.items()}

    def card(self, fitted: Mapping[str, float], more: Mapping[str, float] | None = None) -> str:
        """The parameters of an unbinned ``.model``, from values of `FITTED` and any `more`."""
        values = {**self.in_bsim4_units(fitted), **(more or {})}
        values["vth0"] *= self.sign
        return f"{self._shared} {as_text(values)}"

    @cached_property
    def _shared(self) -> str:
        return as_text({**FIXED, **self.values})

    def start(self, transistors: Transistors, site: Site) -> dict[str, float]:
        """Values of `FITTED` that come near our own channel at a site."""
        own, cox = transistors.grid.at(site), oxide_capacitance(self.values["toxe"])
        depletion_share = _SILICON / _depletion_width(self.values["ndep"]) / cox
        body_factor = own["n"] - 1 + own["body1"]
        # Unless the curvature of the body effect was measured, it is that of a uniform doping.
        curvature = own["body2"] or body_factor
        converted = {
            "vth0": own["vt"] + _THRESHOLD_OFFSET,
            "nfactor": (own["n"] - 1) / depletion_share,
            "u0": own["beta"] * site.l / site.w / cox,
            "ua": max(own["theta10"] * self.supply, FITTED["ua"].start),
            "rdsw": max(transistors.rsd_w * MICRONS_PER_METRE, FITTED["rdsw"].start),
            "k1": 2 * curvature * math.sqrt(SHAPE.v_body),
            "k2": body_factor - curvature,
            "eta0": own["dibl"],
            "etab": -own["dibl_body"],
        }
        return {
            name: float(np.clip(converted.get(name, spec.start), spec.lower, spec.upper))
            for name, spec in FITTED.items()
        }


def as_text(values: Mapping[str, float]) -> str:
    """Parameters as a ``.model`` lists them."""
    return " ".join([f"{name}={value:.12g}" for name, value in values.items()])


def _depletion_width(doping: float) -> float:
    """That under an inverted surface [m], for a doping in cm^-3."""
    return math.sqrt(2 * _SILICON * _SURFACE_POTENTIAL / (CHARGE * doping * 1e6))
