"""The Allan variance of a trace, which measures its noise at each time scale.

It is half the mean square of the difference between neighbouring means of m samples. White noise of
variance s^2 gives s^2 / m, and 1/f noise a constant. Large differences are clipped, so that steps
hardly enter. Time counts in samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.compiled import inner_kernel, kernel

#: Differences beyond this many standard deviations are left out. Chosen.
_CLIP = 3.5
#: The variance of a unit normal distribution that is cut off at `_CLIP`.
_CLIPPED_VARIANCE = 0.9939
#: The median of the square of a unit normal variable.
_MEDIAN_SQUARE = 0.455
#: The start for clipping shrinks by this factor at most this often: over 13 decades in all.
_SHRINK, _MAX_SHRINKS = 0.6, 60
#: The rounds of clipping that follow. Chosen.
_CLIP_ROUNDS = 3
#: About this many differences give each variance, and this many its start. They bound the work.
_DIFFERENCES, _START_DIFFERENCES = 4000, 200
#: The longest scale fits into the trace at least this many times. Chosen.
_MIN_MEANS = 12
#: A variance from n means has a squared relative error of about this over n. Independent
#: differences would give 2; these share samples, and the margin for that is chosen.
_ERROR_FACTOR = 2.5


@dataclass(frozen=True)
class AllanCurve:
    """The Allan variance of a trace, by octaves.

    Attributes
    ----------
    scale : the length of the means [samples]
    variance : the Allan variance at each scale [signal^2]
    relative_error : its standard error, as a share of it
    samples : the length of the trace
    """

    scale: Array
    variance: Array
    relative_error: Array
    samples: int


def allan_curve(y: Array, min_variance: float) -> AllanCurve:
    """Measure the curve of `y`. It is kept above that of white noise of `min_variance` [y^2]."""
    total = running_sum(y)
    octaves = max(int(math.log2(len(y) / _MIN_MEANS)), 0)
    scales = 2 ** np.arange(octaves + 1)
    variances = []
    for m in scales.tolist():
        squares = _squared_differences(total, m)
        floor = min_variance / m
        variances.append(max(_clipped_mean(squares, 2 * floor) / 2, floor))
    means = np.minimum(len(y) / scales, _DIFFERENCES)
    return AllanCurve(
        scale=scales.astype(float),
        variance=np.array(variances),
        relative_error=np.sqrt(_ERROR_FACTOR / means),
        samples=len(y),
    )


@kernel
def running_sum(y: Array) -> Array:
    """Sums of the first 0, 1, ... n samples. On long traces it is faster than `np.cumsum`."""
    total = np.zeros(len(y) + 1)
    for i in range(len(y)):
        total[i + 1] = total[i] + y[i]
    return total


@kernel
def _squared_differences(total: Array, m: int) -> Array:
    """Those between neighbouring means of m samples, spread evenly over a `running_sum`."""
    places = len(total) - 2 * m
    stride = max(places // _DIFFERENCES, m // 2, 1)
    squares = np.empty((places - 1) // stride + 1)
    for k in range(len(squares)):
        i = k * stride
        squares[k] = ((total[i + 2 * m] - 2 * total[i + m] + total[i]) / m) ** 2
    return squares


@kernel
def _clipped_mean(squares: Array, floor: float) -> float:
    """The variance of normal values from their squares, sigma-clipped no tighter than `floor`."""
    variance = _variance_near_median(squares, floor)
    for _ in range(_CLIP_ROUNDS):
        limit = _CLIP**2 * max(variance, floor)
        count, total = 0, 0.0
        for square in squares:
            count += 1 if square <= limit else 0
            total += square if square <= limit else 0.0
        variance = total / max(count, 1) / _CLIPPED_VARIANCE
    return variance


@inner_kernel
def _variance_near_median(squares: Array, floor: float) -> float:
    """A start from which clipping settles on the bulk and not on the steps. It needs no sorting."""
    variance = squares.mean()
    stride = len(squares) // _START_DIFFERENCES + 1
    for _ in range(_MAX_SHRINKS):
        below_less_above = 0
        for k in range(0, len(squares), stride):
            below_less_above += 1 if squares[k] < _MEDIAN_SQUARE * variance else -1
        if below_less_above <= 0 or variance < floor:
            break
        variance *= _SHRINK
    return float(variance)
