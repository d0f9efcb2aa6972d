"""Guesses the next trap from the steps that a fit leaves unexplained.

A trap shows as many steps of one size, in both directions. So some of the steps down are tried as
its amplitude, and every step votes for the trial amplitudes that are close to its own size. Votes
are log-likelihood ratios, in natural units. A guess is only a start: `search` tests it.
"""

from dataclasses import dataclass

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.extraction.traces.beam import COUPLING
from trapcard.extraction.traces.dwell import Trap
from trapcard.extraction.traces.traps import TrapFit, TrapFitter

#: A step votes with the evidence that it has above this, which is that of 3.5 sigma. Chosen.
_MIN_EVIDENCE = 6.0
#: Evidence is capped, so that many small steps can outvote a few large ones. Chosen.
_MAX_EVIDENCE = 16.0
#: The vote of a sure step for exactly its own size.
_FULL_VOTE = _MAX_EVIDENCE - _MIN_EVIDENCE
#: The score that a guess from the decoder's jumps needs: one jump down is just enough.
_MIN_SCORE = 9.0
#: The same for a guess from faint steps, which noise makes too: more than two sure steps. Chosen.
_MIN_FAINT_SCORE = 25.0
#: The most trial amplitudes and voting steps. They bound the size of the table of votes.
_MAX_TRIALS, _MAX_VOTERS = 48, 2000
#: An amplitude within this share of a refused one is not tried again. Chosen.
_REFUSED_WITHIN = 0.2
#: Each state is granted this share of the trace, which keeps both rates finite. Chosen.
_MIN_TIME_SHARE = 0.02


@dataclass(frozen=True)
class _Unexplained:
    """Steps that no trap accounts for, in order of time.

    Attributes
    ----------
    time : since the start of the trace [s]
    size : the step's magnitude [normalised signal]
    variance : that of the size [normalised signal^2]
    evidence : log-likelihood ratio of a step against none
    falls : whether the step goes down
    """

    time: Array
    size: Array
    variance: Array
    evidence: Array
    falls: Mask

    def select(self, which: Mask | slice) -> "_Unexplained":
        """Some of the steps."""
        return _Unexplained(
            time=self.time[which],
            size=self.size[which],
            variance=self.variance[which],
            evidence=self.evidence[which],
            falls=self.falls[which],
        )


def propose_trap(
    fitter: TrapFitter, fit: TrapFit, refused: list[float], *, faint: bool
) -> Trap | None:
    """The trap that best explains the steps that remain, or None if none has enough support.

    Parameters
    ----------
    fitter : holds the segmented trace
    fit : the traps so far
    refused : amplitudes that were tried and did not help [normalised signal]
    faint : whether every significant step counts, and not only those decoded as jumps
    """
    if not faint and not fit.history.jump.any():
        return None
    steps = _unexplained_steps(fitter, fit, faint=faint)
    if not steps.falls.any():
        return None
    amplitudes = _trial_amplitudes(steps)
    stride = len(steps.size) // _MAX_VOTERS + 1
    voters = steps.select(slice(None, None, stride))
    votes = _votes(voters, amplitudes)
    scores = _scores(votes, voters.falls) * stride
    for amplitude in refused:
        scores[np.abs(amplitudes / amplitude - 1) < _REFUSED_WITHIN] = 0
    best = int(np.argmax(scores))
    if scores[best] < (_MIN_FAINT_SCORE if faint else _MIN_SCORE):
        return None
    return _trap_from_votes(voters, votes[best], stride=stride, duration=fitter.duration)


def _unexplained_steps(fitter: TrapFitter, fit: TrapFit, *, faint: bool) -> _Unexplained:
    """The significant steps between segments, once the traps so far are subtracted."""
    segments, history = fitter.segments, fit.history
    # A lone sample may be a spike, or half-way through a step.
    kept = np.flatnonzero((segments.length > 1) & ~history.glitch)
    baseline, noise = (segments.mean - fit.level)[kept], fitter.decoder.variance[kept]
    change = baseline[1:] - baseline[:-1]
    variance = noise[1:] + noise[:-1] + (2 * COUPLING * change) ** 2
    if faint:
        evidence = np.minimum(change**2 / (2 * variance), _MAX_EVIDENCE)
    else:
        evidence = np.zeros(len(change))
    jumps_so_far = history.jump.cumsum()[kept]
    evidence[jumps_so_far[1:] > jumps_so_far[:-1]] = _MAX_EVIDENCE
    steps = np.flatnonzero(evidence > _MIN_EVIDENCE)
    return _Unexplained(
        time=fitter.start_times[kept[steps + 1]],
        size=np.abs(change[steps]),
        variance=variance[steps],
        evidence=evidence[steps],
        falls=change[steps] < 0,
    )


def _trial_amplitudes(steps: _Unexplained) -> Array:
    """Evenly spaced quantiles of the steps down, which recovery cannot have made."""
    sizes = np.sort(steps.size[steps.falls])
    return sizes[:: len(sizes) // _MAX_TRIALS + 1]


def _votes(steps: _Unexplained, amplitudes: Array) -> Array:
    """Each step's support for each amplitude, as [amplitude, step]."""
    misfit = (steps.size - amplitudes[:, None]) ** 2 / (2 * steps.variance)
    return np.asarray(np.maximum(steps.evidence - _MIN_EVIDENCE - misfit, 0))


def _scores(votes: Array, falls: Mask) -> Array:
    """The sum of the votes for each amplitude.

    A trap rises at most once more than it falls. Further steps up are recovery, and do not count.
    """
    from_falls = votes @ np.where(falls, 1.0, 0.0)
    from_rises = votes @ np.where(falls, 0.0, 1.0)
    return np.asarray(from_falls + np.minimum(from_rises, from_falls + _FULL_VOTE))


def _trap_from_votes(voters: _Unexplained, votes: Array, *, stride: int, duration: float) -> Trap:
    """The trap whose transitions are the steps that voted. Each stands for `stride` steps."""
    weight = votes / voters.variance
    transitions = voters.select(weight > 0)
    time_low, time_high = _time_in_each_state(transitions, duration)
    cycles = len(transitions.time) * stride / 2
    return Trap(
        amplitude=float(weight @ voters.size / weight.sum()),
        emission_rate=cycles / time_low,
        capture_rate=cycles / time_high,
    )


def _time_in_each_state(transitions: _Unexplained, duration: float) -> tuple[float, float]:
    """The time [s] spent low and high, if each transition's state lasts until the next one."""
    dwells = np.diff(transitions.time, append=duration)
    low = dwells[transitions.falls].sum() + _MIN_TIME_SHARE * duration
    high = dwells[~transitions.falls].sum() + _MIN_TIME_SHARE * duration
    if transitions.falls[0]:
        high += transitions.time[0]
    else:
        low += transitions.time[0]
    return float(low), float(high)
