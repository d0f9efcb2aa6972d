"""DC on devices and set-ups that are not the textbook's."""

from dataclasses import replace

import numpy as np
import pytest

import trapcard
from trapcard.extraction.dc.full_range import fit_dc
from trapcard.extraction.dc.offset import find_drain_offset
from trapcard.measurements.types import Curve
from trapcard.physics.scaling import Site
from trapcard.study.loading import load_measurements

from support import bsim4
from support.tools import DATA, near, needs_data, spice, write_csv, write_study


@needs_data
def test_thick_oxide_devices_with_drain_extensions(tmp_path, spice_only):
    section = {"files": str(DATA / "sky130/nfet-5v/*.mdm"), "pattern": "_w{w}_l{l}_"}
    result = trapcard.run(write_study(tmp_path, eot="11.6nm", dc=[section]), tmp_path)
    linear = [check.error for check in spice(result.checks) if check.group == "linear"]
    assert result.passed
    assert len(linear) == 7
    assert np.median(linear) < 0.01
    assert max(linear) < 0.03


@needs_data
@pytest.mark.slow
def test_rounding_errors_do_not_decide_where_a_fit_stops(tmp_path):
    section = {"files": str(DATA / "sky130/nfet-5v/*.mdm"), "pattern": "_w{w}_l{l}_"}
    study = trapcard.load_study(write_study(tmp_path, eot="11.6nm", dc=[section]))
    shortest = min(load_measurements(study).devices, key=lambda device: device.site.l)
    thresholds = []
    for factor in (1, 1 + 1e-15, 1 + 1e-12):
        curves = tuple(replace(curve, id=curve.id * factor) for curve in shortest.curves)
        (fit,) = fit_dc([replace(shortest, curves=curves)], rsd_w=6.534e-4).devices
        thresholds.append(fit.parameters["vt"].value)
    assert np.ptp(thresholds) < 1e-3


def sweeps(drains, offset=0.0, l=bsim4.LENGTHS[1]):
    """BSIM4's transfer curves, from a drain supply that gives `offset` less than it says."""
    vg, rng, site = np.arange(0, 1.51, 0.025), np.random.default_rng(0), Site(bsim4.WIDTH, l, 300)
    zero = np.zeros(len(vg))
    currents = (bsim4.bench().currents(site, vg, zero + vd - offset, zero) for vd in drains)
    return [
        Curve("vg", vg, zero + vd, 0.0, current * rng.normal(1, 1e-3, len(vg)))
        for vd, current in zip(drains, currents, strict=True)
    ]


def write_sweeps(path, curves):
    columns = {k: np.concatenate([getattr(c, k) for c in curves]) for k in ("vg", "vd", "id")}
    return write_csv(path, **columns)


@pytest.mark.parametrize(
    "drains", [(0.01, 0.02), (0.05, 0.1), (0.01, 0.02, 0.03), (0.05, 0.1, 0.15)]
)
def test_the_bend_of_an_output_curve_is_no_offset(drains):
    assert find_drain_offset(sweeps(drains)) is None


@pytest.mark.parametrize("offset", [7e-4, -1.5e-3])
def test_a_drain_offset_is_found_reported_and_taken_away(tmp_path, spice_only, offset):
    path = write_sweeps(tmp_path / "a.csv", sweeps((0.01, 0.015, 0.02, 0.025), offset))
    section = {"files": "a.csv", "w": bsim4.WIDTH, "l": bsim4.LENGTHS[1]}
    result = trapcard.run(write_study(tmp_path, dc=[section]), tmp_path)
    (found,) = result.card.methods["drain_offset"].values()
    assert found["offset"] == near(offset, 0.1)
    assert abs(found["offset"] - offset) < 2 * found["offset_stderr"]
    assert any("drain offset" in warning for warning in result.warnings)
    assert spice(result.checks)[0].error < 0.012
    assert trapcard.analyse_dc(path)[0].analysis.vd == near(0.01 - offset, 0.01)


@needs_data
def test_a_source_above_ground_is_found_despite_an_offset():
    (result,) = trapcard.analyse_dc(DATA / "noise-28nm/pmos/P1-200-180/id_vgs_2.csv")
    assert "the source is taken to be at 0.9 V" in result.warnings[0]
    assert 0.009 < result.analysis.vd < 0.011


@pytest.mark.parametrize("drains", [(1.2,), (0.8, 1.2), (0.7, 1.1, 1.5)])
def test_a_device_measured_only_in_saturation(tmp_path, spice_only, drains):
    write_sweeps(tmp_path / "a.csv", sweeps(drains))
    section = {"files": "a.csv", "w": bsim4.WIDTH, "l": bsim4.LENGTHS[1]}
    result = trapcard.run(write_study(tmp_path, dc=[section]), tmp_path)
    (device,), (check, *_) = result.card.devices, spice(result.checks)
    assert check.group == "saturation"
    assert check.error < 0.02
    assert device.methods["saturation"]["vt"] == pytest.approx(0.4, abs=0.05)
    assert device.n.origin == "fitted"
    assert device.beta.origin == device.theta1.origin == "assumed"
    assert result.warnings[0].startswith("measured only in saturation: W=2 um L=250 nm")
    assert "the linear region is extrapolated" in result.files[1].read_text()


def test_such_a_device_borrows_the_rest_from_its_neighbours(tmp_path, spice_only):
    study = bsim4.write_bsim4_study(tmp_path, drains=(0.05, 1.2))
    whole = (tmp_path / "dc2.csv").read_text()
    write_sweeps(tmp_path / "dc2.csv", sweeps((1.2,), l=bsim4.LENGTHS[2]))
    card = trapcard.extract(study)
    assert card.value("rsd_w") == near(bsim4.RSD_W, 0.15)
    (tmp_path / "dc2.csv").write_text(whole)
    errors = {check.name: check.error for check in spice(trapcard.check(study, card).checks)}
    assert errors["saturation W=2 um L=500 nm 300.1 K"] < 0.02
    assert errors["linear W=2 um L=500 nm 300.1 K"] < 0.1
