"""Prepares a trace: unit noise, no mains hum, and no more samples than the bandwidth fills."""

import math
from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.hum import _hum_lines, _subtract_line


@dataclass(frozen=True)
class Prepared:
    """The original is ``offset + scale * y``, plus hum. `least` bounds y's noise variance."""

    t: Array
    y: Array
    offset: float
    scale: float
    least: float
    hum: tuple[float, ...]
    block: int


def first_sigma(y: Array) -> tuple[float, float]:
    """A rough noise level, and the lowest credible one: that of the converter's steps."""
    stride = len(y) // 4000 + 1
    change = np.abs(y[1::stride] - y[:-1:stride])
    moving = change[change > 0]
    floor = max(1e-5 * float(np.ptp(y)), 1e-12 * float(np.abs(y[0])), 1e-300)
    if len(moving) < 0.02 * len(change) or not len(moving):
        return 10 * floor, 10 * floor
    if len(moving) < 0.9 * len(change):
        floor = max(floor, 0.4 * float(np.quantile(moving, 0.05)))
    return max(1.05 * float(np.median(change)), floor), floor


def _increment_correlation(y: Array) -> float:
    """Between neighbouring increments that are no steps: -0.5 for white noise, 0 for a walk."""
    change = np.diff(y)
    quiet = np.abs(change) <= 4 * np.partition(np.abs(change), len(change) // 2)[len(change) // 2]
    first, second = (part[quiet[:-1] & quiet[1:]] for part in (change[:-1], change[1:]))
    power = float(first @ first + second @ second)
    return 2 * float(first @ second) / power if power else -0.5


def _oversampling(y: Array) -> int:
    """Behind a filter a step takes several samples: as many as make the noise white again."""
    some = y[-16000:]
    if len(y) < 2000 or _increment_correlation(some[-2000:]) < -0.3:
        return 1
    for block in (2, 4, 8, 16):
        if len(some) >= 500 * block and _increment_correlation(_averaged(some, block)) < -0.36:
            return block
    return 1


def _averaged(values: Array, block: int) -> Array:
    return np.asarray(values[: len(values) // block * block].reshape(-1, block).mean(axis=1))


def prepare(t: Array, signal: Array) -> Prepared:
    """Normalise a trace, remove its hum, and average it down if it is oversampled."""
    scale, floor = first_sigma(signal)
    offset, least = float(signal[len(signal) // 2]), (floor / scale) ** 2
    y = (signal - offset) / scale
    limit = 4.5 * math.sqrt(2)
    lines = _hum_lines(t, y, limit)
    for line in lines:
        _subtract_line(t, y, line, 1000, limit)
    block = _oversampling(y)
    if block > 1:
        t, y = _averaged(t, block), _averaged(y, block)
    return Prepared(t, y, offset, scale, least, tuple(lines), block)
