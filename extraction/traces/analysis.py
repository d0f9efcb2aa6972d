"""One trace, by any method, summed up in amperes and volts."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate
from trapcard.extraction.traces.conditioning import rough_noise
from trapcard.extraction.traces.conversion import Transfer
from trapcard.extraction.traces.histogram import by_nearest_level, mixture_levels, time_lag_levels
from trapcard.extraction.traces.markov import decompose
from trapcard.extraction.traces.results import Decomposition, Defect
from trapcard.measurements.types import Trace

Method: TypeAlias = Literal["markov", "mixture", "wtlp", "none"]
#: A trend of more than this many times the noise makes a trace smooth.
_SMOOTH = 3.0
_PROFILE_POINTS = 25


@dataclass(frozen=True)
class DefectRow:
    """A defect in SI units. `eta` needs a transfer curve or gm; only RTN has time constants."""

    kind: Literal["bti", "rtn"]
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

    `limit_i` and `limit_eta` are the smallest step that would have been found from the time
    `settled` on. `smooth_i` is the
    change of current that no single defect accounts for. `profile` is the mean signal (V with a
    transfer curve or gm, else A) around each of `profile_times`.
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


def signal_of(trace: Trace, transfer: Transfer | None) -> Array:
    """What is decomposed: in volts if possible, where a trap's size is the same at every level."""
    return transfer.voltage(trace.id) if transfer else trace.id


def find_defects(
    t: Array, signal: Array, method: Method = "markov", bins: int = 100
) -> Decomposition:
    """Decompose a signal that rises as its device recovers. Only ``wtlp`` uses `bins`."""
    t, signal = (np.require(values, float, ["C", "W"]) for values in (t, signal))
    if method == "none":
        sigma = rough_noise(signal).sigma
        return Decomposition((), sigma, sigma)
    if method == "markov" or not np.ptp(signal):
        return decompose(t, signal)
    levels = mixture_levels(signal)[0] if method == "mixture" else time_lag_levels(signal, bins)
    return by_nearest_level(t, signal, levels)


def _profile(t: Array, signal: Array) -> tuple[Array, Array]:
    start = t[np.argmax(t > 0)] if t[-1] > 0 else 1.0
    times = np.geomspace(start, max(t[-1], start), _PROFILE_POINTS)
    first = np.unique(np.searchsorted(t, times[:-1] * (1 - 1e-9)).clip(None, len(t) - 1))
    count = np.diff(first, append=len(t))
    return np.add.reduceat(t, first) / count, np.add.reduceat(signal, first) / count


def summarise(
    trace: Trace, signal: Array, found: Decomposition, transfer: Transfer | None
) -> TraceSummary:
    """Express a decomposition of `signal` in both current and threshold shift."""
    typical = float(signal.mean())

    def per_unit(level: float, size: float) -> float:
        """Amperes per unit of signal, across a step."""
        ends = level + np.array([-0.5, 0.5]) * size
        return float(np.diff(transfer.current(ends))[0] / size) if transfer else 1.0

    def row(defect: Defect) -> DefectRow:
        level, size = typical, defect.amplitude
        if defect.kind == "bti":
            k = int(np.searchsorted(trace.t, defect.time.value))
            level = float(signal[max(k - 3, 0) : k].mean() + signal[k : k + 3].mean()) / 2
        gain = per_unit(level, size.value)
        current = Estimate(size.value * gain, size.stderr and size.stderr * gain)
        parts = (size if transfer else None, defect.tau_c, defect.tau_e)
        eta, tau_c, tau_e = (part.value if part else None for part in parts)
        errors = (part.stderr if part else None for part in (defect.time, current, *parts))
        d_time, d_current, d_eta, d_tau_c, d_tau_e = errors
        return DefectRow(
            defect.kind, defect.time.value, current.value, eta, tau_c, tau_e,
            d_time, d_current, d_eta, d_tau_c, d_tau_e, defect.transitions, defect.flags,
        )  # fmt: skip

    notes = list(trace.notes)
    if transfer and not transfer.covers(float(trace.id.mean())):
        notes.append("the current lies beyond the transfer curve, so eta is extrapolated")
    gain, change = (
        per_unit(typical, found.limit),
        found.trend.change if found.trend else np.zeros(1),
    )
    times, profile = _profile(trace.t, signal)
    return TraceSummary(
        trace.column,
        len(signal),
        float(trace.t[0]),
        float(trace.t[min(10, len(signal) // 4)]),
        float(trace.t[-1]),
        found.noise * gain,
        found.limit * gain,
        found.limit if transfer else None,
        bool(np.ptp(change) > _SMOOTH * found.noise),
        float(change[-1]) * gain,
        found.hum,
        tuple(notes),
        tuple(map(row, found.defects)),
        tuple(times.tolist()),
        tuple(profile.tolist()),
    )
