"""A defect law as a short list of classes, few enough for a simulator to track."""

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.occupancy import DefectLaw, Defects

#: The time constants (log10 s) that can matter to a circuit's life, at the reference conditions.
CAPTURE_SPAN, EMISSION_SPAN = (-10.0, 11.0), (-7.0, 10.0)
_MAX_NODES = 20


def _nodes(mean: float, sigma: float, span: tuple[float, float]) -> Array:
    low = min(max(mean - 4 * sigma, span[0]), span[1] - 3)
    high = max(min(mean + 3.5 * sigma, span[1]), low + 3)
    step = min(max(sigma, 0.4), 1.0)
    return np.linspace(low, high, int(np.clip(round((high - low) / step) + 1, 4, _MAX_NODES)))


def coarse_classes(law: DefectLaw) -> Defects:
    """Flat lists of classes, each weighted by the mean shift (V) that it gives when full."""
    capture = _nodes(law.log_tau_c, law.sigma_tau_c, CAPTURE_SPAN)
    grid = law.classes(capture, _nodes(law.log_tau_e, law.sigma_tau_e, EMISSION_SPAN))
    weight = grid.weight * law.area * law.eta_mean
    if capture[-1] >= CAPTURE_SPAN[1]:
        weight[:, -1] = 0  # these never capture
    # A rare class counts if it is a visible part of all that captures at least as fast.
    kept = (weight > 1e-3 * np.cumsum(weight.sum(axis=0))) & (weight > 1e-6 * weight.sum())
    rows = np.arange(len(weight))
    for column in np.flatnonzero(kept[:-1].any(axis=0)):  # the others join their nearest neighbour
        hosts = rows[:-1][kept[:-1, column]]
        nearest = hosts[np.abs(rows[:, None] - hosts).argmin(axis=1)]
        weight[:, column] = np.bincount(
            np.where(kept[:, column], rows, nearest), weight[:, column], len(rows)
        )
    rates = (np.broadcast_to(rate, weight.shape)[kept] for rate in (grid.capture, grid.emission))
    return Defects(next(rates), next(rates), weight[kept])
