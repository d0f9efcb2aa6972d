"""Whole studies against truths computed elsewhere."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import constants

import trapcard
from trapcard.common.errors import DataError
from trapcard.measurements.types import Spectrum
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model

from support import bsim4
from support.finfet import COX, KT, LENGTHS, PAPER, VD, FinFet, W, write_family
from support.tools import near, spice, write_csv, write_study

NAMES = ("nt", "omega", "rsd_w")


def assert_recovers(card, truth=PAPER, rel=0.05):
    for name in NAMES:
        assert card.value(name) == near(getattr(truth, name), rel), name
        assert card.parameters[name].origin == "fitted"


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1), ("p", 1)])
def test_the_papers_family(tmp_path, ngspice, polarity, sign):
    result = trapcard.run(write_family(tmp_path, 3, sign=sign, polarity=polarity), tmp_path)
    card = result.card
    assert result.passed
    assert card.warnings == []
    assert_recovers(card)
    assert card.value("theta10") == near(PAPER.theta10, 0.05)
    for device, l in zip(card.devices, LENGTHS, strict=True):
        found = (device.vt.value, device.n.value, device.beta.value, device.theta1.value)
        theta1 = PAPER.theta10 + PAPER.beta(l) * PAPER.rsd_w / W
        assert found == near((PAPER.vt, PAPER.n, PAPER.beta(l), theta1), 0.01)
        assert device.second_order == {}
    methods = card.methods["noise"]
    assert methods["classic"]["omega"] < 0.5 * PAPER.omega
    assert methods["classic"]["nt"] > 1.3 * PAPER.nt
    assert methods["y_function"]["omega"] == near(PAPER.omega, 0.4)
    f = np.array([1.0, 10, 100])
    like = [Spectrum("sid", f, f, vg, VD) for vg in (0.3, 0.5, 0.75, 1.0)]
    simulated = Bench(Model.spice(card), ngspice).spectra(Site(W, LENGTHS[0], 300), like)
    for spectrum, sid in zip(like, simulated, strict=True):
        assert sid == near(PAPER.sid(spectrum.vg, LENGTHS[0], f), 0.05)


@pytest.mark.slow
def test_stated_intervals_hold_the_truth(tmp_path):
    scores = []
    for seed in range(25):
        card = trapcard.extract(write_family(tmp_path, seed, step=0.04))
        found = {name: card.parameters[name] for name in (*NAMES, "gamma", "theta10")}
        scores.append([(p.value - getattr(PAPER, name)) / p.stderr for name, p in found.items()])
    assert 0.88 <= np.mean(np.abs(scores) < 1.96) <= 0.995
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(
    ("truth", "keys"),
    [
        (PAPER, {"kind": "svg"}),
        (PAPER, {"step": 0.05}),
        (FinFet(vt=0.28, rsd_w=60e-6, omega=1.5, nt=4e17, gamma=0.88, theta2=0.05), {}),
    ],
)
def test_other_data(tmp_path, truth, keys):
    result = trapcard.run(write_family(tmp_path, 1, truth, **keys), tmp_path)
    assert result.passed
    assert_recovers(result.card, truth)
    assert result.card.value("gamma") == near(truth.gamma, 0.01)


@pytest.mark.parametrize("averages", [1, 50])
def test_many_dies_give_the_typical_device_and_the_spread(tmp_path, averages):
    write_csv(
        tmp_path / "dc0" / "dead.csv", vg=np.linspace(0, 1.1, 56), id=np.linspace(1, 2, 56) * 1e-12
    )
    result = trapcard.run(write_family(tmp_path, dies=12, averages=averages), tmp_path)
    assert result.passed
    assert_recovers(result.card, rel=0.1)
    device = result.card.devices[0]
    assert device.vt.value == pytest.approx(PAPER.vt, abs=1e-3)
    assert (device.spread["dies"], device.spread["vt"]) == (12, near(0.015, 0.4))
    # Twelve dies that scatter by 50% cannot fix Nt to better than 14%.
    assert result.card.parameters["nt"].stderr > 0.1 * PAPER.nt
    assert any("dead.csv: left out" in warning for warning in result.card.warnings)


def test_one_length_cannot_give_rsd(tmp_path):
    result = trapcard.run(write_family(tmp_path, lengths=LENGTHS[:1]), tmp_path)
    rsd = result.card.parameters["rsd_w"]
    assert (rsd.value, rsd.origin) == (0, "assumed")
    assert any("Nt and omega rest on it" in warning for warning in result.card.warnings)
    assert result.checks[0].error < 0.01
    given = trapcard.extract(write_family(tmp_path, lengths=LENGTHS[:1], rsd_w="203 ohm um"))
    assert given.parameters["rsd_w"].origin == "given"
    assert given.value("omega") == near(PAPER.omega, 0.05)
    with pytest.raises(DataError, match="exceeds the whole resistance"):
        trapcard.extract(write_family(tmp_path, lengths=LENGTHS[:1], rsd_w=0.2))


def test_a_falling_regression_gives_no_negative_rsd(tmp_path):
    study, vg = write_family(tmp_path, gates=()), np.linspace(0, 1.1, 56)
    for k, (l, theta10) in enumerate(zip(LENGTHS, (0.2, 0.5, 0.9), strict=True)):
        current = replace(PAPER, theta10=theta10, rsd_w=0).current(vg, l)
        write_csv(tmp_path / f"dc{k}" / "0.csv", vg=vg, id=current)
    result = trapcard.run(study, tmp_path)
    assert result.card.methods["series_resistance"]["y_function"]["rsd_w"] < 0
    assert (result.card.value("rsd_w"), result.card.parameters["rsd_w"].origin) == (0, "assumed")
    assert max(check.error for check in result.checks if check.model != "refit") < 1e-3


def test_one_bias_cannot_give_omega(tmp_path):
    card = trapcard.extract(write_family(tmp_path, gates=(0.7,)))
    assert card.parameters["omega"].origin == "assumed"
    assert any("upper bound" in warning for warning in card.warnings)
    given = trapcard.extract(write_family(tmp_path, gates=(0.7,), omega=PAPER.omega))
    assert given.value("nt") == near(PAPER.nt, 0.1)


class RootOfDrainBias(FinFet):
    """Sid = Svfb (gm + 30 Id sqrt(Vd))^2 in the channel, which is none of the card's laws."""

    def sid(self, vg, l, f):
        inner_vd = VD - self.current(vg, l) * self.rsd_w / W
        without, with_unit = (np.sqrt(FinFet(omega=omega).sid(vg, l, f)) for omega in (0, 1))
        return (without + 30 * np.sqrt(inner_vd) * (with_unit - without)) ** 2


def test_a_term_that_absorbs_a_misfit_widens_the_interval_of_nt(tmp_path):
    card = trapcard.extract(write_family(tmp_path, truth=RootOfDrainBias()))
    nt = card.parameters["nt"]
    assert card.value("nt_weak") < 0.8
    assert nt.value == pytest.approx(PAPER.nt, abs=1.96 * nt.stderr)
    assert any("Nt depends on the form of the law" in warning for warning in card.warnings)


def svfb_per_nt(tunnel_length):
    return constants.e * KT * tunnel_length * 1e6 / (W * LENGTHS[0] * COX**2)


def test_the_verdicts_svfb_and_nt_come_from_one_fit(tmp_path):
    card = trapcard.extract(write_family(tmp_path, truth=RootOfDrainBias(), tunnel_length=2e-10))
    verdict = card.methods["origin"]["verdict"]
    assert verdict["nt"] == card.value("nt")
    assert verdict["svfb"] == near(verdict["nt"] * svfb_per_nt(2e-10), 1e-3)


def test_a_verdict_without_sweeps_takes_the_studys_tunnel_length(tmp_path):
    f, gates = np.tile(np.logspace(0, 3, 31), 6), np.linspace(0.3, 0.9, 6).repeat(31)
    bias = {"vg": gates, "id": PAPER.current(gates, LENGTHS[0]), "gm": PAPER.gm(gates, LENGTHS[0])}
    write_csv(tmp_path / "noise.csv", **bias, f=f, svg=1e17 * svfb_per_nt(2e-10) / f)
    section = {"files": "noise.csv", "w": W, "l": LENGTHS[0], "vd": VD}
    card = trapcard.extract(write_study(tmp_path, noise=[section], tunnel_length=2e-10))
    assert card.methods["origin"]["verdict"]["nt"] == near(1e17, 0.02)


def test_noise_alone_gives_a_card_without_a_model(tmp_path):
    result = trapcard.run(write_family(tmp_path, kind="svg", dc=[]), tmp_path)
    assert [check.status for check in result.checks] == ["skipped"]
    assert PAPER.nt < result.card.value("nt") < 2 * PAPER.nt


def test_bsim4_as_the_silicon(tmp_path):
    study = bsim4.write_bsim4_study(tmp_path, drains=(0.05, 0.6, 1.2), bodies=(0, -0.5, -1))
    result = trapcard.run(study, tmp_path)
    assert [
        check for check in result.checks if check.kind == "dc" and check.status != "passed"
    ] == []
    assert result.card.value("rsd_w") == near(bsim4.RSD_W, 0.15)


def test_lengths_without_saturation_data_still_fit_their_linear_curves(tmp_path):
    study = bsim4.write_bsim4_study(tmp_path, drains=(0.05, 1.2))
    for k in (1, 3):
        vg, vd, _, current = np.loadtxt(tmp_path / f"dc{k}.csv", delimiter=",", skiprows=1).T
        write_csv(tmp_path / f"dc{k}.csv", vg=vg[vd < 1], vd=0.05, id=current[vd < 1])
    result = trapcard.run(study, tmp_path)
    errors = [check.error for check in spice(result.checks) if check.group == "linear"]
    assert errors == near(
        [device.methods["full_range"]["rms"] for device in result.card.devices], 0.05
    )
