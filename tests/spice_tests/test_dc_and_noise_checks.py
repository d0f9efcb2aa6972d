"""The tests of bias in the DC and noise round trips: true cards pass, and spoiled ones fail."""

import numpy as np
import pytest

import trapcard
from trapcard.physics.scaling import Site
from trapcard.spice_tests.checks.bias import Floors, Subject, across_sites, level_test
from trapcard.spice_tests.checks.noise_trends import among_devices
from trapcard.spice_tests.trend import Deviation, ErrorTrend, fit_trend

from support.finfet import write_family
from support.tools import edited, near, spice

pytestmark = pytest.mark.usefixtures("spice_only")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The demo without aging or a foundry's device, as a pMOS: its study and its card."""
    study = trapcard.write_synthetic_study(tmp_path_factory.mktemp("lab"), "p", seed=2, devices=0)
    study.write_text(study.read_text().partition("[foundry]")[0])
    return study, trapcard.extract(study, jobs=1)


def failures(study, card):
    checks = spice(trapcard.check(study, card, jobs=1).checks)
    return {check.name: check for check in checks if check.status == "failed"}


def with_device(card, name, change):
    data = card.model_dump()
    data["devices"][1][name]["value"] += change
    return trapcard.Card(**data)


def test_the_true_card_passes(lab):
    study, card = lab
    true = edited(card, nt=3.36e16, omega=5.29, gamma=1.0, theta10=0.497, rsd_w=203e-6)
    checks = spice(trapcard.check(study, true, jobs=1).checks)
    assert {check.status for check in checks} == {"passed"}
    assert {check.group for check in checks} == {
        *("linear", "current level", "current slope"),
        *("noise", "noise level", "noise slope"),
    }


@pytest.mark.parametrize(("factor", "way"), [(1.1, "too high"), (0.9, "too low")])
def test_a_tenth_more_or_fewer_traps_fail_the_level(lab, factor, way):
    study, card = lab
    (check,) = failures(study, edited(card, nt=factor * card.value("nt"))).values()
    assert check.group == "noise level"
    assert check.error == near(abs(np.log(factor)), 0.15)
    assert way in check.reason


@pytest.mark.parametrize(
    ("name", "change", "axis"), [("gamma", 0.0115, "frequency"), ("omega", -0.33, "gate bias")]
)
def test_a_tenth_of_the_noise_at_one_end_fails_the_slope(lab, name, change, axis):
    study, card = lab
    failed = failures(study, edited(card, **{name: card.value(name) + change}))
    check = failed[f"noise slope against {axis} W=232 nm L=44 nm 300 K"]
    assert check.error == near(0.05, 0.25)
    assert check.reason.endswith("too low at the highest")
    assert "noise W=232 nm L=44 nm 300 K" not in failed


@pytest.mark.parametrize(
    ("name", "change", "side"), [("n", 0.024, "below"), ("theta2", 0.67, "above")]
)
def test_a_tenth_of_the_current_at_one_end_fails_that_device(lab, name, change, side):
    study, card = lab
    failed = failures(study, with_device(card, name, change))
    check = failed["current slope against gate bias W=232 nm L=70 nm 300 K"]
    assert f"{side} threshold" in check.reason
    assert not any("L=44 nm" in name or "L=90 nm" in name for name in failed)


def test_dies_that_differ_in_level_do_not_hide_a_slope(tmp_path):
    study = write_family(tmp_path, dies=4)
    card = trapcard.extract(study, jobs=1)
    assert not failures(study, edited(card, nt=1.1 * card.value("nt")))
    failed = failures(study, edited(card, gamma=card.value("gamma") - 0.015))
    assert list(failed) == ["noise slope against frequency W=232 nm L=44 nm 300 K"]


@pytest.mark.parametrize("unstated", [0.0, 0.05])
def test_standard_errors_match_the_scatter_of_repeats(unstated):
    rng, x = np.random.default_rng(0), np.linspace(0.2, 1.0, 17)
    noise = rng.normal(0, np.hypot(0.01, unstated), (300, len(x)))
    trends = [
        fit_trend([Deviation(error, 0.01) for error in 0.1 * x + row], {"x": x}) for row in noise
    ]
    for found, truth in (
        ([t.level for t in trends], 0.06),
        ([t.slopes["x"] for t in trends], 0.04),
    ):
        assert np.mean([own.value for own in found]) == near(truth, 0.1)
        assert np.mean([own.stderr for own in found]) == near(
            np.std([o.value for o in found]), 0.15
        )


def test_an_axis_that_was_not_varied_alone_has_no_slope():
    x = np.arange(5.0)
    trend = fit_trend([Deviation(0.0, 0.01)] * 5, {"gate": x, "drain": 2 * x, "body": 0 * x})
    assert list(trend.slopes) == ["gate"]


def test_one_exact_observation_is_held_to_the_floor():
    test = level_test(Subject("noise"), fit_trend([Deviation(0.05, 0.0)], {}).level, 0.04)
    assert (test.error, test.tolerance) == near((0.05, 0.04), 1e-9)


def test_a_trend_with_temperature_is_not_laid_on_size():
    trends = {
        Site(1e-6, l, kelvin): ErrorTrend(Deviation(0.4 * np.log(kelvin / 300), 0.01))
        for l in (1e-7, 1e-6)
        for kelvin in (240, 300, 375)
    }
    tests = across_sites(Subject("noise"), trends, Floors(0.04, 0.06))
    (failed,) = (test for test in tests if test.error > test.tolerance)
    assert failed.group == "noise slope against temperature"
    assert failed.error == near(0.4 * np.log(1.25), 0.01)


def test_a_devices_slope_is_judged_by_how_much_others_differ():
    def sloped(value):
        return ErrorTrend(Deviation(0.0, 0.01), {"gate bias": Deviation(value, 0.01)})

    def stderr(others):
        return among_devices(sloped(0.1), [*map(sloped, others)]).slopes["gate bias"].stderr

    assert stderr([0.0, 0.01, -0.01]) == near(0.01, 1e-9)
    assert stderr([0.0, 0.1, -0.1]) == near(0.1, 1e-9)
