"""`init` on folders of spectra."""

import shutil
import tomllib

import numpy as np
import pytest
from scipy import constants

import trapcard

from support.tools import DATA, near, needs_data, write_csv

F, VG = np.logspace(2, 8, 181), np.arange(0, 0.91, 0.01)
SIZES = [(50, 60), (100, 60), (100, 240)]


def write_lot(folder, name="T1-{w}-{l}", files=("svg",)):
    """Synthetic devices, with headerless amplitudes at three currents."""
    for w, l in SIZES:
        device = folder / name.format(w=w, l=l)
        source, drain = (np.logaddexp(0, (VG - 0.4 - v) / 0.065) ** 2 for v in (0, 0.75))
        write_csv(device / "sweep.csv", vg=VG, vd=0.6, id=5e-4 * w / l * (source - drain))
        for label, current in (("20uA", 2e-5), ("100uA", 1e-4), ("1mA", 1e-3)):
            svg = 1e-7 / (w * l) / F + 2 * constants.e * 0.035**2 / current
            values = {"svg": svg, "out": 400 * svg + 1e-17, "bkg": 0 * F + 1e-17}
            (device / label).mkdir()
            for kind in files:
                column = 26.02 - F / 2e6 if kind == "gain" else np.sqrt(values[kind])
                np.savetxt(device / label / f"{kind}.txt", np.column_stack([F, column]))


def drafted(folder):
    (path,) = trapcard.draft_study(folder).files
    return tomllib.loads(path.read_text()), trapcard.load_study(path)


@pytest.mark.parametrize("name", ["T1-{w}-{l}", "lot7/{l}x{w}", "W{w}um_L{l}nm"])
def test_a_lot_takes_one_section_with_a_pattern(tmp_path, name):
    write_lot(tmp_path, name)
    (tmp_path / "summary.csv").write_text(
        "vg,id\n" + "".join(f"0.{k},{k}e-5\n" for k in range(1, 9))
    )
    written, study = drafted(tmp_path)
    (section,) = written["noise"]
    assert (len(written["dc"]), section["amplitude"], section["density"]) == (1, True, "svg")
    found = sorted((round(s.w * 1e6), round(s.l * 1e9), s.id) for s in study.noise)
    assert found == [(w, l, current) for w, l in SIZES for current in (2e-5, 1e-4, 1e-3)]
    assert set(study.assumed) == {"eot", "vd", "density", *["w", "l"] * ("um" not in name)}


def test_numbers_that_the_currents_do_not_follow_are_no_sizes(tmp_path):
    for x, y in ((1, 2), (3, 2), (2, 5), (4, 7)):
        write_csv(tmp_path / f"die-{x}-{y}/a.csv", vg=VG, vd=0.05, id=1e-5 * (1e-6 + VG**2))
    assert {(section.w, section.l) for section in drafted(tmp_path)[1].dc} == {(1e-6, 1e-6)}


def test_gain_and_background_beside_a_spectrum_are_its_own(tmp_path):
    write_lot(tmp_path, files=("out", "gain", "bkg"))
    (section,) = drafted(tmp_path)[0]["noise"]
    assert (section["gain"], section["background"]) == ("*gain*.txt", "*bkg*.txt")
    assert section["files"].endswith("/out.txt")


def test_the_draft_runs(tmp_path):
    write_lot(tmp_path)
    card = trapcard.extract(drafted(tmp_path)[1])
    cox = 3.9 * constants.epsilon_0 / 2e-9
    svfb_per_nt = constants.e * constants.k * 300 * 1e-4 / cox**2
    assert card.value("nt") == near(1e-22 / svfb_per_nt, 0.15)


@needs_data
def test_the_real_28_nm_folder(tmp_path):
    draft = trapcard.draft_study(shutil.copytree(DATA / "noise-28nm", tmp_path / "lab"))
    for path in draft.files:
        written, study = tomllib.loads(path.read_text()), trapcard.load_study(path)
        assert (len(written["dc"]), len(written["noise"]), len(study.noise)) == (1, 1, 32)
        assert {(s.vd, s.density, s.amplitude) for s in study.noise} == {(0.6, "svg", True)}
        assert {round(section.l * 1e9) for section in study.dc} == {30, 60, 180}
