"""A study may have a name that ngspice or Verilog-A also uses."""

import re

import pytest

from trapcard.common.errors import InputError
from trapcard.modelcards.models import render_models
from trapcard.modelcards.names import module_name
from trapcard.modelcards.render import render_spice
from trapcard.modelcards.samples import draw_sample, render_samples
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice
from trapcard.spice_tests.simulators.openvaf import compile_veriloga

from support.aging import aging_card
from support.cards import rich_card

TAKEN = ["mos2", "BSIM4", "NMOS", "r", "gain", "vdmos_40v", "sin", "begin", "Temp", "65nm"]


def test_modules_of_taken_names_compile_and_load():
    modules = [module_name(name) for name in TAKEN]
    body = "(a); inout a; electrical a; analog I(a) <+ V(a)/2; endmodule"
    source = "\n".join(['`include "disciplines.vams"', *(f"module {m}{body}" for m in modules)])
    lines = [f".model t{k} {m}\nI{k} 0 a{k} 1\nN{k} a{k} t{k}" for k, m in enumerate(modules)]
    analysis = Analysis(["op"], [f"v(a{k})" for k in range(len(modules))])
    deck = Deck("\n".join(["* t", *lines]), [analysis], {"m.osdi": compile_veriloga(source)[0]})
    assert list(find_osdi_ngspice().run(deck)[0][1:, 0]) == pytest.approx([2] * len(modules))


def test_every_device_of_ngspice_is_known(tmp_path):
    (tmp_path / "a.cir").write_text("* t\n.control\ndevhelp\nquit\n.endc\n.end\n")
    devices = re.findall(r"(?m)^(\w+) *:\t", find_osdi_ngspice().execute(tmp_path, "a.cir"))
    assert "Mos2" in devices
    assert [name for name in devices if module_name(name) == name] == []


@pytest.mark.parametrize(("name", "module"), [("mos2", "m_mos2"), ("Sin", "Sin"), ("nch", "nch")])
def test_only_a_taken_name_gets_a_prefix(name, module):
    models = render_models(rich_card(name=name))
    assert f"\nmodule {module}(" in models.veriloga
    assert f"\n.model {name}_va {module}\n" in models.veriloga_wrapper


def currents(ngspice, name):
    card = aging_card().model_copy(update={"name": name})
    library = render_spice(card) + render_samples(card, [draw_sample(card, 2e-7, 1e-7, 0, 0)])
    endings = ["", "_aged age=1", "_dynamic", "_s0 age=1"]
    lines = [f"V{k} a{k} 0 1\nX{k} a{k} a{k} 0 0 {name}{end}" for k, end in enumerate(endings)]
    analysis = Analysis(["op"], [f"i(V{k})" for k in range(len(endings))])
    deck = Deck("\n".join(["* t", ".include a.lib", *lines]), [analysis], {"a.lib": library})
    return ngspice.run(deck)[0][1:]


@pytest.mark.parametrize("name", ["m", "Age"])
def test_a_subcircuit_may_be_named_as_a_parameter(name, ngspice):
    assert currents(ngspice, name) == pytest.approx(currents(ngspice, "nch"), rel=1e-9, abs=0)


def test_a_name_that_no_netlist_can_call_is_refused():
    with pytest.raises(InputError, match="cannot call a subcircuit named 'GND'"):
        render_spice(rich_card(name="GND"))
