"""The main job on real silicon."""

import numpy as np
import pytest

import trapcard
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.study.loading import load_measurements

from support.native import curve_errors
from support.tools import DATA, ROOT, needs_data, spice

pytestmark = [needs_data, pytest.mark.xdist_group("ihp")]


def study(folder, polarity, pattern="*", native=False):
    text = (
        f"native = {str(native).lower()}\n"
        + (ROOT / "examples" / f"ihp-{polarity}mos.toml").read_text()
    )
    text = text.replace("../../shared/data", DATA.as_posix()).replace(
        "mos/*.mdm", f"mos/{pattern}.mdm"
    )
    (folder / f"{polarity}.toml").write_text(text)
    return folder / f"{polarity}.toml"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ihp")
    return {polarity: trapcard.run(study(folder, polarity), folder / polarity) for polarity in "np"}


@pytest.mark.parametrize("polarity", "np")
def test_ngspice_reproduces_every_device(results, polarity):
    checks = spice(results[polarity].checks)
    assert results[polarity].passed
    linear = [check.error for check in checks if check.group == "linear"]
    assert len(linear) == 19
    assert np.median(linear) < 0.005
    assert max(linear) < 0.012
    regions = {"linear", "saturation", "body bias", "output"}
    assert max(check.error for check in checks if check.group in regions) < 0.03
    assert "current slope against temperature over all devices" in {c.name for c in checks}
    assert 50e-6 < results[polarity].card.value("rsd_w") < 130e-6
    assert any("Rsd is weakly determined" in warning for warning in results[polarity].warnings)


def test_a_length_left_out_is_predicted(tmp_path):
    card = trapcard.extract(study(tmp_path, "n", "*_L[!1]*300K"))
    checks = trapcard.check(study(tmp_path, "n", "*_L1u2*"), card).checks
    scatter = [check for check in checks if not check.group.startswith("current")]
    assert max(check.error for check in scatter if "L=1.2 um" in check.name) < 0.10


def test_a_native_card_follows_a_short_and_a_long_device(tmp_path, spice_only):
    path = study(tmp_path, "n", "*_L[01][u0][1u][30]_*300K", native=True)
    result = trapcard.run(path, tmp_path)
    devices = load_measurements(trapcard.load_study(path)).devices
    assert result.passed
    assert result.card.native.lengths == [1.3e-7, 1e-5]
    for errors in curve_errors(result.card, devices).values():
        assert np.median(errors) < 0.03
        assert max(errors) < 0.08


def run(ngspice, results, circuit, command, vector):
    models = {f"{p}.lib": result.files[1].read_text() for p, result in results.items()}
    head = """* test
.include n.lib
.include p.lib
.subckt inv a y vdd
Xn y a 0 0 sg13_n w=1u l=0.13u
Xp y a vdd vdd sg13_p w=2u l=0.13u
.ends
Vdd vdd 0 1.2
"""
    return ngspice.run(Deck(head + circuit, [Analysis([command], [vector])], models))[0]


def test_an_inverter_switches(ngspice, results):
    vin, out = run(ngspice, results, "Vin in 0 0\nX1 in out vdd inv", "dc Vin 0 1.2 0.01", "v(out)")
    assert (out[0], out[-1]) == pytest.approx((1.2, 0), abs=1e-4)
    assert 0.5 < vin[np.argmin(np.abs(out - 0.6))] < 0.7
    assert np.diff(out).max() < 1e-6
    assert np.diff(out).min() / 0.01 < -8


def test_a_chain_of_inverters_finds_its_operating_point(ngspice, results):
    chain = "Vin a0 0 0\n" + "\n".join(f"X{k} a{k} a{k + 1} vdd inv" for k in range(9))
    assert run(ngspice, results, chain, "op", "v(a9)")[1] == pytest.approx(1.2, abs=1e-4)


@pytest.mark.parametrize("start", ["", " uic"])
def test_a_ring_oscillates(ngspice, results, start):
    ring = "\n".join(f"X{k} a{k} a{(k + 1) % 5} vdd inv" for k in range(5)) + "\n.ic v(a0)=0"
    time, out = run(ngspice, results, ring, "tran 2p 0.7n" + start, "v(a3)")
    periods = np.diff(time[1:][(out[:-1] < 0.6) & (out[1:] >= 0.6)])
    assert 50e-12 < periods[-1] < 300e-12
    assert np.ptp(out[time > 0.3e-9]) > 1.1
