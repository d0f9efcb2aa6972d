"""A verdict on flicker noise, with the physical parameters and warnings that go with it.

Equation numbers are those of Cretu et al., Solid-State Electronics, 2020, article 107771.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.estimate import Estimate
from trapcard.common.notebook import Summarised
from trapcard.common.units import DB_PER_LN
from trapcard.extraction.noise.biases import drain_groups
from trapcard.extraction.noise.candidates import MOBILITY_CANDIDATES
from trapcard.extraction.noise.evidence import Law
from trapcard.extraction.noise.origin import Verdict, find_origin
from trapcard.extraction.noise.transport import (
    MobilityPeak,
    TransportSteps,
    fit_mobility_peak,
    steps_in_table,
)
from trapcard.measurements.types import FlickerTable
from trapcard.physics.constants import CHARGE
from trapcard.physics.flicker_laws import (
    CRYOGENIC,
    charge_correction,
    coulomb_noise,
    hooge_from_eq14,
)
from trapcard.physics.noise import flat_band_noise
from trapcard.physics.parameters import GLOBAL

#: Below about this temperature [K], measured noise no longer falls with kT. A round figure.
_KT_SCALING_ENDS = 100.0
#: Points with more than this share of the highest Id/Vd count as in strong inversion. Chosen.
_STRONG_INVERSION = 0.2
#: The Y-function's straight line needs this many gate voltages: one more than its parameters.
_MIN_GATES = 3
#: The slope of the Y-function reads beta some 15% low, as the charge still lags Vg - Vt.
_Y_FUNCTION_CORRECTION = 1.15
#: The peak of gm/Vd lies below beta, as the mobility is already falling there. A rough allowance.
_PEAK_GM_CORRECTION = 1.2
#: The relative error of a mobility from either of those. A rough allowance too.
_MOBILITY_ERROR = 0.25


@dataclass(frozen=True)
class Geometry:
    """What is known of the device. An unknown value is None.

    Attributes
    ----------
    w, l : [m]
    cox : oxide capacitance [F/m^2]
    polarity : ``"n"`` or ``"p"``
    tunnel_length : the attenuation length of tunnelling into the oxide [m]
    """

    w: float | None = None
    l: float | None = None
    cox: float | None = None
    polarity: str = "n"
    tunnel_length: float = GLOBAL["tunnel_length"].default

    def svfb_per_nt(self, temperature: float) -> float | None:
        """Flat-band noise of a unit trap density [V^2/Hz per cm^-3 eV^-1] at `temperature` [K]."""
        if not (self.w and self.l and self.cox):
            return None
        area = self.w * self.l
        return float(flat_band_noise(1.0, area, self.cox, temperature, self.tunnel_length))


@dataclass(frozen=True)
class Diagnosis(Summarised):
    """The origin of flicker noise, and what follows from its best law.

    A value is None if that law does not have it, or if it needs a geometry that is unknown.

    Attributes
    ----------
    verdict : the mechanism, and the ranking of the laws
    alpha_h : the Hooge parameter
    nt : trap density [cm^-3 eV^-1]
    constant_corrected : the constant of (2) with the correction (16), at the lowest Vd [A^0.5]
    mobility_peak : the mobility law (8), at cryogenic temperatures
    steps : step-like valleys of gm
    warnings : what to bear in mind with these values
    table : the levels that were judged
    svfb : the flat-band voltage noise at 1 Hz that goes with `nt` [V^2/Hz]. In a study, both are
        those of the card's own fit.
    """

    verdict: Verdict
    alpha_h: Estimate | None
    nt: float | None
    constant_corrected: float | None
    mobility_peak: MobilityPeak | None
    steps: TransportSteps | None
    warnings: tuple[str, ...]
    table: FlickerTable | None = field(default=None, repr=False, compare=False)
    svfb: float | None = None


class _GateSize(NamedTuple):
    """A geometry that is fully known: width and length [m], and oxide capacitance [F/m^2]."""

    w: float
    l: float
    cox: float


def diagnose_noise(
    table: FlickerTable, geometry: Geometry, steps: Sequence[TransportSteps] = ()
) -> Diagnosis:
    """Name the mechanism, and give the physical parameters of its best law.

    Parameters
    ----------
    table : the flicker levels of one device at one temperature
    geometry : Nt, the Hooge parameter and the mobility law need all of it
    steps : those already found in finer sweeps than the table's, by rising drain bias
    """
    verdict = find_origin(table)
    law = verdict.best
    nt = peak = alpha_h = None
    warnings = []
    if geometry.w and geometry.l and geometry.cox:
        size = _GateSize(geometry.w, geometry.l, geometry.cox)
        peak = _mobility_peak(table, size)
        alpha_h = _hooge_parameter(table, law, size, peak)
        if law.svfb and (svfb_per_nt := geometry.svfb_per_nt(table.temperature)):
            nt = law.svfb / svfb_per_nt
            warnings += kt_warning(table.temperature)
    elif _hooge_from(law):
        warnings.append("the Hooge parameter needs the width, length and oxide thickness")
    found_steps = steps[0] if steps else steps_in_table(table, geometry.cox, geometry.polarity)
    return Diagnosis(
        verdict=verdict,
        alpha_h=alpha_h,
        nt=nt,
        constant_corrected=_corrected_constant(table, law),
        mobility_peak=peak,
        steps=found_steps,
        warnings=(*warnings, *_steps_warning(found_steps)),
        table=table,
        svfb=law.svfb,
    )


def kt_warning(temperature: float) -> list[str]:
    """A warning if Nt is taken at a temperature [K] where its formula is in doubt."""
    if temperature >= _KT_SCALING_ENDS:
        return []
    return [
        f"Nt at {temperature:g} K assumes that noise falls with kT, which measurements below "
        f"{_KT_SCALING_ENDS:g} K do not bear out: take it as a noise level for this "
        "temperature only"
    ]


def _steps_warning(steps: TransportSteps | None) -> list[str]:
    if steps is None:
        return []
    return [f"gm has step-like valleys every {steps.period * 1e3:.3g} mV at Vd = {steps.vd:g} V"]


def _at_lowest_vd(table: FlickerTable) -> Mask:
    return np.asarray(drain_groups(table.vd) == 0)


def _mobility_peak(table: FlickerTable, size: _GateSize) -> MobilityPeak | None:
    """The mobility law (8), from Id and gm at the lowest drain bias, if it is cold enough."""
    if table.temperature >= CRYOGENIC:
        return None
    rows = _at_lowest_vd(table)
    return fit_mobility_peak(
        table.id[rows], table.gm[rows], table.vd[rows], aspect=size.w / size.l, cox=size.cox
    )


def _hooge_from(law: Law) -> str | None:
    """See `MobilityCandidate.hooge_from`."""
    return None if law.mobility == "none" else MOBILITY_CANDIDATES[law.mobility].hooge_from


def _mobility_points(law: Law) -> int:
    """The number of biases at which the mobility part is the larger one."""
    trap_part, mobility_part = law.parts
    return int(np.count_nonzero(mobility_part > trap_part))


def _shows_coulomb_noise(law: Law) -> bool:
    return _hooge_from(law) == "eq14" and _mobility_points(law) > 0


def _constant_at_lowest_vd(table: FlickerTable, law: Law, shape: Array) -> float:
    """The constant with which `shape` gives the Sid of the law's mobility part there."""
    _, mobility_part = law.parts
    constants = mobility_part * table.gm**2 / shape
    return float(np.median(constants[_at_lowest_vd(table)]))


def _corrected_constant(table: FlickerTable, law: Law) -> float | None:
    """The constant of (2) with the correction (16) [A^0.5], where Coulomb scattering shows."""
    if not _shows_coulomb_noise(law):
        return None
    shape = coulomb_noise("eq2", table.id, table.vd, table.temperature)
    correction = charge_correction(float(table.vd.min()), table.temperature)
    return float(_constant_at_lowest_vd(table, law, shape) * correction)


def _hooge_parameter(
    table: FlickerTable, law: Law, size: _GateSize, peak: MobilityPeak | None
) -> Estimate | None:
    """The Hooge parameter behind a law's mobility part.

    By Hooge's own law, ``Sid = alpha_h q mu Vd Id / L^2`` at 1 Hz. Under Coulomb scattering it
    follows from (14), in which Sid goes as the root of mu_m / Q_m. The error holds that of the
    noise level and that of the mobility.
    """
    if _hooge_from(law) == "constant" and law.constant:
        mobility = _low_field_beta(table) * size.l / (size.w * size.cox)
        value = law.constant * size.l**2 / (CHARGE * mobility)
        mobility_error = _MOBILITY_ERROR
    elif _shows_coulomb_noise(law) and peak:
        shape = coulomb_noise("eq14", table.id, table.vd, table.temperature)
        constant = _constant_at_lowest_vd(table, law, shape)
        mu_over_q = peak.mu_over_q
        value = hooge_from_eq14(constant, size.w, size.l, mu_over_q.value, table.temperature)
        mobility_error = (mu_over_q.stderr or 0.0) / mu_over_q.value / 2
    else:
        return None
    level_error = law.error_db / DB_PER_LN / math.sqrt(max(_mobility_points(law), 1))
    return Estimate(value, value * math.hypot(level_error, mobility_error))


def _low_field_beta(table: FlickerTable) -> float:
    """``mu Cox W/L`` [A/V^2], from the Y-function, or with too few points from the peak of gm.

    In strong inversion and the linear region, ``Id / sqrt(gm Vd) = sqrt(beta) (Vg - Vt)``.
    """
    conductance = table.id / table.vd
    strong = conductance > _STRONG_INVERSION * conductance.max()
    if len(np.unique(table.vg[strong])) < _MIN_GATES:
        return _PEAK_GM_CORRECTION * float(np.max(table.gm / table.vd))
    y_function = (table.id / np.sqrt(table.gm * table.vd))[strong]
    slope, _ = np.polyfit(table.vg[strong], y_function, 1, w=1 / y_function)
    return _Y_FUNCTION_CORRECTION * float(slope) ** 2
