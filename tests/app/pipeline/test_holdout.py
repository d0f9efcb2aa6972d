"""A refit predicts what it did not see: a true model passes, and one that only fits does not."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import trapcard
from trapcard.measurements.campaign import Condition, Group, Observation
from trapcard.measurements.types import Curve, Device
from trapcard.physics.scaling import Site
from trapcard.pipeline import holdout, splits
from trapcard.pipeline.holdout import held_out_checks

from support.campaign import READ, STRESS, Truth, ideal_groups
from support.finfet import LENGTHS, PAPER, VD, FinFet, W, write_family
from support.holdout import Uneven, fitted, one_transistor, scaled, stress_checks
from support.tools import near, write_csv, write_study


@pytest.fixture(scope="module")
def finfet(tmp_path_factory):
    return fitted(write_family(tmp_path_factory.mktemp("finfet")))


@pytest.fixture(scope="module")
def transistor(tmp_path_factory):
    return one_transistor(tmp_path_factory.mktemp("transistor"))


def test_a_true_model_predicts_a_size_and_biases(finfet, ngspice):
    checks = held_out_checks(*finfet, ngspice)
    assert [check.name for check in checks] == [
        "held-out size sweeps of W=232 nm L=70 nm 300 K, on-current",
        "held-out size sweeps of W=232 nm L=70 nm 300 K, near and below threshold",
        "held-out bias spectra at Vg=0.4, 0.7 V Vd=0.03 V of W=232 nm L=44 nm 300 K",
    ]
    assert {(check.model, check.status) for check in checks} == {("refit", "passed")}
    assert max(check.error for check in checks[:2]) < 0.005
    assert checks[2].error < 0.06


def test_too_few_data_give_no_check(transistor, ngspice):
    assert held_out_checks(*transistor, ngspice) == ()
    groups = ideal_groups(Truth(), 0, conditions=(10, 1000), devices=20)
    assert stress_checks(transistor, groups, ngspice) == ()


def test_a_size_that_is_fitted_but_not_predicted_fails_the_run(tmp_path, spice_only):
    study = write_family(tmp_path, truth=Uneven(offsets=(0, 0.08, 0)), gates=())
    result = trapcard.run(study, tmp_path / "out")
    failed = [check for check in result.checks if check.status == "failed"]
    assert {check.group for check in failed} == {"held-out size"}
    assert "distrust sizes between the measured ones" in failed[0].reason
    assert any("held-out size" in caveat.text for caveat in result.card.caveats)
    assert trapcard.check(study, result.card).passed


def test_mismatch_of_a_small_device_is_no_failure(tmp_path, ngspice):
    study = write_family(tmp_path, truth=Uneven(offsets=(-0.008, 0.012, -0.008)), gates=())
    _, below = held_out_checks(*fitted(study), ngspice)
    assert below.status == "passed"
    assert below.error > 0.3


def test_the_size_left_out_has_no_part_in_its_prediction(finfet, ngspice, monkeypatch):
    measurements, fits = finfet
    seen, fit_dc = [], holdout.fit_dc

    def recorded(devices, rsd_w, options):
        seen.append(([device.site.l for device in devices], rsd_w))
        return fit_dc(devices, rsd_w, options)

    monkeypatch.setattr(holdout, "fit_dc", recorded)
    held_out_checks(measurements, replace(fits, noise=None), ngspice)
    assert seen == [([LENGTHS[0], LENGTHS[2]], None)]


def test_a_refit_that_breaks_is_a_skipped_check(finfet, ngspice, monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError("singular matrix")

    monkeypatch.setattr(holdout, "fit_dc", broken)
    size, bias = held_out_checks(*finfet, ngspice)
    assert (size.status, size.group, bias.status) == ("skipped", "held-out size", "passed")
    assert size.reason == "the refit without it failed: singular matrix"


@pytest.mark.parametrize(("kink", "status"), [(0.0, "passed"), (0.04, "failed")])
def test_a_body_bias_left_out(tmp_path, ngspice, kink, status):
    vg, bodies = np.arange(0, 1.1, 0.02), np.array([0, -0.3, -0.6, -0.9, -1.2])[:, None]
    current = PAPER.current(vg + 0.13 * bodies - kink * (bodies == -0.6), LENGTHS[0])
    current *= np.random.default_rng(0).normal(1, 1e-3, current.shape)
    columns = {"vg": np.tile(vg, len(bodies)), "vb": bodies.repeat(len(vg))}
    write_csv(tmp_path / "a.csv", **columns, id=current.ravel())
    study = write_study(tmp_path, dc=[{"files": "a.csv", "w": W, "l": LENGTHS[0], "vd": VD}])
    checks = held_out_checks(*fitted(study), ngspice)
    assert [check.status for check in checks] == [status] * 2
    assert checks[0].name.startswith("held-out bias sweeps at Vb=-0.6 V")


@dataclass(frozen=True)
class Peaked(FinFet):
    """Its noise doubles around one gate voltage, which no law of ours follows."""

    def sid(self, vg, l, f):
        return super().sid(vg, l, f) * (1 + np.exp(-(((vg - 0.7) / 0.04) ** 2)))


def test_noise_that_peaks_between_the_fitted_biases_fails(tmp_path, ngspice):
    study = write_family(tmp_path, truth=Peaked(), lengths=LENGTHS[:1], rsd_w=PAPER.rsd_w)
    (check,) = held_out_checks(*fitted(study), ngspice)
    assert (check.kind, check.group, check.status) == ("noise", "held-out bias", "failed")
    assert "off by -3." in check.reason


@pytest.mark.parametrize(("factor", "status"), [(1.0, "passed"), (4.0, "failed")])
def test_the_noise_of_a_size_left_out(tmp_path, ngspice, factor, status):
    """The five sizes scatter by 10%, and the middle one may be far noisier."""
    lengths, rng = (50e-9, 70e-9, 100e-9, 140e-9, 400e-9), np.random.default_rng(0)
    study = write_family(tmp_path, lengths=lengths, gates=())
    vg, f = np.array([[0.4], [0.6], [0.9]]), np.logspace(0, 3, 46)
    odd = splits.interior_size([Site(W, l, 300) for l in lengths]).site.l
    for l, level in zip(lengths, (1.05, 0.9, 1.0, 1.1, 0.95), strict=True):
        sid = PAPER.sid(vg, l, f) * level * (factor if l == odd else 1)
        sid *= rng.gamma(50, 1 / 50, sid.shape)
        write_csv(tmp_path / f"{l}.csv", vg=vg.repeat(len(f)), f=np.tile(f, 3), sid=sid.ravel())
        section = f'[[noise]]\nfiles = "{l}.csv"\nw = {W}\nl = {l}\nvd = {VD}\n'
        study.write_text(study.read_text() + section)
    (check,) = [c for c in held_out_checks(*fitted(study), ngspice) if c.kind == "noise"]
    assert (check.group, check.status) == ("held-out size", status)


def test_the_longest_stress_is_predicted_unless_a_second_mechanism_sets_in(transistor, ngspice):
    groups = ideal_groups(Truth(), 0)
    (check,) = stress_checks(transistor, groups, ngspice)
    assert check.name.startswith("held-out stress beyond 100 s, after 1 ks of 2.5 V")
    assert check.status == "passed"

    (check,) = stress_checks(transistor, [*groups[:-1], scaled(groups[-1], lambda _: 2.5)], ngspice)
    assert check.status == "failed"
    assert "distrust forecasts beyond the measured times" in check.reason


def stress_curve(late_growth):
    """A smooth curve to 10 ks, which goes as log t. From 1 ks on, a part in t may add to it."""
    times, none = np.geomspace(0.01, 1e4, 7), np.empty(0)
    shift = 2e-3 * np.log1p(times / 0.01) + late_growth * (times / 1e4 - 0.1).clip(0)
    trace = Observation("a", (0.01, 1e4), 1e-4, none, none, times, shift, np.empty((0, 3)))
    condition = Condition(Site(100 * W, 20 * LENGTHS[0], 300), READ, VD, STRESS, None, READ)
    return Group(condition, [trace], 3e-4, 1)


@pytest.mark.parametrize(("late_growth", "status"), [(0.0, "passed"), (0.03, "failed")])
def test_the_last_decade_of_a_stress_curve(transistor, ngspice, late_growth, status):
    (check,) = stress_checks(transistor, [stress_curve(late_growth)], ngspice)
    assert check.name.startswith("held-out stress beyond 1 ks, during 2.5 V")
    assert check.status == status


def test_a_long_stress_at_a_voltage_of_its_own_is_not_left_out():
    conditions = (1, 10, (1000, 1.5, 300))
    assert splits.split_stresses(ideal_groups(Truth(), 0, conditions, devices=2)) is None


def test_the_size_left_out_is_as_hard_as_the_widest_gap():
    lengths = 1e-6 / np.array([5.0, 4.9, 4.8, 4.0, 3.5, 3.0, 2.0]) ** 2
    row = [Site(1e-6, l, 300) for l in lengths]
    size = splits.interior_size([*row, Site(2e-6, lengths[0], 300), Site(1e-6, lengths[1], 400)])
    assert (size.site, size.neighbours) == (row[4], [row[2], row[3], row[5], row[6]])
    assert size.difficulty == near(1.0, 1e-9)
    widths = [Site(w, 1e-6, 300) for w in (1e-6, 2e-6, 4e-6)]
    assert splits.interior_size(widths).site == widths[1]
    assert splits.interior_size(widths[:2]) is None


@pytest.mark.parametrize(
    ("drains", "left_out"), [((0.05, 0.6, 1.2), []), ((0.05, 0.4, 0.8, 1.2), [0.8])]
)
def test_a_drain_bias_goes_only_if_the_rest_determine_the_model(drains, left_out):
    """The output curve passes through the bias left out, so the refit must not see it."""
    x = np.linspace(0.05, 1.2, 5)
    curves = [Curve("vg", x, np.full(5, vd), 0.0, x) for vd in drains]
    output = Curve("vd", np.full(5, 1.0), x, 0.0, x)
    split = splits.split_sweeps(Device(Site(W, W, 300), (*curves, output)))
    assert [curve.held for curve in (split.left_out if split else ())] == left_out
    assert all(curve.swept == "vg" for curve in (split.kept if split else ()))
