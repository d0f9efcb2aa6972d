"""Traps too fast or faint for the decoder, and noise that must not read as one."""

import numpy as np
import pytest
from scipy.signal import lfilter

from trapcard import find_defects

from support.one_trap import coloured, is_exactly, is_high, one_trap, random_trap


def test_random_one_trap_traces_give_that_trap_within_its_errors():
    exact, covered = [], []
    for seed in range(150):
        trace = random_trap(np.random.default_rng(seed))
        found = find_defects(trace.t, trace.y)
        exact.append(is_exactly(found, trace))
        trap = found.defects[-1]
        for estimate, truth in ((trap.tau_c, trace.tau_c), (trap.tau_e, trace.tau_e)):
            covered.append(
                abs(np.log(estimate.value / truth)) < 2 * estimate.stderr / estimate.value
            )
    assert np.mean(exact) >= 0.98
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize(
    ("amplitude", "tau_c", "tau_e", "samples"),
    [(5, 2, 2, 5000), (4, 11, 3, 10_000), (2.5, 2, 4, 30_000), (1, 30, 30, 100_000)],
)
def test_time_constants_count_the_missed_events(amplitude, tau_c, tau_e, samples):
    trace = one_trap(np.random.default_rng(1), samples, amplitude, tau_c, tau_e)
    found = find_defects(trace.t * 1e-3, 1e-6 + 1e-9 * trace.y)
    (trap,) = found.defects
    assert trap.amplitude.value == pytest.approx(amplitude * 1e-9, rel=0.05)
    assert (trap.tau_c.value, trap.tau_e.value) == pytest.approx(
        (tau_c / 1e3, tau_e / 1e3), rel=0.15
    )
    assert found.noise == pytest.approx(1e-9, rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_fast_trap_neither_hides_nor_splits_the_steps_of_a_recovery(seed):
    trace = one_trap(np.random.default_rng(seed), 10_000, 5, 3, 3)
    steps = {300: 12, 2500: 4, 7000: 20}
    found = find_defects(
        trace.t, trace.y + sum(size * (trace.t > at) for at, size in steps.items())
    )
    assert [defect.kind for defect in found.defects] == ["bti", "bti", "bti", "rtn"]
    sizes = [defect.amplitude.value for defect in found.defects]
    assert sizes == pytest.approx([*steps.values(), 5], rel=0.1)


NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "1/f": lambda rng, n: coloured(rng, n, 1),
    "both": lambda rng, n: coloured(rng, n, 1) + rng.normal(size=n),
    "filtered": lambda rng, n: lfilter([1], [1, -0.7], rng.normal(size=n)),
    "uniform and 1/f": lambda rng, n: rng.uniform(-2, 2, n) + 0.4 * coloured(rng, n, 1),
    "two converter steps": lambda rng, n: np.round(0.5 + 0.2 * coloured(rng, n, 1)),
}


@pytest.mark.parametrize("kind", NOISES)
def test_noise_alone_gives_no_trap(kind):
    for seed, samples in enumerate([500, 2000, 5000, 20_000] * 4):
        noise = NOISES[kind](np.random.default_rng(seed), samples)
        assert not find_defects(np.arange(1.0, samples + 1), noise).traps


@pytest.mark.parametrize(
    ("traps", "amplitude", "dwell", "words"),
    [(1, 6, 0.3, "histogram shows two levels"), (12, 0.8, 20, "corner near 20 mHz")],
)
def test_traps_that_cannot_be_decoded_are_reported(traps, amplitude, dwell, words):
    rng, t = np.random.default_rng(0), np.arange(1.0, 10_001)
    high = sum(is_high(t, dwell, dwell, rng) for _ in range(traps))
    found = find_defects(t, amplitude * high + rng.normal(size=len(t)))
    assert not found.defects
    assert words in found.doubts[0]
