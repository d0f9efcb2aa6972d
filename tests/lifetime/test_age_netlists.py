"""Netlists as designers write them."""

import hashlib
import json
import re

import numpy as np
import pytest

import trapcard
from trapcard.modelcards.render import render_spice

from support.circuits import (
    CARDS,
    EXAMPLES,
    NMOS,
    PDK,
    PMOS,
    QUICK,
    SINGLE,
    ngspice_alone,
    whole_card,
    write,
)
from support.tools import cli, near

_BINS = "".join(
    PDK[PDK.index(".model nch") : PDK.index(".model pch")].replace("nch", f"Fet__model.{k}")
    + f"+ lmin={low} lmax={high} wmin=0 wmax=1\n"
    for k, (low, high) in enumerate([(1e-8, 2e-7), (2e-7, 1)])
)
#: In the styles of sky130 and of IHP.
LIBRARY = f""".option scale=1u
.subckt Fet d g s b
+
.param l = 1 w = 1 nf = 1
mfet d g s b fet__model l = {{l}} w = {{w}} nf = {{nf}}
{_BINS}.ends
.subckt Turned gate source drain bulk w=1 l=1 ng=1
.if (ng > 1)
Mmany drain gate source bulk nch w='w/ng' l=l m=ng
.else
Mone drain gate source bulk nch w=w l=l
.endif
.ends Turned
.subckt never_used a b
Xbroken a b missing
.ends
{PDK}"""
NESTED = """.include is a title, not a statement
.LIB 'pdk/all.lib' TT  ; the corner
.Param Wide = 2 $ microns
.SUBCKT Stage In Out Supply PARAMS: k=1
R1 Supply Out 20k
XM1 Out In 0 0
* between the lines
+ FET w={k*Wide}
+ l=0.15 nf=2
.ENDS
.subckt pair a b x y supply
Xlow a x supply stage
Xhigh b y supply STAGE k=3
.ends
Vdd vdd 0 1.2
Va a 0 0.6
Vb b 0 1.2
XA a b x y vdd Pair
Xt b 0 z 0 turned w=4 l=0.3 ng=4
Xm z b 0 0 fet w=1 l=0.5 m=3
Mp (z 0 vdd vdd) pch
+ W=1 L=1 M=2
.dc Va 0.5 0.7 0.05
.MEAS DC Vx FIND v(x) AT=0.6
.meas dc twice param='2*vx*wide'
.END
"""


def digest(folder):
    return {p: hashlib.sha256(p.read_bytes()).digest() for p in folder.rglob("*") if p.is_file()}


def test_a_nested_netlist_with_a_pdk(tmp_path):
    own = tmp_path / "my files"
    write(own, LIBRARY, "pdk/devices/fets.spice")
    write(own, '.lib tt\n.include "devices/fets.spice"\n.endl\n.lib ss\nbad\n.endl', "pdk/all.lib")
    path, before = write(own, NESTED), digest(own)
    cards = {"FET": NMOS, "turned": NMOS, "pch": PMOS}
    result = trapcard.age(path, cards, "10y", tmp_path / "out", samples=4, jobs=1)
    assert digest(own) == before
    sizes = {name: [1e6 * device.w, 1e6 * device.l] for name, device in result.devices.items()}
    wanted = {"xa.xlow.xm1": [2, 0.15], "xa.xhigh.xm1": [6, 0.15], "xt": [4, 0.3]}
    assert sizes == {k: near(v, 1e-6) for k, v in (wanted | {"xm": [3, 0.5], "mp": [2, 1]}).items()}
    stress = [device.stress_vg for device in result.devices.values()]
    assert stress == near([0.6, 1.2, 1.2, 1.2, 1.2], 1e-6)
    assert result.measures["twice"].nominal == near(4 * result.measures["vx"].nominal, 1e-5)
    assert result.ranking["vx"][0].device == "xa.xlow.xm1"
    assert not any("no card" in warning for warning in result.warnings)
    aged = ngspice_alone(tmp_path / "out" / "aged.cir")
    assert aged["vx"] == near(result.measures["vx"].nominal, 1e-5)
    assert aged["vx"] != near(result.measures["vx"].fresh, 1e-3)


def test_a_shift_moves_the_transfer_curve_as_it_was_measured(tmp_path):
    result = trapcard.age(write(tmp_path, SINGLE), {"nch": NMOS}, "10y", **QUICK)
    current = result.measures["current"]
    assert current.fresh == near(ngspice_alone(tmp_path / "circuit.cir")["current"], 1e-6)
    lowered = SINGLE.replace("vg=1.2", f"vg={1.2 - result.devices['m1'].mean_dvt}")
    change = ngspice_alone(write(tmp_path, lowered))["current"] - current.fresh
    assert current.nominal - current.fresh == near(change, 1e-3)


def test_our_own_subcircuit_is_a_device_too(tmp_path):
    card = whole_card("p")
    write(tmp_path, render_spice(card), "model.lib")
    text = "ours\n.include model.lib\nVg g 0 -1\nVd d 0 -0.1\nX1 d g 0 0 pch w=2u m=3 DVT\n"
    text += ".control\nop\nprint i(Vd)\n.endc\n"
    result = trapcard.age(write(tmp_path, text.replace("DVT", "")), {"pch": card}, "1y", **QUICK)
    device = result.devices["x1"]
    assert (device.w, device.l) == near((6e-6, 1e-7), 1e-9)
    told = ngspice_alone(write(tmp_path, text.replace("DVT", f"dvt={device.mean_dvt}")))
    assert result.measures["i(vd)"].nominal == near(told["i(vd)"], 1e-4)


def test_a_control_block_gives_its_measures_and_writes_nothing(tmp_path):
    kept = write(tmp_path, "mine", "kept.txt")
    control = f""".control
foreach level 1.0 1.4
  alterparam vg = $level
  reset
  tran 0.1n 1n
  meas tran drawn avg i(Vd)
  print drawn
end
let double = 2*drawn
print double > {kept}
wrdata {kept} v(g)
shell touch {tmp_path}/touched
plot v(g)
quit
.endc
"""
    path = write(tmp_path, SINGLE.split(".dc")[0] + control)
    result = trapcard.age(path, {"nch": NMOS}, "10y", **QUICK)
    assert list(result.measures) == ["drawn", "drawn#2", "double"]
    assert all(abs(m.nominal) < 0.999 * abs(m.fresh) for m in result.measures.values())
    assert result.devices["m1"].stress_vg == near(1.4, 1e-6)
    assert (kept.read_text(), set(tmp_path.iterdir())) == ("mine", {path, kept})


@pytest.mark.parametrize(
    "control",
    [
        "run",
        "if $?batchmode\nelse\nrun\nend",
        "set width=100",
        "stop when time > 0.5n\nrun\ndelete all\nresume",
    ],
)
def test_dot_analyses_run_whatever_the_control_block_does(tmp_path, control):
    text = SINGLE.split(".dc")[0] + ".tran 0.1n 1n\n.meas tran drawn avg i(Vd)\n"
    path = write(tmp_path, f"{text}.control\n{control}\n.endc\n")
    result = trapcard.age(path, {"nch": NMOS}, "10y", **QUICK)
    assert "to 1 ns of the transient" in result.stress[0]
    assert abs(result.measures["drawn"].nominal) < 0.999 * abs(result.measures["drawn"].fresh)


def test_the_start_up_file_and_its_search_path_are_honoured(tmp_path, monkeypatch):
    monkeypatch.setenv("MY_PDK", str(tmp_path / "pdk"))
    write(tmp_path, PDK, "pdk/models/fets.lib")
    write(tmp_path, "setcs sourcepath = ( $sourcepath $MY_PDK/models )\nset mine=7\n", ".spiceinit")
    text = SINGLE.replace(PDK, ".include fets.lib") + ".control\nrun\necho said = $mine\n.endc\n"
    result = trapcard.age(write(tmp_path, text), {"nch": NMOS}, "1y", tmp_path / "out", **QUICK)
    assert result.measures["said"].nominal == 7
    assert "set mine=7" in (tmp_path / "out" / ".spiceinit").read_text()


def test_initial_conditions_reach_the_gates(tmp_path):
    text = f"""a stored charge
{PDK}
M1 0 g 0 0 nch w=10u l=1u
C1 g 0 1f
.ic v(g)=1
.tran 10p 1n uic
.meas tran held find v(g) at=0.9n
"""
    held = trapcard.age(write(tmp_path, text), {"nch": NMOS}, "1s", **QUICK).measures["held"]
    assert held.nominal == near(held.fresh, 0.02)


def test_failed_samples_are_counted_and_shown(tmp_path):
    path, options = write(tmp_path, SINGLE), {"samples": 20, "jobs": 1}
    values = trapcard.age(path, {"nch": NMOS}, "10y", **options).ages[0].values[:, 0]
    edge = np.sort(values)[14:16].mean()  # five samples draw less current than this
    text = SINGLE.replace("0.04 0.06 0.01", "0 0.05 0.01") + f".meas dc at when i(Vd)={edge}\n"
    limits = {"at": (0, 1), "current": ("-50%", "+50%")}
    result = trapcard.age(
        write(tmp_path, text), {"nch": NMOS}, "10y", tmp_path, limits=limits, **options
    )
    at, failures = result.measures["at"], result.ages[0].failures
    assert (at.samples, at.failed, at.yield_, result.ages[0].yield_) == (15, 5, 0.75, 0.75)
    assert (result.measures["current"].failed, result.measures["current"].yield_) == (0, 1)
    assert [failure.sample - 1 for failure in failures] == np.flatnonzero(values > edge).tolist()
    assert "5 of 20 samples failed (no value for at)" in result.warnings[0]
    assert (tmp_path / "samples.csv").read_text().count("no value for at") == 5


def test_a_transient_that_aborts_gives_no_measure_of_its_first_half(tmp_path):
    """The source has no solution from 0.5 ns on, if the current has fallen."""
    fresh = -ngspice_alone(write(tmp_path, SINGLE))["current"]
    text = (
        SINGLE.split(".dc")[0]
        + f"""Bstuck x 0 V = time > 0.5n && -i(Vd) < {0.9999 * fresh} ? (v(x) > 0.5 ? 0 : 1) : 0
.tran 0.1n 1n
.control
run
meas tran drawn max i(Vd)
.endc
"""
    )
    options = QUICK | {"samples": 3}
    result = trapcard.age(write(tmp_path, text), {"nch": NMOS}, "10y", tmp_path, **options)
    drawn = json.loads((tmp_path / "aging.json").read_text())["measures"]["drawn"]
    assert (drawn["failed"], drawn["mean"], drawn["quantiles"]) == (3, None, {})
    assert re.search("too small", result.ages[0].failures[0].cause)


def test_a_netlists_own_randomness_is_seeded_and_named(tmp_path):
    text = SINGLE.replace("l=0.1u", "l=0.1u delvto={agauss(0, 0.02, 1)}")
    first, second = (
        trapcard.age(write(tmp_path, text), {"nch": NMOS}, 0, **QUICK | {"samples": 5})
        for _ in range(2)
    )
    assert first.measures == second.measures
    assert first.measures["current"].sigma > 0
    assert any("random numbers" in warning for warning in first.warnings)


def test_of_many_transistors_the_samples_point_at_those_that_matter(tmp_path):
    crowd = "".join(f"Mx{k} d2 g 0 0 nch w=0.2u l=0.1u\n" for k in range(40))
    path = write(tmp_path, SINGLE.replace("Vd d", f"{crowd}V2 d2 0 0.05\nVd d"))
    result = trapcard.age(path, {"nch": NMOS}, "10y", **QUICK | {"samples": 40, "rank": 3})
    first, *others = result.ranking["current"]
    assert (first.device, [effect.change for effect in others]) == ("m1", [0, 0])
    assert "only the 3 of 41" in result.warnings[-1]


_CELL = SINGLE + ".subckt cell d g s b\nMa d g s b nch\nMb d s g b nch\n.ends\nXc d g 0 0 cell\n"


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (SINGLE, ["--card", "nchh=NMOS"], "no transistor uses 'nchh'. Did you mean 'nch'?"),
        (SINGLE, ["--card", "nch=PMOS"], "nch is n-type, and its card p-type"),
        (SINGLE, ["--card", "NMOS"], "is not MODEL=CARD"),
        (SINGLE, ["--limit", "curent=0:1"], "Did you mean 'current'?"),
        (SINGLE, ["--limit", "current=5M:"], "the limit '5M' of current is not clear"),
        (SINGLE, ["--time", "soon"], "time: 'soon' is not a number in s"),
        (SINGLE, ["--mission", "typo.toml"], "uses no top-level parameter 'vgg'"),
        (SINGLE, ["--mission", "shares.toml"], "the shares add up to 0.5"),
        (SINGLE, ["-o", "."], "aged.cir: is an input"),
        (_CELL, ["--card", "cell=NMOS"], "cell is not one transistor"),
        (SINGLE + "\n.include gone.lib\n", [], "aged.cir, line 17: gone.lib: no such file"),
        (SINGLE + "X9 d g missing\n", [], "unknown subckt"),
        (SINGLE + "V2 g 0 1\n", [], "the fresh circuit fails"),
        (SINGLE.replace("w=0.2u l=0.1u", "w=2 l=1"), [], "check `.option scale`"),
    ],
    ids=range(14),
)
def test_bad_input_gets_one_message(tmp_path, text, arguments, message):
    write(tmp_path, text, "aged.cir")
    write(tmp_path, "[[phase]]\nparams = { vgg = '900m' }", "typo.toml")
    write(tmp_path, "[[phase]]\nshare = 0.25\n" * 2, "shares.toml")
    arguments = arguments + ["--card", "nch=NMOS"] * ("--card" not in arguments)
    arguments = [
        re.sub("[NP]MOS", lambda m: f"{EXAMPLES / m[0].lower()}.json", a) for a in arguments
    ]
    done = cli("age", "aged.cir", "--time", "1y", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


def test_what_does_not_age_is_named(tmp_path):
    text = SINGLE.replace("vg=1.2", "vg=0") + "Mp d g 0 0 pch w=1u l=1u\n"
    result = trapcard.age(write(tmp_path, text), {"nch": CARDS["nch"]}, "1y", **QUICK)
    assert "these transistors have no card, and do not age: pch" in result.warnings
    assert any("no transistor is under stress" in warning for warning in result.warnings)
