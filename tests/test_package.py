"""trapcard as a user installs it: outside the checkout, with no extras."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile

import pytest

from support.tools import ROOT

pytestmark = pytest.mark.package
FOLDERS = [path.parent.name for path in ROOT.glob("*/__init__.py")]
#: Root writes anywhere, unless it gives that right up.
AS_A_USER = (
    ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if hasattr(os, "geteuid") and os.geteuid() == 0
    else []
)


def call(*command, cwd=None, **environment):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GIT_", "NUMBA"))}
    done = subprocess.run(
        command, cwd=cwd, env=kept | environment, capture_output=True, errors="replace", check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(environment, *arguments):
    call(sys.executable, "-m", "pip", "--python", environment / "bin" / "python", *arguments)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a new git repository, so that work not yet committed is tested."""
    folder = tmp_path_factory.mktemp("repository") / "source"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".venv", ".git", "build", "out"))
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        call("git", *arguments, cwd=folder)
    call("git", "clean", "-fdx", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed") / "Program Files (µ)"
    venv.create(folder, symlinks=True)
    return folder


def install(environment, what):
    pip(environment, "uninstall", "--yes", "trapcard")
    pip(environment, "install", "--no-compile", "-c", ROOT / "constraints.txt", what)


def assert_ran(folder, kinds):
    checks = json.loads((folder / "roundtrip.json").read_text())["checks"]
    assert {c["kind"] for c in checks if c["status"] == "passed"} == kinds
    assert {c["model"] for c in checks if c["status"] != "passed"} == {"verilog-a"}
    assert "could not be drawn" not in (folder / "report.html").read_text(encoding="utf-8")


def test_from_a_git_url_beside_a_users_modules(repository, environment, tmp_path):
    install(environment, f"git+{repository.as_uri()}")
    for name in FOLDERS:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the module of a user')")
    piped_on_windows = {"PYTHONIOENCODING": "cp1252"}
    python = environment / "bin" / "python"
    # The whole demo, which compiles the trace kernels, is left to the test of the wheel.
    call(
        python,
        "-c",
        "import trapcard; trapcard.write_synthetic_study('lab', devices=0)",
        cwd=tmp_path,
    )
    call(python, "-m", "trapcard", "run", "lab", "-o", "out", cwd=tmp_path, **piped_on_windows)
    assert_ran(tmp_path / "out", {"dc", "noise"})
    findings = json.loads(call(environment / "bin" / "trapcard", "doctor", "--json"))["findings"]
    missing = {f["name"]: f["detail"] for f in findings if not f["available"]}
    assert set(missing) == {"Verilog-A", "PySpice", "Cluster"}
    assert all("Install" in remedy for remedy in missing.values())


def test_from_a_wheel_into_a_read_only_place(repository, environment, tmp_path):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, repository)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    tracked = call("git", "ls-files", *FOLDERS, cwd=repository).split()
    assert packed == {f"trapcard/{name.removeprefix('app/')}" for name in tracked}

    install(environment, wheel)
    home, work = environment / "home", tmp_path / "My Measurements"
    for folder in (home, work):
        folder.mkdir()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(home))
    call("chmod", "-R", "a-w", environment)
    try:
        call(*AS_A_USER, "sh", "-c", '! touch "$HOME/probe"', **places)
        call(*AS_A_USER, environment / "bin/trapcard", "demo", "-o", "a run", cwd=work, **places)
    finally:
        call("chmod", "-R", "u+w", environment)
    assert_ran(work / "a run", {"dc", "noise", "rtn", "aging"})
