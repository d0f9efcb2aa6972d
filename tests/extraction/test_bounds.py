"""Parameters that a bound or a prior sets, and what a caveat says of them."""

from types import SimpleNamespace

import numpy as np

from trapcard.extraction.bounds import AtBound, bound_caveats
from trapcard.extraction.noise.exponents import common_exponent
from trapcard.extraction.noise.spectrum import fit_spectrum
from trapcard.physics.scaling import Site

SHORT, LONG = Site(1e-6, 1e-7, 300), Site(1e-6, 1e-6, 300)


def test_the_upper_limit_of_several_devices_is_the_highest():
    cases = [AtBound("clm", 0.0, 0.01, SHORT), AtBound("clm", 0.0, 0.1, LONG)]
    (caveat,) = bound_caveats("dc", cases)
    assert "in 2 devices" in caveat.text
    assert "below 0.2 1/V" in caveat.text


def test_the_width_of_a_prior_is_not_given_as_an_upper_limit():
    cases = [AtBound("clm", 0.0, 0.01, SHORT), AtBound("clm", 0.0, None, LONG)]
    (caveat,) = bound_caveats("dc", cases)
    assert caveat.text.endswith("the data hardly limit its size")


def test_the_two_ends_of_a_range_are_told_apart():
    absent, limited = bound_caveats("dc", [AtBound("clm", 0.0, 0.01), AtBound("clm", 3.0, 0.01)])
    assert absent.text.startswith("the fit found no clm")
    assert "ran into its limit of 3 1/V" in limited.text


def test_a_prior_on_gamma_does_not_average_out():
    """A fifth of a decade of a rough spectrum says little of its slope."""
    f, rng = np.geomspace(10, 16, 12), np.random.default_rng(0)
    fits = [fit_spectrum(f, 1e-12 / f * rng.gamma(4, 1 / 4, len(f))) for _ in range(6)]
    gamma = common_exponent([SimpleNamespace(fit=fit) for fit in fits]).common
    assert gamma.origin == "assumed"
    assert gamma.stderr > 0.99 * min(fit.gamma.stderr for fit in fits)
