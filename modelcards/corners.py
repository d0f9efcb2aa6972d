"""Low and high corners: two sigma of the measured spread and of the uncertainty together."""

import math
from dataclasses import dataclass

import numpy as np

from trapcard.modelcards.card import Card
from trapcard.physics.occupancy import Stress

SIGMAS = 2.0


@dataclass(frozen=True)
class Corners:
    """At ``corner=1``, flicker noise is times ``exp(sqrt(noise^2 + noise_area / area))``, and a
    mean shift becomes ``mean exp(aging) + sqrt(spread mean / area)``."""

    noise: float
    noise_area: float
    aging: float
    spread: float


def corners(card: Card) -> Corners:
    """The corners of a card. The dies' variance is taken to fall with area."""
    levels = [card.parameters.get(name) for name in ("nt", "alpha_h", "k_coulomb")]
    error = max(((p.stderr or 0.0) / p.value for p in levels if p and p.value), default=0.0)
    if "flicker_spread" in card.parameters:  # the level in the band is better known than Nt
        error = card.value("flicker_spread")
    rows = [[row.get(key) for key in ("die_sigma_ln", "w", "l")] for row in card.spectra]
    measured = np.array(
        [row for row in rows if all(isinstance(v, float) for v in row)], dtype=float
    )
    dies = (
        float(np.median(measured[:, 0] ** 2 * measured[:, 1] * measured[:, 2]))
        if len(measured)
        else 0.0
    )
    aging = spread = 0.0
    if card.aging:
        law = card.defect_law()
        longest, soonest = (
            card.validity.get("stress_time", (1, 1))[1],
            card.validity.get("relax_time", (0, 0))[0],
        )
        stress = Stress(law.stress_vg, longest, law.temperature, relax_time=soonest)
        if mean := law.mean_shift(stress):
            aging, spread = (
                law.shift_error(card.aging.modes, stress),
                law.sigma_shift(stress, 1.0) ** 2 / mean,
            )
    return Corners(
        SIGMAS * min(error, math.log(10)), SIGMAS**2 * dies, SIGMAS * aging, SIGMAS**2 * spread
    )
