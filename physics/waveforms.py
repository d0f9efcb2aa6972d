"""Reduces gate waveforms to what they do to a population of defects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array, Index, Values
from trapcard.physics.kinetics import Acceleration
from trapcard.physics.onsets import Levels

#: Rates are exponential in the voltage, so each step of a waveform is read at several points.
_WITHIN_STEP = (np.arange(4) + 0.5) / 4
#: Those points miss the top of a steep spike. That is made up for if it is this share of the mean
#: rate, or about 0.5% of a shift. Below it, cards keep the forecasts and samples that they had.
_MISSED = 0.03
#: A smaller share of the time at rest is only the rounding of a sum.
_ROUNDING = 1e-11
#: The number of levels of a waveform. They crowd towards its peak, where the time above a voltage
#: changes fastest and most defects have their onset. Four times as many move a shift by under 0.3%.
_LEVELS = 48
#: Negligible floors that keep divisions finite: on a sum of weights, and on a range [V].
_TINY_WEIGHT, _TINY_RANGE = 1e-300, 1e-12


class WaveformRates(NamedTuple):
    """The `levels` at which each device captures, and its mean factor on the `emission` rate."""

    levels: Levels
    emission: Array

    @classmethod
    def joined(cls, parts: Sequence["WaveformRates"]) -> "WaveformRates":
        """Those of several groups of devices, in order."""
        columns = zip(*(part.levels for part in parts), strict=True)
        emission = np.concatenate([part.emission for part in parts])
        return cls(Levels(*map(np.concatenate, columns)), emission)


class GateLevels(NamedTuple):
    """Waveforms as the time that they spend at each voltage, which holds for any law.

    Attributes
    ----------
    voltage : rising levels [V], as [device, level]
    dwell : the share of the time at each. The rest of the time, the device is at rest.
    """

    voltage: Array
    dwell: Array

    @classmethod
    def of_waveforms(cls, time: Array, drive: Array, relax_vg: float) -> "GateLevels":
        """From waveforms that are straight between their points.

        Parameters
        ----------
        time : rising times [s]; a single one for an operating point
        drive : gate voltages, positive where they stress [V], as [time, device]
        relax_vg : the voltage up to which a device is at rest [V]
        """
        if time[-1] == time[0]:
            return cls(drive[:1].T, np.ones((drive.shape[1], 1)))
        return cls(*_histogram(np.diff(time) / (time[-1] - time[0]), drive, relax_vg))

    @classmethod
    def joined(cls, parts: Sequence["GateLevels"]) -> "GateLevels":
        """Those of several groups of devices, in order."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def of(self, devices: Index) -> "GateLevels":
        """Those of some devices."""
        return GateLevels(self.voltage[devices], self.dwell[devices])

    def rates(self, law: Acceleration, temperature: Values) -> WaveformRates:
        """Those of a population at a temperature [K], which may be each device's own."""
        capture, emission = law.factors_at(self.voltage, np.reshape(temperature, (-1, 1)))
        rest = 1 - self.dwell.sum(axis=1)
        at_rest = np.where(rest > _ROUNDING, rest, 0.0) * law.heating(temperature).emission
        levels = Levels(self.voltage, law.reach(self.voltage), self.dwell * capture)
        return WaveformRates(levels, at_rest + np.sum(self.dwell * emission, axis=1))


def waveform_rates(
    law: Acceleration, gates: GateLevels, time: Array, drive: Array, temperature: Values
) -> WaveformRates:
    """As `GateLevels.rates`, for the waveforms that `gates` were made of.

    If every voltage reaches the same defects, one level stands for all: the mean voltage, weighted
    by the rate of capture. The rates then come from the waveform's own steps.
    """
    by_level = gates.rates(law, temperature)
    if law.voltage_exponent or time[-1] == time[0]:
        return by_level
    weights = np.diff(time) / (time[-1] - time[0]) / len(_WITHIN_STEP)
    sums, rise = np.zeros((3, drive.shape[1])), np.diff(drive, axis=0)
    for within in _WITHIN_STEP:
        voltage = drive[:-1] + within * rise
        capture, emission = law.factors_at(voltage, temperature)
        sums += [weights @ value for value in (capture, emission, capture * voltage)]
    capture, emission, weighted = sums
    levels = by_level.levels
    missed = levels.capture.sum(axis=1) > (1 + _MISSED) * capture
    capture[missed] = levels.capture[missed].sum(axis=1)
    weighted[missed] = (levels.capture * levels.voltage)[missed].sum(axis=1)
    voltage = (weighted / capture.clip(_TINY_WEIGHT))[:, None]
    return WaveformRates(Levels(voltage, np.ones_like(voltage), capture[:, None]), emission)


def _histogram(shares: Array, drive: Array, floor: float) -> tuple[Array, Array]:
    """The mean voltage [V] and the share of the time in bins from `floor` to each device's peak.

    Each step, which takes its one of the `shares` of the time, is cut at the edges of the bins. So
    a plateau keeps its exact voltage and a spike its height. Both results are [device, bin].
    """
    low, high = np.minimum(drive[:-1], drive[1:]), np.maximum(drive[:-1], drive[1:])
    span = (drive.max(axis=0) - floor).clip(_TINY_RANGE)
    edges = floor + span[:, None] * (1 - np.linspace(1, 0, _LEVELS + 1) ** 2)
    step, device = np.nonzero(high > floor)
    low, high = low[step, device], high[step, device]
    depths = (1 - (np.array([low, high]) - floor) / span[device]).clip(0, 1)
    first, last = np.minimum(_LEVELS * (1 - np.sqrt(depths)), _LEVELS - 1).astype(np.intp)

    counts = last - first + 1
    of_piece = np.repeat(np.arange(len(counts)), counts)
    level = first[of_piece] + np.arange(len(of_piece)) - (np.cumsum(counts) - counts)[of_piece]
    step, device, low, high, first, last = (
        each[of_piece] for each in (step, device, low, high, first, last)
    )
    bottom = np.where(level == first, np.maximum(low, floor), edges[device, level].clip(low, high))
    top = np.where(level == last, high, edges[device, level + 1].clip(low, high))
    of_step = np.divide(top - bottom, high - low, out=np.ones(len(top)), where=high > low)

    dwell, weighted = (
        np.bincount(device * _LEVELS + level, values, len(span) * _LEVELS).reshape(-1, _LEVELS)
        for values in shares[step] * of_step * np.array([np.ones(len(top)), (top + bottom) / 2])
    )
    voltage = (weighted / dwell.clip(_TINY_WEIGHT)).clip(edges[:, :-1], edges[:, 1:])
    return voltage, dwell.astype(float)
