"""Which transistors move a measure: each is moved alone, in the mean aged circuit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Index

#: The effect of a smaller shift (V) would be lost in the simulator's own error.
_LEAST_STEP = 2e-3
#: A device with a smaller mean shift (V) counts as fresh.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Effect:
    """One device's effect on a measure.

    `slope` is per volt of its shift. `change` is that times its mean shift, and `spread` that
    times its sigma. All are None if the simulation or the measure failed.
    """

    device: str
    slope: float | None
    change: float | None
    spread: float | None


def steps(means: Array, sigmas: Array) -> Array:
    """How far each device is moved to find its slope: back to fresh, if that is far enough."""
    return np.where(means >= _LEAST_STEP, -means, np.maximum(sigmas, _LEAST_STEP))


def candidates(
    means: Array, sigmas: Array, shifts: Iterable[Array], values: Array, limit: int
) -> Index:
    """The aged devices or, if they are over `limit`, those that the samples point at.

    `values` is [sample, measure], and `shifts` yields each sample's.
    """
    aged = np.flatnonzero(means > NEGLIGIBLE)
    if len(aged) <= limit:
        return aged
    valid = np.isfinite(values)
    centre = np.where(valid, values, 0).sum(axis=0) / valid.sum(axis=0).clip(1)
    centred = np.where(valid, values - centre, 0)
    centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
    correlation = np.zeros((len(aged), values.shape[1]))
    for own, row in zip(shifts, centred, strict=True):
        correlation += np.outer((own - means)[aged] / sigmas[aged], row)
    return np.sort(aged[np.lexsort((-means[aged], -np.abs(correlation).max(axis=1)))[:limit]])


def rank(names: Sequence[str], slopes: Array, means: Array, sigmas: Array) -> list[Effect]:
    """By the root mean square of what each device does to the measure. Failures come first."""
    order = np.argsort(
        -np.nan_to_num(np.abs(slopes), nan=np.inf) * np.hypot(means, sigmas), stable=True
    )
    return [
        Effect(
            names[k],
            *(
                float(x) + 0.0
                for x in (slopes[k], slopes[k] * means[k], abs(slopes[k]) * sigmas[k])
            ),
        )
        if np.isfinite(slopes[k])
        else Effect(names[k], None, None, None)
        for k in order
    ]
