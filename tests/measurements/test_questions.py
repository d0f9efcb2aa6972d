"""What a header may state, what is asked if two readings remain, and that each remedy works."""

import csv
import json
import re
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import trapcard
from trapcard.cli import app
from trapcard.measurements.spectra import read_spectra
from trapcard.measurements.sweeps import read_sweep
from trapcard.measurements.traces import read_traces

from support.finfet import PAPER
from support.layouts import CURRENTS, SID, TRACE, VG, F, T, text_of
from support.tools import near, write_study

ID, SWEEP = CURRENTS[0], text_of("vg,id", (VG, CURRENTS[0]))


def written(folder, text, name="a.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def run(*arguments):
    """The JSON that a command prints, or else its message."""
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    if isinstance(done.exception, trapcard.TrapcardError):
        return str(done.exception)
    return done.output if done.exit_code else json.loads(done.stdout)


@pytest.mark.parametrize(
    ("line", "stated"),
    [
        ("# Pulse width: 0.0005\n# Wave length: 455 nm\nRecord Length,1e-6", {}),
        ("Stress Vd = 2 V, anneal T = 400 C, Vd: 0 to 1 V", {}),
        ("Channel width,10,um\nGate Length (nm): 130", {"w": 1e-5, "l": 1.3e-7}),
        ("nmos W/L = 10/0.5 um", {"w": 1e-5, "l": 5e-7}),
        (
            "die 3 W=1um L=1um chuck temperature = 27 C",
            {"w": 1e-6, "l": 1e-6, "temperature": 300.15},
        ),
        ("W = 10\nT = 5 s", {}),
    ],
)
def test_a_key_counts_only_where_it_means_the_device(tmp_path, line, stated):
    sweep = read_sweep(written(tmp_path, f"{line}\n{SWEEP}"))
    assert (sweep.stated, np.isnan(sweep.curves[0].held)) == (near(stated, 1e-9), True)


@pytest.mark.parametrize(
    ("text", "hints", "note"),
    [
        (
            f"L = 1 um\nL = 2 um\n{SWEEP}",
            {},
            "states l as both 1e-06 and 2e-06, so neither is used",
        ),
        (f"W = 2 um\n{SWEEP}", {}, "states w = 2e-06, which is used, but its name says 1e-05"),
        (f"Vd = 0.1 V\n{SWEEP}", {"vd": 0.05}, "states vd = 0.1, and the given 0.05 is used"),
        (text_of("Vd = 1 V\nvg,vd,id", (VG, 0.05, ID)), {}, "its column holds other voltages"),
        (text_of("vg,id,other", (VG, ID, 2 * ID)), {}, "column 'other' is not used"),
        (SWEEP, {"w": 1e-9}, "is too much for a gate 1 nm wide"),
    ],
)
def test_disagreements_and_unused_columns_are_named(tmp_path, text, hints, note):
    sweep = read_sweep(written(tmp_path, text, "W10um.csv"), trapcard.Hints(**hints))
    assert any(note in own for own in sweep.notes)


def test_sizes_come_from_the_name_if_not_from_the_file(tmp_path):
    found = trapcard.inspect_file(
        written(tmp_path, f"# Pulse width: 1e-4\n{SWEEP}", "W10um_L1um.csv")
    )
    assert found.stated == {"w": 1e-5, "l": 1e-6}


def test_ic_cap_writes_a_prefix_and_no_unit(tmp_path):
    text = 'BEGIN_HEADER\n ICCAP_VALUES\n MAIN.W "1.000m"\nEND_HEADER\nBEGIN_DB\n#'
    assert read_sweep(written(tmp_path, text + SWEEP.replace(",", " ") + "END_DB")).stated == {
        "w": 1e-3
    }


@pytest.mark.parametrize(
    ("header", "values", "kind"),
    [
        ("Frequency,ASD", np.sqrt(SID), "psd"),
        ("#Unit: Arms/rtHz", np.sqrt(SID), "sid"),
        ("f,sqrt(Sid)", np.sqrt(SID), "sid"),
        ("f,Svg (A^2/Hz)", SID, "sid"),
        ("f,Sid (V^2/Hz)", SID, "psd"),
        ("Vd,0.05\nFrequency,Magnitude", SID, "psd"),
    ],
)
def test_spectra_that_can_be_read_in_only_one_way(tmp_path, header, values, kind):
    (spectrum,) = read_spectra(written(tmp_path, text_of(header, (F, values))))
    assert (spectrum.kind, spectrum.psd) == (kind, near(SID, 1e-6))


def kf_of(answer):
    return answer[0]["kf"]


def beta_of(answer):
    return answer["devices"][0]["methods"]["max_gm"]["gm_max"]


#: A command, a file that it must ask about, and the same file in a form that needs no question.
QUESTIONS = {
    "amplitude": ("spectrum", ("Frequency,Magnitude", (F, np.sqrt(SID))), ("f,sid", (F, SID))),
    "decibels": ("spectrum", ((F, 10 * np.log10(SID)),), ("f,sid", (F, SID))),
    "microamperes": ("dc", ("vg,id", (VG, 1e6 * ID)), ("vg,id", (VG, ID))),
    "millivolts": ("dc", ("vg,id", (1e3 * VG, ID)), ("vg,id", (VG, ID))),
    "two gates": ("dc", ("Vtg,Vbg,id", (VG, 2 - VG**2, ID)), ("vg,id", (VG, ID))),
    "never off": ("dc", ("V,I", (VG[7:], ID[7:])), ("vg,id", (VG[7:], ID[7:]))),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_first_remedy_of_a_question_works_as_it_is_printed(tmp_path, name):
    command, unclear, clear = QUESTIONS[name]
    value = kf_of if command == "spectrum" else beta_of
    question = run(command, path := written(tmp_path, text_of(*unclear)))
    remedy = re.search(r"--amplitude|--\w+ ('[^']*'|[^\s,;.]+)", question)[0]
    expected = value(run(command, written(tmp_path, text_of(*clear), "clear.csv")))
    assert value(run(command, path, *shlex.split(remedy))) == near(expected, 1e-4)


def test_a_study_is_told_the_remedy_in_its_own_words(tmp_path):
    written(tmp_path, text_of("vg,id", (VG, 1e6 * ID)))
    study = write_study(tmp_path, dc=[{"files": "a.csv", "w": 1e-6, "l": 44e-9, "vd": 0.03}])
    with pytest.raises(trapcard.TrapcardError) as raised:
        trapcard.extract(study)
    study.write_text(study.read_text() + re.search(r"units = \{.*?\}", raised.value.remedy)[0])
    assert trapcard.extract(study).devices[0].vt.value < 0.5


def test_every_command_that_reads_files_has_a_sections_options():
    for command in ("dc", "inspect", "spectrum", "origin", "traces"):
        text = CliRunner().invoke(app, [command, "--help"]).output
        for option in ("columns", "units", "sheet", "direction", "w", "l", "vg", "vd", "vb", "vs"):
            assert f"--{option} " in text


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", [1, -1])
def test_a_dual_sweep_gives_each_way_and_a_mean_that_covers_both(tmp_path, sign, order):
    vg = np.linspace(0, 1.1, 45)
    ways = [(vg, PAPER.current(vg, 44e-9)), (vg[::-1], PAPER.current(vg[::-1] - 0.06, 44e-9))]
    parts = [(sign * x, sign * 0.03, sign * y) for x, y in ways[::order]]
    path = written(tmp_path, text_of("vg,vd,id", *parts))
    (device,) = run("dc", path)["devices"]
    up, down = (device["directions"][way]["max_gm"]["vt"] for way in ("up", "down"))
    assert (down - up, device["hysteresis"]) == near((0.06, 0.06), 0.02)
    assert device["methods"]["max_gm"]["vt_stderr"] == near(0.03, 0.1)
    assert run("dc", path, "--direction", "down")["devices"][0]["methods"]["max_gm"]["vt"] == down

    def vt(**keys):
        section = {"files": "a.csv", "w": 232e-9, "l": 44e-9, **keys}
        study = write_study(tmp_path, polarity="n" if sign > 0 else "p", dc=[section])
        return trapcard.extract(study).devices[0].vt

    mean, one_way = vt(), vt(direction="up")
    assert 10 * one_way.stderr < abs(mean.value - one_way.value) < 1.96 * mean.stderr


def test_a_clocks_times_keep_their_digits(tmp_path):
    t = 1.7e9 + 0.01 * np.arange(600)
    steps = 5e-6 + 5e-8 * (np.arange(600) // 60 % 2) + np.resize(TRACE[:7] - 5e-6, 600)
    path = written(tmp_path, text_of("Time (s),Id (A)", ([f"{own:.2f}" for own in t], steps)))
    trapcard.analyse_traces([path], tmp_path / "d.csv", jobs=1)
    (row,) = csv.DictReader((tmp_path / "d.traces.csv").read_text().splitlines())
    assert float(row["end"]) - float(row["start"]) == pytest.approx(5.99, abs=1e-5)


def test_signals_in_volts_are_devices_and_a_gain_converts_them(tmp_path):
    path = written(tmp_path, text_of("Time (s),Volt,Volt", (T, 1e5 * TRACE, 1e5 * TRACE[::-1])))
    assert "is in volts" in read_traces(path)[0].notes[0]
    first, second = read_traces(path, trapcard.Hints(gain=1e5))
    assert (first.id, second.id) == (near(TRACE, 1e-9), near(TRACE[::-1], 1e-9))


def test_inspect_says_why(tmp_path):
    text = text_of("Index,Vg(V),-Id(A),Id(A),T (K)", (np.arange(21), VG, -ID, ID, 77))
    found = trapcard.inspect_file(written(tmp_path, text))
    assert [(own["quantity"], own["reason"]) for own in found.columns] == [
        ("sample", "it counts the rows"),
        ("vg", "its name"),
        (None, "it repeats 'Id(A)', but for its sign or unit"),
        ("id", "its name"),
        (None, "its unit, K, outranks its name"),
    ]
    assert found.stated == {"temperature": 77}
