"""Local processes and a real Dask cluster give the same results, whatever befalls them."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

import trapcard
from trapcard.batch.executors import Lost
from trapcard.batch.workers import executor_for
from trapcard.common.errors import ToolError
from trapcard.lifetime.circuits.trials import Experiment
from trapcard.measurements.synthetic.traces import telegraph

from support.circuits import EXAMPLES, NMOS, SINGLE, write
from support.tools import cli, messages, write_csv

pytestmark = pytest.mark.xdist_group("executors")
AGE = ["age", "circuit.cir", "--card", f"nch={EXAMPLES / 'nmos.json'}", "--time", "1y,10y"]
AGE += ["--samples", "150", "--seed", "7"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback. They work in a folder of their own."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    shared = ["--scheduler-file", "scheduler.json", "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1"]
    with ExitStack() as stack:
        for arguments in (["scheduler", "--port", "0"], worker, worker):
            command = [sys.executable, "-m", "dask", *arguments, *shared]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait, 30)
            stack.callback(process.terminate)
        client = stack.enter_context(
            Client(scheduler_file=str(folder / "scheduler.json"), timeout=60, set_as_default=False)
        )
        client.wait_for_workers(2, 60)
        yield client


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A folder with a netlist, and the forecast that one process makes of it."""
    folder = tmp_path_factory.mktemp("alone")
    write(folder, SINGLE)
    assert cli(*AGE, "--jobs", 1, "-o", "one", cwd=folder).returncode == 0
    return folder, results(folder / "one")


def results(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def under_way(folder, output, *arguments):
    """A forecast that has done some of its samples."""
    command = [sys.executable, "-m", "trapcard", *AGE, "-o", output, *arguments]
    process = subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    journal = folder / output / "aging.json.resume"
    while not (journal.exists() and journal.read_bytes().count(b"\n") > 20):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


def test_local_workers_survive_the_death_of_one(alone):
    folder, expected = alone
    process = under_way(folder, "two", "--jobs", "2")
    children = psutil.Process(process.pid).children()
    next(child for child in children if "popen_loky" in " ".join(child.cmdline())).kill()
    assert (b"Traceback" in process.communicate()[1], process.returncode) == (False, 0)
    assert results(folder / "two") == expected


def test_dask_workers_survive_the_death_of_one(alone, cluster):
    folder, expected = alone
    process = under_way(folder, "dask", "--scheduler", cluster.scheduler.address)
    os.kill(next(iter(cluster.run(os.getpid).values())), signal.SIGKILL)
    assert (b"Traceback" in process.communicate()[1], process.returncode) == (False, 0)
    assert results(folder / "dask") == expected


def test_an_interrupted_forecast_resumes(alone, monkeypatch):
    folder, expected = alone
    process = under_way(folder, "stopped", "--jobs", "2")
    os.killpg(process.pid, signal.SIGINT)
    assert b"Traceback" not in process.communicate()[1]
    assert list(results(folder / "stopped")) == ["aging.json.resume"]
    runs, run = [], Experiment.__call__
    monkeypatch.setattr(Experiment, "__call__", lambda *a: runs.append(a) or run(*a))
    monkeypatch.chdir(folder)
    trapcard.age(
        "circuit.cir", {"nch": NMOS}, ["1y", "10y"], "stopped", samples=150, seed=7, jobs=1
    )
    assert 0 < len(runs) < 285
    assert results(folder / "stopped") == expected


def test_a_sample_is_the_same_however_many_are_drawn(tmp_path):
    path = write(tmp_path, SINGLE)
    few, more, other = (
        trapcard.age(path, {"nch": NMOS}, "10y", samples=count, seed=seed, jobs=1).ages[0].values
        for count, seed in ((5, 1), (8, 1), (5, 2))
    )
    assert few.tolist() == more[:5].tolist() != other.tolist()


@pytest.mark.slow
def test_traces_travel_to_workers_that_cannot_see_the_files(tmp_path, cluster):
    t = 2e-3 * np.arange(1, 3001)
    for k in range(3):
        rng = np.random.default_rng(k)
        current = 1e-5 + 1e-7 * telegraph(t, 0.2, 0.1, rng) + rng.normal(0, 4e-9, len(t))
        write_csv(tmp_path / f"t{k}.csv", t=t, id=current)
    where = {"local": ["--jobs", 1], "dask": ["--scheduler", cluster.scheduler.address]}
    for name, arguments in where.items():  # the paths are relative, so no worker finds them
        done = cli(
            "traces",
            "t?.csv",
            "gone.csv",
            "--plot",
            "-o",
            f"{name}/d.csv",
            *arguments,
            cwd=tmp_path,
        )
        assert messages(done.stderr) == ["error: gone.csv: no such file. Check the path."]
    assert (tmp_path / "dask/d.csv").read_text().count(",rtn,") == 3
    assert (tmp_path / "dask/d.csv").read_text() == (tmp_path / "local/d.csv").read_text()
    assert results(tmp_path / "dask/d-plots") == results(tmp_path / "local/d-plots")


def test_a_job_that_kills_every_worker_is_lost_alone():
    def work(k):
        return os._exit(1) if k == 3 else k * k

    with executor_for(2) as executor:
        assert list(executor.map(work, range(6), 6)) == [0, 1, 4, Lost(), 16, 25]


def test_a_bad_scheduler_is_one_message():
    with pytest.raises(ToolError, match="no Dask scheduler answers"), executor_for(None, "no://x"):
        pass
