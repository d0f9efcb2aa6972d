"""Prepares a trace: unit noise, no mains hum, and no more samples than the bandwidth fills."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from trapcard.common.arrays import Array
from trapcard.extraction.traces.compiled import kernel

_HUM_SAMPLES, _MAX_LINES = 1 << 14, 4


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


@kernel
def _subtract_line(t: Array, y: Array, frequency: float, block: int, limit: float) -> None:
    """Fit a sine to the differences of each block, so that its phase may wander, and remove it."""
    count = max(len(y) // block, 1)
    cos, sin = np.empty(2 * block + 1), np.empty(2 * block + 1)
    for b in range(count):
        first, last = b * len(y) // count, (b + 1) * len(y) // count
        step, turn_c, turn_s, c, s = 0.0, 1.0, 0.0, 1.0, 0.0
        cc = cs = ss = yc = ys = 0.0
        cos[0], sin[0] = c, s
        for i in range(first + 1, last):
            if abs(t[i] - t[i - 1] - step) * frequency > 1e-5:
                step = t[i] - t[i - 1]
                angle = 2 * math.pi * frequency * step
                turn_c, turn_s = math.cos(angle), math.sin(angle)
            dc, ds = c * turn_c - s * turn_s - c, s * turn_c + c * turn_s - s
            c, s = c + dc, s + ds
            cos[i - first], sin[i - first] = c, s
            change = y[i] - y[i - 1]
            if abs(change) < limit:
                cc, cs, ss = cc + dc * dc, cs + dc * ds, ss + ds * ds
                yc, ys = yc + change * dc, ys + change * ds
        ridge = 1e-6 * (cc + ss) + 1e-12
        determinant = (cc + ridge) * (ss + ridge) - cs * cs
        by_cos = (yc * (ss + ridge) - ys * cs) / determinant
        by_sin = (ys * (cc + ridge) - yc * cs) / determinant
        for i in range(first, last):
            y[i] -= by_cos * cos[i - first] + by_sin * sin[i - first]


def _hum_lines(t: Array, y: Array, limit: float) -> list[float]:
    """Frequencies of sharp lines, if the samples lie on an even grid, with or without gaps."""
    start = max(len(y) - _HUM_SAMPLES - 1, 0) // 2
    t, y = t[start : start + _HUM_SAMPLES + 1], y[start : start + _HUM_SAMPLES + 1]
    gaps = np.diff(t)
    ticks = np.rint(gaps / np.quantile(gaps[:1000], 0.2))
    if len(gaps) < 1000 or ticks.min() < 1 or ticks.mean() > 4:
        return []
    step = (t[-1] - t[0]) / ticks.sum()
    change = np.diff(y)
    grid = np.zeros(int(ticks.sum()), dtype=np.float32)
    grid[np.cumsum(ticks).astype(np.intp) - 1] = np.where(np.abs(change) < limit, change, 0)
    size = fft.next_fast_len(len(grid), real=True)
    power = np.abs(fft.rfft(grid, size)) ** 2
    bands = power[len(power) % 64 :].reshape(-1, 64)
    contrast = bands.max(axis=1) / (np.partition(bands, 32, axis=1)[:, 32] + 1e-30)
    lines: list[float] = []
    for band in np.argsort(-contrast)[: 2 * _MAX_LINES]:
        line = (len(power) % 64 + 64 * band + bands[band].argmax()) / size
        if contrast[band] > 35 and line > 0.01 and all(abs(line - f) > 0.003 for f in lines):
            lines.append(float(line))
    return [line / float(step) for line in lines[:_MAX_LINES]]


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
