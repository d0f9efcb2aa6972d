"""`age` on benches that only plot."""

import json

import pytest

import trapcard

from support.circuits import NMOS, PDK, QUICK, write
from support.tools import near

STAGE = f"""a gain stage
{PDK}
Vdd vdd 0 1.2
Vin in 0 dc 0.9 ac 1 sin(0.9 0.05 1meg)
R1 vdd out 10k
C1 out 0 1p
M1 out in 0 0 nch w=0.2u l=0.1u
"""
TRANSIENT = "tran 20n 1u"


def aged(folder, netlist, **options):
    return trapcard.age(write(folder, netlist), {"nch": NMOS}, "10y", **QUICK | options)


def scripted(*commands):
    return STAGE + "\n".join([".control", *commands, ".endc", ""])


@pytest.mark.parametrize(
    ("bench", "others"),
    [
        (scripted(TRANSIENT, "plot v(in) v(out) xlimit 0 1u title 'in and out'"), set()),
        (scripted(TRANSIENT, "set appendwrite", "wrdata kept.txt v(out)", "quit"), set()),
        (scripted("save out", TRANSIENT, "set filetype=ascii", "write kept.txt"), set()),
        (scripted(TRANSIENT, "quit"), {"i(vdd)", "i(vin)"}),
        (STAGE + f".{TRANSIENT}\n.print tran v(out)\n", {"i(vdd)", "i(vin)"}),
    ],
    ids=["plot", "wrdata", "write", "nothing", "statements"],
)
def test_what_a_bench_shows_is_compared(tmp_path, bench, others):
    kept = write(tmp_path, "mine", "kept.txt")
    result = aged(tmp_path, bench)
    assert {own.name for own in result.waveforms[1:]} == others
    first = result.waveforms[0]
    measure = f"tran there find v(out) at={first.at}"
    there = aged(tmp_path, scripted(TRANSIENT), measures=measure).measures["there"]
    assert (first.name, first.change) == ("v(out)", near(there.nominal - there.fresh, 0.01))
    assert kept.read_text() == "mine"


def test_every_kind_of_analysis_reaches_the_report(tmp_path):
    commands = [
        "op",
        "write a.raw v(out)",
        "dc Vin 0 1.2 0.1 Vdd 1 1.2 0.1",
        "plot -i(vdd) vs v(in)",
    ]
    commands += ["ac dec 5 1k 1g", "plot db(v(out)) v(out) xlog", "plot v(absent)"]
    result = aged(tmp_path, scripted(*commands), output=tmp_path / "out")
    found = {(own.analysis.split()[0], own.unit): own for own in result.waveforms[::-1]}
    bias, gain, decibels = found["Operating", "V"], found["AC", "V"], found["AC", "dB"]
    exact = aged(tmp_path, scripted("op", "print v(out)")).measures["v(out)"]
    assert (bias.change, bias.at) == (near(exact.nominal - exact.fresh, 1e-3), None)
    assert 10 ** (decibels.fresh_range[1] / 20) == near(gain.fresh_range[1], 1e-9)
    assert found["DC", "A"].change < 0
    assert "Waveforms, fresh and aged" in (tmp_path / "out/report.html").read_text()
    assert len(json.loads((tmp_path / "out/aging.json").read_text())["waveforms"]) == len(
        result.waveforms
    )


def test_waveforms_show_that_the_gate_sources_change_a_circuit(tmp_path):
    """A conductance goes to every node, and so to the one that a source adds."""
    bench = scripted(TRANSIENT, "plot v(out)").replace("Vin in", "Rin x in 1meg\nVin x")
    bench += ".option rshunt=5meg\n"
    with pytest.raises(trapcard.TrapcardError, match=r"v\(out\) is \S+ V rms as the netlist is"):
        aged(tmp_path, bench, shift_by="source")
    assert 0 < aged(tmp_path, bench).waveforms[0].change < 0.01
