"""Array types and the few array helpers used everywhere."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]
Values: TypeAlias = float | Array


def rms(values: Array) -> float:
    """Root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def robust_sigma(values: Array) -> float:
    """Standard deviation of zero-centred normal values, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(values)))


def group_close(values: Array, absolute: float, relative: float = 0.0) -> Index:
    """Number the groups of nearly equal values in rising order.

    A group reaches no further than the tolerance from its lowest member, so a fine sweep does not
    chain into one group. NaN values form one group.
    """
    levels, inverse = np.unique(values, return_inverse=True)
    labels = np.zeros(len(levels), dtype=np.intp)
    label, first = 0, levels[0] if len(levels) else 0.0
    for k, level in enumerate(levels[1:], 1):
        if not level - first <= absolute + relative * abs(first):
            label, first = label + 1, level
        labels[k] = label
    return labels[inverse]


def equal_columns(table: Array) -> list[Index]:
    """The places of a table's columns, in groups whose columns are the same."""
    groups = np.unique(table, axis=1, return_inverse=True)[1].ravel()
    return np.split(np.argsort(groups, stable=True), np.cumsum(np.bincount(groups))[:-1])
