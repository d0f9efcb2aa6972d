"""The classic methods on one transfer curve: threshold, swing and the Y-function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trapcard
from trapcard.common.errors import DataError
from trapcard.extraction.dc.classic import analyse_curve
from trapcard.extraction.dc.smoothing import id_and_gm_at, smooth_transfers
from trapcard.extraction.options import FitOptions
from trapcard.measurements.types import Curve, Spectrum

from support.finfet import PAPER, VD
from support.tools import DATA, near, needs_data

L = 44e-9


def curve(vg, current, vd=VD):
    return Curve("vg", vg, np.full(len(vg), vd), 0.0, current)


def noisy(step, seed, noise=2e-3, floor=2e-11):
    vg, rng = np.arange(-0.3, 1.21, step), np.random.default_rng(seed)
    current = PAPER.current(vg, L) * rng.normal(1, noise, len(vg))
    return curve(vg, current + rng.normal(floor, floor, len(vg)))


@pytest.mark.parametrize("step", [0.002, 0.01, 0.05])
@pytest.mark.parametrize("seed", range(5))
def test_derivatives_stand_noise_coarse_steps_and_a_floor(step, seed):
    fine = np.linspace(0.3, 0.8, 501)
    gm = PAPER.gm(fine, L)
    intercept = (fine - PAPER.current(fine, L) / gm)[gm.argmax()]
    result = analyse_curve(noisy(step, seed))
    assert result.max_gm.vt_intercept.value == pytest.approx(intercept, abs=3e-3)
    assert result.max_gm.vt.value == pytest.approx(result.max_gm.vt_intercept.value - VD / 2)
    _, smooth_gm = result.smooth.at(fine)
    assert smooth_gm == near(gm, 0.04)
    assert result.swing.n.value == near(PAPER.n, 0.06)


@given(st.floats(0.2, 0.6), st.floats(1e-5, 1e-1), st.floats(0, 2), st.floats(0.02, 0.4))
def test_y_function_recovers_strong_inversion(vt, beta, theta1, theta2):
    vg = np.arange(0, 1.6, 0.05)
    x = 0.01 * np.logaddexp(0, (vg - vt - VD / 2) / 0.01)
    y = analyse_curve(curve(vg, beta * VD * x / (1 + theta1 * x + theta2 * x * x))).y_function
    assert (y.vt.value, y.beta.value, y.theta2.value) == near((vt, beta, theta2), 1e-3)
    assert y.theta1.value == pytest.approx(theta1, abs=1e-3)


def test_the_result_makes_the_papers_two_lines_straight():
    vg = np.arange(0, 1.21, 0.01)
    y = analyse_curve(curve(vg, PAPER.current(vg, L))).y_function
    vg = vg[vg > y.window[0] + 0.05]
    x, current = vg - y.vt.value - VD / 2, PAPER.current(vg, L)
    corrected = current / np.sqrt(PAPER.gm(vg, L)) * np.sqrt(1 - y.theta2.value * x * x)
    assert corrected == near(np.sqrt(y.beta.value * VD) * x, 1e-2)
    assert y.beta.value * VD / current - 1 / x == near(y.theta1.value + y.theta2.value * x, 1e-3)


def test_a_spectrum_takes_the_sweep_nearest_to_its_drain_bias():
    vg, f = np.arange(-0.3, 1.21, 0.01), np.arange(1.0, 6.0)
    scales, gate = (0.985, 1.0, 1.015), 0.8
    curves = [curve(vg, scale * PAPER.current(vg, L), scale * VD) for scale in scales]
    transfers = smooth_transfers(curves)
    for scale in scales:
        current, _ = id_and_gm_at(transfers, Spectrum("sid", f, 1 / f, vg=gate, vd=scale * VD))
        assert current == near(scale * PAPER.current(gate, L), 1e-3)
    assert id_and_gm_at(transfers, Spectrum("sid", f, 1 / f, vg=gate, vd=1.05 * VD)) is None


def test_windows_can_be_overridden():
    options = FitOptions(overdrive=(0.4, 0.7), swing_current=(1e-9, 1e-7))
    result = analyse_curve(noisy(0.01, 0, 1e-4), options=options)
    assert np.array(result.y_function.window) - result.vt == pytest.approx([0.4, 0.7], abs=0.011)
    assert PAPER.current(np.array(result.swing.window), L) == near([1e-9, 1e-7], 0.3)


def test_what_a_sweep_cannot_give_is_absent_and_explained():
    vg = np.arange(0.3, 0.45, 0.01)
    result = analyse_curve(curve(vg, PAPER.current(vg, L)))
    assert (result.swing, result.y_function) == (None, None)
    assert [warning.split(":")[0] for warning in result.warnings] == ["no swing", "no Y-function"]
    with pytest.raises(DataError, match="turns on"):
        analyse_curve(curve(vg, np.random.default_rng(0).normal(0, 1e-12, len(vg))))


def test_min_current_leaves_the_swing_alone():
    sweep = noisy(0.01, 0)
    limited = analyse_curve(sweep, options=FitOptions(min_current=1e-6))
    assert limited.swing == analyse_curve(sweep).swing
    assert limited.swing.n.value == near(PAPER.n, 0.06)


@given(st.floats(0.3, 0.6), st.floats(0.2, 3.0))
def test_any_drain_bias_gives_a_swing_and_saturation_its_own_threshold(vt, vd):
    """The device is EKV's interpolation, with a swing of 74 mV per decade."""
    vg, slope = np.arange(0, 1.51, 0.05), 0.074 / np.log(10)
    source, drain = (np.logaddexp(0, (vg - vt - 1.24 * v) / (2 * slope)) for v in (0, vd))
    result = analyse_curve(curve(vg, 1e-6 * (source**2 - drain**2), vd))
    assert result.swing.swing.value == near(0.074, 0.08)
    if vd > 0.7:
        assert result.saturation.vt.value == pytest.approx(vt, abs=0.015)
        assert (result.max_gm.vt, result.y_function) == (None, None)
        assert "this sweep is in saturation" in result.warnings[0]


@needs_data
@pytest.mark.parametrize(
    ("pattern", "vt", "swing"),
    [
        ("nmos/*L0u13*300K*", (0.43, 0.55), (76, 88)),
        ("nmos/*L10u0*300K*", (0.16, 0.24), (60, 88)),
        ("pmos/*L0u13*300K*", (0.41, 0.53), (75, 87)),
        ("pmos/*L10u0*300K*", (0.31, 0.41), (60, 87)),
    ],
)
def test_ihp_lies_in_the_published_windows(pattern, vt, swing):
    result = trapcard.analyse_dc(next((DATA / "ihp-sg13g2").glob(pattern)))[0].analysis
    assert vt[0] < result.vt < vt[1]
    assert swing[0] < result.swing.swing.value * 1e3 < swing[1]
