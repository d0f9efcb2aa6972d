"""The noise loop on truths that are not our own law: real 28 nm silicon, and BSIM4."""

import numpy as np
import pytest

import trapcard

from support import bsim4_noise, silicon
from support.tools import near, needs_data, spice, write_csv


def test_bsim4_between_the_measured_drain_biases(tmp_path):
    process = bsim4_noise.with_rsd(0.25e-6)
    card = trapcard.extract(bsim4_noise.write_measurements(tmp_path, process))
    assert np.abs(bsim4_noise.errors_db(tmp_path, process, card)).max() < 1
    assert card.parameters["pinch_length"].origin == "fitted"
    assert abs(card.value("nt") - 1e17) < 1.96 * card.parameters["nt"].stderr


def test_an_overlay_reaches_saturation_from_the_linear_region(tmp_path):
    process = bsim4_noise.plain(4e-9, 1e-6, "vth0=0.5 noia=2e42 noib=0 noic=0")
    card = trapcard.extract(bsim4_noise.write_measurements(tmp_path, process, [0.05], [0.05]))
    assert np.abs(bsim4_noise.errors_db(tmp_path, process, card)[1]).max() < 1
    assert card.parameters["pinch_length"].origin == "assumed"
    assert "in saturation it rests on" in " ".join(
        trapcard.render(card, tmp_path)[0].read_text().split()
    )


def test_a_foundrys_device_is_biased_by_the_measured_current(tmp_path, spice_only):
    """Its threshold is 50 mV off the measured device's, as at a corner."""
    process = bsim4_noise.plain(4e-9, 1e-6, "vth0=0.5 noia=2e42 noib=0 noic=0")
    study = bsim4_noise.write_measurements(tmp_path, process, spectra=[1.5])
    vg, vd, f, sid = np.loadtxt(tmp_path / "noise.csv", delimiter=",", skiprows=1).T
    current = process.bench().currents(process.site, vg[::81], vd[::81], 0 * vg[::81]).repeat(81)
    write_csv(tmp_path / "noise.csv", id=current, vd=vd, f=f, sid=sid)
    (tmp_path / "pdk.lib").write_text(process.card.replace("vth0=0.5", "vth0=0.45"))
    study.write_text(study.read_text() + '[foundry]\nlibrary = "pdk.lib"\ndevice = "nch"\n')
    result = trapcard.run(study, tmp_path)
    errors = {check.model: check.error for check in result.checks if check.group == "noise"}
    assert result.passed
    assert errors["bsim4"] < 0.05
    assert result.card.bsim4["noia"] == near(2e42, 0.1)


@pytest.fixture(scope="module", params="np")
def real(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("28nm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TRAPCARD_OPENVAF", "absent")
        return request.param, trapcard.run(silicon.example(folder, request.param), folder)


@needs_data
@pytest.mark.xdist_group("28nm")
class TestRealSilicon:
    def test_ngspice_gives_the_measured_noise(self, real):
        polarity, result = real
        errors = [silicon.error_db(result.card, *own) for own in silicon.devices(polarity).items()]
        assert np.median(errors) < 1.3
        assert max(errors) < 2.5

    def test_there_is_one_nt_and_it_is_the_measured_levels(self, real):
        polarity, result = real
        card, nt = result.card, result.card.parameters["nt"]
        assert nt.value == near(silicon.implied_nt(polarity.upper()), 0.3)
        assert nt.stderr > 0.2 * nt.value
        assert card.methods["origin"]["verdict"]["mechanism"] == "undecided"
        assert (len(card.noise_by_size.sizes), card.parameters["omega"].origin) == (8, "assumed")
        assert 1.3 < card.value("thermal_excess") < 2.5

    def test_the_faults_in_the_data_are_found(self, real):
        polarity, result = real
        left_out = list(result.card.methods.get("left_out_spectra", {}).values())
        assert len(left_out) == (polarity == "n")
        for entry in left_out:
            assert entry["files"][0].endswith("N4-600-60/500uA/noise_in.txt")
            assert "1e9 in amplitude is a unit" in entry["cause"]
        offsets = [entry["offset"] for entry in result.card.methods["drain_offset"].values()]
        assert offsets == near([8.5e-4 if polarity == "n" else -5.3e-4] * 8, 0.2)
        assert max(check.error for check in spice(result.checks) if check.group == "linear") < 0.015

    def test_a_check_fails_only_where_the_noise_falls_with_the_current(self, real):
        polarity, result = real
        failed = [check for check in result.checks if check.status == "failed"]
        assert len(failed) <= 3 * (polarity == "n")
        for check in failed:
            assert "L=180 nm" in check.name
            assert "does not follow the bias" in check.reason

    def test_the_report_draws_every_size(self, real):
        report = real[1].files[-1].parent / "report"
        rows = (report / "noise-sizes.csv").read_text()
        assert "Against length" in rows
        assert "600 um / 180 nm, ngspice" in rows
        assert "W=600 um L=60 nm" in (report / "spectra-4.csv").read_text()


@needs_data
def test_one_real_device_whose_noise_terms_trade():
    card = trapcard.extract(silicon.FOLDER / "nmos-200-180.toml")
    assert card.value("nt") == near(silicon.implied_nt("N4-200-180"), 0.5)
    assert card.parameters["nt"].stderr > 0.2 * card.value("nt")
    assert card.methods["origin"]["verdict"]["mechanism"] == "undecided"
    assert card.devices[0].methods["swing"]["swing"] == near(0.070, 0.02)
