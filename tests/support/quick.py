"""`pytest --quick` hides the simulators, and skips each test at the moment that it asks for one.

So no list of such tests has to be kept. A test that needs none but is slow is marked `slow`.
"""

import os

import pytest

from trapcard.common.errors import ToolError

HIDDEN = "a-hidden-simulator"


def needs_simulator():
    """For a test that will simulate in another process, or behind a handler of errors."""
    if os.environ.get("TRAPCARD_NGSPICE") == HIDDEN:
        pytest.skip("needs a simulator")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out simulators and slow tests")


def pytest_configure(config):
    if config.getoption("--quick"):
        os.environ["TRAPCARD_NGSPICE"] = os.environ["TRAPCARD_OPENVAF"] = HIDDEN


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if item.config.getoption("--quick") and item.get_closest_marker("slow"):
        pytest.skip("slow")
    return (yield from _skipping_without_simulator())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    return (yield from _skipping_without_simulator())


def _skipping_without_simulator():
    try:
        return (yield)
    except ToolError as error:
        if error.cause.endswith("was not found"):
            needs_simulator()
        raise
