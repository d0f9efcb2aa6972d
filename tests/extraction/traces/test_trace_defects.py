"""Decomposition of traces whose truth is known. Signals are in units of their white noise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from trapcard import find_defects
from trapcard.common.errors import InputError
from trapcard.extraction.traces.background import Background
from trapcard.extraction.traces.flags import LIKE_TRAP
from trapcard.extraction.traces.histogram import time_lag_levels
from trapcard.measurements.synthetic.traces import flicker, telegraph
from trapcard.measurements.traces import read_traces

from support.scoring import SCENARIOS, bti, f1, score
from support.tools import DATA, near, needs_data

#: 100 s at 500 samples a second.
T = 2e-3 * np.arange(1, 50_001)


def of_kind(found, kind):
    return [defect for defect in found.defects if defect.kind == kind]


def step_at(t, time, size):
    return np.where(t > time, size, 0)


def two_steps_and_a_trap(t, rng):
    """Emissions of 8 at 3 s and of 15 at 60 s, and a trap of 22."""
    steps = step_at(t, time=3.0005, size=8) + step_at(t, time=60.0011, size=15)
    return steps - 22 * telegraph(t, tau_c=1.0, tau_e=0.4, rng=rng)


def assert_two_steps_and_a_trap(found, size_tolerance=0.1):
    times, sizes = np.transpose(bti(found.defects))
    assert times == pytest.approx([3, 60], rel=0.01)
    assert sizes == near([8, 15], size_tolerance)
    trap = max(of_kind(found, "rtn"), key=lambda defect: defect.transitions)
    assert trap.amplitude.value == near(22, 0.03)
    for dwell, true in ((trap.tau_c, 1.0), (trap.tau_e, 0.4)):
        assert abs(dwell.value - true) < 3 * dwell.stderr < dwell.value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "floor"), [("white", 0.96), ("rtn", 0.93), ("noisy", 0.89), ("dirty", 0.86)]
)
def test_a_sample_of_the_benchmark(name, floor):
    scenario, _ = SCENARIOS[name]
    counts = {"markov": 0, "mixture": 0}
    for seed in range(100, 160):
        trace = scenario.draw(np.random.default_rng(seed))
        for method in counts:
            found = find_defects(trace.t, -trace.shift, method)
            counts[method] += score(trace, bti(found.defects), scenario)
    assert f1(counts["markov"]) > max(floor, f1(counts["mixture"]) + 0.05)


INTERFERENCE = {
    "none": lambda rng: 0,
    "flicker": lambda rng: flicker(len(T), rng),
    "drift": lambda rng: -0.2 * T,
    "smooth recovery": lambda rng: 10 * np.log10(T),
    "hum": lambda rng: 6 * np.sin(2 * np.pi * 60.02 * T) + 2 * np.sin(2 * np.pi * 180.06 * T),
    "spikes": lambda rng: np.where(rng.random(len(T)) < 1e-3, 30, 0),
}


@pytest.mark.parametrize("name", INTERFERENCE)
def test_interference_changes_nothing(name):
    rng = np.random.default_rng(1)
    y = two_steps_and_a_trap(T, rng) + rng.normal(size=len(T)) + INTERFERENCE[name](rng)
    found = find_defects(T, y)
    assert_two_steps_and_a_trap(found, size_tolerance=0.2)
    assert len(found.defects) == 3


def test_converter_steps_larger_than_the_noise():
    rng = np.random.default_rng(2)
    y = two_steps_and_a_trap(T, rng) + 0.6 * rng.normal(size=len(T))
    assert_two_steps_and_a_trap(find_defects(T, 1.7 * np.round(y / 1.7)))


def test_samples_caught_in_a_transition_and_a_slow_filter():
    rng = np.random.default_rng(3)
    fine = two_steps_and_a_trap(2e-4 * np.arange(1, 500_001), rng)
    averaged = fine.reshape(-1, 10).mean(axis=1) + rng.normal(size=len(T))
    assert_two_steps_and_a_trap(find_defects(T, averaged))
    filtered = lfilter([0.3], [1, -0.7], fine[::10] + 2 * rng.normal(size=len(T)))
    assert_two_steps_and_a_trap(find_defects(T[50:], filtered[50:]))


@pytest.mark.parametrize("clock", ["logarithmic", "gapped"])
def test_uneven_clocks(clock):
    rng = np.random.default_rng(4)
    gapped = T[((T < 20) | (T > 35)) & (rng.random(len(T)) < 0.6)]
    t = np.geomspace(1e-3, 300, 2000) if clock == "logarithmic" else gapped
    y = two_steps_and_a_trap(t, rng) + rng.normal(size=len(t))
    assert_two_steps_and_a_trap(find_defects(t, y))


def times_and_amplitudes(found):
    return np.array([(defect.time.value, defect.amplitude.value) for defect in found.defects])


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([1e-12, 1e-9, 1e3]), st.sampled_from([1e-3, 60.0]))
def test_units_do_not_matter(seed, amperes, seconds):
    rng, t = np.random.default_rng(seed), T[::10]
    y = 500 + two_steps_and_a_trap(t, rng) + rng.normal(size=len(t))
    plain, scaled = find_defects(t, y), find_defects(t * seconds, y * amperes)
    expected = times_and_amplitudes(plain) * [seconds, amperes]
    assert times_and_amplitudes(scaled) == near(expected, 1e-4)


@settings(max_examples=150)
@given(st.lists(st.integers(-3, 3) | st.floats(-1e3, 1e3), min_size=16, max_size=80), st.booleans())
def test_any_short_trace_gives_positive_amplitudes(values, logarithmic):
    t = np.arange(len(values), dtype=float)
    found = find_defects(1.3**t if logarithmic else t, np.round(values, 6).astype(float))
    assert found.limit > 0
    assert all(defect.amplitude.value > 0 for defect in found.defects)


@pytest.mark.parametrize(
    "shape",
    [2 * np.log10(T), 30 * np.log10(T), -300 / (1 + T**0.3), -100 * np.exp(-T / 7)],
    ids=["slight", "log", "universal", "exponential"],
)
def test_a_smooth_recovery_is_no_defect(shape):
    found = find_defects(T, shape + np.random.default_rng(5).normal(size=len(T)))
    assert found.defects == ()
    assert np.ptp(found.trend.change) == near(np.ptp(shape), 0.15)


@pytest.mark.parametrize("seed", range(6))
def test_gaussian_noise_of_any_colour_holds_nothing(seed):
    rng = np.random.default_rng(seed)
    white, drive = rng.normal(size=(2, len(T)))
    lorentzian = lfilter([1], [1, -0.98], drive)
    for y in (white, white + 4 * flicker(len(T), rng), white + lorentzian):
        assert find_defects(T, y).defects == ()


@pytest.mark.parametrize(
    ("amplitude", "tau_c", "tau_e"), [(12, 0.3, 0.1), (10, 0.004, 0.01), (3, 0.06, 0.02)]
)
def test_dwell_times_allow_for_missed_dwells_and_have_honest_errors(amplitude, tau_c, tau_e):
    truth = np.array([amplitude, tau_c, tau_e])
    values, errors = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=len(T)) - amplitude * telegraph(T, tau_c, tau_e, rng)
        (trap,) = (trap for trap in of_kind(find_defects(T, y), "rtn") if trap.transitions > 10)
        estimates = (trap.amplitude, trap.tau_c, trap.tau_e)
        values.append([estimate.value for estimate in estimates])
        errors.append([estimate.stderr for estimate in estimates])
    assert np.mean(values, axis=0) == near(truth, 0.05)
    interval_holds_truth = np.abs(values - truth) < 1.96 * np.array(errors)
    assert np.mean(interval_holds_truth) > 0.83


def test_steps_at_the_stated_limit_are_found():
    t, hits = T[:10_000], 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=len(t)) + flicker(len(t), rng)
        step = step_at(t, time=5, size=find_defects(t, noise).limit)
        if len(of_kind(find_defects(t, noise + step), "bti")) == 1:
            hits += 1
    assert hits >= 17


def test_a_step_the_size_of_a_trap_is_found_and_flagged():
    rng = np.random.default_rng(6)
    y = step_at(T, time=30, size=10) + 10 * telegraph(T, 0.5, 0.5, rng) + rng.normal(size=len(T))
    (step,) = of_kind(find_defects(T, y), "bti")
    assert (step.time.value, step.flags) == (pytest.approx(30, abs=3), (LIKE_TRAP,))


def test_the_covariance_of_bins_is_that_of_their_samples():
    samples, edges = np.arange(400), np.array([0, 30, 100, 400])
    lag = np.abs(np.subtract.outer(samples, samples))
    of_samples = 2 * np.eye(len(samples)) + 0.5 * np.exp(-lag / 40)
    in_bin = (edges[:-1, None] <= samples) & (samples < edges[1:, None])
    averaging = np.where(in_bin, 1 / np.diff(edges)[:, None], 0)
    background = Background(white=2.0, taus=np.array([40.0]), variances=np.array([0.5]))
    assert background.covariance(edges) == near(averaging @ of_samples @ averaging.T, 0.01)


@pytest.mark.parametrize("method", ["mixture", "wtlp"])
def test_the_papers_methods_on_a_clean_trace(method):
    rng = np.random.default_rng(7)
    y = two_steps_and_a_trap(T, rng) + 0.1 * rng.normal(size=len(T))
    found = find_defects(T, y, method, bins=600)
    assert np.array(bti(found.defects)) == near(np.array([[3, 8], [60, 15]]), 0.02)


def measured_traces(name):
    return {trace.column: trace for trace in read_traces(DATA / "traces" / name)}


@needs_data
def test_real_two_level_trace():
    trace = measured_traces("mosfet-two-level.csv")[""]
    (trap,) = find_defects(trace.t, trace.id).defects
    assert (trap.kind, trap.transitions, trap.amplitude.value) == ("rtn", 10, near(3.68, 0.02))


@needs_data
def test_real_multi_level_trace():
    trace = measured_traces("mosfet-multi-level.csv")[""]
    found = find_defects(trace.t, trace.id)
    traps = [trap.amplitude.value for trap in of_kind(found, "rtn") if not trap.flags]
    assert traps == near([48e-9, 6.4e-9, 1.3e-9], 0.05)
    assert bti(found.defects) == [(pytest.approx(41.43, abs=0.01), near(13.4e-9, 0.02))]
    # The paper's objection to the time-lag method: the bins decide how many levels there are.
    assert len(time_lag_levels(trace.id, bins=60)) < len(time_lag_levels(trace.id, bins=400))


@needs_data
def test_real_ring_oscillators():
    found = {
        name: find_defects(trace.t, trace.id)
        for name, trace in measured_traces("ring-oscillators.csv").items()
    }
    assert found["s0"].defects == found["s36"].defects == ()
    (trap,) = found["s283"].defects
    assert (trap.kind, round(trap.amplitude.value)) == ("rtn", 13)


@needs_data
def test_real_nanotube_recoveries_are_smooth():
    for path in DATA.glob("cnfet-nbti/*/*relax.csv"):
        (trace,) = read_traces(path)
        found = find_defects(trace.t, trace.id)
        assert found.defects == ()
        assert found.trend.change[-1] == near(trace.id[-1] - trace.id[0], 0.2)


@pytest.mark.parametrize(
    ("t", "signal", "method", "message"),
    [
        (np.arange(20), np.ones(20), "markvo", "'markvo' is no method. Did you mean 'markov'"),
        (np.arange(20), np.ones(19), "markov", "one time for each sample"),
        (np.arange(20), np.r_[np.ones(19), np.nan], "markov", "NaN"),
        (-np.arange(20), np.ones(20), "markov", "does not rise"),
    ],
)
def test_what_is_no_trace_gets_one_message(t, signal, method, message):
    with pytest.raises(InputError, match=message):
        find_defects(t, signal, method)
