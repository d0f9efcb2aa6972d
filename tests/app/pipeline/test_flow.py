"""A run does each piece of work once, and checks the very models that it writes."""

import hashlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import trapcard
from trapcard.common.errors import DataError
from trapcard.extraction.noise import biases
from trapcard.modelcards import models
from trapcard.physics.parameters import CARD
from trapcard.pipeline.examples import ExamplePicker
from trapcard.spice_tests.simulators.ngspice import Ngspice

from support.tools import near, write_csv


@pytest.fixture
def study(tmp_path):
    """Synthetic, with sweeps, spectra, traces, a foundry, and files that several sections share."""
    path = trapcard.write_synthetic_study(tmp_path / "lab", devices=3)
    write_csv(tmp_path / "lab" / "floor.csv", f=np.logspace(-1, 5, 20), sid=1e-30)
    text = path.read_text().replace("[[noise]]", '[[noise]]\nbackground = "floor.csv"')
    text = text.replace("[[recovery]]", '[[recovery]]\ntransfer = "synthetic/dc_L44.csv"')
    path.write_text(text)
    return path


def recording(monkeypatch, owner, name):
    """The arguments of every later call of a function, which still does its work."""
    calls, function = [], getattr(owner, name)

    def recorded(*arguments, **keywords):
        calls.append(arguments)
        return function(*arguments, **keywords)

    monkeypatch.setattr(owner, name, recorded)
    return calls


def without_comments(model):
    """The header of a written model also tells how its checks went."""
    return [line for line in model.splitlines() if not line.startswith("*")]


def test_a_run_does_each_thing_once(study, tmp_path, monkeypatch, spice_only):
    opened = recording(monkeypatch, Path, "open")
    contexts = recording(monkeypatch, models, "model_context")
    decks = recording(monkeypatch, Ngspice, "run")
    spectra = recording(monkeypatch, biases, "fit_spectrum")
    result = trapcard.run(study, tmp_path / "out", jobs=1)
    monkeypatch.undo()

    reads = Counter(path for path, *_ in opened if study.parent in path.parents)
    assert reads == dict.fromkeys(filter(Path.is_file, study.parent.rglob("*")), 1)
    assert (tmp_path / "out/report/trace-3.svg").exists()
    assert len(contexts) == 1
    assert len(spectra) == len(result.card.spectra)
    written = (tmp_path / "out/models/demo_n.lib").read_text()
    checked = [without_comments(deck.files.get("model.lib", "")) for _, deck in decks]
    assert without_comments(written) in checked
    assert len(result.card.inputs) == 14
    for file in result.card.inputs:
        assert file.sha256 == hashlib.sha256((study.parent / file.path).read_bytes()).hexdigest()


def test_the_fitted_model_lends_its_transfer_curve_where_none_was_measured(study):
    measured = trapcard.extract(study, jobs=1)
    fresh, _, traces = study.read_text().partition("[[recovery]]")
    traces = traces.replace('transfer = "synthetic/dc_L44.csv"', "").replace("30 mV", "33 mV")
    study.write_text(f"{fresh}[[recovery]]{traces}")
    lent = trapcard.extract(study, jobs=1)
    assert "eta comes from the fitted model's gm" in " ".join(lent.warnings)
    assert lent.value("eta_mean") == near(measured.value("eta_mean"), 0.15)


@pytest.mark.parametrize(
    ("defects", "picked"),
    [
        ([1, 2, 3, 4, 9, 2, 1, 1, 1], [4, 2, 6]),
        ([1, 2, 3], [2, 1, 0]),
        ([5, None, None, 1, None, 2], [0, 5, 3]),
        ([None, 0], [1]),
    ],
)
def test_the_report_gets_the_richest_trace_and_ordinary_ones(defects, picked):
    """A file's number of defects is None if it could not be analysed."""
    picker = ExamplePicker(len(defects))
    for number, count in enumerate(defects):
        trace = SimpleNamespace(defects=[SimpleNamespace(kind="bti")] * (count or 0))
        picker.offer(number, SimpleNamespace(traces=[] if count is None else [trace]))
    assert [example.job for example in picker.examples()] == picked


def test_a_fit_that_no_card_may_hold_gets_one_message(tmp_path, monkeypatch):
    monkeypatch.setitem(CARD, "nt", replace(CARD["nt"], upper=1e10))
    with pytest.raises(DataError, match=r"no possible device: nt = 3\.\d+e\+16 is out of range"):
        trapcard.extract(trapcard.write_synthetic_study(tmp_path, devices=0))
