import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import trapcard
from trapcard.spice_tests.simulators.ngspice import find_ngspice

from support.finfet import write_family
from support.tools import cli

gc.set_threshold(200_000)  # as the command does, and for the same reason
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Tests share compiled modules, but each run does its work: a file has the place of runs."""
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache"
    folder.mkdir(exist_ok=True)
    (folder / "runs").touch()
    os.environ["TRAPCARD_CACHE"] = str(folder)


@pytest.fixture(scope="session")
def ngspice():
    return find_ngspice()


@pytest.fixture
def spice_only(monkeypatch):
    """Skips the Verilog-A checks: a module with aging takes ten seconds to compile."""
    monkeypatch.setenv("TRAPCARD_OPENVAF", "absent")


@pytest.fixture(scope="session")
def family(tmp_path_factory):
    """The paper's FinFET: its study, and the result of running it."""
    folder = tmp_path_factory.mktemp("family")
    study = write_family(folder)
    return study, trapcard.run(study, folder / "out")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A folder whose out/demo is as `make demo` leaves it, and the finished command.

    Its tests belong in the xdist group "demo", so that it runs once.
    """
    folder = tmp_path_factory.mktemp("workspace")
    return folder, cli("demo", "-o", "out/demo", cwd=folder)
