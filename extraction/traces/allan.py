"""The Allan variance of a trace."""

import math

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.compiled import kernel

_CLIP = 3.5
_CLIPPED_SHARE = 0.9939  # of a normal variance


@kernel
def running_sum(y: Array) -> Array:
    """Sums of the first 0, 1, ... n samples."""
    total = np.zeros(len(y) + 1)
    for i in range(len(y)):
        total[i + 1] = total[i] + y[i]
    return total


@kernel
def _allan(total: Array, m: int, least: float) -> float:
    count = len(total) - 2 * m
    stride = max(count // 4000, m // 2, 1)
    size = (count - 1) // stride + 1
    squares = np.empty(size)
    for k in range(size):
        i = k * stride
        squares[k] = ((total[i + 2 * m] - 2 * total[i + m] + total[i]) / m) ** 2
    # From a start near the median, clipping settles on the bulk and not on the steps.
    variance = squares.mean()
    for _ in range(60):
        below = 0
        for k in range(0, size, size // 200 + 1):
            below += 1 if squares[k] < 0.455 * variance else -1
        if below <= 0 or variance < least:
            break
        variance *= 0.6
    for _ in range(3):
        limit, inside, added = _CLIP**2 * max(variance, least), 0, 0.0
        for square in squares:
            inside += 1 if square <= limit else 0
            added += square if square <= limit else 0.0
        variance = added / max(inside, 1) / _CLIPPED_SHARE
    return float(variance / 2)


def allan_curve(y: Array, least: float) -> tuple[Array, Array, Array]:
    """Scales, Allan variances and their relative errors. `least` bounds the white variance."""
    total = running_sum(y)
    scales = 2 ** np.arange(max(int(math.log2(len(y) / 12)), 0) + 1)
    variance = np.array([max(_allan(total, m, 2 * least / m), least / m) for m in scales.tolist()])
    return scales.astype(float), variance, np.sqrt(2.5 / np.minimum(len(y) / scales, 4000))
