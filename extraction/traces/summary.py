"""A decomposed trace, summed up in amperes and volts."""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.flags import POOR_FIT
from trapcard.extraction.traces.remainder import CLEAR_TREND
from trapcard.extraction.traces.results import Decomposition, Defect, Kind
from trapcard.extraction.traces.steps import FIRST_DETECTABLE
from trapcard.measurements.types import Trace

#: A profile's bins lie between this many times of equal ratio. Chosen.
_PROFILE_EDGES = 25
#: Those times are lowered by this share, so that rounding cannot put a sample in the bin before.
_EDGE_TOLERANCE = 1e-9
#: The level at which a BTI step happens is the mean of this many samples on each side. Chosen.
_LEVEL_SAMPLES = 3


@dataclass(frozen=True)
class DefectRow:
    """A defect in SI units. A field that ends in ``_stderr`` is its namesake's standard error.

    Attributes
    ----------
    kind, transitions, flags : as in `results.Defect`
    time : that of the emission, or of a trap's first transition [s]
    delta_i : the step in drain current [A]
    eta : the step in threshold voltage [V], which needs a transfer curve or gm
    tau_c, tau_e : an RTN trap's mean times to capture and to emission [s]
    """

    kind: Kind
    time: float
    delta_i: float
    eta: float | None
    tau_c: float | None
    tau_e: float | None
    time_stderr: float | None
    delta_i_stderr: float | None
    eta_stderr: float | None
    tau_c_stderr: float | None
    tau_e_stderr: float | None
    transitions: int
    flags: tuple[str, ...]


@dataclass(frozen=True)
class TraceSummary:
    """What a trace holds, without its samples.

    Attributes
    ----------
    column : the trace's name, if its file has several
    samples : the number of samples
    start, end : the times of the first and last sample [s]
    settled : the time from which the limits hold [s]
    noise_i : the standard deviation of the noise [A]
    limit_i : the smallest step that would have been found [A]
    limit_eta : the same as a threshold shift [V], which needs a transfer curve or gm
    smooth : whether the trace has a clear trend
    smooth_i : the change of current that no single defect accounts for [A]
    hum : the frequencies of the lines that were removed [Hz]
    notes : remarks on how the trace was read and converted
    defects : the BTI defects and the RTN traps
    profile_times : the geometric mean time of each of some bins of equal ratio [s]
    profile : the mean signal in those bins ([V] with a transfer curve or gm, else [A])
    misfit, doubts : as in `results.Decomposition`
    """

    column: str
    samples: int
    start: float
    settled: float
    end: float
    noise_i: float
    limit_i: float
    limit_eta: float | None
    smooth: bool
    smooth_i: float
    hum: tuple[float, ...]
    notes: tuple[str, ...]
    defects: tuple[DefectRow, ...]
    profile_times: tuple[float, ...]
    profile: tuple[float, ...]
    misfit: float | None = None
    doubts: tuple[str, ...] = ()

    @property
    def is_poor_fit(self) -> bool:
        """Whether steps and two-level traps fail to describe the trace."""
        return any(doubt.startswith(POOR_FIT) for doubt in self.doubts)


def signal_of(trace: Trace, transfer: Transfer | None) -> Array:
    """What is decomposed: in volts if possible, where a trap's size is the same at every level."""
    return transfer.voltage(trace.id) if transfer else trace.id


def summarise(
    trace: Trace, signal: Array, found: Decomposition, transfer: Transfer | None
) -> TraceSummary:
    """Express a decomposition in both current and threshold shift.

    Parameters
    ----------
    trace : as it was measured
    signal : its `signal_of`
    found : the decomposition of that signal
    transfer : the curve that gave the signal, if any
    """
    mean_level = float(signal.mean())
    rows = []
    for defect in found.defects:
        level = (
            mean_level if defect.kind == "rtn" else _level_at(trace.t, signal, defect.time.value)
        )
        rows.append(_defect_row(defect, level, transfer))
    notes = list(trace.notes)
    profile_times, profile = _profile(trace.t, signal)
    if transfer and not transfer.covers(float(trace.id.mean())):
        notes.append("the current lies beyond the transfer curve, so eta is extrapolated")
    elif transfer and not all(map(transfer.covers, transfer.current(profile))):
        notes.append("in part, the current lies beyond the transfer curve, and is extrapolated")
    gain = _amperes_per_unit(transfer, level=mean_level, step=found.limit)
    smooth_change = found.trend.change if found.trend else np.zeros(1)
    return TraceSummary(
        column=trace.column,
        samples=len(signal),
        start=float(trace.t[0]),
        settled=float(trace.t[min(FIRST_DETECTABLE, len(signal) // 4)]),
        end=float(trace.t[-1]),
        noise_i=found.noise * gain,
        limit_i=found.limit * gain,
        limit_eta=found.limit if transfer else None,
        smooth=bool(np.ptp(smooth_change) > CLEAR_TREND * found.noise),
        smooth_i=float(smooth_change[-1]) * gain,
        hum=found.hum,
        notes=tuple(notes),
        defects=tuple(rows),
        profile_times=tuple(profile_times.tolist()),
        profile=tuple(profile.tolist()),
        misfit=found.misfit,
        doubts=found.doubts,
    )


def _level_at(t: Array, signal: Array, time: float) -> float:
    """The signal half-way through a step at this time."""
    index = int(np.searchsorted(t, time))
    before = signal[max(index - _LEVEL_SAMPLES, 0) : index].mean()
    after = signal[index : index + _LEVEL_SAMPLES].mean()
    return float(before + after) / 2


def _amperes_per_unit(transfer: Transfer | None, *, level: float, step: float) -> float:
    """The slope of the current against the signal, across a step that is centred on a level."""
    if transfer is None:
        return 1.0
    low, high = transfer.current(np.array([level - step / 2, level + step / 2]))
    return float((high - low) / step)


def _defect_row(defect: Defect, level: float, transfer: Transfer | None) -> DefectRow:
    """A defect whose steps are centred on this level of the signal."""
    amplitude = defect.amplitude
    gain = _amperes_per_unit(transfer, level=level, step=amplitude.value)
    eta = amplitude if transfer else None
    return DefectRow(
        kind=defect.kind,
        time=defect.time.value,
        delta_i=amplitude.value * gain,
        eta=_value(eta),
        tau_c=_value(defect.tau_c),
        tau_e=_value(defect.tau_e),
        time_stderr=defect.time.stderr,
        delta_i_stderr=None if amplitude.stderr is None else amplitude.stderr * gain,
        eta_stderr=_stderr(eta),
        tau_c_stderr=_stderr(defect.tau_c),
        tau_e_stderr=_stderr(defect.tau_e),
        transitions=defect.transitions,
        flags=defect.flags,
    )


def _value(estimate: Estimate | None) -> float | None:
    return None if estimate is None else estimate.value


def _stderr(estimate: Estimate | None) -> float | None:
    return None if estimate is None else estimate.stderr


def _profile(t: Array, signal: Array) -> tuple[Array, Array]:
    """The time and the mean signal of bins of equal ratio, from the first positive time on.

    A shift goes about as ln t, so its mean belongs to the geometric mean of the times.
    """
    if t[-1] <= 0:
        return t[-1:], signal[-1:]
    first = int(np.argmax(t > 0))
    t, signal = t[first:], signal[first:]
    edges = np.geomspace(t[0], t[-1], _PROFILE_EDGES)
    first_samples = np.searchsorted(t, edges[:-1] * (1 - _EDGE_TOLERANCE))
    first_samples = np.unique(np.minimum(first_samples, len(t) - 1))
    counts = np.diff(first_samples, append=len(t))
    mean_times = np.exp(np.add.reduceat(np.log(t), first_samples) / counts)
    return mean_times, np.add.reduceat(signal, first_samples) / counts
