"""`age` on transistors with a temperature of their own, and on those that are given by fins."""

import pytest

import trapcard
from trapcard.spice_tests.simulators.openvaf import compile_veriloga

from support.aging import LAWS
from support.carrier_cards import with_hot_carriers
from support.circuits import NMOS, QUICK, write
from support.ensembles import ensemble_card, family
from support.tools import near

STRESSED = "t\n.model nch nmos vto=0.4\nVg g 0 pulse(0 1.5 0 1n 1n 5n 10n)\nVd d 0 1.3\n"
STRESSED += "M0 d g 0 0 nch w=1u l=0.1u\n"


def aged(folder, netlist, cards, **options):
    return trapcard.age(write(folder, netlist), cards, "10y", **QUICK | options)


@pytest.mark.parametrize(
    ("setting", "command"),
    [
        ("dtemp=60", ""),
        ("temp=100 dtemp=5", ""),
        ("dtemp=5", "alter m1 dtemp = 60"),
        ("", "op\nalter @m1[temp] = 100"),
    ],
)
def test_a_hot_instance_ages_as_in_a_hot_circuit(tmp_path, setting, command):
    law = family("energy maps", 1, LAWS["energy maps"], {"ea_capture": 0.1, "log_tau_c": 0.2})
    cards = {"nch": with_hot_carriers(ensemble_card(law))}

    def devices(celsius, line="", commands=""):
        script = f".control\n{commands}\ntran 0.1n 10n\n.endc\n"
        return aged(tmp_path, f"{STRESSED}{line}\n.temp {celsius}\n{script}", cards).devices

    both = devices(40, f"M1 d g 0 0 nch w=1u l=0.1u {setting}", command)
    for found, celsius in ((both["m0"], 40), (both["m1"], 100)):
        alone = devices(celsius)["m0"]
        assert found.temperature == near(273.15 + celsius, 1e-9)
        assert found.mean_dvt_interval == near(alone.mean_dvt_interval, 0.01)
        for name, part in alone.mechanisms.items():
            assert found.mechanisms[name].mean_dvt == near(part.mean_dvt, 0.005)
    assert both["m1"].mechanisms["bti"].mean_dvt > 1.2 * both["m0"].mechanisms["bti"].mean_dvt


def test_a_rise_follows_the_phases_and_ends_without_power(tmp_path):
    def shift(rise, working):
        phases = f'[[phase]]\nduration = "10h"\ntemperature = "{working}C"\n'
        phases += '[[phase]]\nduration = "14h"\ntemperature = "25C"\noff = true\n'
        netlist = STRESSED.replace("l=0.1u", f"l=0.1u dtemp={rise}") + ".tran 0.1n 10n\n"
        mission = write(tmp_path, phases, "day.toml")
        return aged(tmp_path, netlist, {"nch": NMOS}, mission=mission).devices["m0"].mean_dvt

    assert shift(50, 60) == near(shift(0, 110), 1e-4)


def test_a_temperature_that_a_subcircuit_drops_is_named(tmp_path):
    wrapper = ".subckt fet d g s b dtemp=0\nM0 d g s b nch w=1u l=1u\n.ends\n"
    netlist = f"{STRESSED}{wrapper}X1 d g 0 0 fet dtemp=30\nX2 d g 0 0 fet dtemp=0\n.op\n"
    warnings = aged(tmp_path, netlist, {"fet": NMOS}).warnings
    assert any(text.endswith("age at the circuit's: x1") for text in warnings)


#: A square law with the parameters that BSIM-CMG has for its geometry and its temperature.
FINFET = """`include "disciplines.vams"
module finfet(d, g, s, e);
inout d, g, s, e; electrical d, g, s, e;
(* type="instance" *) parameter real L = 30n;
(* type="instance" *) parameter real NFIN = 1;
(* type="instance" *) parameter integer NF = 1;
(* type="instance" *) parameter real TFIN = 15n;
(* type="instance" *) parameter real D = 40n;
(* type="instance" *) parameter real DTEMP = 0;
parameter real HFIN = 30n;
parameter integer GEOMOD = 0;
analog I(d, s) <+ 1e-4*NFIN*NF*max(V(g, s) - 0.3, 0)*tanh(V(d, s))
    + 1e-30*(L + TFIN + D + HFIN + GEOMOD + DTEMP);
endmodule
"""


def finned(folder, model, line):
    (folder / "fin.osdi").write_bytes(compile_veriloga(FINFET)[0])
    netlist = f"fins\n.subckt fet d g s b\n.model core finfet {model}\nN1 d g s b core {line}\n"
    netlist += ".ends\nVg g 0 1.2\nVd d 0 0.05\nX1[0] d g 0 0 fet\nX2 d g 0 0 fet\n"
    return aged(folder, netlist + ".control\npre_osdi fin.osdi\nop\n.endc\n", {"fet": NMOS}).devices


@pytest.mark.parametrize(
    ("model", "line", "w", "l"),
    [
        ("", "", 60, 30),
        ("geomod=1 hfin=32n tfin=6.5n", "l=21n nfin=3 nf=2 m=2", 12 * 70.5, 21),
        ("geomod=2 hfin=32n tfin=6.5n", "nfin=2 tfin=10n", 2 * 84, 30),
        ("geomod=3", "d=10n", 31.416, 30),
    ],
)
def test_the_width_of_fins_is_that_of_the_gate_around_them(tmp_path, model, line, w, l):
    for device in finned(tmp_path, model, line).values():
        assert (device.w, device.l) == near((w * 1e-9, l * 1e-9), 1e-4)


def test_fins_of_an_unknown_shape_are_named(tmp_path):
    with pytest.raises(trapcard.TrapcardError, match="is unknown, with geomod = 5"):
        finned(tmp_path, "geomod=5", "nfin=2")


def test_the_rises_of_a_compiled_model_add_up(tmp_path):
    assert finned(tmp_path, "", "dtemp=10 dt=20")["x2"].temperature == near(330.15, 1e-9)
