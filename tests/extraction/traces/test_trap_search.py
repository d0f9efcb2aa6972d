"""The steps of the search for traps, on traces in units of their white noise."""

import numpy as np
import pytest

from trapcard.extraction.traces.background import Background
from trapcard.extraction.traces.decoder import Decoder, GlitchRates
from trapcard.extraction.traces.dwell import classify_intervals, fit_rates
from trapcard.extraction.traces.proposal import propose_trap
from trapcard.extraction.traces.search import add_traps
from trapcard.extraction.traces.segments import segment
from trapcard.extraction.traces.traps import TrapFitter
from trapcard.measurements.synthetic.traces import telegraph

from support.tools import near

T = 2e-3 * np.arange(1, 50_001)


def before_any_trap(signal, rng):
    """The fitter for a signal with noise, and its fit with no traps."""
    segments = segment(T, signal + rng.normal(size=len(T)), variance=1.0)
    glitches = GlitchRates(spike=3e-4, halfway=0.01)
    fitter = TrapFitter(Decoder(T, segments, Background(white=1.0), glitches))
    return fitter, fitter.fit([], rounds=1)


def test_a_guess_is_near_the_trap_and_is_not_repeated_once_refused():
    rng = np.random.default_rng(0)
    fitter, fit = before_any_trap(-20 * telegraph(T, tau_c=0.8, tau_e=0.2, rng=rng), rng)
    guess = propose_trap(fitter, fit, refused=[], faint=False)
    assert guess.amplitude == near(20, 0.02)
    assert (1 / guess.capture_rate, 1 / guess.emission_rate) == near((0.8, 0.2), 0.5)
    assert propose_trap(fitter, fit, refused=[guess.amplitude], faint=False) is None


def test_equal_steps_that_only_rise_are_no_trap():
    fitter, fit = before_any_trap(20 * np.floor(T / 10), np.random.default_rng(1))
    assert propose_trap(fitter, fit, refused=[], faint=False) is None


def test_three_traps_are_told_apart():
    rng = np.random.default_rng(2)
    amplitudes = [6, 14, 33]
    signal = sum(-size * telegraph(T, tau_c=0.5, tau_e=0.3, rng=rng) for size in amplitudes)
    fit = add_traps(*before_any_trap(signal, rng), try_faint=True)
    assert sorted(trap.amplitude for trap in fit.traps) == near(amplitudes, 0.03)


@pytest.mark.parametrize("intervals", [[0.01], [0.003, 0.01, 0.03]], ids=["even", "uneven"])
def test_rates_allow_for_round_trips_between_samples(intervals):
    emission, capture = 60.0, 20.0
    classes = classify_intervals(np.array(intervals))
    counts = np.zeros((len(classes.interval), 2, 2))
    for label, interval in zip(classes.label, intervals, strict=True):
        mixed = 1 - np.exp(-(emission + capture) * interval)
        high = emission / (emission + capture)
        low = 1 - high
        crossing = low * high * mixed
        counts[label] = 1e5 * np.array([[low - crossing, crossing], [crossing, high - crossing]])
    assert fit_rates(counts, classes.interval) == near((emission, capture), 0.04)
