"""A verdict on flicker noise, with the physical parameters and warnings that go with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from trapcard.common.arrays import group_close, robust_sigma
from trapcard.common.estimate import Estimate
from trapcard.common.notebook import Summarised
from trapcard.extraction.noise.origin import Verdict, find_origin
from trapcard.extraction.noise.transport import (
    MobilityPeak,
    TransportSteps,
    find_steps,
    fit_mobility_peak,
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

#: Below this temperature (K), measured noise no longer falls with kT.
KT_DOUBTFUL = 100.0


@dataclass(frozen=True)
class Geometry:
    """Size (m) and gate capacitance (F/m^2), each None if unknown."""

    w: float | None = None
    l: float | None = None
    cox: float | None = None
    polarity: str = "n"


@dataclass(frozen=True)
class Diagnosis(Summarised):
    """`constant_corrected` is the constant of (2) with the correction (16), at the lowest Vd."""

    verdict: Verdict
    alpha_h: Estimate | None
    nt: float | None
    constant_corrected: float | None
    mobility_peak: MobilityPeak | None
    steps: TransportSteps | None
    warnings: tuple[str, ...]
    table: FlickerTable | None = field(default=None, repr=False, compare=False)


def kt_warning(temperature: float) -> list[str]:
    """A warning if Nt is taken where its formula is in doubt."""
    text = (
        f"Nt at {temperature:g} K assumes that noise falls with kT, which measurements below "
        f"{KT_DOUBTFUL:g} K do not bear out: take it as a noise level for this temperature only"
    )
    return [text] if temperature < KT_DOUBTFUL else []


def _steps_in(table: FlickerTable, geometry: Geometry) -> TransportSteps | None:
    drains = group_close(table.vd, 0, 0.02)
    for label in range(drains.max() + 1):
        rows = np.flatnonzero(drains == label)
        vg, first = np.unique(table.vg[rows], return_index=True)
        gm = table.gm[rows[first]]
        if len(vg) >= 12:
            error = gm * robust_sigma(np.diff(np.log(gm), 6)) / math.sqrt(924)
            vd = float(table.vd[rows[0]])
            if steps := find_steps(
                vg, gm, error, vd, table.temperature, geometry.cox, geometry.polarity
            ):
                return steps
    return None


def _low_field_gain(table: FlickerTable) -> float:
    """Beta from the slope of Id/sqrt(gm Vd), which reads some 15% low; else from the peak gm."""
    conductance = table.id / table.vd
    strong = conductance > 0.2 * conductance.max()
    if len(np.unique(table.vg[strong])) < 3:
        return 1.2 * float(np.max(table.gm / table.vd))
    y = (table.id / np.sqrt(table.gm * table.vd))[strong]
    return 1.15 * float(np.polyfit(table.vg[strong], y, 1, w=1 / y)[0]) ** 2


def diagnose_noise(
    table: FlickerTable, geometry: Geometry, steps: Sequence[TransportSteps] = ()
) -> Diagnosis:
    """Name the mechanism. `steps` are those already found in finer sweeps than the table's."""
    verdict, kelvin = find_origin(table), table.temperature
    law, warnings = verdict.best, []
    alpha_h = nt = corrected = peak = None
    lowest = group_close(table.vd, 0, 0.02) == 0
    ruled = law.parts[1] > law.parts[0]
    cold = law.mobility not in {"none", "hooge"} and ruled.any()
    sid = law.parts[1] * table.gm**2
    relative = law.error_db * math.log(10) / 10 / math.sqrt(max(ruled.sum(), 1))
    if cold:
        plain = np.median((sid / table.id**1.5)[lowest])
        corrected = float(plain * charge_correction(float(table.vd.min()), kelvin))
    if (w := geometry.w) and (l := geometry.l) and (cox := geometry.cox):
        if law.svfb:
            nt = law.svfb / float(flat_band_noise(1.0, w * l, cox, kelvin))
            warnings += kt_warning(kelvin)
        if kelvin < CRYOGENIC:
            peak = fit_mobility_peak(
                table.id[lowest], table.gm[lowest], table.vd[lowest], w / l, cox
            )
        if law.mobility == "hooge" and law.constant:
            mobility = _low_field_gain(table) * l / (w * cox)
            value = law.constant * l * l / (CHARGE * mobility)
            alpha_h = Estimate(value, value * math.hypot(relative, 0.25))
        elif cold and peak:
            constant = float(
                np.median((sid / coulomb_noise("eq14", table.id, table.vd, kelvin))[lowest])
            )
            value = hooge_from_eq14(constant, w, l, peak.mu_over_q.value, kelvin)
            alpha_h = Estimate(
                value,
                value
                * math.hypot(relative, (peak.mu_over_q.stderr or 0) / peak.mu_over_q.value / 2),
            )
    elif law.mobility != "none":
        warnings.append("the Hooge parameter needs the width, length and oxide thickness")
    found = next(iter(steps), None) or _steps_in(table, geometry)
    if found:
        warnings.append(
            f"gm has step-like valleys every {found.period * 1e3:.3g} mV at Vd = {found.vd:g} V"
        )
    return Diagnosis(verdict, alpha_h, nt, corrected, peak, found, tuple(warnings), table)
