"""Follows a device's RTN traps from one gate voltage and temperature to the next.

A trap keeps about its eta, and the logarithms of its dwells move about linearly with the voltage
and with 1 / kT. So the sightings so far predict the next, within broad priors on those slopes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.flags import FEW_TRANSITIONS, NOT_TWO_STATE
from trapcard.extraction.traces.summary import TraceSummary
from trapcard.measurements.campaign import Condition
from trapcard.physics.constants import thermal_voltage

#: For ln eta, ln tau_c and ln tau_e: the priors' standard deviations of the slope against the
#: voltage [1/V] and against 1 / kT [eV], and what a straight line may miss. All are chosen.
_PER_VOLT, _PER_COLDNESS = np.array([1.5, 15.0, 15.0]), np.array([0.02, 0.8, 0.8])
_SCATTER = np.array([0.05, 0.2, 0.2])
#: The prior's standard deviation of each level, which is so broad that it says nothing.
_ANY_LEVEL = 100.0
#: A sighting joins a trap up to this chi-square, which 3 degrees of freedom exceed once in 2,000.
_GATE = 17.7


@dataclass(frozen=True)
class Sighting:
    """A trap in one trace, with its `eta` [V] and its mean dwells [s]."""

    condition: Condition
    eta: Estimate
    tau_c: Estimate
    tau_e: Estimate

    @property
    def coldness(self) -> float:
        """1 / kT [1/eV]."""
        return float(1 / thermal_voltage(self.condition.site.temperature))

    @property
    def logs(self) -> Array:
        """The natural logarithms of eta, tau_c and tau_e."""
        return np.log([self.eta.value, self.tau_c.value, self.tau_e.value])

    @property
    def errors(self) -> Array:
        """The standard errors of `logs`."""
        return np.array([(x.stderr or 0.0) / x.value for x in (self.eta, self.tau_c, self.tau_e)])


def sightings_in(trace: TraceSummary, condition: Condition) -> list[Sighting]:
    """The plain two-state traps of a trace that switched often enough."""
    return [
        Sighting(
            condition,
            eta=Estimate(trap.eta, trap.eta_stderr),
            tau_c=Estimate(trap.tau_c, trap.tau_c_stderr),
            tau_e=Estimate(trap.tau_e, trap.tau_e_stderr),
        )
        for trap in trace.defects
        if trap.eta and trap.tau_c and trap.tau_e
        if not {FEW_TRANSITIONS, *NOT_TWO_STATE} & set(trap.flags)
    ]


def follow(traces: Sequence[Sequence[Sighting]]) -> list[list[Sighting]]:
    """Sort one device's sightings, which are given trace by trace, into physical traps."""
    traps: list[list[Sighting]] = []
    with_traps = [seen for seen in traces if seen]
    for seen in sorted(with_traps, key=lambda own: (-own[0].coldness, own[0].condition.vg)):
        # Each sighting has a column of its own too, in which it starts a new trap.
        costs = np.full((len(seen), len(traps) + len(seen)), _GATE)
        for k, trap in enumerate(traps):
            costs[:, k] = [_chi_square(trap, sighting) for sighting in seen]
        known = len(traps)
        for sighting, column in zip(seen, linear_sum_assignment(costs)[1].tolist(), strict=True):
            if column < known:
                traps[column].append(sighting)
            else:
                traps.append([sighting])
    return traps


def _chi_square(trap: Sequence[Sighting], new: Sighting) -> float:
    """How far a sighting lies from what a trap's others predict, by Bayesian regression."""
    design = np.array(
        [[1, s.condition.vg - new.condition.vg, s.coldness - new.coldness] for s in trap]
    )
    differences = np.array([s.logs - new.logs for s in trap])
    variances = np.array([s.errors for s in trap]) ** 2 + _SCATTER**2
    total = 0.0
    for k in range(len(_SCATTER)):
        prior = np.diag(np.array([_ANY_LEVEL, _PER_VOLT[k], _PER_COLDNESS[k]]) ** -2.0)
        weighted = design.T / variances[:, k]
        covariance = np.linalg.inv(prior + weighted @ design)
        miss = covariance[0] @ weighted @ differences[:, k]
        total += miss**2 / (covariance[0, 0] + new.errors[k] ** 2 + _SCATTER[k] ** 2)
    return float(total)
