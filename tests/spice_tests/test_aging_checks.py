"""The checks of aging and RTN pass a true card and fail a wrong one, in the real simulator."""

from dataclasses import replace

import pytest

import trapcard
from trapcard.modelcards.testability import untestable
from trapcard.pipeline.aging_checks import aging_jobs
from trapcard.spice_tests.benches import Bench, Model

from support import mutation
from support.campaign import STRESS, Truth, ideal_groups
from support.mutation import Knob
from support.tools import cli, edited

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demos(demo):
    """The demo's folder, its card, and what that is checked against."""
    folder = demo[0] / "out/demo"
    card = trapcard.load_card(folder / "card.json")
    return folder, card, mutation.reference_data(trapcard.load_study(folder), card)


def failed(card, groups, simulator):
    jobs = aging_jobs(Bench(Model.spice(card), simulator), card, groups)
    return {c.group: c for job in jobs for c in job() if c.status == "failed"}


def test_check_exits_1_for_a_spoiled_card_and_says_what_is_wrong(demos, tmp_path):
    folder, card, _ = demos
    density = 5 * card.value("rtn_density")
    trapcard.save_card(edited(card, permanent=1.0, rtn_density=density), tmp_path / "card.json")
    done = cli("check", folder, tmp_path / "card.json", TRAPCARD_OPENVAF="absent", COLUMNS="300")
    assert done.returncode == 1
    assert "its lasting part is wrong" in done.stdout
    assert "traps, and the model's devices would show" in done.stdout


@pytest.mark.parametrize(
    ("name", "direction", "group"),
    [
        ("permanent", 1, "absolute shift"),
        ("eta_mean", -1, "step amplitude"),
        ("eta_sigma", 1, "step amplitude law"),
        ("rtn_eta_mean", 1, "rtn amplitude"),
        ("rtn_sigma_tau", 1, "rtn tau spread"),
    ],
)
def test_five_standard_errors_are_noticed(demos, ngspice, name, direction, group):
    _, card, reference = demos
    value = mutation.mutated_value(card, Knob(name), direction, reference)
    wrong = Knob(name).set(card, value)
    of_rtn, *_, of_curves = aging_jobs(Bench(Model.spice(wrong), ngspice), wrong, reference.groups)
    checks = of_rtn() if group.startswith("rtn") else of_curves()
    assert group in {check.group for check in checks if check.status == "failed"}


def true_card(card, truth):
    """The law of support/campaign.py, which simulates its defects without the product's code."""
    area = card.reference["w"] * card.reference["l"]
    law = {"defect_density": truth.count / area, "eta_mean": truth.eta, "rho": 0.5}
    law |= {"log_tau_c": 2.5, "sigma_tau_c": 2.5, "log_tau_e": 1.0, "sigma_tau_e": 2.0}
    law |= {"permanent": 0.0, "voltage_acceleration": truth.per_volt, "rtn_density": 0.0}
    aging = card.aging.model_copy(update={"stress_vg": STRESS, "relax_vg": 0.55})
    card = edited(card, **law).model_copy(update={"aging": aging})
    kept = {name: p for name, p in card.parameters.items() if not name.startswith("rtn")}
    return card.model_copy(update={"parameters": kept})


def test_fresh_dies_that_differ_are_no_lasting_shift(demos, ngspice):
    """The transfer curve is of one die, which lies 20 mV from the mean of the stressed ones."""
    truth = Truth(vt_sigma=0.02)
    groups = ideal_groups(truth, 0, (10, 1000), zero=0.02)
    assert not failed(true_card(demos[1], truth), groups, ngspice)


def test_a_wrong_slope_is_told_from_a_wrong_level(demos, ngspice):
    truth, conditions = Truth(), [(100, vg, 300) for vg in (2.0, 2.5, 3.0)]
    groups = ideal_groups(truth, 0, conditions, devices=400)
    assert not failed(true_card(demos[1], truth), groups, ngspice)
    wrong = failed(true_card(demos[1], replace(truth, per_volt=2.5)), groups, ngspice)
    assert wrong["aging slope"].name == "aging slope stress voltage"
    assert "aging level" not in wrong


def test_the_report_lists_what_no_measurement_can_test(demos):
    folder, card, _ = demos
    assert {"voltage_acceleration", "ea_capture", "pinch_length"} <= untestable(card).keys()
    assert not {"nt", "permanent", "rtn_density"} & untestable(card).keys()
    reach = {"voltage_exponent": card.parameters["rho"], "energy_spread": card.parameters["rho"]}
    other = card.model_copy(update={"parameters": card.parameters | reach})
    assert reach.keys() <= untestable(other).keys()
    assert "Parameters that no measurement can test" in (folder / "report.html").read_text()
    assert "one stress voltage" in (folder / "report/untestable.csv").read_text()
