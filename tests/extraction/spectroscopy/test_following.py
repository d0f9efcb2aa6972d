"""RTN traps against gate voltage and temperature, on synthetic records."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import trapcard
from trapcard.extraction.spectroscopy.levels import CONFOUNDED, OUTSIDE_OXIDE

from support.biased_traps import GM, TIMES, VOLTAGES, OxideTrap, coverage, followed, shift_of
from support.tools import edited, near, write_csv

TRAP = OxideTrap(eta=3e-3, depth=0.3, energy=0.01, tau_c=0.08, barrier=0.3)
AT_300 = [(vg, 300.0) for vg in VOLTAGES]


def within(estimate, truth):
    return abs(estimate.value - truth) < 3 * estimate.stderr


def test_depth_and_energy_lie_within_their_intervals():
    whole, depth, energy = coverage(range(25))
    assert min(whole, depth, energy) >= 0.9


def test_temperatures_give_the_barriers():
    biases = [*AT_300, (0.65, 320.0), (0.75, 320.0), (0.7, 340.0)]
    (trap,) = followed(np.random.default_rng(0), [TRAP], biases)
    assert len(trap.sightings) == len(biases)
    assert within(trap.capture.barrier, 0.3)
    assert within(trap.emission.barrier, 0.3 - 0.01)
    assert trap.capture.barrier.stderr < 0.03
    assert within(trap.depth, 0.3)


def test_what_the_biases_cannot_tell_is_not_given():
    rng = np.random.default_rng(0)
    (trap,) = followed(rng, [TRAP], AT_300)
    assert trap.capture.barrier is None
    (trap,) = followed(rng, [TRAP], [(0.7, 300.0), (0.7, 320.0)])
    assert (trap.depth, trap.capture.lever, trap.flags) == (None, None, ())
    (trap,) = followed(rng, [TRAP], [(0.7, 300.0), (0.75, 320.0)])
    assert (trap.depth, trap.capture.barrier) == (None, None)
    assert CONFOUNDED in trap.flags


def test_a_trap_that_the_gate_empties_gets_no_depth():
    (trap,) = followed(np.random.default_rng(0), [replace(TRAP, depth=-0.3)], AT_300)
    assert (trap.depth, trap.flags) == (None, (OUTSIDE_OXIDE,))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The demo's study, with records of two devices at five biases."""
    folder, rng = tmp_path_factory.mktemp("rtn"), np.random.default_rng(0)
    path = trapcard.write_synthetic_study(folder, devices=6)
    sections = []
    for k, (vg, kelvin) in enumerate([(0.6, 300), (0.7, 300), (0.8, 300), (0.7, 330)]):
        for device, trap in {"a": TRAP, "b": replace(TRAP, depth=0.36, eta=2e-3)}.items():
            current = GM * (vg - shift_of(rng, [trap], vg, kelvin))
            write_csv(folder / f"bias{k}" / f"{device}.csv", t=TIMES, id=current)
        sections.append(
            f'[[rtn]]\nfiles = "bias{k}/*.csv"\nw = "232nm"\nl = "44nm"\nvg = {vg}\nvd = 0.03\n'
            f"temperature = {kelvin}\ngm = {GM}\n"
        )
    fresh, *sections_of_study = path.read_text().split("\n[[")
    kept = [text for text in sections_of_study if not text.startswith(("noise", "degradation"))]
    path.write_text("\n[[".join([fresh, *kept]) + "\n" + "\n".join(sections))
    return path


def against_bias(checks):
    return [check for check in checks if "against bias" in check.name]


def test_the_card_follows_the_measured_dependence_and_ngspice_checks_each_bias(study, spice_only):
    result = trapcard.run(study, study.parent / "out", jobs=1)
    with (study.parent / "out" / "defects.followed.csv").open() as table:
        rows = list(csv.DictReader(table))
    eot = result.card.value("eot")
    assert [float(row["depth"]) / eot for row in rows] == near([0.3, 0.36], 0.15)
    levers = result.card.value("rtn_lever_c") - result.card.value("rtn_lever_e")
    assert levers == near(0.33, 0.15)
    assert [check.status for check in against_bias(result.checks)] == ["passed"] * 8

    wrong = edited(result.card, rtn_lever_e=0.0)
    records_alone = trapcard.load_study(study).model_copy(update={"dc": [], "recovery": []})
    failed = [
        c
        for c in against_bias(trapcard.check(records_alone, wrong, jobs=1).checks)
        if c.status == "failed"
    ]
    assert failed
    assert all("tau_e" in check.name for check in failed)
