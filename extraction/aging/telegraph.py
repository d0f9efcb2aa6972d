"""The population of RTN traps, within the dwell times that the traces can show."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from trapcard.common.estimate import Estimate
from trapcard.extraction.aging.amplitudes import fit_amplitudes
from trapcard.measurements.campaign import Group, trap_table

_MIN_TRAPS = 5


def fit_rtn(groups: Sequence[Group], area: float) -> Mapping[str, Estimate] | None:
    """Density and mean eta allow for traps too small to see. None with too few traps."""
    rows = trap_table(groups, area)
    if len(rows) < _MIN_TRAPS:
        return None
    eta, limit, log_tau_c, log_tau_e, device = rows.T
    amplitudes = fit_amplitudes(eta, limit, device.astype(np.intp), choose=False)
    mean, relative = amplitudes.mean, math.sqrt(amplitudes.covariance[0, 0])
    # A device's traps return in each of its traces, and then tell no more.
    independent = 1 / relative**2
    exposure = sum(
        group.condition.area * math.exp(-trace.trap_limit * group.condition.area / area / mean)
        for group in groups
        for trace in group.traces
        if group.condition.stress_time is not None
    )
    density = len(rows) / exposure
    sigma = max(math.sqrt((log_tau_c.var(ddof=1) + log_tau_e.var(ddof=1)) / 2), 0.01)
    error = sigma / math.sqrt(independent)
    return {
        "rtn_density": Estimate(density, density * relative * math.hypot(1, limit.mean() / mean)),
        "rtn_eta_mean": Estimate(mean, mean * relative),
        "rtn_log_tau_c": Estimate(float(log_tau_c.mean()), error),
        "rtn_log_tau_e": Estimate(float(log_tau_e.mean()), error),
        "rtn_sigma_tau": Estimate(sigma, error / 2),
    }
