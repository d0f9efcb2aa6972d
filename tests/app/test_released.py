"""What was released keeps working: saved files open whole, and calls keep their arguments."""

import dataclasses
import inspect
import json
import tomllib

import numpy as np
import pytest
import typer

import trapcard
from trapcard.cli import app
from trapcard.measurements.types import Spectrum
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model

from support.tools import ROOT, near

RELEASED = ROOT / "tests" / "released"


def interface():
    """The names of arguments, fields and flags. `*` starts those that are given only by name."""
    found = {}
    for name in trapcard.__all__:
        thing = getattr(trapcard, name)
        if inspect.isfunction(thing):
            parameters = inspect.signature(thing).parameters.values()
            found[name] = ["*" * (p.kind == p.KEYWORD_ONLY) + p.name for p in parameters]
        elif dataclasses.is_dataclass(thing):
            found[name] = [field.name for field in dataclasses.fields(thing)]
        else:
            found[name] = [f"*{field}" for field in getattr(thing, "model_fields", ())]
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for parameter in command.params for flag in parameter.opts)
        found[f"trapcard {name}"] = ["*" * flag.startswith("-") + flag for flag in flags]
    return found


@pytest.mark.parametrize("path", sorted(RELEASED.glob("api-*.txt")), ids=lambda path: path.name)
def test_calls_and_commands(path):
    now = interface()
    for name, _, text in (line.partition(":") for line in path.read_text().splitlines()):
        ordered = [word for word in text.split() if word[0] != "*"]
        assert set(text.split()) <= set(now[name]), name
        assert [word for word in now[name] if word[0] != "*"][: len(ordered)] == ordered, name


def test_a_card_opens_whole_and_renders(tmp_path):
    card = trapcard.load_card(RELEASED / "card-1.json")
    trapcard.save_card(card, tmp_path / "card.json")
    before, after = (
        json.loads(p.read_text()) for p in (RELEASED / "card-1.json", tmp_path / "card.json")
    )
    assert after == before
    assert ".subckt demo_n_aged" in trapcard.render(card, tmp_path)[0].read_text()


def test_it_gives_the_currents_and_noise_of_its_own_release(ngspice):
    bench = Bench(Model.spice(trapcard.load_card(RELEASED / "card-1.json")), ngspice)
    site, f = Site(3e-7, 6e-8, 300), np.array([10.0])
    biases = np.array([[0.3, 0.7, 1.0], [0.03, 0.03, 0.9], [0, 0, -0.3]])
    sid = np.ravel(bench.spectra(site, [Spectrum("sid", f, f, *bias) for bias in biases.T]))
    assert bench.currents(site, *biases) == near([2.40777e-07, 1.38646e-05, 0.00024703], 1e-5)
    assert sid == near([1.12503e-21, 9.12426e-20, 4.09905e-17], 1e-4)


def test_a_study_opens_whole():
    study = trapcard.load_study(RELEASED / "study-1.toml")
    written = tomllib.loads((RELEASED / "study-1.toml").read_text())
    for kind in ("dc", "noise", "recovery"):
        assert [s.model_fields_set for s in getattr(study, kind)] == list(map(set, written[kind]))
    assert (study.eot, study.recovery[1].stress_time) == pytest.approx((1.2e-9, 30), abs=0)
