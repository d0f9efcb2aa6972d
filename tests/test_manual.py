"""The manual's code blocks work as they are printed, and its links lead somewhere."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import trapcard
from trapcard.lifetime.mission import Mission
from trapcard.spice_tests.simulators.ngspice import find_ngspice, find_osdi_ngspice
from trapcard.spice_tests.simulators.openvaf import find_openvaf

from support.circuits import ngspice_alone, write
from support.nanowire import write_table
from support.tools import ROOT, cli, near

pytestmark = pytest.mark.xdist_group("demo")
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
#: Set-up, which CI itself runs, and the cluster that test_executors.py starts in its own way.
ELSEWHERE = ("make ", ". .venv", "python -m pip", "dask ")


def blocks(language):
    """By page, the README first."""
    found = {
        name: re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
        for name, text in sorted(PAGES.items())
    }
    return {name: own for name, own in found.items() if own}


@pytest.fixture(scope="module")
def workspace(demo):
    """What the manual assumes, with the README's commands done."""
    folder = demo[0]
    shutil.copytree(ROOT / "examples", folder / "examples")
    write_table(folder / "my-levels.csv")
    for length in (44, 90):
        text = (folder / f"out/demo/synthetic/dc_L{length}.csv").read_text()
        write(folder, f"# Vd = 30 mV\n{text}", f"my-files/dc_W232nm_L{length}nm.csv")
    run_page("README.md", folder)
    return folder


def run_page(name, folder):
    for block in blocks("sh")[name]:
        cwd = folder
        for line in (line for line in block.splitlines() if not line.startswith(ELSEWHERE)):
            program, *arguments = shlex.split(re.sub(r" --scheduler \S+", "", line))
            if program == "cd":
                cwd /= arguments[0]
                continue
            assert program == "trapcard", line
            done = cli(*arguments, cwd=cwd)
            assert done.returncode == 0, line + done.stderr + done.stdout


@pytest.mark.parametrize("page", [p for p in blocks("sh") if p not in {"README.md", "age.md"}])
def test_commands(workspace, page):
    run_page(page, workspace)


def test_the_aging_examples_give_the_manuals_figures(workspace):
    run_page("age.md", workspace)
    rows = re.findall(r"\| `(\w+)` \| (-?\d\S+) \| (\S+) \| (\S+) \|", PAGES["age.md"])
    for example, (name, *printed) in zip(("ring", "sram", "comparator"), rows, strict=True):
        folder, (fresh, mean, sigma) = workspace / "out" / example, map(float, printed)
        found = json.loads((folder / "aging.json").read_text())["measures"][name]
        own = ngspice_alone(workspace / "examples" / "aging" / f"{example}.cir")
        assert found["fresh"] == near(own[name], 1e-4)
        assert found["fresh"] == near(fresh, 0.02)
        assert (found["mean"] - found["fresh"], found["sigma"]) == near((mean - fresh, sigma), 0.1)
        assert (found["samples"], found["failed"]) == (200, 0)
        assert ngspice_alone(folder / "aged.cir")[name] == near(found["nominal"], 1e-3)


@pytest.mark.parametrize("page", blocks("python"))
def test_python(workspace, page):
    script = write(workspace, "\n".join(blocks("python")[page]), "example.py")
    done = subprocess.run([sys.executable, script], cwd=workspace, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    assert re.search(rb"\d", done.stdout)


def test_netlists(workspace):
    quickly = ["-O", "0"]  # enough for a current; the demo's checks have compiled it in full
    subprocess.run(
        [find_openvaf(), *quickly, "demo_n.va"], cwd=workspace / "out/demo/models", check=True
    )
    bench = "Vd d 0 0.03\nVg g 0 0.8\nVs s 0 0\nVb b 0 0\n.control\nop\nprint i(vd)\n.endc\n.end\n"
    for block in (block for own in blocks("spice").values() for block in own):
        program = (find_osdi_ngspice() if "osdi" in block else find_ngspice()).program
        command = [program, "-b", write(workspace, f"manual\n{block}{bench}")]
        said = subprocess.run(command, cwd=workspace, capture_output=True, check=False).stdout
        assert 1e-5 < -float(re.search(rb"i\(vd\) = (\S+)", said)[1]) < 1e-3, block


def test_studies_and_missions(tmp_path):
    whole = blocks("toml")["study.md"][0]
    for block in (block for own in blocks("toml").values() for block in own):
        if "[[phase]]" in block:
            assert block in (ROOT / "examples" / "aging" / "day.toml").read_text()
            assert Mission.model_validate(tomllib.loads(block)).names == [
                "standby",
                "off",
                "active",
            ]
        else:
            text = block if block == whole else whole + block
            assert trapcard.load_study(write(tmp_path, text, "study.toml")).name == "n1v2"


def test_the_slurm_job_with_a_stand_in_for_srun(tmp_path):
    shutil.copytree(ROOT / "examples" / "aging", tmp_path, dirs_exist_ok=True)
    (script,) = blocks("bash")["cluster.md"]
    loopback = "--no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
    script = script.replace("--no-dashboard", loopback).replace("10000", "4")
    script = re.sub("source .*", 'srun() { exec "$@"; }', script)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "SLURM_JOB_ID": "1"}
    done = subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, env=environment, capture_output=True, timeout=200
    )
    assert done.returncode == 0, done.stderr.decode()
    assert (
        json.loads((tmp_path / "aged/aging.json").read_text())["measures"]["freq"]["samples"] == 4
    )


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = folder / (target or page)
        assert path.is_file(), target
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings)]
