"""`age` on netlists with the names, the scripts and the randomness that designers' benches have."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trapcard
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice

from support.cards import rich_card, veriloga_model
from support.circuits import CARDS, NMOS, PDK, QUICK, SINGLE, hot_cards, ngspice_alone, write
from support.tools import near

INVERTER = f"""an inverter
{PDK}
.param wp=0.6u vdd=1.2
.subckt inv a y vdd
Mp y a vdd vdd pch w={{wp}} l=0.1u
Mn y a 0 0 nch w=0.3u l=0.1u
.ends
Vdd vdd 0 {{vdd}}
Vin in 0 pulse(0 {{vdd}} 0.1n 20p 20p 0.48n 1n)
X1 in out vdd inv
C1 out 0 5f
"""
TRANSIENT = "tran 2p 1n\nmeas tran rise trig v(in) val=0.6 fall=1 targ v(out) val=0.6 rise=1\n"


def scripted(commands, circuit=INVERTER):
    return f"{circuit}.control\n{commands}\n.endc\n"


def aged(folder, netlist, cards=CARDS, **options):
    return trapcard.age(write(folder, netlist), cards, "10y", **QUICK | options)


@pytest.mark.parametrize("name", ["X1[0]", "X1<3>", "X_Cell[2][10]"])
def test_a_bit_of_a_bus_ages_as_any_instance(tmp_path, name):
    plain = aged(tmp_path, scripted(TRANSIENT), hot_cards())
    odd = aged(
        tmp_path,
        scripted(TRANSIENT).replace("X1 ", f"{name} "),
        hot_cards(),
        output=tmp_path / "out",
    )
    assert odd.devices[f"{name.lower()}.mp"] == plain.devices["x1.mp"]
    assert odd.measures == plain.measures
    assert ngspice_alone(tmp_path / "out/aged.cir")["rise"] == near(
        plain.measures["rise"].nominal, 1e-4
    )


def test_pspices_net_names_are_no_remarks_in_its_mode(tmp_path):
    plain = aged(tmp_path, SINGLE, {"nch": NMOS})
    write(tmp_path, "set ngbehavior=psa\n", ".spiceinit")
    odd = aged(
        tmp_path,
        SINGLE.replace("Vg g", "Vg $N_0001").replace("d g 0", "d $N_0001 0"),
        {"nch": NMOS},
    )
    assert odd.measures["current"].nominal == near(plain.measures["current"].nominal, 1e-6)


def test_compiled_models_get_the_ngspice_that_can_load_them(tmp_path):
    model = veriloga_model(rich_card())
    (tmp_path / "fet.osdi").write_bytes(model.osdi)
    circuit = "t\n.model core nch\nVg g 0 1.2\nVd d 0 0.05\nN1 d g 0 0 core w=1u l=0.2u\n"
    result = aged(tmp_path, scripted("pre_osdi fet.osdi\nop\nprint i(vd)", circuit), {"core": NMOS})
    current = result.measures["i(vd)"]
    assert result.simulator == find_osdi_ngspice().name
    assert 0.9 < current.nominal / current.fresh < 0.999


@pytest.mark.parametrize(
    "change",
    [
        "alterparam wp=0.15u\nreset",
        "alter @m.x1.mp[w] = 0.15u",
        "op\nif v(out) > 1\nalter m.x1.mp w = 0.05u\nalter m.x1.mp m = 3\nend",
    ],
    ids=["alterparam", "alter", "after a result"],
)
def test_sizes_are_those_that_the_script_simulates(tmp_path, change):
    device = aged(tmp_path, scripted(f"{change}\n{TRANSIENT}")).devices["x1.mp"]
    written = aged(tmp_path, scripted(TRANSIENT).replace("wp=0.6u", "wp=0.15u")).devices["x1.mp"]
    assert (device.w, device.sigma_dvt) == near((0.15e-6, written.sigma_dvt), 0.01)


#: For each loop: its command, and its mildest and harshest value.
LOOPS = {
    "temperature": ("option temp=$x", -40, 125),
    "supply": ("alterparam vdd=$x\nreset", 1.0, 1.4),
}


@pytest.mark.parametrize("analysis", [TRANSIENT, "op\nprint v(out)\n"], ids=["tran", "op"])
@pytest.mark.parametrize("loop", LOOPS)
def test_the_order_of_a_loop_does_not_set_the_stress(tmp_path, loop, analysis):
    command, mild, harsh = LOOPS[loop]

    def over(*values, **options):
        script = f"foreach x {' '.join(map(str, values))}\n{command}\n{analysis}end"
        return aged(tmp_path, scripted(script), **options)

    rising, falling = over(mild, harsh), over(harsh, mild)
    assert rising.devices == falling.devices == over(harsh).devices
    assert " 2 of 2 of circuit.cir" in rising.stress[0]
    assert any("number 1, the harshest" in text for text in falling.warnings)
    chosen = over(harsh, mild, stress_from=2)
    assert chosen.devices == over(mild).devices != rising.devices
    assert not any("harshest" in text for text in chosen.warnings)


@pytest.mark.parametrize(
    ("commands", "options", "message"),
    [
        (TRANSIENT * 2, {"stress_from": 3}, "has no transient number 3: it runs 2"),
        (TRANSIENT, {"stress_from": 0}, "analyses count from 1"),
        ("circbyline R9 out 0 1k\n" + TRANSIENT, {}, "`circbyline` cannot be followed"),
    ],
)
def test_what_cannot_be_followed_is_named(tmp_path, commands, options, message):
    with pytest.raises(trapcard.TrapcardError, match=message):
        aged(tmp_path, scripted(commands), **options)


MIRROR = f"""a mirror with mismatch
{PDK}
.subckt fet d g s b
.param dv={{agauss(0, 0.005, 1)}}
M1 d g s b nch w=1u l=1u delvto={{dv}}
.ends
Iref 0 g 100u
Vout o 0 1.2
X1 g g 0 0 fet
X2 o g 0 0 fet
"""


def test_a_scripts_own_monte_carlo_loop_keeps_its_randomness(tmp_path):
    loop = "let k = 0\nlet drawn = vector(150)\nwhile k < 150\nreset\nop\nlet drawn[k] = i(Vout)\n"
    netlist = scripted(
        loop + "let k = k + 1\nend\nlet spread = stddev(drawn)\nprint spread", MIRROR
    )
    first, second = (aged(tmp_path, netlist, {"fet": NMOS}) for _ in range(2))
    assert first.measures == second.measures
    plain = ngspice_alone(write(tmp_path, netlist.replace(".control", ".control\nsetseed 9")))
    assert first.measures["spread"].fresh == near(plain["spread"], 0.3)
    assert "operating point 1 of 50 or more" in first.stress[0]
    assert not any("changes the circuit" in text for text in first.warnings)


def test_a_chip_is_judged_against_its_own_fresh_value(tmp_path):
    netlist = scripted("op\nlet iout = -i(Vout)\nprint iout", MIRROR.replace("0.005", "0.02"))
    options = {"samples": 40, "rank": 2, "limits": {"iout": ("-1%", "+1%")}}
    exact = aged(tmp_path, netlist.replace("0.02, 1", "0, 1"), {"fet": NMOS}, **options)
    result = aged(tmp_path, netlist, {"fet": NMOS}, output=tmp_path / "out", **options)
    plain, found = exact.measures["iout"], result.measures["iout"]
    assert plain.process_sigma == 0
    assert found.process_sigma > 0.03 * found.fresh
    assert found.aging_sigma == near(plain.sigma, 0.1)
    assert found.yield_ == result.ages[0].yield_ == pytest.approx(plain.yield_, abs=0.05)
    assert found.yield_ > 0.9
    assert found.mean - found.fresh == near(found.mean_change, 1e-6)
    assert abs(found.nominal / found.fresh - 1) < 0.002
    changes = [{e.device: e.change for e in own.ranking["iout"]} for own in (result, exact)]
    assert changes[0] == near(changes[1], 0.25)
    assert "Process and aging apart" in (tmp_path / "out/report.html").read_text()
    assert "failure,fresh iout" in (tmp_path / "out/samples.csv").read_text()


def test_a_fixed_limit_counts_the_spread_of_the_process_too(tmp_path):
    netlist = scripted("op\nlet iout = -i(Vout)\nprint iout", MIRROR.replace("0.005", "0.02"))
    middle = (
        aged(tmp_path, netlist.replace("0.02, 1", "0, 1"), {"fet": NMOS}).measures["iout"].fresh
    )
    result = aged(tmp_path, netlist, {"fet": NMOS}, samples=40, limits={"iout": (middle, "+20%")})
    assert 0.25 < result.measures["iout"].yield_ < 0.75


@pytest.mark.parametrize(
    "bench",
    [scripted("tran 2p 1n\nplot v(out)"), INVERTER + ".tran 2p 1n\n"],
    ids=["script", "statement"],
)
def test_a_bench_that_only_plots_takes_a_measure_from_outside(tmp_path, bench):
    added = [TRANSIENT.splitlines()[1], "TRAN peak max v(out)"]
    result = aged(tmp_path, bench, measures=added)
    assert result.measures.keys() == {"rise", "peak"}
    own = aged(tmp_path, scripted(TRANSIENT)).measures["rise"]
    assert result.measures["rise"].nominal == near(own.nominal, 1e-4)
    assert any("--measure adds one" in text for text in aged(tmp_path, bench).warnings)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("peak", "is not ANALYSIS NAME WHAT"),
        ("tran peak max v(out) > kept.txt", "is not ANALYSIS NAME WHAT"),
        ("ac gain max vdb(out)", "runs no ac analysis"),
    ],
)
def test_a_measure_that_cannot_be_added_is_refused(tmp_path, measure, message):
    with pytest.raises(trapcard.TrapcardError, match=message):
        aged(tmp_path, scripted(TRANSIENT), measures=measure)


@settings(max_examples=6)
@given(
    st.sampled_from(["X1", "X1[0]", "X1<2>"]),
    st.sampled_from(["", "alterparam wp=1u\nreset\n", "alter C1 9f\n", "option temp=100\nop\n"]),
    st.sampled_from(["{}", "foreach t 0 85\noption temp=$t\n{}end", "repeat 2\nreset\n{}end"]),
    st.booleans(),
)
def test_zero_age_changes_no_measure(tmp_path_factory, name, before, loop, hot):
    folder = tmp_path_factory.mktemp("bench")
    netlist = scripted(before + loop.format(TRANSIENT), INVERTER.replace("X1 ", f"{name} "))
    options = QUICK | {"samples": 1}
    result = trapcard.age(write(folder, netlist), hot_cards() if hot else CARDS, 0, **options)
    *_, last = result.measures.values()
    assert last.fresh == near(ngspice_alone(folder / "circuit.cir")["rise"], 1e-5)
    for measure in result.measures.values():
        assert (measure.nominal, measure.mean) == near((measure.fresh,) * 2, 1e-4)


@pytest.mark.parametrize(
    ("probe", "vector"),
    [
        ("alli", "x1:a#branch"),
        ("alli\n.probe p(m2)", "m2:g#branch"),
        ("i(m2,2)", "m2:g#branch"),
        ("p(x3)", "x3:power"),
    ],
)
def test_the_ammeters_that_probe_adds_change_no_stress(tmp_path, probe, vector):
    circuit = INVERTER + ".subckt fet d g s b\nM0 d g s b pfet w=1u l=0.1u\n.ends\n"
    circuit += PDK[PDK.index(".model pch") :].replace("pch", "pfet")
    circuit += "\nM2 y out 0 0 nch w=0.3u l=0.1u\nX3 y out vdd vdd fet\n"
    cards = hot_cards() | {"fet": hot_cards()["pch"]}
    plain = aged(tmp_path, scripted(TRANSIENT, circuit), cards)
    commands = f"{TRANSIENT}meas tran probed rms {vector}"
    result = aged(tmp_path, scripted(commands, f"{circuit}.probe {probe}\n"), cards)
    for name, device in plain.devices.items():
        assert result.devices[name].mean_dvt == near(device.mean_dvt, 0.01)
    probed = result.measures["probed"]
    assert probed.fresh == near(ngspice_alone(tmp_path / "circuit.cir")["probed"], 1e-5)
    assert 1e-4 < abs(probed.nominal / probed.fresh - 1) < 0.3


def test_a_script_that_sets_the_mobility_itself_keeps_the_loss_of_gain(tmp_path):
    circuit, cards = SINGLE.split(".dc")[0].replace("Vd d 0 0.05", "Vd d 0 1.6"), hot_cards()
    currents = [
        aged(tmp_path, scripted(f"{own}op\nprint i(vd)", circuit), {"nch": cards["nch"]})
        for own in ("", "alter m1 mulu0 = 1\n")
    ]
    loss, (plain, altered) = currents[0].devices["m1"].mean_dbeta, (c.measures for c in currents)
    assert loss > 0.05
    assert abs(altered["i(vd)"].nominal) <= abs(plain["i(vd)"].nominal)


@pytest.mark.parametrize("command", ["source", "circbyline"])
def test_a_script_may_load_its_circuit_itself(tmp_path, command):
    write(tmp_path, PDK, "pdk.lib")
    circuit = INVERTER.replace(PDK, ".include pdk.lib") + ".end\n"
    write(tmp_path, circuit, "cells/inverter.cir")
    write(tmp_path, PDK, "cells/pdk.lib")
    loading = {
        "source": "source cells/inverter.cir\n",
        "circbyline": "".join(f"circbyline {line}\n" for line in circuit.splitlines()),
    }
    launcher = scripted(f"set edge=0.6\n{loading[command]}{TRANSIENT}", "a launcher\n")
    launcher = launcher.replace("val=0.6", "val=$edge")
    rise = aged(tmp_path, launcher, output=tmp_path / "out").measures["rise"]
    assert rise == aged(tmp_path, scripted(TRANSIENT)).measures["rise"]
    assert ngspice_alone(tmp_path / "out/aged.cir")["rise"] == near(rise.nominal, 1e-4)
    with pytest.raises(trapcard.TrapcardError, match="cannot be followed in a loop"):
        aged(tmp_path, scripted(f"repeat 2\n{loading[command]}{TRANSIENT}end", "a launcher\n"))
