"""Interference in spectra, and ripple that is no Lorentzian."""

import numpy as np
import pytest

from trapcard.extraction.noise.parts import choose_parts
from trapcard.extraction.noise.spectrum import fit_spectrum
from trapcard.measurements.types import Spectrum

from support.tools import near

F = np.logspace(2, 8.3, 700)
CLEAN = 1e-11 / F**0.9 + 1e-17


def measured(psd, seed):
    return Spectrum("svg", F, psd * np.random.default_rng(seed).gamma(12, 1 / 12, len(F)))


def chosen(*densities):
    spectra = [measured(psd, seed) for seed, psd in enumerate(densities)]
    return choose_parts(spectra, [fit_spectrum(s.f, s.psd) for s in spectra], None)


def lorentzian(corner, height):
    """`height` times the flicker noise at its corner."""
    return 2 * height * 1e-11 / corner**0.9 / (1 + (F / corner) ** 2)


def test_clean_spectra_lose_no_stretch():
    spectra = [measured(CLEAN, seed) for seed in range(100)]
    assert sum(bool(fit_spectrum(s.f, s.psd).pick_up) for s in spectra) <= 2


@pytest.mark.parametrize("seed", range(5))
def test_a_rising_top_end_does_not_lift_the_floor(seed):
    fit = fit_spectrum(F, measured(CLEAN * (1 + (F / 7e7) ** 4), seed).psd)
    assert fit.pick_up == ((near(5e7, 0.5), F[-1]),)
    assert (fit.white.value, fit.gamma.value) == (near(1e-17, 0.15), near(0.9, 0.02))


def test_bursts_in_one_spectrum_are_left_out():
    bursts = 1 + 300 / (1 + (F / 200) ** 4) + 5 * ((F > 1.5e4) & (F < 3e4))
    fit = chosen(CLEAN, CLEAN, CLEAN * bursts)[2]
    assert fit.lorentzians == ()
    assert len(fit.pick_up) == 2
    assert (fit.flicker(1e4), fit.gamma.value) == (near(1e-11 / 1e4**0.9, 0.15), near(0.9, 0.03))


def test_ripple_that_differs_between_biases_is_no_lorentzian():
    ripples = [1 + 0.2 * np.sin(1.3 * np.log(F) + phase) for phase in (0, 1.5, 3, 4.5)]
    fits = chosen(*(CLEAN * ripple for ripple in ripples))
    assert any(
        fit_spectrum(F, measured(CLEAN * r, k).psd).lorentzians for k, r in enumerate(ripples)
    )
    assert [fit.lorentzians for fit in fits] == [()] * 4
    assert [fit.gamma.value for fit in fits] == near([0.9] * 4, 0.04)


def test_a_small_lorentzian_that_recurs_stays():
    fits = chosen(*(CLEAN + lorentzian(corner, 0.8) for corner in (5e3, 1e4, 2e4)))
    assert [x.corner.value for fit in fits for x in fit.lorentzians] == near([5e3, 1e4, 2e4], 0.35)


def test_so_does_a_large_one_at_a_single_bias():
    fits = chosen(CLEAN, CLEAN + lorentzian(1e4, 4), CLEAN)
    assert [len(fit.lorentzians) for fit in fits] == [0, 1, 0]
