"""The table of flicker-noise laws that extraction tries.

The channel's current noise at 1 Hz has a trap part, a mobility part, or both. With gm0 for the
transconductance free of series resistance, they are::

    Sid = Svfb (gm0 + coupling * shape)^2     an entry of TRAP_CANDIDATES
    Sid = constant * shape                    an entry of MOBILITY_CANDIDATES

An entry is all that extraction knows of a law. It is ranked alone and in a mixture with each law
of the other kind, and is refitted for the card if it wins.

Equation numbers are those of Cretu et al., Solid-State Electronics, 2020, article 107771.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from trapcard.common.arrays import Array, Values
from trapcard.measurements.types import FlickerTable
from trapcard.physics.constants import thermal_voltage
from trapcard.physics.flicker_laws import (
    CRYOGENIC,
    MobilityLaw,
    TrapLaw,
    coulomb_noise,
    coupling_term,
)

#: Vd counts as swept if its range exceeds this share of its lowest value. A chosen margin, above
#: the 2% within which two drain biases count as one.
_MIN_DRAIN_SPREAD = 0.05
#: Where Rsd is unknown, it is tried at values that take these shares of Vd at the bias with the
#: highest Id/Vd. A coarse grid, chosen.
_RSD_SHARES = (0.0, 0.3, 0.6, 0.8)
#: The shares that Hooge's law is also tried with as a cubed loss, which sets in sooner. Chosen.
_CUBED_RSD_SHARES = (0.3, 0.6)
#: Vdsat over Id/gm, as a guess that needs no threshold voltage. The square law has 2.
_VDSAT_PER_ID_OVER_GM = 1.5


@dataclass(frozen=True)
class ChannelBias:
    """What the shape of a law may depend on, with one value per spectrum.

    Attributes
    ----------
    id : drain current [A]
    vd : drain bias [V]. In the refit for the card it is the channel's own, inside Rsd.
    temperature : [K]
    w, l : width and length [m]. They are 1 while the laws are ranked, which is done on one size.
    carriers : mean density of carriers in the channel [m^-2]. It comes from the DC model, so it is
        NaN while the laws are ranked, and a law that uses it needs `LawCandidate.ranking_shapes`.
    """

    id: Array
    vd: Array
    temperature: Values
    w: Values = 1.0
    l: Values = 1.0
    carriers: Values = math.nan


@dataclass(frozen=True, kw_only=True)
class LawCandidate:
    """What a law of either kind has. See the two equations at the top of this file.

    Attributes
    ----------
    label : its name in a verdict
    parameter : the card's name for its coupling or constant
    shape : its dependence on bias and size, as the rendered model has it. It must be positive.
    max_temperature : it is tried only below this [K]
    needs_drain_sweep : whether it is tried only where Vd varies. Set this if, at one Vd, it cannot
        be told from an earlier entry.
    ranked_without_rsd : whether the ranking takes gm for gm0, as the cryogenic paper does. Else it
        allows for series resistance. The refit for the card always does.
    ranking_shapes : stands in for `shape` while the laws are ranked, which is done on measured
        values, with no DC model. Most laws need none. It gives what `gate_shapes` does, with a
        variant for each guess at what is unknown.
    """

    #: The power of gm0 that refers the shape to the gate.
    gm_power: ClassVar[int]

    label: str
    parameter: str
    shape: Callable[[ChannelBias], Array]
    max_temperature: float = math.inf
    needs_drain_sweep: bool = False
    ranked_without_rsd: bool = False
    ranking_shapes: Callable[[FlickerTable], Array] | None = None

    def applies_to(self, table: FlickerTable) -> bool:
        """Whether the law is to be tried on these levels."""
        if table.temperature >= self.max_temperature:
            return False
        drain_swept = np.ptp(table.vd) > _MIN_DRAIN_SPREAD * table.vd.min()
        return bool(drain_swept or not self.needs_drain_sweep)

    def gate_shapes(self, table: FlickerTable) -> Array:
        """A trap law's shape over gm0, or a mobility law's over gm0^2, as [variant, point]."""
        if self.ranking_shapes:
            return self.ranking_shapes(table)
        bias = ChannelBias(id=table.id, vd=table.vd, temperature=table.temperature)
        gm0 = table.gm if self.ranked_without_rsd else table.id / _id_over_gm0(table)
        return np.atleast_2d(self.shape(bias) / gm0**self.gm_power)


@dataclass(frozen=True, kw_only=True)
class TrapCandidate(LawCandidate):
    """A law of number fluctuations with correlated mobility fluctuations."""

    gm_power = 1


@dataclass(frozen=True, kw_only=True)
class MobilityCandidate(LawCandidate):
    """A law of mobility fluctuations.

    Attributes
    ----------
    hooge_from : how a diagnosis gets the Hooge parameter where this law wins. It is ``"constant"``
        if the ranked shape is Hooge's, ``"eq14"`` for a law of Coulomb scattering, and None if the
        law implies no Hooge parameter.
    """

    gm_power = 2

    hooge_from: Literal["constant", "eq14"] | None = None


def _channel_share_of_vd(table: FlickerTable, rsd_shares: tuple[float, ...]) -> Array:
    """``1 - Id Rsd/Vd`` for each guess at Rsd, as [guess, point].

    The loss of mobility in strong inversion has the same form, so the guesses stand for that too.
    """
    conductance = table.id / table.vd
    return np.asarray(1 - np.array(rsd_shares)[:, None] * conductance / conductance.max())


def _id_over_gm0(table: FlickerTable) -> Array:
    """Id/gm free of series resistance [V], as [guess, point].

    Unless the table has it, it is ``Id/gm (1 - Id Rsd/Vd)``, as in the linear region.
    """
    if table.id_over_gm0 is not None:
        return np.atleast_2d(table.id_over_gm0)
    return table.id / table.gm * _channel_share_of_vd(table, _RSD_SHARES)


def _hooge_ranking_shapes(table: FlickerTable) -> Array:
    """Vd Id/gm^2, with guesses at saturation and at Rsd.

    Hooge's law is ``Sid = alpha_h Id^2 / N``, and the carriers number ``N = L^2 Id / (q mu Vd)``.
    There Vd counts only up to saturation, which in weak inversion sets in at 2 kT/q.
    """
    vdsat = np.maximum(
        2 * thermal_voltage(table.temperature), _VDSAT_PER_ID_OVER_GM * table.id / table.gm
    )
    drops = [table.vd, vdsat * np.tanh(table.vd / vdsat)]
    losses = [
        *_channel_share_of_vd(table, _RSD_SHARES),
        *_channel_share_of_vd(table, _CUBED_RSD_SHARES) ** 3,
    ]
    return np.array([drop * loss * table.id / table.gm**2 for drop in drops for loss in losses])


def _cold_coupling_shape(law: TrapLaw, bias: ChannelBias) -> Array:
    """The shape of (1) or (15), with the dependence on size that (15) has."""
    term = coupling_term(law, bias.id, bias.vd, bias.temperature)
    return np.asarray(term * np.sqrt(bias.l / bias.w))


def _coulomb_shape(law: MobilityLaw, bias: ChannelBias) -> Array:
    """The shape of (2), (13) or (14), with the dependence on size that (14) has."""
    noise = coulomb_noise(law, bias.id, bias.vd, bias.temperature)
    return np.asarray(noise * np.sqrt(bias.w / bias.l) / (bias.w * bias.l))


#: Number fluctuations with correlated mobility fluctuations, by the card's name for each law.
TRAP_CANDIDATES: dict[TrapLaw, TrapCandidate] = {
    "classic": TrapCandidate(
        label="correlated",
        parameter="omega",
        shape=lambda bias: bias.id,
        ranking_shapes=_id_over_gm0,
    ),
    "eq1": TrapCandidate(
        label="correlated (1)",
        parameter="coupling",
        shape=lambda bias: _cold_coupling_shape("eq1", bias),
        max_temperature=CRYOGENIC,
        ranked_without_rsd=True,
    ),
    "eq15": TrapCandidate(
        label="correlated (15)",
        parameter="coupling",
        shape=lambda bias: _cold_coupling_shape("eq15", bias),
        max_temperature=CRYOGENIC,
        ranked_without_rsd=True,
        needs_drain_sweep=True,
    ),
}

#: Mobility fluctuations, by the card's name for each law.
MOBILITY_CANDIDATES: dict[MobilityLaw, MobilityCandidate] = {
    "hooge": MobilityCandidate(
        label="Hooge",
        parameter="alpha_h",
        shape=lambda bias: bias.id**2 / (bias.carriers * bias.w * bias.l),
        ranking_shapes=_hooge_ranking_shapes,
        hooge_from="constant",
    ),
    "eq2": MobilityCandidate(
        label="mobility (2)",
        parameter="k_coulomb",
        shape=lambda bias: _coulomb_shape("eq2", bias),
        max_temperature=CRYOGENIC,
        ranked_without_rsd=True,
        hooge_from="eq14",
    ),
    "eq13": MobilityCandidate(
        label="mobility (13)",
        parameter="k_coulomb",
        shape=lambda bias: _coulomb_shape("eq13", bias),
        max_temperature=CRYOGENIC,
        ranked_without_rsd=True,
        needs_drain_sweep=True,
        hooge_from="eq14",
    ),
    "eq14": MobilityCandidate(
        label="mobility (14)",
        parameter="k_coulomb",
        shape=lambda bias: _coulomb_shape("eq14", bias),
        max_temperature=CRYOGENIC,
        ranked_without_rsd=True,
        needs_drain_sweep=True,
        hooge_from="eq14",
    ),
}
