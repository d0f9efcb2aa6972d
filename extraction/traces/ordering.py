"""Quantiles and distinct values by a plain sort.

On the few thousand finite values that they get here, numpy's own take several times as long.
"""

import numpy as np

from trapcard.common.arrays import Array, Index


def quantiles(values: Array | Index, *shares: float) -> list[float]:
    """The values below which these shares of them lie, interpolated as by `np.quantile`."""
    ordered, last = np.sort(values), len(values) - 1
    found = []
    for share in shares:
        place = int(share * last)
        below, above = float(ordered[place]), float(ordered[min(place + 1, last)])
        found.append(below + (share * last - place) * (above - below))
    return found


def median(values: Array | Index) -> float:
    """The middle value, or the mean of the middle two."""
    return quantiles(values, 0.5)[0]


def distinct(index: Index) -> Index:
    """Each value once, in rising order."""
    ordered = np.sort(index)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
