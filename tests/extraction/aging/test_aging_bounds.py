"""Aging and RTN parameters at a bound are assumed, and a caveat says which kind of bound it is."""

from dataclasses import replace

import numpy as np
import pytest

from trapcard.extraction.aging.model import fit_aging
from trapcard.extraction.aging.telegraph import fit_rtn, rtn_caveats

from support.campaign import Truth, ideal_groups

EOT = 1.2e-9


def caveat_on(model, name):
    (text,) = [caveat.text for caveat in model.caveats if name in caveat.text]
    return text


@pytest.fixture(scope="module")
def without_permanent():
    """The traces end a little below what their defects explain."""
    return fit_aging(ideal_groups(Truth(), 1, zero=-1e-3), EOT)


def test_no_permanent_part_is_a_natural_zero_with_an_upper_limit(without_permanent):
    permanent = without_permanent.parameters["permanent"]
    assert permanent.origin == "assumed"
    assert 0.01 < permanent.stderr < 0.2
    text = caveat_on(without_permanent, "permanent")
    assert "found no permanent" in text
    assert f"below {1.96 * permanent.stderr:.2g}" in text


@pytest.mark.parametrize("name", ["eta_sigma", "stress_emission"])
def test_a_decided_switch_has_no_error(without_permanent, name):
    switch = without_permanent.parameters[name]
    assert (switch.value, switch.stderr, switch.origin) == (0, 0, "assumed")
    assert "natural bound of 0" in caveat_on(without_permanent, name)


def test_few_steps_leave_the_law_of_eta_open():
    model = fit_aging(ideal_groups(Truth(), 1, [100], devices=2), EOT)
    assert 8 <= model.goodness.steps < 30
    eta_sigma = model.parameters["eta_sigma"]
    assert (eta_sigma.stderr, eta_sigma.origin) == (None, "assumed")


def test_parameters_inside_their_range_stay_fitted():
    model = fit_aging(ideal_groups(Truth(permanent=0.3, eta_sigma=0.6), 1), EOT)
    for name in ("permanent", "eta_sigma"):
        assert model.parameters[name].origin == "fitted"
        assert not any(name in caveat.text for caveat in model.caveats)


def rtn_of(etas, taus):
    """One trap per trace, with its eta in multiples of the limit for traps."""
    (group,) = ideal_groups(Truth(), 0, [100], devices=len(etas))
    traces = [
        replace(trace, traps=np.array([[eta * trace.trap_limit, tau, tau]]))
        for trace, eta, tau in zip(group.traces, etas, taus, strict=True)
    ]
    return fit_rtn([replace(group, traces=traces)], group.condition.area)


@pytest.mark.parametrize(
    ("etas", "taus", "assumed", "limited"),
    [
        (np.linspace(1.1, 5, 8), np.geomspace(0.3, 3, 8), [], []),
        (np.linspace(1.1, 5, 8), np.ones(8), ["rtn_sigma_tau"], ["rtn_sigma_tau"]),
        (
            np.full(8, 1.01),
            np.geomspace(0.3, 3, 8),
            ["rtn_density", "rtn_eta_mean"],
            ["rtn_eta_mean"],
        ),
    ],
    ids=["spread", "equal times", "at the detection limit"],
)
def test_rtn_parameters_at_their_floors_are_assumed(etas, taus, assumed, limited):
    parameters = rtn_of(etas, taus)
    assert [name for name, found in parameters.items() if found.origin == "assumed"] == assumed
    caveats = rtn_caveats(parameters)
    for caveat, name in zip(caveats, limited, strict=True):
        assert caveat.text.startswith(f"the fit of {name}")
