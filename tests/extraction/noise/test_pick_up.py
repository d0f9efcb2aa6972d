"""Interference in spectra, and ripple that is no Lorentzian."""

import numpy as np
import pytest

from trapcard.extraction.noise import parts
from trapcard.extraction.noise.decomposition import decompose
from trapcard.extraction.noise.parts import choose_parts
from trapcard.extraction.noise.spectrum import fit_spectrum
from trapcard.measurements.types import Spectrum

from support.tools import near

F = np.logspace(2, 8.3, 700)
CLEAN = 1e-11 / F**0.9 + 1e-17


def measured(psd, seed):
    """A periodogram of 12 averages."""
    return Spectrum("svg", F, psd * np.random.default_rng(seed).gamma(12, 1 / 12, len(F)))


def chosen(*densities):
    """The fits that are chosen for a device with these densities at its biases."""
    spectra = [measured(psd, seed) for seed, psd in enumerate(densities)]
    return choose_parts(spectra, [fit_spectrum(F, spectrum.psd) for spectrum in spectra], band=None)


def lorentzian(corner, height):
    """`height` times the flicker noise at its corner."""
    return 2 * height * 1e-11 / corner**0.9 / (1 + (F / corner) ** 2)


def test_clean_spectra_lose_no_stretch():
    fits = [fit_spectrum(F, measured(CLEAN, seed).psd) for seed in range(100)]
    assert len([fit for fit in fits if fit.pick_up]) <= 2


@pytest.mark.parametrize("seed", range(5))
def test_a_rising_top_end_does_not_lift_the_floor(seed):
    fit = fit_spectrum(F, measured(CLEAN * (1 + (F / 7e7) ** 4), seed).psd)
    assert fit.pick_up == ((near(5e7, 0.5), F[-1]),)
    assert (fit.white.value, fit.gamma.value) == (near(1e-17, 0.15), near(0.9, 0.02))


def test_bursts_in_one_spectrum_are_left_out():
    bursts = 1 + 300 / (1 + (F / 200) ** 4) + 5 * ((F > 1.5e4) & (F < 3e4))
    *_, fit = chosen(CLEAN, CLEAN, CLEAN * bursts)
    assert fit.lorentzians == ()
    assert len(fit.pick_up) == 2
    assert (fit.flicker(1e4), fit.gamma.value) == (near(1e-11 / 1e4**0.9, 0.15), near(0.9, 0.03))


def test_ripple_that_differs_between_biases_is_no_lorentzian():
    ripples = [1 + 0.2 * np.sin(1.3 * np.log(F) + phase) for phase in (0, 1.5, 3, 4.5)]
    densities = [CLEAN * ripple for ripple in ripples]
    alone = [fit_spectrum(F, measured(psd, seed).psd) for seed, psd in enumerate(densities)]
    assert any(fit.lorentzians for fit in alone)
    fits = chosen(*densities)
    assert [fit.lorentzians for fit in fits] == [()] * 4
    assert [fit.gamma.value for fit in fits] == near([0.9] * 4, 0.04)


def test_a_small_lorentzian_that_recurs_stays():
    fits = chosen(*(CLEAN + lorentzian(corner, 0.8) for corner in (5e3, 1e4, 2e4)))
    corners = [found.corner.value for fit in fits for found in fit.lorentzians]
    assert corners == near([5e3, 1e4, 2e4], 0.35)


def test_a_large_lorentzian_at_a_single_bias_stays():
    fits = chosen(CLEAN, CLEAN + lorentzian(1e4, 4), CLEAN)
    assert [len(fit.lorentzians) for fit in fits] == [0, 1, 0]


def test_a_second_search_that_finds_the_same_pick_up_repeats_no_fit(monkeypatch):
    """A steep spectrum is fitted plainly as it is drift, and searched again as its gamma is odd."""
    searches, fitted_bins = [], []

    def search(f, *others, **keywords):
        searches.append(keywords["gamma"])
        return np.zeros(len(f), dtype=bool)

    def fit(spectrum, plain):
        fitted_bins.append(spectrum.candidates)
        return decompose(spectrum, plain)

    monkeypatch.setattr(parts, "find_pick_up", search)
    monkeypatch.setattr(parts, "decompose", fit)
    chosen(CLEAN, CLEAN, CLEAN, 1e-8 / F**1.8 + 1e-17)
    assert searches == [None, near(0.9, 0.03)]
    assert len(fitted_bins) == 1
