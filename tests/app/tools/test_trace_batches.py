import csv
from pathlib import Path

import numpy as np
import pytest

import trapcard
from trapcard.common.errors import InputError
from trapcard.measurements.readers.delimited import read_delimited
from trapcard.measurements.readers.fast import read_fast
from trapcard.measurements.synthetic.traces import telegraph
from trapcard.tracefiles import jobs as trace_jobs

from support.finfet import PAPER
from support.tools import cli, cli_json, near, write_csv

T = 2e-3 * np.arange(1, 5001)


def write_trace(path, seed=0, sign=1):
    """Near threshold, where gm doubles as the device recovers."""
    rng = np.random.default_rng(seed)
    shift = 0.04 * (T < 1) + 0.01 * (T < 6) + 0.004 * telegraph(T, 0.2, 0.1, rng)
    levels, which = np.unique(shift, return_inverse=True)
    current = PAPER.current(0.4 - levels, 44e-9)[which] + rng.normal(0, 4e-9, len(T))
    return write_csv(path, t=T, id=sign * current)


def rows(path):
    with Path(path).open(newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.slow
def test_eta_comes_from_inverting_the_transfer_curve(tmp_path):
    vg = np.arange(0, 1, 0.05)
    transfer = write_csv(tmp_path / "idvg.csv", vg=-vg, id=-PAPER.current(vg, 44e-9))
    files = [write_trace(tmp_path / "n.csv"), write_trace(tmp_path / "p.csv", sign=-1)]
    cli_json("traces", *files, "--transfer", transfer, "--plot", "-o", tmp_path / "out.csv")
    found = rows(tmp_path / "out.csv")
    assert [row["kind"] for row in found] == ["bti", "bti", "rtn"] * 2
    assert [float(row["eta"]) for row in found] == near([0.04, 0.01, 0.004] * 2, 0.03)
    assert float(found[1]["delta_i"]) == near(0.01 * PAPER.gm(np.array(0.394), 44e-9), 0.04)
    assert [row["delta_i"] for row in found[:3]] == [row["delta_i"] for row in found[3:]]
    assert [path.read_bytes()[1:4] for path in (tmp_path / "out-plots").iterdir()] == [b"PNG"] * 2


def test_eta_is_empty_without_a_gain_and_proportional_with_gm(tmp_path):
    path = write_trace(tmp_path / "a.csv")
    trapcard.analyse_traces([path], tmp_path / "none.csv")
    assert {row["eta"] for row in rows(tmp_path / "none.csv")} == {""}
    trapcard.analyse_traces([path], tmp_path / "gm.csv", gm=5e-5)
    for row in rows(tmp_path / "gm.csv"):
        assert float(row["eta"]) * 5e-5 == near(float(row["delta_i"]), 1e-6)


@pytest.mark.slow
def test_workers_agree_and_failures_are_listed(tmp_path):
    for k in range(5):
        write_trace(tmp_path / f"={k}.csv", k)
    write_csv(tmp_path / "=bad.csv", t=T[::-1], id=T)
    for jobs in (1, 2):
        report = cli_json("traces", "=*.csv", "--jobs", jobs, "-o", f"out/{jobs}.csv", cwd=tmp_path)
        assert report["traces"] == 5
        assert report["failed"][0]["error"].startswith("=bad.csv, line 3: the time does not rise")
    assert rows(tmp_path / "out/1.csv") == rows(tmp_path / "out/2.csv")
    assert rows(tmp_path / "out/1.csv")[0]["file"] == "'=0.csv"
    assert cli("traces", "=bad.csv", cwd=tmp_path).returncode == 2


def test_an_interrupted_batch_resumes(tmp_path, monkeypatch):
    files, output, seen = (
        [write_trace(tmp_path / f"{k}.csv", k) for k in range(5)],
        tmp_path / "out.csv",
        [],
    )
    analyse = trace_jobs.analyse_file

    def counted(job):
        seen.append(job.path.stem)
        if len(seen) == 4:
            raise KeyboardInterrupt
        return analyse(job)

    monkeypatch.setattr(trace_jobs, "analyse_file", counted)
    output.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        trapcard.analyse_traces(files, output, jobs=1)
    assert output.read_text() == "old"
    write_trace(files[1], 99)
    with (tmp_path / "out.csv.resume").open("a") as stream:
        stream.write('["cut off')
    trapcard.analyse_traces(files, output, jobs=1)
    assert seen[4:] == ["1", "3", "4"]
    trapcard.analyse_traces(files, tmp_path / "whole.csv", jobs=1)
    assert rows(output) == rows(tmp_path / "whole.csv")
    assert not list(tmp_path.glob("*.resume"))


def test_an_input_is_never_overwritten(tmp_path):
    path = write_trace(tmp_path / "a.csv")
    with pytest.raises(InputError, match="one of the inputs"):
        trapcard.analyse_traces([path], path)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: "\ufeff# remark\n\n" + text.replace("\n", "\r\n") + "\r\n",
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "   "),
        lambda text: text.replace(",", ", "),
    ],
    ids=range(5),
)
def test_the_fast_reader_agrees_with_the_careful_one(tmp_path, change):
    text = change(write_trace(tmp_path / "a.csv").read_text())
    fast = read_fast(text.encode(), tmp_path)
    slow = read_delimited(text.lstrip("\ufeff").replace("\r", ""), tmp_path)
    assert np.array_equal(fast.lines, slow.lines)
    for a, b in zip(fast.columns, slow.columns, strict=True):
        assert (a.header, a.values.tolist()) == (b.header, b.values.tolist())
