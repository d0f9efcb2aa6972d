"""Traces that independent steps and two-level traps do not describe."""

import csv

import numpy as np
import pytest

from trapcard import find_defects
from trapcard.extraction.traces import flags
from trapcard.measurements.traces import read_traces

from support.one_trap import ANOMALIES, both_ways, coloured, markov_levels
from support.tools import DATA, cli, near, needs_data, write_csv

T = np.arange(1.0, 5001)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(T))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("chain", "expected"),
    [
        (ANOMALIES["three-level"], [(flags.THREE_LEVEL,), (flags.THREE_LEVEL,)]),
        (ANOMALIES["coupled"], [(), (flags.COUPLED,)]),
        (ANOMALIES["vanishing"], [(flags.VANISHING,)]),
        (ANOMALIES["independent"], [(), ()]),
        (
            ([0, 8, 22], both_ways((0, 1, 100), (1, 2, 100), (0, 2, 100))),
            [(flags.THREE_LEVEL,), (flags.THREE_LEVEL,)],
        ),
    ],
)
def test_anomalous_traps_are_named_and_kept_out_of_the_statistics(chain, expected, seed):
    found = find_defects(*markov_levels(np.random.default_rng(seed), 30_000, *chain))
    assert [defect.flags for defect in found.defects if defect.kind == "rtn"] == expected
    assert len(found.traps) == expected.count(())


@pytest.mark.parametrize("method", ["markov", "mixture", "wtlp"])
def test_a_good_fit_has_a_misfit_of_one(method):
    found = find_defects(T, noise() + 20 * (T > 900), method)
    assert (found.misfit, found.doubts) == (near(1, 0.1), ())


def test_a_wandering_trace_is_a_poor_fit_and_has_no_bti():
    rng = np.random.default_rng(3)
    jumps = np.cumsum(rng.normal(0, 30, len(T)) * (rng.random(len(T)) < 0.1))
    found = find_defects(T, noise() + jumps + 5 * coloured(rng, len(T), 2))
    assert found.misfit > 6
    assert found.doubts[0].startswith(flags.POOR_FIT)
    assert not found.traps
    assert "bti" not in {defect.kind for defect in found.defects}


def test_a_step_down_in_a_recovery_has_the_wrong_sign():
    (step,) = find_defects(T, noise() - 20 * (T > 900)).defects
    assert step.kind == "rtn"
    assert flags.WRONG_SIGN in step.flags


def test_a_record_with_no_stress_has_no_bti(tmp_path):
    signal = noise() + 20 * (T > 900) - 9 * (T > 3000)
    write_csv(tmp_path / "a.csv", t=T, id=1e-6 + 1e-9 * signal)
    assert cli("traces", "a.csv", "--no-stress", "--jobs", "1", cwd=tmp_path).returncode == 0
    with (tmp_path / "defects.csv").open() as table:
        rows = [(row["kind"], row["flags"]) for row in csv.DictReader(table)]
    assert rows == [("rtn", flags.FEW_TRANSITIONS)] * 2


@needs_data
def test_a_resistive_memory_is_a_poor_fit_and_has_no_bti():
    (trace,) = read_traces(DATA / "traces" / "rram-conductance.csv")
    found = find_defects(trace.t, trace.id)
    assert found.doubts[0].startswith(flags.POOR_FIT)
    assert all(d.kind != "bti" and flags.POOR_FIT in d.flags for d in found.defects)
