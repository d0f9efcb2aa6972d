"""A followed trap's depth, energy and barriers, and the mean dependence of many for a card.

Each mean dwell is thermally activated, over a barrier that the gate moves by a share of its
voltage, the lever. tau_c / tau_e is exp(energy / kT), where the energy is the trap's level above
the Fermi level. docs/spectroscopy.md states the assumptions.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import chi2

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.spectroscopy.arrhenius import weighted_fit
from trapcard.extraction.spectroscopy.following import Sighting
from trapcard.physics.constants import thermal_voltage

# The flags of a followed trap. docs/spectroscopy.md explains them.
OUTSIDE_OXIDE = "its slope is that of no depth in the oxide"
BENDS = "its dwells do not follow the law"
CONFOUNDED = "voltage and temperature changed together"

#: Scatter with a chance below this is a misfit, and a depth this many errors outside is outside.
_MISFIT_CHANCE, _OUTSIDE_SIGMAS = 1e-3, 2.5
#: Voltage and temperature cannot be told apart if they correlate by more than this. Chosen.
_CONFOUNDED_ABOVE = 0.995
#: Traps are taken to differ by this share of a lever or barrier until there are three. Chosen.
_ASSUMED_SCATTER, _MIN_TRAPS_FOR_SCATTER = 0.5, 3


@dataclass(frozen=True)
class DwellLaw:
    """``ln tau = level + (barrier - lever (Vg - vg)) / kT - barrier / (k temperature)``.

    Attributes
    ----------
    vg, temperature : the reference [V], [K]
    level : ln(tau / 1 s) there
    lever : by how much the gate lowers the barrier [eV/V]; None with one voltage
    barrier : the activation energy at `vg` [eV]; None with one temperature
    is_misfit : whether the sightings scatter about the law by more than their errors
    """

    vg: float
    temperature: float
    level: Estimate
    lever: Estimate | None
    barrier: Estimate | None
    is_misfit: bool


@dataclass(frozen=True)
class FollowedTrap:
    """One physical trap. What its `sightings` cannot tell is None.

    Attributes
    ----------
    eta : its mean threshold shift [V]
    capture, emission : the laws of tau_c and tau_e, which share their reference
    depth : its distance from the channel, as a share of the equivalent oxide thickness
    energy : its level above the Fermi level at the reference [eV]
    """

    sightings: tuple[Sighting, ...] = field(repr=False)
    eta: Estimate
    capture: DwellLaw
    emission: DwellLaw
    depth: Estimate | None
    energy: Estimate
    flags: tuple[str, ...]


def describe_trap(sightings: Sequence[Sighting]) -> FollowedTrap:
    """The reference is the middle of the sightings' voltages, and their lowest temperature."""
    voltages = [sighting.condition.vg for sighting in sightings]
    vg = (min(voltages) + max(voltages)) / 2
    kelvin = min(sighting.condition.site.temperature for sighting in sightings)
    logs, errors = np.array([s.logs for s in sightings]), np.array([s.errors for s in sightings])
    capture, emission = (fit_dwell(sightings, k, vg, kelvin) for k in (1, 2))
    ratio = _fit(sightings, logs[:, 1] - logs[:, 2], np.hypot(*errors[:, 1:].T), vg, kelvin)
    depth, kt = ratio.lever, float(thermal_voltage(kelvin))
    margin = _OUTSIDE_SIGMAS * (depth.stderr or 0.0) if depth else 0.0
    is_outside = depth is not None and not -margin < depth.value < 1 + margin
    flags = {
        OUTSIDE_OXIDE: is_outside,
        BENDS: capture.is_misfit or emission.is_misfit,
        CONFOUNDED: depth is None and len(set(voltages)) > 1,
    }
    (log_eta,), eta_variance = weighted_fit(np.ones((len(logs), 1)), logs[:, 0], errors[:, 0])
    return FollowedTrap(
        tuple(sightings),
        eta=Estimate(math.exp(log_eta), math.exp(log_eta) * math.sqrt(eta_variance[0, 0])),
        capture=capture,
        emission=emission,
        depth=None if is_outside else depth,
        energy=Estimate(ratio.level.value * kt, (ratio.level.stderr or 0.0) * kt),
        flags=tuple(flag for flag, applies in flags.items() if applies),
    )


def fit_dwell(sightings: Sequence[Sighting], column: int, vg: float, kelvin: float) -> DwellLaw:
    """The law of tau_c (`column` 1 of a sighting's logs) or tau_e (2), about a reference."""
    logs, errors = np.transpose([(s.logs[column], s.errors[column]) for s in sightings])
    return _fit(sightings, logs, errors, vg, kelvin)


def _fit(
    sightings: Sequence[Sighting], y: Array, errors: Array, vg: float, kelvin: float
) -> DwellLaw:
    voltages, coldness = np.transpose([(s.condition.vg, s.coldness) for s in sightings])
    columns = {"level": np.ones(len(y))}
    if np.ptp(voltages):
        columns["lever"] = -(voltages - vg) * coldness
    if np.ptp(coldness):
        columns["barrier"] = coldness - 1 / thermal_voltage(kelvin)
    if len(columns) == 3 and abs(np.corrcoef(voltages, coldness)[0, 1]) > _CONFOUNDED_ABOVE:
        columns = {"level": columns["level"]}
    design = np.column_stack(list(columns.values()))
    values, covariance = weighted_fit(design, y, errors)
    found = {
        name: Estimate(float(values[k]), math.sqrt(covariance[k, k]))
        for k, name in enumerate(columns)
    }
    freedom, scatter = len(y) - len(columns), np.sum(((design @ values - y) / errors) ** 2)
    is_misfit = bool(freedom and chi2.sf(scatter, freedom) < _MISFIT_CHANCE)
    return DwellLaw(vg, kelvin, found["level"], found.get("lever"), found.get("barrier"), is_misfit)


def mean_dependence(
    traps: Sequence[FollowedTrap], vg: float, kelvin: float
) -> Mapping[str, Estimate]:
    """Those of `physics.parameters.RTN_DEPENDENCE` that the traps show, at a card's reference."""
    found = {}
    for column, name in ((1, "c"), (2, "e")):
        laws = [fit_dwell(trap.sightings, column, vg, kelvin) for trap in traps]
        if levers := [law.lever for law in laws if law.lever]:
            found[f"rtn_lever_{name}"] = _mean_of_traps(levers)
        if barriers := [law.barrier for law in laws if law.barrier]:
            found[f"rtn_ea_{name}"] = _mean_of_traps(barriers)
    return found


def _mean_of_traps(estimates: Sequence[Estimate]) -> Estimate:
    """The mean, weighted by each trap's own error together with how much traps differ."""
    values, errors = np.transpose([(own.value, own.stderr or 0.0) for own in estimates])
    if len(values) >= _MIN_TRAPS_FOR_SCATTER:
        scatter = float(values.std(ddof=1))
    else:
        scatter = max(_ASSUMED_SCATTER * abs(float(values.mean())), float(np.ptp(values)))
    weights = 1 / (errors**2 + scatter**2)
    return Estimate(float(np.average(values, weights=weights)), float(weights.sum() ** -0.5))
