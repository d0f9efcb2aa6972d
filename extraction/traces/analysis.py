"""The way in: the defects of one trace, by any method."""

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError, nearest
from trapcard.extraction.traces.conditioning import PreparedTrace, rough_noise
from trapcard.extraction.traces.flags import FEW_TRANSITIONS, WRONG_SIGN
from trapcard.extraction.traces.histogram import by_nearest_level, mixture_levels, time_lag_levels
from trapcard.extraction.traces.markov import decompose
from trapcard.extraction.traces.misfit import misfit_of
from trapcard.extraction.traces.residual import residual_of
from trapcard.extraction.traces.results import Decomposition, Defect

Method: TypeAlias = Literal["markov", "mixture", "wtlp", "none"]


def find_defects(
    t: Array, signal: Array, method: Method = "markov", bins: int = 100, *, stressed: bool = True
) -> Decomposition:
    """Find the BTI defects and RTN traps in one trace.

    A defect of bias temperature instability (BTI) emits its charge once, which is one step up. A
    trap of random telegraph noise (RTN) keeps switching between two levels.

    Parameters
    ----------
    t : array of float
        The time of each sample since the end of the stress [s]. It must rise, but need not be
        evenly spaced. A trace needs at least 16 samples.
    signal : array of float
        Finite samples that rise as the device recovers, such as the magnitude of the drain current
        [A], or minus the threshold shift [V]. Any unit will do, and the results are in that unit.
    method : {"markov", "mixture", "wtlp", "none"}
        ``"markov"`` decodes a hidden Markov model. It allows for 1/f noise, hum, spikes and drift,
        and is the only method that gives errors and flags. ``"mixture"`` takes levels from a
        Gaussian mixture, and ``"wtlp"`` from the weighted time-lag plot; both follow
        Saraza-Canflanca et al. ``"none"`` only measures the noise. See docs/traces.md.
    bins : int
        The number of histogram bins. Only ``"wtlp"`` uses it.
    stressed : bool
        Whether a stress came before the record. If not, it has no BTI, and a lone step is a
        transition of a slow trap.

    Returns
    -------
    Decomposition
        With these attributes, where [signal] is the unit of `signal`:

        - ``defects``: a tuple of `Defect`. Each has a ``kind`` (``"bti"`` or ``"rtn"``), the
          ``time`` [s] of its first step, an ``amplitude`` [signal], a number of ``transitions``
          and ``flags`` that give any reasons for doubt. An RTN trap also has ``tau_c`` and
          ``tau_e`` [s], its mean dwells at the high and the low level, or None if unknown. Times
          and amplitudes have a ``value`` and a ``stderr``.
        - ``traps``: the RTN traps with both dwells, as plain ``eta``, ``tau_c`` and ``tau_e``.
        - ``noise``: the standard deviation from one sample to the next [signal].
        - ``limit``: the smallest step that would have been found [signal].
        - ``hum``: the frequencies of the lines that were removed [Hz].
        - ``spikes``: the number of single samples that were ignored.
        - ``trend``: None, or the smooth ``change`` [signal] at the times ``t`` [s].
        - ``misfit``: the root mean square of the residual, over ``noise``.
        - ``doubts``: sentences on a poor fit, or on a trap that could not be decoded. In a poor
          fit a step up has the ``kind`` ``"step"``, as it may not be BTI.

    Examples
    --------
    A current of 1 uA, with 1 nA of noise, recovers by 20 nA at 0.5 s. The first call after
    installation also compiles the method, which takes some seconds.

    >>> import numpy as np
    >>> import trapcard
    >>> t = np.linspace(0.001, 2, 2000)
    >>> noise = np.random.default_rng(0).normal(0, 1e-9, len(t))
    >>> current = 1e-6 + np.where(t > 0.5, 20e-9, 0) + noise
    >>> found = trapcard.find_defects(t, current)
    >>> for defect in found.defects:
    ...     print(f"{defect.kind}: {defect.amplitude.value:.1e} A at {defect.time.value:.2f} s")
    bti: 2.0e-08 A at 0.50 s
    >>> print(f"noise: {found.noise:.0e} A")
    noise: 1e-09 A
    """
    # The kernels are compiled for contiguous, writable arrays of floats.
    t, signal = (np.require(values, float, ["C", "W"]) for values in (t, signal))
    _require_a_trace(t, signal, method)
    if method == "none":
        sigma = rough_noise(signal).sigma
        return Decomposition(defects=(), noise=sigma, limit=sigma)
    if method == "markov" or np.ptp(signal) == 0:  # a constant has no histogram
        found = decompose(t, signal)
    else:
        levels = mixture_levels(signal)[0] if method == "mixture" else time_lag_levels(signal, bins)
        found = by_nearest_level(t, signal, levels)
        noise = rough_noise(signal).sigma
        unchanged = PreparedTrace(t, signal / noise, scale=noise, min_variance=0.0, hum=())
        found = replace(found, misfit=misfit_of(residual_of(unchanged, found), sigma=1.0))
    read = _after_stress if stressed else _without_stress
    return replace(found, defects=tuple(map(read, found.defects)))


def _after_stress(defect: Defect) -> Defect:
    """Recovery only rises, so a lone step down is something else."""
    if defect.high and defect.transitions == 1:
        return replace(defect, flags=(*defect.flags, WRONG_SIGN))
    return defect


def _without_stress(defect: Defect) -> Defect:
    if defect.kind != "bti":
        return defect
    flags = (*defect.flags, FEW_TRANSITIONS)
    return replace(defect, kind="rtn", flags=flags, switches=defect.transition_times)


def _require_a_trace(t: Array, signal: Array, method: str) -> None:
    if method not in get_args(Method):
        raise InputError(f"{method!r} is no method", nearest(method, get_args(Method)))
    if t.ndim != 1 or t.shape != signal.shape or not t.size:
        cause = f"the times have the shape {t.shape} and the signal {signal.shape}"
        raise InputError(cause, "Give one time for each sample.")
    if not (np.isfinite(t).all() and np.isfinite(signal).all()):
        raise InputError("the trace holds NaN or infinity", "Leave those samples out.")
    if np.any(t[1:] < t[:-1]):
        raise InputError("the time does not rise", "Sort the samples by time.")
