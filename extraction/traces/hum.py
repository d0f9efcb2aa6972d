"""Finds and removes mains hum."""

import math

import numpy as np
from scipy import fft

from trapcard.common.arrays import Array
from trapcard.extraction.traces.compiled import kernel

_HUM_SAMPLES, _MAX_LINES = 1 << 14, 4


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
