"""The manual's code blocks work as they are printed, and its links lead somewhere.

An `output` block quotes what the `sh` block before it prints. It may wrap and align the text
anew, and marks each cut with `...`.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

import trapcard
from trapcard.lifetime.mission import Mission
from trapcard.spice_tests.simulators.ngspice import find_ngspice, find_osdi_ngspice
from trapcard.spice_tests.simulators.openvaf import find_openvaf

from support.circuits import ngspice_alone, write
from support.nanowire import write_table
from support.tools import DATA, ROOT, near, needs_data

#: For the tests that share the demo's output, so that it runs once.
with_demo = pytest.mark.xdist_group("demo")
PAGES = {
    path.name: path.read_text("utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
}
#: The tutorial needs public measurements, and has tests of its own.
REFERENCE = {name: text for name, text in PAGES.items() if name != "tutorial.md"}
#: Set-up, which CI itself runs, downloads, and the cluster that test_executors.py starts.
ELSEWHERE = ("make ", ". .venv", "python -m pip", "git clone ", "dask ")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
#: Of a quoted number. It lets the second digit of an error, such as 0.054, round the other way.
QUOTE_TOLERANCE = 0.03


def blocks(language):
    """By page, the README first."""
    found = {
        name: re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
        for name, text in sorted(REFERENCE.items())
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


def run_shell(block, folder):
    """Runs a block of commands up to the first that fails, with standard error in the output."""
    programs = [
        f'trapcard() {{ {shlex.quote(sys.executable)} -m trapcard "$@"; }}',
        f'ngspice() {{ command {shlex.quote(str(find_ngspice().program))} "$@"; }}',
    ]
    commands = [line for line in block.splitlines() if not line.startswith(ELSEWHERE)]
    script = re.sub(r" --scheduler \S+", "", "\n".join(programs + commands))
    return subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )


def words_and_numbers(text):
    """The words of a text and its numbers, as floats, without the rules of tables."""
    tokens = re.findall(rf"{NUMBER.pattern}|[^\W\d]+|[^\s─]", text)
    return [float(token) if NUMBER.fullmatch(token) else token for token in tokens]


def assert_quotes(quote, printed):
    """Each stretch of the quote between two cuts was printed, in that order."""
    rest = words_and_numbers(printed)
    for stretch in quote.split("..."):
        wanted = [
            near(token, QUOTE_TOLERANCE) if isinstance(token, float) else token
            for token in words_and_numbers(stretch)
        ]
        starts = (i for i in range(len(rest) + 1) if rest[i : i + len(wanted)] == wanted)
        start = next(starts, None)
        assert start is not None, f"{stretch}\nis not in\n{printed}"
        rest = rest[start + len(wanted) :]


def run_page(name, folder):
    """Follows a page: runs its commands, and saves each study that is headed by its path."""
    found = BLOCK.findall(PAGES[name])
    for (language, block), (next_language, next_block) in pairwise([*found, ("", "")]):
        if language == "toml" and block.startswith("# out/"):
            (folder / block.splitlines()[0].removeprefix("# ")).write_text(block)
        if language == "sh":
            done = run_shell(block, folder)
            quote = next_block if next_language == "output" else ""
            expected_status = 1 if "\nfailed: " in quote else 0
            assert done.returncode == expected_status, block + done.stdout
            assert "Traceback" not in done.stdout, done.stdout
            assert_quotes(quote, done.stdout)


@pytest.mark.parametrize("quote", ["vt 0.55 V", "vt 0.5 mV", "vt passed", "passed ... vt"])
def test_a_wrong_quote_is_noticed(quote):
    printed = "vt   0.501 V\n ──── \ncheck passed"
    assert_quotes("vt 0.5 V ... passed", printed)
    with pytest.raises(AssertionError):
        assert_quotes(quote, printed)


@pytest.fixture
def checkout_beside_downloads(tmp_path):
    """A checkout, with the public data where the tutorial's downloads would put them."""
    downloads = {
        "ihp-sg13g2/nmos": "IHP-Open-PDK/ihp-sg13g2/libs.doc/meas/MOS/SG13_nmosXm1Y3",
        "cnfet-nbti/device-3": "BTI_niPXI/_DATA/Wafer9_PMOS_NBTI_EOT_2.73_EF_6.0/20251027-153503_3",
        "noise-28nm/nmos/N4-200-180": "shared/data/noise-28nm/nmos/N4-200-180",
    }
    for source, target in downloads.items():
        (tmp_path / target).parent.mkdir(parents=True)
        (tmp_path / target).symlink_to((DATA / source).resolve())
    shutil.copytree(ROOT / "examples", tmp_path / "checkout" / "examples")
    return tmp_path / "checkout"


@needs_data
@pytest.mark.usefixtures("spice_only")
def test_the_tutorial_prints_what_it_quotes(checkout_beside_downloads):
    run_page("tutorial.md", checkout_beside_downloads)


def test_the_tutorial_shows_the_examples_as_they_are():
    page = PAGES["tutorial.md"]
    examples = [(ROOT / path).read_text() for path in re.findall(r"`(examples/\S+\.\w+)`", page)]
    for language, block in BLOCK.findall(page):
        if language in {"spice", "toml"} and not block.startswith("# out/"):
            assert any(block in example for example in examples), block


@with_demo
@pytest.mark.parametrize("page", [p for p in blocks("sh") if p not in {"README.md", "age.md"}])
def test_commands(workspace, page):
    run_page(page, workspace)


@with_demo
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


@with_demo
@pytest.mark.parametrize("page", blocks("python"))
def test_python(workspace, page):
    script = write(workspace, "\n".join(blocks("python")[page]), "example.py")
    done = subprocess.run([sys.executable, script], cwd=workspace, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    assert re.search(rb"\d", done.stdout)


@with_demo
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


def test_the_slurm_job_with_a_stand_in_for_srun(tmp_path, ngspice):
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
    folder = ROOT if (ROOT / page).exists() else ROOT / "docs"
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = folder / (target or page)
        assert path.is_file(), target
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings)]
