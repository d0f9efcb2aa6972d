"""Picks a few traces for the report while a batch goes by, so that no file is read twice."""

from dataclasses import dataclass

from trapcard.extraction.traces.summary import TraceSummary
from trapcard.tracefiles.jobs import DecomposedTrace, FileResult, TraceJob, decompose_file

_EXAMPLES = 3
#: A figure with more defects than this shows no more, and is harder to read.
_READABLE = 10
#: Showing both BTI and RTN counts as much as this many more defects.
_PER_KIND = 3


@dataclass(frozen=True)
class Example:
    """The trace at `index` in a job's file. `interest` is higher the better it is to look at."""

    job: TraceJob
    index: int
    interest: tuple[int, int]

    def decomposed(self) -> DecomposedTrace:
        """Its samples and defects. Workers return only summaries, so it is decomposed again."""
        return next(decompose_file(self.job, only=self.index))


def _interest(trace: TraceSummary) -> tuple[int, int]:
    """Many defects of both kinds; among equals, the less crowded."""
    kinds = {defect.kind for defect in trace.defects}
    return min(len(trace.defects), _READABLE) + _PER_KIND * len(kinds), -len(trace.defects)


def _best_first(examples: list[Example]) -> list[Example]:
    return sorted(examples, key=lambda example: example.interest, reverse=True)


class ExamplePicker:
    """Keeps the most interesting file of `count`, and ordinary ones spaced evenly among them."""

    def __init__(self, count: int) -> None:
        self._places = [count * k // _EXAMPLES for k in range(1, _EXAMPLES)]
        self._seen = 0
        self._best: list[Example] = []
        self._ordinary: list[Example] = []

    def offer(self, job: TraceJob, result: FileResult) -> None:
        """Look at the next file. One without traces leaves its place to the one after it."""
        own = _best_first([Example(job, k, _interest(t)) for k, t in enumerate(result.traces)])
        if own and (not self._best or own[0].interest >= self._best[0].interest):
            own, self._best = self._best, own  # the former best may still fill a place
        if own and self._places and self._seen >= self._places[0]:
            del self._places[0]
            self._ordinary += own
        self._seen += 1

    def examples(self) -> tuple[Example, ...]:
        """The most interesting traces of the files that were kept."""
        return tuple(_best_first(self._best + self._ordinary)[:_EXAMPLES])
