"""Finds and removes mains hum, or any other sharp line, in a trace whose noise is about 1.

Both work on the increments between samples. There a step is a single outlier, which is left out.
"""

import math

import numpy as np
from scipy import fft

from trapcard.common.arrays import Array
from trapcard.common.compiled import inner_kernel, kernel
from trapcard.extraction.traces.ordering import quantiles

#: A larger increment is a step. This is 4.5 sigma of an increment; the 4.5 is chosen.
_MAX_INCREMENT = 4.5 * math.sqrt(2)
#: Lines are sought in at most this many increments, to bound the work, and in no fewer than this.
_MAX_INCREMENTS, _MIN_INCREMENTS = 1 << 14, 1000
#: The clock's tick is this quantile of the first intervals: a low one, as gaps only lengthen them.
_TICK_QUANTILE = 0.2
#: A clock is not taken for an even one with gaps if it has more ticks than this per sample. Chosen.
_MAX_TICKS_PER_SAMPLE = 4
#: The spectrum is searched in bands of this many bins. Chosen.
_BAND = 64
#: A line has this many times its band's median power. A bin of noise does with a chance of 2^-35.
_MIN_CONTRAST = 35
#: Added to that median, which is zero in a noise-free trace.
_MIN_POWER = 1e-30
#: The lowest line, and the least distance between two [cycles per tick]. Both are chosen.
_LOWEST_LINE, _MIN_SEPARATION = 0.01, 0.003
#: The most lines that are removed. Chosen.
_MAX_LINES = 4
#: A line's amplitude and phase are fitted afresh about this often [samples]. Chosen.
_BLOCK = 1000
#: A sine and cosine are reused until the interval changes by this much [cycles], to save time.
_PHASE_TOLERANCE = 1e-5
#: These keep a block's equations solvable if the line falls on half the sampling rate, or if all
#: of its increments are steps.
_RELATIVE_RIDGE, _ABSOLUTE_RIDGE = 1e-6, 1e-12


def remove_hum(t: Array, y: Array) -> tuple[float, ...]:
    """Subtract the sharp lines from `y`, in place, and give their frequencies [Hz].

    A line above half the sampling rate shows at its alias. None is found unless the times `t` [s]
    lie on an even grid, with or without gaps.
    """
    frequencies = _find_lines(t, y)
    for frequency in frequencies:
        _subtract_line(t, y, frequency)
    return frequencies


def _find_lines(t: Array, y: Array) -> tuple[float, ...]:
    """The frequencies [Hz] of the sharp lines in the middle of a trace."""
    start = max(len(y) - _MAX_INCREMENTS - 1, 0) // 2
    middle = slice(start, start + _MAX_INCREMENTS + 1)
    t, y = t[middle], y[middle]
    intervals = np.diff(t)
    if len(intervals) < _MIN_INCREMENTS:
        return ()
    (rough_tick,) = quantiles(intervals[:_MIN_INCREMENTS], _TICK_QUANTILE)
    ticks = np.rint(intervals / rough_tick)
    if ticks.min() < 1 or ticks.mean() > _MAX_TICKS_PER_SAMPLE:
        return ()
    tick = float((t[-1] - t[0]) / ticks.sum())
    increments = np.diff(y)
    on_grid = np.zeros(int(ticks.sum()), dtype=np.float32)
    places = np.cumsum(ticks).astype(np.intp) - 1
    on_grid[places] = np.where(np.abs(increments) < _MAX_INCREMENT, increments, 0)
    size = fft.next_fast_len(len(on_grid), real=True)
    power = np.abs(fft.rfft(on_grid, size)) ** 2
    return tuple(line / tick for line in _sharp_peaks(power, size))


def _sharp_peaks(power: Array, size: int) -> list[float]:
    """The lines [cycles per tick] in the periodogram of `size` ticks, the clearest first."""
    first_bin = len(power) % _BAND
    bands = power[first_bin:].reshape(-1, _BAND)
    median = np.partition(bands, _BAND // 2, axis=1)[:, _BAND // 2]
    contrast = bands.max(axis=1) / (median + _MIN_POWER)
    lines: list[float] = []
    # A line at the edge of a band shows in two of them.
    for band in np.argsort(-contrast)[: 2 * _MAX_LINES]:
        line = float((first_bin + _BAND * band + bands[band].argmax()) / size)
        is_new = all(abs(line - other) > _MIN_SEPARATION for other in lines)
        if contrast[band] > _MIN_CONTRAST and line > _LOWEST_LINE and is_new:
            lines.append(line)
    return lines[:_MAX_LINES]


@kernel
def _subtract_line(t: Array, y: Array, frequency: float) -> None:
    """Fit a sine to each block, so that its phase may wander, and subtract it in place."""
    blocks = max(len(y) // _BLOCK, 1)
    cos, sin = np.empty(2 * _BLOCK + 1), np.empty(2 * _BLOCK + 1)
    for block in range(blocks):
        start, stop = block * len(y) // blocks, (block + 1) * len(y) // blocks
        cos_amplitude, sin_amplitude = _fit_sine(t[start:stop], y[start:stop], frequency, cos, sin)
        for i in range(stop - start):
            y[start + i] -= cos_amplitude * cos[i] + sin_amplitude * sin[i]


@inner_kernel
def _fit_sine(t: Array, y: Array, frequency: float, cos: Array, sin: Array) -> tuple[float, float]:
    """The amplitudes of a cosine and a sine, by least squares on the increments of `y`.

    It also fills `cos` and `sin` with the two waves. They advance by a rotation, which spares a
    call of each function for each sample.
    """
    interval, turn_cos, turn_sin = 0.0, 1.0, 0.0
    cos_now, sin_now = 1.0, 0.0
    cos[0], sin[0] = cos_now, sin_now
    cos_cos = cos_sin = sin_sin = y_cos = y_sin = 0.0  # sums of products of increments
    for i in range(1, len(y)):
        if abs(t[i] - t[i - 1] - interval) * frequency > _PHASE_TOLERANCE:
            interval = t[i] - t[i - 1]
            angle = 2 * math.pi * frequency * interval
            turn_cos, turn_sin = math.cos(angle), math.sin(angle)
        d_cos = cos_now * turn_cos - sin_now * turn_sin - cos_now
        d_sin = sin_now * turn_cos + cos_now * turn_sin - sin_now
        cos_now, sin_now = cos_now + d_cos, sin_now + d_sin
        cos[i], sin[i] = cos_now, sin_now
        d_y = y[i] - y[i - 1]
        if abs(d_y) < _MAX_INCREMENT:
            cos_cos += d_cos * d_cos
            cos_sin += d_cos * d_sin
            sin_sin += d_sin * d_sin
            y_cos += d_y * d_cos
            y_sin += d_y * d_sin
    ridge = _RELATIVE_RIDGE * (cos_cos + sin_sin) + _ABSOLUTE_RIDGE
    cos_cos, sin_sin = cos_cos + ridge, sin_sin + ridge
    determinant = cos_cos * sin_sin - cos_sin * cos_sin
    cos_amplitude = (y_cos * sin_sin - y_sin * cos_sin) / determinant
    sin_amplitude = (y_sin * cos_cos - y_cos * cos_sin) / determinant
    return cos_amplitude, sin_amplitude
