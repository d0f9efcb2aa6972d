"""The emissions of one device over repeated cycles of stress and recovery."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.traces.flags import LIKE_TRAP
from trapcard.extraction.traces.summary import DefectRow, TraceSummary

#: A step is seen from the third sample on: this share of the way from `start` to `settled`.
_THIRD_SAMPLE = 0.2
#: A trace's clock starts with its recovery if its first time is under this share of its last.
_LATEST_START = 0.1
#: A method that gives no errors is taken to know a step to this share of the detection limit.
_ERROR_PER_LIMIT = 0.3


@dataclass(frozen=True)
class Emissions:
    """Steps as [cycle, place]. Sizes are in volts if `in_volts`, and else in amperes.

    Attributes
    ----------
    is_real : false in the places that a cycle with fewer steps leaves empty
    time, time_error : since the end of the stress [s]
    size, error : the amplitude and its standard error
    current : the amplitude [A]
    like_trap : whether an RTN trap of that size leaves the step's time in doubt
    start, end : between which times each cycle shows steps [s], as [cycle]
    limit : the typical detection limit
    """

    is_real: Mask
    time: Array
    time_error: Array
    size: Array
    error: Array
    current: Array
    like_trap: Mask
    start: Array
    end: Array
    limit: float
    in_volts: bool

    @classmethod
    def of(cls, traces: Sequence[TraceSummary]) -> Self:
        """The BTI steps of these recovery traces."""
        in_volts = all(trace.limit_eta is not None for trace in traces)
        limits = [(trace.limit_eta or 0.0) if in_volts else trace.limit_i for trace in traces]
        origins = np.array([_end_of_stress(trace) for trace in traces])
        start = np.array([t.start + _THIRD_SAMPLE * (t.settled - t.start) for t in traces])
        steps = [
            [step for step in trace.defects if step.kind == "bti" and step.time > first]
            for trace, first in zip(traces, start, strict=True)
        ]
        places = max(1, *map(len, steps))
        table = np.ones((len(traces), places, 6))
        for cycle, own in enumerate(steps):
            for place, step in enumerate(own):
                table[cycle, place] = _row(step, origins[cycle], limits[cycle], in_volts)
        time, time_error, size, error, current, like_trap = np.moveaxis(table, -1, 0)
        return cls(
            is_real=np.arange(places) < np.array([len(own) for own in steps])[:, None],
            time=time,
            time_error=time_error,
            size=size,
            error=error,
            current=current,
            like_trap=like_trap > 0,
            start=start - origins,
            end=np.array([trace.end for trace in traces]) - origins,
            limit=float(np.median(limits)),
            in_volts=in_volts,
        )

    def __len__(self) -> int:
        """The number of cycles."""
        return len(self.start)

    def select(self, cycles: Index) -> Self:
        """Some of the cycles, which may repeat."""
        arrays: dict[str, Any] = {
            k: v[cycles] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **arrays)

    def chance_in_window(self, tau: Array) -> Array:
        """That charged defects with these mean times [s] emit in view, as [cycle, defect]."""
        return np.exp(-self.start[:, None] / tau) - np.exp(-self.end[:, None] / tau)


def _end_of_stress(trace: TraceSummary) -> float:
    """Time zero [s], or the first sample if the trace is timed by another clock."""
    return 0.0 if 0 <= trace.start < _LATEST_START * trace.end else trace.start


def _row(step: DefectRow, origin: float, limit: float, in_volts: bool) -> tuple[float, ...]:
    size, error = (step.eta, step.eta_stderr) if in_volts else (step.delta_i, step.delta_i_stderr)
    return (
        step.time - origin,
        step.time_stderr or 0.0,
        size or 0.0,
        error or _ERROR_PER_LIMIT * limit,
        step.delta_i,
        LIKE_TRAP in step.flags,
    )
