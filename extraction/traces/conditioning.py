"""Prepares a trace: unit noise, no mains hum, and no more samples than the bandwidth fills."""

from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.hum import remove_hum
from trapcard.extraction.traces.ordering import median, quantiles

#: About this many increments give the rough noise. That bounds the work.
_INCREMENTS = 4000
#: For white Gaussian noise, sigma is 1 / (0.6745 sqrt(2)) times the median absolute increment.
_SIGMA_PER_MEDIAN = 1.05
#: Noise is taken to be at least these shares of the signal's range and of its value, and above
#: zero, so that a noise-free trace can be normalised. Chosen.
_MIN_SHARE_OF_RANGE, _MIN_SHARE_OF_VALUE, _MIN_SIGMA = 1e-5, 1e-12, 1e-300
#: A trace is noise-free if under this share of its increments differ from zero. Its sigma is then
#: put at this many times the lowest credible one. Both are chosen.
_NOISE_FREE_BELOW, _NOISE_FREE_FACTOR = 0.02, 10
#: A trace shows its converter's steps if under this share of its increments differ from zero. This
#: quantile of those that do is taken for one step. Both are chosen.
_QUANTISED_BELOW, _STEP_QUANTILE = 0.9, 0.05
#: The lowest credible sigma in converter steps. It is chosen above the 0.29 of rounding alone.
_SIGMA_PER_STEP = 0.4
#: An increment above this many times the median one (2.7 sigma of an increment) may be a step.
_QUIET_MEDIANS = 4
#: Neighbouring increments of white noise have this correlation; those of a random walk have none.
_WHITE_CORRELATION = -0.5
#: A trace is left as it is if that correlation is below the first of these. Otherwise it is
#: averaged in the first block that brings it below the second. Both are chosen.
_NEARLY_WHITE, _WHITE_ENOUGH = -0.3, -0.36
#: The numbers of samples that may be averaged into one.
_BLOCKS = (2, 4, 8, 16)
#: The raw test takes this many samples, and that of blocks this many, which must fill this many
#: blocks. They are taken from the end of the trace. All three are chosen.
_RAW_TEST_SAMPLES, _BLOCK_TEST_SAMPLES, _MIN_BLOCKS = 2000, 16_000, 500


@dataclass(frozen=True)
class PreparedTrace:
    """A trace, ready to be decomposed.

    Attributes
    ----------
    t : the time of each sample [s]
    y : the normalised signal: the original less an offset and hum, over `scale`
    scale : the original's rough noise, in its own unit
    min_variance : the lowest credible variance of the noise in `y`
    hum : the frequencies that were removed [Hz]
    """

    t: Array
    y: Array
    scale: float
    min_variance: float
    hum: tuple[float, ...]


@dataclass(frozen=True)
class RoughNoise:
    """A first look at a trace's noise.

    Attributes
    ----------
    sigma : its standard deviation, if it is white [signal]
    floor : the lowest credible standard deviation, such as that of the converter's steps [signal]
    """

    sigma: float
    floor: float


def prepare(t: Array, signal: Array) -> PreparedTrace:
    """Normalise a trace, and remove its hum."""
    noise = rough_noise(signal)
    offset = float(signal[len(signal) // 2])
    y = (signal - offset) / noise.sigma
    hum = remove_hum(t, y)
    min_variance = (noise.floor / noise.sigma) ** 2
    return PreparedTrace(t=t, y=y, scale=noise.sigma, min_variance=min_variance, hum=hum)


def to_bandwidth(trace: PreparedTrace) -> PreparedTrace:
    """The trace averaged down if it is oversampled, or else the same trace."""
    block = _oversampling(trace.y)
    if block == 1:
        return trace
    return replace(trace, t=_averaged(trace.t, block), y=_averaged(trace.y, block))


def rough_noise(signal: Array) -> RoughNoise:
    """The noise from the median increment between samples, which steps hardly move."""
    stride = len(signal) // _INCREMENTS + 1
    increments = np.abs(signal[1::stride] - signal[:-1:stride])
    nonzero = increments[increments > 0]
    floor = max(
        _MIN_SHARE_OF_RANGE * float(np.ptp(signal)),
        _MIN_SHARE_OF_VALUE * float(np.abs(signal[0])),
        _MIN_SIGMA,
    )
    if len(nonzero) == 0 or len(nonzero) < _NOISE_FREE_BELOW * len(increments):
        return RoughNoise(sigma=_NOISE_FREE_FACTOR * floor, floor=_NOISE_FREE_FACTOR * floor)
    if len(nonzero) < _QUANTISED_BELOW * len(increments):
        (converter_step,) = quantiles(nonzero, _STEP_QUANTILE)
        floor = max(floor, _SIGMA_PER_STEP * converter_step)
    sigma = _SIGMA_PER_MEDIAN * median(increments)
    return RoughNoise(sigma=max(sigma, floor), floor=floor)


def _oversampling(y: Array) -> int:
    """Behind a filter a step takes several samples: as many as make the noise white again."""
    if len(y) < _RAW_TEST_SAMPLES:
        return 1
    if _increment_correlation(y[-_RAW_TEST_SAMPLES:]) < _NEARLY_WHITE:
        return 1
    tail = y[-_BLOCK_TEST_SAMPLES:]
    for block in _BLOCKS:
        is_long_enough = len(tail) >= _MIN_BLOCKS * block
        if is_long_enough and _increment_correlation(_averaged(tail, block)) < _WHITE_ENOUGH:
            return block
    return 1


def _increment_correlation(y: Array) -> float:
    """The correlation between neighbouring increments that are no steps."""
    change = np.diff(y)
    middle = len(change) // 2
    typical = np.partition(np.abs(change), middle)[middle]
    is_quiet = np.abs(change) <= _QUIET_MEDIANS * typical
    both_quiet = is_quiet[:-1] & is_quiet[1:]
    first, second = change[:-1][both_quiet], change[1:][both_quiet]
    power = float(first @ first + second @ second)
    return 2 * float(first @ second) / power if power else _WHITE_CORRELATION


def _averaged(values: Array, block: int) -> Array:
    """The means of whole blocks of samples."""
    whole = len(values) // block * block
    return np.asarray(values[:whole].reshape(-1, block).mean(axis=1))
