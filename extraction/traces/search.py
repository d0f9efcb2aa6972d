"""Decides which traps a trace holds: propose one, fit it, and keep it if the cost falls enough.

Costs are minus natural logarithms of probabilities, and a gain is a fall in cost.
"""

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.dwell import Trap, times_left, times_stayed
from trapcard.extraction.traces.gaussian import gaussian_cost
from trapcard.extraction.traces.proposal import propose_trap
from trapcard.extraction.traces.traps import TrapFit, TrapFitter

#: The most traps in one trace. Chosen: the decoder has 2^n states, and stores one in a byte.
MAX_TRAPS = 7
#: The gain that a trap must bring, to pay for its three parameters. Chosen.
TRAP_COST = 7.0
#: These bound the work: the turns of the search, and the guesses from jumps that may fail.
_MAX_TURNS, _MAX_REFUSALS = 3 * MAX_TRAPS, 3
#: A gain outside these bounds after one round of fitting decides for or against a trap. Between
#: them, the fit is continued first. Both are chosen.
_HOPELESS_GAIN, _SURE_GAIN = -20.0, 30.0
#: A trap may be needless if it has fewer transitions than this, or if more than this share of them
#: coincide with another trap's. Both are chosen; they only pick the traps that are tested.
_FEW_TRANSITIONS, _SHARED_TRANSITIONS = 5, 0.4
#: A state that is kept less than this often for each time it is left lasts under 1.25 samples on
#: average. That is a train of spikes. Chosen.
_MIN_STAYS_PER_EXIT = 0.25
#: A trap of this many times the noise is not tested against Gaussian noise. Chosen.
SURE_AMPLITUDE = 8.0


def add_traps(fitter: TrapFitter, fit: TrapFit, *, try_faint: bool) -> TrapFit:
    """Add traps for as long as they pay, then drop those that later ones made needless.

    The decoder's jumps are explained first. With `try_faint`, lesser steps follow, until a trap
    that was guessed from them fails.
    """
    refused: list[float] = []
    added, is_rough = 0, False
    for _ in range(_MAX_TURNS):
        if len(fit.traps) == MAX_TRAPS:
            break
        trap, is_faint = _next_guess(fitter, fit, refused, try_faint=try_faint)
        if trap is None:
            break
        if is_rough:  # what seems left over may only be the last trap's rough first fit
            fit, is_rough = fitter.fit(fit.traps, rounds=2), False
            continue
        trial, first_gain = _fit_with(fitter, fit, trap)
        if trial.history.cost < fit.history.cost - TRAP_COST:
            fit, is_rough = trial, first_gain >= _SURE_GAIN
            added += 1
        else:
            refused.append(trap.amplitude)
            if is_faint:
                try_faint = False
    return _drop_needless_traps(fitter, fit) if added > 1 else fit


def _next_guess(
    fitter: TrapFitter, fit: TrapFit, refused: list[float], *, try_faint: bool
) -> tuple[Trap | None, bool]:
    """The next trap to try, if any, and whether it comes from faint steps."""
    trap = None
    if len(refused) < _MAX_REFUSALS:
        trap = propose_trap(fitter, fit, refused, faint=False)
    if trap is None and try_faint:
        return propose_trap(fitter, fit, refused, faint=True), True
    return trap, False


def _fit_with(fitter: TrapFitter, fit: TrapFit, trap: Trap) -> tuple[TrapFit, float]:
    """The fit with one more trap, and the gain after its first round."""
    trial = fitter.fit([*fit.traps, trap], rounds=1)
    first_gain = fit.history.cost - trial.history.cost
    if _HOPELESS_GAIN < first_gain < _SURE_GAIN and len(trial.traps) > len(fit.traps):
        trial = fitter.fit(trial.traps, rounds=3)
    return trial, first_gain


def _drop_needless_traps(fitter: TrapFitter, fit: TrapFit) -> TrapFit:
    """Try the fit without each trap that may be needless, the latest first."""
    for k in reversed(range(len(fit.traps))):
        # A refit also drops the traps that no longer switch, so trap k may be gone.
        if k < len(fit.traps) and _may_be_needless(fit, k):
            trial = fitter.fit(fit.traps[:k] + fit.traps[k + 1 :], rounds=2)
            if trial.history.cost < fit.history.cost + TRAP_COST:
                fit = trial
    return fit


def _may_be_needless(fit: TrapFit, k: int) -> bool:
    """Whether trap k switches seldom, or often together with another."""
    switches = np.diff(fit.states) != 0
    if np.count_nonzero(switches[k]) < _FEW_TRANSITIONS:
        return True
    is_shared = np.count_nonzero(switches[:, switches[k]], axis=0) > 1
    return bool(np.mean(is_shared) > _SHARED_TRANSITIONS)


def confirm_traps(fitter: TrapFitter, fit: TrapFit, noise: Array, min_variance: float) -> list[int]:
    """The numbers of the traps that explain the samples better than Gaussian noise does.

    The decoder can mistake coloured noise for a small trap. So each small trap is added back to
    the noise, whose spectrum is then fitted afresh. The weakest trap is rejected if that costs no
    more than its parameters and its history do, and the test is repeated on the others.

    Parameters
    ----------
    fitter, fit : the segmented trace and its traps
    noise : the samples less all traps, steps and trends [normalised signal]
    min_variance : the lowest credible variance of a sample [normalised signal^2]
    """
    traps, counts = fit.traps, fitter.transition_counts(fit)

    def signal_of_trap(k: int) -> Array:
        return fitter.segments.per_sample(traps[k].amplitude * fit.states[k])

    confirmed = [k for k in range(len(traps)) if not _is_spike_train(counts[k])]
    small = [k for k in confirmed if traps[k].amplitude < SURE_AMPLITUDE * fitter.decoder.sigma]
    while small:
        cost_as_trap = gaussian_cost(noise, min_variance) + TRAP_COST
        gains = {}
        for k in small:
            cost_as_noise = gaussian_cost(noise + signal_of_trap(k), min_variance)
            gains[k] = cost_as_noise - cost_as_trap - fitter.switching_cost(traps[k], counts[k])
        weakest = min(small, key=lambda k: gains[k])
        if gains[weakest] > 0:
            break
        noise = noise + signal_of_trap(weakest)
        confirmed.remove(weakest)
        small.remove(weakest)
    return confirmed


def _is_spike_train(counts: Array) -> bool:
    """Whether one of a trap's states seldom outlasts a sample. `counts` is [class, from, to]."""
    total = counts.sum(axis=0)
    return bool(np.any(times_stayed(total) < _MIN_STAYS_PER_EXIT * times_left(total)))
