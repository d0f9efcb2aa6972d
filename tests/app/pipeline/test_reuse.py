"""An unchanged study gets its earlier run again, and any change gets a new one."""

import shutil

import pytest

import trapcard
from trapcard.common import cache
from trapcard.common.cache import CacheEntry
from trapcard.common.errors import SimulationError
from trapcard.pipeline import reuse, run
from trapcard.spice_tests.simulators import openvaf
from trapcard.spice_tests.simulators.ngspice import Ngspice

from support.tools import near

pytestmark = pytest.mark.xdist_group("reuse")


class WorkedAgainError(Exception):
    pass


def refuse(*_, **__):
    raise WorkedAgainError


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A folder with a study that has traces, its run and the cache; and the run's result."""
    folder = tmp_path_factory.mktemp("first")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("TRAPCARD_CACHE", "cache")
        patch.setenv("TRAPCARD_OPENVAF", "absent")
        study = trapcard.write_synthetic_study("lab", devices=0)
        rows = "".join(f"{k / 100},{1e-6 + k % 7 * 1e-9}\n" for k in range(1, 400))
        (folder / "lab/trace.csv").write_text(f"t,id\n{rows}")
        trace = 'files = "trace*.csv"\nw = "232nm"\nl = "44nm"\nvg = 0.5\nvd = 0.03'
        study.write_text(f"{study.read_text()}\n[[rtn]]\n{trace}\n")
        return folder, trapcard.run("lab", "out")


@pytest.fixture
def again(first, tmp_path, monkeypatch, spice_only):
    """A copy of that folder as the working one, where a run that does its work raises."""
    shutil.copytree(first[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TRAPCARD_CACHE", "cache")
    monkeypatch.setattr(run, "fit_measurements", refuse)
    return tmp_path


def test_an_unchanged_study_gets_the_same_files_and_result(first, again):
    (again / "out/report.html").unlink()
    assert trapcard.run("lab", "out") == first[1]
    trapcard.run("lab", "elsewhere")
    assert contents(again / "elsewhere") == contents(again / "out") == contents(first[0] / "out")


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


CHANGES = {
    "a setting": lambda lab, _: replace_in(lab / "study.toml", "vg = 0.5\nvd", "vg = 0.6\nvd"),
    "a sweep": lambda lab, _: replace_in(lab / "synthetic/dc_L70.csv", "\n0.5,", "\n0.501,"),
    "a trace": lambda lab, _: replace_in(lab / "trace.csv", "0.01,", "0.00,"),
    "one more trace": lambda lab, _: shutil.copy(lab / "trace.csv", lab / "trace2.csv"),
    "the foundry": lambda lab, _: replace_in(lab / "synthetic/pdk.lib", "level=", "level ="),
    "the compiler": lambda _, patch: patch.delenv("TRAPCARD_OPENVAF"),
    "the code": lambda _, patch: patch.setattr(reuse, "_own_code", lambda: "edited"),
    "no cache": lambda _, patch: patch.setenv("TRAPCARD_CACHE", "off"),
    "a damaged entry": lambda lab, _: next(lab.parent.glob("cache/runs/*")).write_bytes(b"PK"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_gets_a_new_run(again, monkeypatch, change):
    CHANGES[change](again / "lab", monkeypatch)
    with pytest.raises(WorkedAgainError):
        trapcard.run("lab", "out")


def test_a_run_whose_simulator_broke_is_not_kept(tmp_path, monkeypatch, spice_only, ngspice):
    def time_out(*_):
        raise SimulationError("ngspice did not finish")

    monkeypatch.setenv("TRAPCARD_CACHE", str(tmp_path / "cache"))
    study = trapcard.write_synthetic_study(tmp_path, devices=0)
    study = trapcard.load_study(study).model_copy(update={"noise": [], "foundry": None})
    with monkeypatch.context() as patch:
        patch.setattr(Ngspice, "execute", time_out)
        assert not trapcard.run(study, tmp_path / "out").passed
    assert trapcard.run(study, tmp_path / "out").passed


def test_a_module_is_compiled_once_for_its_code(tmp_path, monkeypatch):
    def module(remark, ohms):
        body = f"inout a; electrical a; analog I(a) <+ V(a)/{ohms};"
        return f'// {remark}\n`include "disciplines.vams"\nmodule r(a); {body} endmodule\n'

    monkeypatch.setenv("TRAPCARD_CACHE", str(tmp_path))
    compiled = openvaf.compile_veriloga(module("first", 2.0))
    monkeypatch.setattr(openvaf.subprocess, "run", refuse)
    assert openvaf.compile_veriloga(module("another header", 2.0)) == compiled
    with pytest.raises(WorkedAgainError):
        openvaf.compile_veriloga(module("first", 3.0))


def test_old_entries_go_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setenv("TRAPCARD_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/mine.csv").write_bytes(bytes(5000))
    for k in range(4):
        CacheEntry("runs", k).write(bytes(1000))
    sizes = [path.stat().st_size for path in (tmp_path / "runs").iterdir()]
    assert sorted(sizes) == near([1000, 1000, 5000], 0.05)


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TRAPCARD_CACHE", str(tmp_path / "file"))
    CacheEntry("runs", 1).write(b"result")
    assert CacheEntry("runs", 1).read() is None
