"""What a caveat says of a parameter at a bound."""

from trapcard.extraction.bounds import AtBound, bound_caveats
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
