"""What each command replaces, removes and leaves in a folder that others have written into."""

import resource
import subprocess
import sys

import numpy as np
import pytest

import trapcard
from trapcard.common.caveat import Caveat
from trapcard.common.errors import InputError
from trapcard.common.inventory import RECORD
from trapcard.tracefiles import jobs as trace_jobs

from support.circuits import NMOS, QUICK, SINGLE, whole_card, write
from support.finfet import LENGTHS, write_family
from support.folders import contents
from support.quick import needs_simulator
from support.tools import edited, messages, write_csv

pytestmark = pytest.mark.usefixtures("spice_only")
CARD = whole_card()


def sweep_study(folder, **keys):
    return write_family(folder, lengths=LENGTHS[:1], gates=(), **keys)


def models_in(folder):
    return {path.name for path in (folder / "models").iterdir()}


@pytest.fixture
def foundry(tmp_path):
    """A study with a BSIM4 to put a card on."""
    return trapcard.write_synthetic_study(tmp_path / "lab", devices=0)


def test_a_run_leaves_what_it_would_in_a_new_folder(tmp_path, foundry):
    study, used, new = sweep_study(tmp_path / "data"), tmp_path / "used", tmp_path / "new"
    trapcard.render(CARD, used, study=foundry)
    trapcard.sample(CARD, used, w="100nm", l="50nm")
    (used / "defects.csv.resume").write_text('["of a killed run", 1]\n')
    for folder in (used, new):
        for name in ("notes.txt", "models/mine.lib", "report/mine.csv"):
            write(folder, "mine", name)
        result = trapcard.run(study, folder)
    assert contents(used) == contents(new)
    names = [path.relative_to(new).as_posix() for path in result.files]
    assert names[:2] == ["card.json", "models/dut.lib"]
    assert names[-4:] == ["roundtrip.json", "defects.csv", "defects.traces.csv", "report.html"]

    # The later stages find the same card in its file, and change nothing but the record.
    trapcard.render(used / "card.json", used)
    trapcard.check(study, used / "card.json", used)
    assert contents(used).keys() == contents(new).keys()
    trapcard.render(CARD, used)
    changed = {name for name, _ in contents(used).items() ^ contents(new).items()}
    assert {name.split("/")[0] for name in changed} <= {RECORD, "models", "roundtrip.json"}
    assert "dut.lib" in models_in(used)

    # The next run fails at its report, which is its largest file.
    needs_simulator()
    limit = (used / "report.html").stat().st_size // 2
    before = contents(used)
    failed = subprocess.run(
        [sys.executable, "-m", "trapcard", "run", sweep_study(tmp_path, eot="2nm"), "-o", used],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (failed.returncode, len(messages(failed.stderr))) == (2, 1)
    assert "File too large" in failed.stderr
    assert contents(used) == before


def test_a_run_without_traces_leaves_no_mark_while_it_fits(tmp_path, monkeypatch):
    """So a kill then leaves nothing to clear."""
    seen = []

    def fit(*_):
        seen.append(contents(tmp_path / "out"))
        raise KeyboardInterrupt

    monkeypatch.setattr("trapcard.pipeline.run.fit_measurements", fit)
    trapcard.render(CARD, tmp_path / "out")
    with pytest.raises(KeyboardInterrupt):
        trapcard.run(sweep_study(tmp_path), tmp_path / "out")
    assert seen == [contents(tmp_path / "out")]


def test_models_are_those_of_one_card(tmp_path, foundry):
    def endings():
        extra = {"_overlay.lib", "_samples.lib"}
        return {name.removeprefix(CARD.name) for name in models_in(tmp_path)} & extra

    trapcard.save_card(CARD, saved := tmp_path / "saved.json")
    trapcard.render(CARD, tmp_path, study=foundry)
    trapcard.sample(saved, tmp_path, w="100nm", l="50nm", overlay=True)
    assert endings() == {"_overlay.lib", "_samples.lib"}
    trapcard.render(CARD, tmp_path)
    assert endings() == {"_samples.lib"}
    trapcard.render(edited(CARD, permanent=0.123), tmp_path)
    assert endings() == set()


def test_two_cards_may_be_rendered_into_one_folder(tmp_path, foundry):
    first = trapcard.render(CARD, tmp_path, study=foundry)
    second = trapcard.render(CARD.model_copy(update={"name": "other"}), tmp_path)
    assert models_in(tmp_path) == {path.name for path in (*first, *second)}


def test_render_repeats_the_cards_caveats(tmp_path):
    caveat = Caveat("failed check", "aging", "the aging check failed")
    files = trapcard.render(CARD.model_copy(update={"caveats": [caveat]}), tmp_path)
    assert caveat.text in files.warnings


def test_samples_keep_the_overlay_of_an_earlier_release(tmp_path):
    name = CARD.name
    about = f"{name}: n-channel MOSFET, rendered by trapcard from its card"
    write(tmp_path, f"* {about}", f"models/{name}.lib")
    write(tmp_path, f"// {about}", f"models/{name}.va")
    overlay = f"* {name}_overlay: nch, with the flicker noise and aging of the card {name}."
    path = write(tmp_path, overlay, f"models/{name}_overlay.lib")
    trapcard.save_card(CARD, tmp_path / "card.json")
    files = trapcard.sample(CARD, tmp_path, w="100nm", l="50nm", overlay=True)
    assert models_in(tmp_path) == {file.name for file in (*files, path)}
    trapcard.render(edited(CARD, permanent=0.123), tmp_path)
    assert not path.exists()


def test_a_forecast_removes_other_ages_but_no_models(tmp_path):
    netlist, cards = write(tmp_path, SINGLE), {"nch": NMOS}
    models = trapcard.render(CARD, tmp_path)
    trapcard.age(netlist, cards, ["1h", "1y", "10y"], tmp_path, **QUICK)
    trapcard.age(netlist, cards, ["1h", "5y"], tmp_path, **QUICK)
    assert {p.name for p in tmp_path.glob("*.cir")} == {"circuit.cir", "aged_1h.cir", "aged.cir"}
    assert all(path.exists() for path in models)


@pytest.mark.slow
def test_pictures_are_those_of_the_last_batch_that_finished(tmp_path, monkeypatch):
    t, rng = 1e-2 * np.arange(1, 301), np.random.default_rng(0)
    a, b, c = (
        write_csv(
            tmp_path / f"{name}.csv", t=t, id=5e-6 + 1e-7 * (t > 1) + rng.normal(0, 2e-9, 300)
        )
        for name in "abc"
    )
    output, plots = tmp_path / "out/t.csv", tmp_path / "out/t-plots"
    trapcard.analyse_traces([a], output, jobs=1)
    assert sorted(contents(output.parent)) == ["t.csv", "t.traces.csv"]
    trapcard.analyse_traces([a], output, plot=True, jobs=1)
    write(plots, "mine", "9-mine.png")
    before, analyse = contents(plots), trace_jobs.analyse_file

    def interrupted(job):
        if job.path == c:
            raise KeyboardInterrupt
        return analyse(job)

    with monkeypatch.context() as patch:
        patch.setattr(trace_jobs, "analyse_file", interrupted)
        with pytest.raises(KeyboardInterrupt):
            trapcard.analyse_traces([b, c], output, plot=True, jobs=1)
    assert contents(plots) == before
    trapcard.analyse_traces([b, c], output, plot=True, jobs=1)
    assert sorted(contents(plots)) == ["1-b.png", "2-c.png", "9-mine.png"]
    assert (plots / "1-b.png").read_bytes()[1:4] == b"PNG"
    with pytest.raises(InputError):
        trapcard.analyse_traces([tmp_path / "absent.csv"], output, jobs=1)
    assert len(contents(plots)) == 3
    trapcard.analyse_traces([a], output, jobs=1)
    assert list(contents(plots)) == ["9-mine.png"]
