"""The population of RTN traps, within the dwell times that the traces can show."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from trapcard.common.caveat import Caveat
from trapcard.common.estimate import Estimate
from trapcard.extraction.aging.amplitudes import fit_amplitudes
from trapcard.extraction.bounds import AtBound, bound_caveats, with_assumed
from trapcard.measurements.campaign import Group, trap_table

#: Fewer traps make no population. The value was chosen.
_MIN_TRAPS = 5
#: A floor on the spread of dwell times [decades], so that equal traps still give a distribution.
#: The value was chosen.
_MIN_SIGMA_TAU = 0.01


def fit_rtn(groups: Sequence[Group], area: float) -> Mapping[str, Estimate] | None:
    """The parameters of `physics.parameters.RTN`, in its units. None with too few traps.

    Eta is taken to be exponential, with a mean inverse to the gate area, which corrects that mean
    and the density for traps too small to see. Both dwell times are lognormal, with one sigma.

    Parameters
    ----------
    groups : the campaign
    area : the gate area to which eta refers [m^2]
    """
    traps = trap_table(groups, area)
    if len(traps) < _MIN_TRAPS:
        return None
    eta, limit, log_tau_c, log_tau_e, device = traps.T
    amplitudes = fit_amplitudes(eta, limit, device.astype(np.intp), try_lognormal=False)
    eta_mean, relative_error = amplitudes.mean, amplitudes.relative_error
    # A device's traps return in each of its traces, and then tell no more.
    independent_traps = 1 / relative_error**2

    density = len(traps) / _effective_area(groups, area, eta_mean)
    # The count has its Poisson error, and the share that is seen has the error of the mean eta.
    density_error = density * relative_error * math.hypot(1, limit.mean() / eta_mean)
    pooled_variance = (log_tau_c.var(ddof=1) + log_tau_e.var(ddof=1)) / 2
    sigma_tau = max(math.sqrt(pooled_variance), _MIN_SIGMA_TAU)
    log_tau_error = sigma_tau / math.sqrt(independent_traps)
    parameters = {
        "rtn_density": Estimate(density, density_error),
        "rtn_eta_mean": Estimate(eta_mean, eta_mean * relative_error),
        "rtn_log_tau_c": Estimate(float(log_tau_c.mean()), log_tau_error),
        "rtn_log_tau_e": Estimate(float(log_tau_e.mean()), log_tau_error),
        # The sigma of 2n normal values has the error sigma / sqrt(4n).
        "rtn_sigma_tau": Estimate(sigma_tau, log_tau_error / 2),
    }
    # The density is corrected for unseen traps by the mean eta, and so is no surer than that.
    assumed = ["rtn_eta_mean", "rtn_density"] if amplitudes.limits else []
    if sigma_tau == _MIN_SIGMA_TAU:
        assumed.append("rtn_sigma_tau")
    return with_assumed(parameters, assumed)


def rtn_caveats(parameters: Mapping[str, Estimate]) -> list[Caveat]:
    """The limits that `fit_rtn` ran into. It has no priors, so only those make a value assumed."""
    limited = [
        name for name in ("rtn_eta_mean", "rtn_sigma_tau") if parameters[name].origin == "assumed"
    ]
    return bound_caveats("rtn", [AtBound(name, parameters[name].value) for name in limited])


def _effective_area(groups: Sequence[Group], area: float, eta_mean: float) -> float:
    """The gate area [m^2] of all recovery traces, each times the share of traps that it shows."""
    total = 0.0
    for group in groups:
        if group.condition.stress_time is None:
            continue
        for trace in group.traces:
            scaled_limit = trace.trap_limit * group.condition.area / area
            total += group.condition.area * math.exp(-scaled_limit / eta_mean)
    return total
