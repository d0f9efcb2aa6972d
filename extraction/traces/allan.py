"""The Allan variance of a trace, which measures its noise at each time scale.

It is half the mean square of the difference between neighbouring means of m samples. White noise of
variance s^2 gives s^2 / m, and 1/f noise a constant. Large differences are clipped, so that steps
hardly enter. Time counts in samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.compiled import inner_kernel, kernel, vector_kernel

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
    variances, room = np.empty(len(scales)), np.empty(2 * _DIFFERENCES)
    _fill_variances(variances, room, total, min_variance)
    means = np.minimum(len(y) / scales, _DIFFERENCES)
    return AllanCurve(
        scale=scales.astype(float),
        variance=variances,
        relative_error=np.sqrt(_ERROR_FACTOR / means),
        samples=len(y),
    )


@kernel
def running_sum(y: Array) -> Array:
    """Sums of the first 0, 1, ... n samples. On long traces it is faster than `np.cumsum`."""
    total = np.empty(len(y) + 1)
    total[0] = so_far = 0.0
    for i in range(len(y)):
        so_far += y[i]
        total[i + 1] = so_far
    return total


@inner_kernel
def second_difference(total: Array, i: int, m: int) -> float:
    """The sum of the m samples from sample i on less that of the m before, from a `running_sum`."""
    # Unsigned indices spare numba the test for one that counts from the end.
    return float(total[np.uintp(i + m)] - 2 * total[np.uintp(i)] + total[np.uintp(i - m)])


@vector_kernel
def _fill_variances(variances: Array, room: Array, total: Array, min_variance: float) -> None:
    """The Allan variance at each octave, from differences spread evenly over a `running_sum`.

    `room` is for their squares, of which there are at most twice `_DIFFERENCES`.
    """
    for octave in range(len(variances)):
        m = 1 << octave
        places = len(total) - 2 * m
        stride = max(places // _DIFFERENCES, m // 2, 1)
        squares = room[: (places - 1) // stride + 1]
        per_sample = 1 / m
        for k in range(len(squares)):
            squares[k] = (second_difference(total, m + k * stride, m) * per_sample) ** 2
        floor = min_variance / m
        variances[octave] = max(_clipped_mean(squares, 2 * floor) / 2, floor)


@inner_kernel
def _clipped_mean(squares: Array, floor: float) -> float:
    """The variance of normal values from their squares, sigma-clipped no tighter than `floor`."""
    variance = _variance_near_median(squares, floor)
    for _ in range(_CLIP_ROUNDS):
        limit = _CLIP**2 * max(variance, floor)
        count, total = 0, 0.0
        for k in range(len(squares)):
            count += 1 if squares[k] <= limit else 0
            total += squares[k] if squares[k] <= limit else 0.0
        variance = total / max(count, 1) / _CLIPPED_VARIANCE
    return variance


@inner_kernel
def _variance_near_median(squares: Array, floor: float) -> float:
    """A start from which clipping settles on the bulk and not on the steps. It needs no sorting."""
    variance = 0.0
    for k in range(len(squares)):
        variance += squares[k]
    variance /= len(squares)
    stride = len(squares) // _START_DIFFERENCES + 1
    for _ in range(_MAX_SHRINKS):
        below_less_above = 0
        for k in range(0, len(squares), stride):
            below_less_above += 1 if squares[k] < _MEDIAN_SQUARE * variance else -1
        if below_less_above <= 0 or variance < floor:
            break
        variance *= _SHRINK
    return float(variance)
