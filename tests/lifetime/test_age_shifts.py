"""The ways in which a shift reaches a transistor, and what `age` does where one of them fails."""

import re

import pytest

import trapcard
from trapcard.lifetime.circuits.shifts import Gate

from support.circuits import CARDS, NMOS, PDK, QUICK, SINGLE, ngspice_alone, ring, write
from support.pdks import bundled_module
from support.tools import near


def aged(folder, netlist, cards=CARDS, **options):
    return trapcard.age(write(folder, netlist), cards, "10y", **QUICK | options)


def compiled(module, file):
    """Models of a module that comes with the Verilog-A compiler, at its defaults."""
    models = f".model nch {module} type=1\n.model pch {module} type=-1\n"
    return f"{models}.control\npre_osdi {bundled_module(file)}\n.endc\n"


BSIM3 = ".model nch nmos level=8 vth0=0.4 tox=3n\n.model pch pmos level=8 vth0=-0.4 tox=3n"
#: The letter of the elements, the models, and the effect of their parameter over a source's
MODELS = {
    "BSIM4": ("M", lambda: PDK, 1.26),
    "BSIM3": ("M", lambda: BSIM3, 1.34),
    "level 1": ("M", lambda: ".model nch nmos vto=0.4\n.model pch pmos vto=-0.4", 1),
    "PSP": ("N", lambda: compiled("psp103va", "psp103v4"), 1),
    "BSIM-BULK": ("N", lambda: compiled("bsimbulk", "bsimbulk106"), 1),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_ways_agree(tmp_path, name):
    letter, models, ratio = MODELS[name]
    own = "" if name == "level 1" else "delvto=0.01"
    netlist = f"""both polarities
{models()}
Vg g 0 1.2
Vs s 0 1.2
Vn n 0 0.6
Vp p 0 0.6
{letter}1 n g 0 0 nch w=1u l=1u {own}
{letter}2[0] p 0 s s pch w=1u l=1u
.control
op
print i(vn) i(vp)
.endc
"""

    def changes(way):
        measures = aged(tmp_path, netlist, shift_by=way, output=tmp_path / way).measures.values()
        return [measure.nominal / measure.fresh - 1 for measure in measures]

    rigid = changes("source")
    assert max(rigid) < -0.005
    assert changes("norton") == near(rigid, 1e-3)
    assert changes("parameter") == near([ratio * change for change in rigid], 0.01)
    is_cut = "tcgate" in (tmp_path / "parameter/aged.cir").read_text()
    assert is_cut == (name == "level 1")


def test_the_parameter_takes_over_where_sources_change_the_circuit(tmp_path):
    """The option gives a capacitance to every node, and so to those that the sources add."""
    netlist = ring(3) + ".option cshunt=1f\n"
    with pytest.raises(trapcard.TrapcardError, match=r"periods is \S+ as the netlist is, but is"):
        aged(tmp_path, netlist, shift_by="source")
    result = aged(tmp_path, netlist, output=tmp_path / "out", samples=2)
    freq, plain = result.measures["freq"], aged(tmp_path, ring(3, load="3f")).measures["freq"]
    assert (freq.fresh, freq.nominal) == near((plain.fresh, plain.nominal), 0.01)
    assert ngspice_alone(tmp_path / "out/aged.cir")["freq"] == near(freq.nominal, 1e-4)
    assert sum("So thresholds are shifted as with" in text for text in result.warnings) == 1
    assert any(text.endswith("as with --shift-by parameter") for text in result.warnings)
    assert any("delvto lowers the mobility" in text for text in result.warnings)


def spoil(monkeypatch, is_spoiled):
    """A second source across the first leaves the equations with no solution."""
    source = Gate.source

    def spoiled(gate, number, shift, corners, is_norton):
        loop = f"\nVa {gate.outer} {gate.inner} 1\nVb {gate.outer} {gate.inner} 2"
        return source(gate, number, shift, corners, is_norton) + loop * is_spoiled(shift, is_norton)

    monkeypatch.setattr(Gate, "source", spoiled)


def test_a_run_that_fails_with_sources_is_repeated_with_their_equivalents(tmp_path, monkeypatch):
    options = {"samples": 3, "updates": 1}
    plain = aged(tmp_path, SINGLE, {"nch": NMOS}, **options)
    spoil(monkeypatch, lambda shift, is_norton: shift > 0 and not is_norton)
    result = aged(tmp_path, SINGLE, {"nch": NMOS}, **options)
    assert result.ages[0].values == near(plain.ages[0].values, 1e-5)


def test_if_no_way_leaves_the_fresh_circuit_as_it_is_the_run_stops(tmp_path, monkeypatch):
    spoil(monkeypatch, lambda shift, is_norton: True)
    assert aged(tmp_path, SINGLE, {"nch": NMOS}).measures["current"].nominal
    without_parameter = SINGLE.replace(PDK, ".model nch nmos vto=0.4")
    with pytest.raises(trapcard.TrapcardError, match="it runs as the netlist is, but fails"):
        aged(tmp_path, without_parameter, {"nch": NMOS})


def test_a_measure_that_rounding_decides_is_named(tmp_path):
    """With no initial condition, the ring leaves its balance when it happens to."""
    netlist = re.sub(r"\.ic .*", ".meas tran start when v(n1)=0.9 rise=1", ring(5))
    warnings = aged(tmp_path, netlist, shift_by="parameter").warnings
    assert any(re.match(r"start moves by \S+ with no shift at all", text) for text in warnings)
