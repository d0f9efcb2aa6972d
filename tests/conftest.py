import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import trapcard
from trapcard.spice_tests.ngspice import find_ngspice

from support.finfet import write_family

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ngspice():
    return find_ngspice()


@pytest.fixture(scope="session")
def family(tmp_path_factory):
    """The paper's FinFET: its study, and the result of running it."""
    folder = tmp_path_factory.mktemp("family")
    study = write_family(folder)
    return study, trapcard.run(study, folder / "out")
