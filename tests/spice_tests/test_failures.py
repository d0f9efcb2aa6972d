"""A simulator that crashes or gives up is noticed, and the unpacked one does not crash."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from trapcard.common.errors import SimulationError
from trapcard.lifetime.circuits.runner import Runner
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_ngspice, find_osdi_ngspice
from trapcard.spice_tests.simulators.pyspice import PySpiceEngine
from trapcard.tools.doctor import diagnose

from support.tools import ROOT

DIVIDER = Deck("* t\nI1 0 a 1\nR1 a 0 2", [Analysis(["op"], ["v(a)"])])
#: It needs a code model, and has no dot analysis: ngspice 39 exits 1 after a good run of it.
AMPLIFIER = """* t
V1 a 0 1
A1 a b twice
.model twice gain(gain=2)
.control
reset
op
print v(b)
.endc
.end
"""
NEGATIVE_LOG = "V1 a 0 dc 1 ac 1 pwl(0 1 2u -1)\nB1 b 0 V=ln(v(a))\nR1 b 0 1k\n"


def use_ngspice_that_ends_with(ending, ngspice, folder, monkeypatch):
    """The real program does all its work, and then the script around it fails."""
    script = folder / "ngspice"
    script.write_text(f'#!/bin/sh\n"{ngspice.program}" "$@"\n[ "$1" = -v ] || {ending}\n')
    script.chmod(0o755)
    monkeypatch.setenv("TRAPCARD_NGSPICE", str(script))


def values_in_age(netlist):
    with Runner([], {}, find_ngspice().version).run(netlist) as output:
        output.check()
        return output.values()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [("kill -SEGV $$", "signal SIGSEGV"), ("exit 134", "signal SIGABRT"), ("exit 3", "status 3")],
)
def test_results_before_a_bad_end_do_not_count(ending, cause, ngspice, tmp_path, monkeypatch):
    assert values_in_age(AMPLIFIER)["v(b)"] == [2]
    use_ngspice_that_ends_with(ending, ngspice, tmp_path, monkeypatch)
    with pytest.raises(SimulationError, match=cause):
        find_ngspice().run(DIVIDER)
    with pytest.raises(SimulationError, match=cause):
        values_in_age(AMPLIFIER)
    finding = diagnose()[-1]
    assert (finding.name, finding.available) == ("ngspice", False)
    assert cause in finding.detail


@pytest.fixture
def unpacked(tmp_path):
    """A checkout in an awkward path, with the program just as its package holds it."""
    program = Path(find_osdi_ngspice().program)
    if "tools" not in program.parts:
        pytest.skip("set-up unpacked no ngspice")
    usr, copy = program.parents[1], tmp_path / "Bob's $HOME/.venv/tools/usr"
    (copy / "bin").mkdir(parents=True)
    behind_script = usr / "libexec/ngspice"
    shutil.copy(behind_script if behind_script.exists() else program, copy / "bin")
    for name in ("lib", "share"):
        (copy / name).symlink_to(usr / name)
    return copy / "bin/ngspice"


def test_an_unpacked_ngspice_loads_its_own_code_models(unpacked, monkeypatch):
    monkeypatch.setenv("TRAPCARD_NGSPICE", str(unpacked))
    assert find_ngspice().run(DIVIDER)[0][1] == 2
    assert values_in_age(AMPLIFIER)["v(b)"] == [2]


def test_set_up_makes_it_fit_to_run_by_hand(unpacked):
    checkout = unpacked.parents[4]
    shutil.copytree(ROOT / "scripts", checkout / "scripts")
    for _ in range(2):
        subprocess.run(["sh", checkout / "scripts/osdi.sh"], check=True)
    (checkout / "a.cir").write_text(AMPLIFIER)
    said = subprocess.check_output([unpacked, "-b", "a.cir"], cwd=checkout, text=True)
    assert "v(b) = 2.0" in said


@pytest.mark.usefixtures("ngspice")
def test_the_pyspice_engine_raises_after_an_abort_and_then_goes_on():
    engine = PySpiceEngine()
    with pytest.raises(SimulationError, match="gave no result"):
        engine.run(Deck(f"* t\n{NEGATIVE_LOG}", [Analysis(["tran 10n 2u"], ["v(b)"])]))
    assert engine.run(DIVIDER)[0][1] == 2


ANALYSES = f"""
import trapcard
from PySpice.Spice.Netlist import Circuit

def attempt(netlist, analysis, *arguments, **options):
    circuit = Circuit("t")
    circuit.raw_spice = netlist
    try:
        getattr(trapcard.pyspice_simulator(circuit), analysis)(*arguments, **options)
        print("returned")
    except trapcard.TrapcardError:
        print("raised")

good, bad = {NEGATIVE_LOG!r}, {NEGATIVE_LOG.replace("ln(v(a))", "ln(v(a) - 2)")!r}
attempt(good, "transient", step_time=1e-8, end_time=2e-6)
attempt(good, "dc", V1=slice(1, -1, -0.3))
attempt(bad, "operating_point")
attempt(bad, "ac", "dec", 1, 1, 10)
attempt(bad, "noise", "b", 0, "V1", "dec", 1, 1, 10)
attempt(bad, "transfer_function", "v(b)", "V1")
attempt(bad, "dc_sensitivity", "v(b)")
attempt(bad, "polezero", "a", 0, "b", 0, "vol", "pz")
attempt(bad, "distortion", "dec", 1, 1, 10)
attempt(good, "transfer_function", "v(b)", "V1")
attempt(good + "X1 a b absent\\n", "operating_point")
attempt(good + "M1 a b 0 0 absent\\n", "operating_point")
attempt(good, "transient", step_time=1e-8, end_time=5e-7)
"""


@pytest.mark.parametrize("newer", [False, True])
def test_pyspice_simulator_raises_after_any_abort(newer):
    usr = Path(find_osdi_ngspice().program).parents[1]
    library = next(usr.glob("lib/*/libngspice.so.0"), "") if newer else ""
    environment = {**os.environ, "NGSPICE_LIBRARY_PATH": str(library)}
    said = subprocess.check_output([sys.executable, "-c", ANALYSES], env=environment, text=True)
    assert said.split() == ["raised"] * 9 + ["returned", "raised", "raised", "returned"]
