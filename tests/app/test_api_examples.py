"""Every public name is documented, and the examples in the docstrings give what they print."""

import doctest
import inspect
import shutil

import pytest

import trapcard

from support.quick import needs_simulator
from support.tools import ROOT

FUNCTIONS = [name for name in trapcard.__all__ if inspect.isfunction(getattr(trapcard, name))]
WITH_EXAMPLES = [name for name in trapcard.__all__ if ">>>" in getattr(trapcard, name).__doc__]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_has_an_example(name):
    function = getattr(trapcard, name)
    lines = inspect.getdoc(function).partition("Parameters\n----------\n")[2].splitlines()
    described = {word for line in lines for word in line.partition(" : ")[0].split(", ")}
    assert set(inspect.signature(function).parameters) <= described
    assert name in WITH_EXAMPLES


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example(name, tmp_path, monkeypatch, spice_only):
    if name in {"age", "check", "noise_at", "pyspice_simulator", "run"}:
        needs_simulator()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "out/demo").mkdir(parents=True)
    shutil.copy(ROOT / "tests/released/card-1.json", tmp_path / "out/demo/card.json")  # the demo's
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(trapcard, name))
    example = doctest.DocTestParser().get_doctest(text, {"trapcard": trapcard}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
