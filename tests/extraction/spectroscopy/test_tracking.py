"""Defects that repeat over synthetic cycles of stress and recovery."""

import csv

import numpy as np
import pytest

import trapcard
from trapcard.extraction.spectroscopy.kinetics import across_temperatures, with_capture_times
from trapcard.extraction.spectroscopy.tracked import UNDETERMINED, track_defects

from support.cycles import (
    FIVE,
    FRESH,
    GM,
    LINEAR,
    LOGARITHMIC,
    analysed_cycles,
    paired,
    recovery_current,
)
from support.tools import cli, near, write_csv, write_study

BOLTZMANN = 8.617333e-5


def within(estimate, truth, sigmas=3):
    return abs(estimate.value - truth) < sigmas * estimate.stderr


def read(path):
    with path.open() as table:
        return list(csv.DictReader(table))


@pytest.mark.parametrize(("t", "spread"), [(LINEAR, 0.0), (LOGARITHMIC, 0.04)])
def test_five_defects_that_share_an_eta_or_a_tau_are_told_apart(t, spread):
    cycles = analysed_cycles(np.random.default_rng(1), FIVE, t, 100, spread=spread)
    defects = track_defects(cycles).defects
    assert len(defects) == 5
    for defect, (eta, tau, occupancy) in zip(paired(defects, FIVE), FIVE, strict=True):
        assert (defect.eta.value, defect.tau_e.value) == (near(eta, 0.05), near(tau, 0.4))
        assert within(defect.tau_e, tau)
        assert within(defect.occupancy, occupancy)


def test_tau_is_the_true_mean_or_is_not_given():
    truth = [[4e-3, 8.0, 0.9], [9e-3, 400.0, 1.0]]
    slow, slower = track_defects(
        analysed_cycles(np.random.default_rng(2), truth, LINEAR[4::5], 200)
    ).defects
    assert within(slow.tau_e, 8.0, sigmas=2)  # the times that were seen have a mean of 6.2 s
    assert (slower.tau_e, slower.occupancy, slower.flags) == (None, None, (UNDETERMINED,))


def test_two_defects_that_emit_together_are_not_a_third():
    truth = [[4e-3, 0.012, 1.0], [7e-3, 0.012, 1.0]]
    tracked = track_defects(analysed_cycles(np.random.default_rng(2), truth, LINEAR[:500], 300))
    assert sorted(d.eta.value for d in tracked.defects) == near([4e-3, 7e-3], 0.02)
    assert tracked.strays > 3


def test_different_devices_share_no_defect():
    rng, cycles = np.random.default_rng(0), []
    for _ in range(40):
        defects = np.column_stack(
            [rng.exponential(4e-3, 4), 10 ** rng.uniform(-4, 2, 4), np.ones(4)]
        )
        cycles += analysed_cycles(rng, defects, LOGARITHMIC, 1)
    assert not track_defects(cycles).defects


def charged(stress_time, tau_c, full=0.9):
    return full * -np.expm1(-stress_time / (full * tau_c))


def test_stress_times_give_tau_c_and_temperatures_the_activation_energies():
    rng, stress_times, by_kelvin = np.random.default_rng(0), [0.1, 1.0, 10.0], {}
    for kelvin in (300, 350):
        coldness = (1 / kelvin - 1 / 300) / BOLTZMANN
        tau_c, tau_e = 3 * np.exp(0.4 * coldness), 2 * np.exp(0.8 * coldness)
        cycles = []
        for time in stress_times:
            truth = [[5e-3, tau_e, charged(time, tau_c)], [9e-3, 0.1, 0.9]]
            cycles += analysed_cycles(rng, truth, LOGARITHMIC, 50)
        tracked = with_capture_times(track_defects(cycles), np.repeat(stress_times, 50))
        by_kelvin[kelvin] = tracked.defects
    always_full, slow = across_temperatures(by_kelvin)
    assert always_full[300].tau_c is None
    assert within(always_full[300].ea_emission, 0.0)
    assert within(slow[300].tau_c, 3.0)
    assert within(slow[300].occupancy, charged(10.0, 3.0))
    assert (slow[350].ea_emission.value, slow[350].ea_capture.value) == near((0.8, 0.4), 0.25)


def write_cycles(folder, rng, defects, cycles):
    for cycle in range(cycles):
        current = recovery_current(rng, defects, LOGARITHMIC)
        write_csv(folder / f"cycle{cycle}.csv", t=LOGARITHMIC, id=current)


def test_the_command_writes_a_row_per_defect(tmp_path):
    write_cycles(tmp_path, np.random.default_rng(0), FIVE[2:4], 30)
    done = cli("traces", "cycle*.csv", "--cycles", "--gm", GM, "--jobs", 1, cwd=tmp_path)
    assert "defects tracked across the cycles: 2" in done.stdout
    rows = read(tmp_path / "defects.tracked.csv")
    assert sorted(float(row["eta"]) for row in rows) == near([5e-3, 8e-3], 0.02)
    assert all(float(row["tau_e_stderr"]) > 0 < float(row["occupancy"]) for row in rows)


def test_too_few_cycles_are_said_to_be_so(tmp_path):
    write_cycles(tmp_path, np.random.default_rng(0), FIVE, 2)
    report = trapcard.analyse_traces(
        tmp_path.glob("*.csv"), tmp_path / "d.csv", cycles=True, jobs=1
    )
    assert (report.tracked, read(tmp_path / "d.tracked.csv")) == (0, [])
    assert "needs 5 cycles" in report.doubts[0]


def test_a_study_counts_each_defect_once_however_many_cycles_show_it(tmp_path):
    rng, etas = np.random.default_rng(0), []
    for device in range(3):
        defects = np.column_stack(
            [2e-3 * 1.45 ** rng.permutation(5), np.logspace(-2, 1, 5), [0.8] * 5]
        )
        write_cycles(tmp_path / f"dut{device}", rng, defects, 25)
        etas += list(defects[:, 0])
    section = {"files": "dut*/cycle*.csv", "device": r"dut\d", "w": "100nm", "l": "50nm", "gm": GM}
    section |= {"vg": FRESH / GM, "vd": 0.05, "stress_vg": 1.8, "stress_time": 10}
    result = trapcard.run(write_study(tmp_path, recovery=[section]), tmp_path / "out", jobs=1)
    rows = read(tmp_path / "out" / "defects.tracked.csv")
    assert sorted(float(row["eta"]) for row in rows) == near(sorted(etas), 0.03)
    assert {row["device"] for row in rows} == {"dut0", "dut1", "dut2"}
    # Fifteen defects cannot tell their mean eta better than this.
    eta_mean = result.card.parameters["eta_mean"]
    assert eta_mean.stderr > 0.1 * eta_mean.value
    assert "Spectral map: dut0" in (tmp_path / "out" / "report.html").read_text()
