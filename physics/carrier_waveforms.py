"""Reduces the waveforms at a transistor's terminals to the biases at which hot carriers act."""

from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array
from trapcard.physics.hot_carriers import ONSET, BiasHistory, CarrierBias, HotCarrierLaw

#: A step of a waveform is cut into parts over which no voltage moves by more than this [V]. The
#: rate grows by up to a third in that, and its value in the middle is its mean to within 0.4%.
_PART = 0.01
#: No step is cut into more parts than this.
_MOST_PARTS = 200
#: Biases within these [V] are merged. The rate is steepest in Vds, and flattest in Vsb.
_CELL_VG, _CELL_VD, _CELL_VSB = 0.02, 0.01, 0.05


class Terminals(NamedTuple):
    """Voltages [V] with n-type signs, as [time, device]."""

    gate: Array
    drain: Array
    source: Array
    body: Array

    @property
    def biases(self) -> tuple[Array, Array, Array]:
        """Vgs, Vds and Vsb, from whichever end of the channel is the lower."""
        lower_end = np.minimum(self.drain, self.source)
        return self.gate - lower_end, np.abs(self.drain - self.source), lower_end - self.body


class WaveformBiases(NamedTuple):
    """A `history` of one second of some waveforms.

    `jumps` is how far the simulator moved any voltage [V] in the step that each bias lies in.
    """

    history: BiasHistory
    jumps: Array


def waveform_biases(
    law: HotCarrierLaw, time: Array, terminals: Terminals, kelvin: Array, lengths: Array
) -> WaveformBiases:
    """The waveforms are straight between their points, and repeat for ever.

    Steps in which a device is off, or has no drain bias, do no damage and are left out.

    Parameters
    ----------
    time : rising times [s]; a single one for an operating point
    kelvin, lengths : each device's temperature [K] and length [m]
    """
    if time[-1] == time[0]:
        time, terminals = np.arange(2.0), Terminals(*(own[[0, 0]] for own in terminals))
    vg, vd, _ = terminals.biases
    is_on = np.maximum(vg[:-1], vg[1:]) > law.hc_vt
    step, device = np.nonzero(is_on & (np.maximum(vd[:-1], vd[1:]) > ONSET / 10))
    starts = np.array([own[step, device] for own in terminals])
    rises = np.array([own[step + 1, device] for own in terminals]) - starts
    jumps = np.ptp(rises[:3], axis=0)

    counts = np.ceil(jumps / _PART).clip(1, _MOST_PARTS).astype(np.intp)
    of_step = np.repeat(np.arange(len(counts)), counts)
    within = (np.arange(len(of_step)) - (np.cumsum(counts) - counts)[of_step] + 0.5) / counts[
        of_step
    ]
    parts = Terminals(*(starts[:, of_step] + within * rises[:, of_step]))
    shares = (np.diff(time)[step] / (time[-1] - time[0]) / counts)[of_step]
    bias = CarrierBias(*parts.biases, kelvin[device[of_step]], lengths[device[of_step]])
    history = BiasHistory(bias, shares, device[of_step], len(lengths))
    return WaveformBiases(history, jumps[of_step])


def condensed(history: BiasHistory) -> BiasHistory:
    """The same in far fewer entries. Near biases become their mean, as those of each period do."""
    *bias, seconds = np.broadcast_arrays(*history.bias, history.seconds)
    vg, vd, vsb, kelvin, _ = bias
    cells = np.column_stack([history.device, vg / _CELL_VG, vd / _CELL_VD, vsb / _CELL_VSB, kelvin])
    cells = np.round(cells[seconds > 0]).astype(np.int64)
    if not len(cells):
        return history
    cells -= cells.min(axis=0)
    keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    kept = seconds[seconds > 0]
    times = np.bincount(cell, kept).astype(float)
    means = (np.bincount(cell, kept * own[seconds > 0]) / times for own in bias)
    return BiasHistory(
        CarrierBias(*means), times, history.device[seconds > 0][first], history.count
    )
