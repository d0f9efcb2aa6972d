"""Instrument formats, what their contents mean, and the studies drafted from them."""

import contextlib
import csv
import io
import re
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trapcard
from trapcard.common.errors import InputError
from trapcard.measurements.file_names import guess
from trapcard.measurements.hints import Hints
from trapcard.measurements.spectra import read_spectra
from trapcard.measurements.sweeps import read_sweep, read_sweeps

from support.finfet import LENGTHS, PAPER, VD, W
from support.tools import DATA, near, needs_data, write_csv, write_study

VG = np.linspace(0, 1, 41)
ID = PAPER.current(VG, 44e-9)
F = np.geomspace(1, 1e4, 41)
EASYEXPERT = (
    "SetupTitle, Id-Vg\nTestParameter, Channel.VName, Vg, Vd\n"
    "TestParameter, Channel.IName, Ig, Id\nTestParameter, Channel.Func, VAR1, VAR2\n"
    "TestParameter, Channel.Mode, V, V\nTestParameter, Measurement.Secondary.Start, 0.05\n"
    "TestParameter, Measurement.Secondary.Step, 0.05\n"
    "TestParameter, Measurement.Secondary.Count, 2\n"
    "Dimension1, 41, 41\nDimension2, 2, 2\nDataName, Vg, Id\n"
) + "".join(f"DataValue, {v}, {k * i}\n" for k in (1, 2) for v, i in zip(VG, ID, strict=True))


def table(path, header, *columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (",".join(f"{value:.7g}" for value in row) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    return path


def real(pattern):
    return min(DATA.glob(pattern))


@needs_data
@pytest.mark.parametrize(
    ("pattern", "polarity", "swept", "held", "top"),
    [
        ("instruments/b1500-tagged/NMOS1 ID VGS*", "n", "vg", [0.5, 1, 1.5, 2], 0.0146192),
        ("instruments/b1500-tagged/PMOS ID VGS*", "p", "vg", [1.7, 1.2, 0.7, 0.2], 0.0077958),
        ("instruments/b1500-tagged/NMOS1 ID VDS*", "n", "vd", np.arange(6) / 10, 1.398e-7),
        ("instruments/b1500-plain/*Id-Vg*", "n", "vg", np.arange(1, 11) / 4, 0.0715198),
        ("instruments/keithley-kite/*.xls", "n", "vd", np.arange(7), 4.35681e-7),
        ("sky130/*nfet*l0p15u*", "n", "vg", [0.1] * 3 + [1.8] * 3, 4.1875e-5),
        ("cryo/chip5/85K/Nmos/1.txt", "n", "vg", np.arange(1, 13) / 10, 6.0345e-5),
        ("cnfet-nbti/device-1/initial_iv.csv", "p", "vg", [0.8], 8.07776e-6),
    ],
)
def test_real_sweeps(pattern, polarity, swept, held, top):
    sweep = read_sweep(real(pattern))
    assert (sweep.polarity, sweep.curves[0].swept) == (polarity, swept)
    assert [curve.held for curve in sweep.curves] == pytest.approx(held, abs=2e-3)
    assert sweep.curves[0].id.max() == near(top, 1e-5)


@needs_data
def test_real_quirks_are_listed():
    raised = read_sweep(real("cryo/chip5/85K/Pmos/1.txt"))
    assert sorted(c.held for c in raised.curves) == pytest.approx(np.arange(1, 13) / 10)
    assert "source is taken to be at 1.2 V" in raised.notes[0]
    assert "compliance at 0.1 A" in read_sweep(real("instruments/b1500-plain/*Id-Vg*")).notes[0]
    dual = read_sweep(real("instruments/keithley-text/*.txt"), Hints(family=[1, 2]))
    assert [curve.held for curve in dual.curves] == [1, 2]
    assert "hysteresis of 1.98 V" in dual.notes[0]
    sheet = read_sweeps(real("instruments/keithley-clarius/*.xls"))[0]
    assert (sheet.part, sheet.curves[0].held) == ("G7b1 Vd5 5th", 5)
    (spectrum,) = read_spectra(real("instruments/hp89410a/B1DLF0.TXT"), Hints(amplitude=True))
    assert spectrum.psd.max() == near(0.01349708**2, 1e-6)


@pytest.mark.slow
@needs_data
def test_cryogenic_thresholds_match_the_published_table():
    rows = list(csv.DictReader((DATA / "cryo/published-vt.csv").read_text().splitlines()))
    assert len(rows) == 48
    for row in rows:
        name, kelvin = row["device"], row["temperature"]
        path = DATA / f"cryo/chip5/{kelvin}K/{name[:4].capitalize()}/{name[4]}.txt"
        found = trapcard.analyse_dc(path, float(kelvin))[0].analysis.max_gm.vt_intercept
        assert found.value == pytest.approx(abs(float(row["vt"])), abs=0.015), path


def test_easyexpert_rebuilds_the_stepped_voltage(tmp_path):
    (tmp_path / "a.csv").write_text(EASYEXPERT)
    low, high = read_sweep(tmp_path / "a.csv").curves
    assert (low.held, high.held) == pytest.approx((0.05, 0.1))
    assert high.id == near(2 * ID, 1e-9)


def test_wide_tables(tmp_path):
    biases = read_sweep(table(tmp_path / "a.csv", "Vg,Vd=0.05,Vd=0.5", VG, ID, 5 * ID))
    assert [curve.held for curve in biases.curves] == [0.05, 0.5]
    assert biases.curves[1].id == near(5 * ID, 1e-6)
    dies = read_sweeps(table(tmp_path / "b.csv", "Vg,die1,die2", VG, ID, 1.1 * ID), Hints(vd=0.05))
    assert [die.part for die in dies] == ["die1", "die2"]
    assert dies[1].curves[0].id == near(1.1 * ID, 1e-6)


@pytest.mark.parametrize("turn", [0, 1])
def test_hysteresis_is_reported(tmp_path, turn):
    back = PAPER.current(VG - 0.02, 44e-9)
    columns = np.r_[VG, VG[::-1][turn:]], np.r_[ID, back[::-1][turn:]]
    sweep = read_sweep(table(tmp_path / "a.csv", "vg,id", *columns), Hints(vd=0.05))
    assert len(sweep.curves) == 1
    assert float(sweep.notes[0].split("of ")[1].split(" mV")[0]) == near(20, 0.03)


def test_compliance_is_left_out_and_a_leaking_gate_refused(tmp_path):
    current = ID / ID.max() * 1.5e-3
    sweep = read_sweep(table(tmp_path / "a.csv", "vg,id", VG, current.clip(max=1e-3)))
    assert sweep.curves[0].id == near(current[current < 1e-3], 1e-6)
    with pytest.raises(InputError, match="gate leaks"):
        read_sweep(table(tmp_path / "b.csv", "vg,id,ig", VG, ID, ID))


@pytest.mark.parametrize(
    ("header", "values", "hints"),
    [
        ("f,Sid (pA/sqrt(Hz))", np.sqrt(1e-18 / F) * 1e12, Hints()),
        ("f,Sid (dBA2/Hz)", 10 * np.log10(1e-18 / F), Hints()),
        ("f,Sv (V2/Hz)", 1e-6 / F, Hints(gain=1e6)),
    ],
)
def test_ways_to_write_a_spectrum(tmp_path, header, values, hints):
    (spectrum,) = read_spectra(table(tmp_path / "a.csv", header, F, values), hints)
    assert (spectrum.kind, spectrum.psd) == ("sid", near(1e-18 / F, 1e-4))


@pytest.mark.parametrize("marks", [",.", ".,"])
@pytest.mark.parametrize("f", [F, np.arange(1, 42) * 100.0])
def test_thousands_are_not_decimals(tmp_path, marks, f):
    text = "f;sid\n" + "".join(f"{x:,.6g};{1e-18 / x:.5e}\n" for x in f)
    (tmp_path / "a.csv").write_text(text.translate(str.maketrans(",.", marks)))
    assert read_spectra(tmp_path / "a.csv", Hints())[0].f == near(f, 1e-5)


@pytest.mark.parametrize("header", ["VG (V),ID (\u039cA)", "Vg (V),Id (uA)\nV,uA\n#DIV/0!,1"])
def test_headers_as_spreadsheets_leave_them(tmp_path, header):
    assert read_sweep(table(tmp_path / "a.csv", header, VG, ID * 1e6)).curves[0].id == near(
        ID, 1e-6
    )


def test_values_in_names():
    found = guess("77K/nfet_w0p42u_L0u13_Vd50mV.csv")
    assert found == near({"w": 0.42e-6, "l": 0.13e-6, "temperature": 77, "vd": 0.05}, 1e-9)
    assert guess("wafer12/lot3_w2.csv") == {}


def test_a_pattern_gives_each_file_its_size(tmp_path):
    for length in (44, 90):
        table(tmp_path / f"len{length}" / "a.csv", "vg,id", VG, ID)
    text = (
        'name = "a"\npolarity = "n"\neot = "2nm"\n[[dc]]\nfiles = "*/a.csv"\nw = "1um"\nvd = 0.05\n'
    )
    (study := tmp_path / "study.toml").write_text(text + 'pattern = "len{l:nm}/"')
    assert [section.l for section in trapcard.load_study(study).dc] == near([44e-9, 90e-9], 1e-9)
    study.write_text(text + 'pattern = "len{temperatur}/"')
    with pytest.raises(InputError, match="temperature"):
        trapcard.load_study(study)


def test_a_drafted_study_runs_and_is_never_overwritten(tmp_path):
    for length in (44, 90):
        current = PAPER.current(VG, length * 1e-9)
        table(tmp_path / f"W1um_L{length}nm_Vd30mV_300K.csv", "vg,id", VG, current)
    (tmp_path / "notes.txt").write_text("probe 3 is bent\n")
    draft = trapcard.draft_study(tmp_path)
    assert draft.unknown == ("eot",)
    assert [line.split(":")[0] for line in draft.skipped] == ["notes.txt"]
    card = trapcard.extract(draft.files[0])
    assert [device.l for device in card.devices] == near([44e-9, 90e-9], 1e-9)
    with pytest.raises(InputError, match="exists"):
        trapcard.draft_study(tmp_path)


@needs_data
def test_a_real_folder_gives_a_study_per_polarity(tmp_path):
    thick_oxide = shutil.ignore_patterns("nfet-5v")
    folder = shutil.copytree(DATA / "sky130", tmp_path / "sky130", ignore=thick_oxide)
    n, p = map(trapcard.load_study, trapcard.draft_study(folder).files)
    assert [section.l for section in n.dc] == near([0.15e-6, 8e-6], 1e-9)
    assert (p.polarity, p.dc[0].w, p.dc[0].l) == ("p", near(1e-6, 1e-9), near(0.5e-6, 1e-9))


def workbook():
    """The least that a spreadsheet program would open."""
    cells = (
        '<row><c t="inlineStr"><is><t>vg</t></is></c><c t="inlineStr"><is><t>id</t></is></c></row>'
    )
    cells += "".join(
        f"<row><c><v>{v}</v></c><c><v>{i}</v></c></row>" for v, i in zip(VG, ID, strict=True)
    )
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="a" Type="{}/{}" Target="{}"/></Relationships>'.format
    parts = {
        "_rels/.rels": link(kind, "officeDocument", "xl/workbook.xml"),
        "xl/workbook.xml": '<workbook><sheets><sheet name="A" r:id="a"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": link(kind, "worksheet", "worksheets/sheet1.xml"),
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{cells}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def test_xlsx(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(workbook())
    assert read_sweep(tmp_path / "a.xlsx").curves[0].id == near(ID, 1e-9)


SEEDS = {
    "tagged.csv": EASYEXPERT.encode(),
    "a.xlsx": workbook(),
    "wide.txt": b"Vd = 0.1 V\nVg\tId(1)\tId(2)\n"
    + "".join(f"{v:.3f} V\tN {v * 9:.3f} uA\t{v * 20:.3f} uA\n" for v in VG).encode(),
}
PIECES = st.binary(max_size=6) | st.sampled_from([b"\n", b",", b"\t", b"-", b"0", b"9e99", b"nan"])


@pytest.mark.parametrize("name", SEEDS)
@given(st.lists(st.tuples(st.integers(0, 500), st.integers(0, 30), PIECES), max_size=4))
def test_damaged_files_give_data_or_our_error(tmp_path_factory, name, edits):
    content = SEEDS[name]
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    (path := tmp_path_factory.getbasetemp() / name).write_bytes(content)
    with contextlib.suppress(InputError):
        found = trapcard.inspect_file(path)
        assert found.curves or found.problem


def test_dead_and_unlike_dies_are_each_named(tmp_path):
    vg = np.linspace(0, 1.1, 111)
    good = PAPER.current(vg, LENGTHS[0])
    currents = [good, 1.02 * good, 0.98 * good, 1.01 * good, 9 * good, 1e-6 + 1e-7 * vg]
    for k, current in enumerate(currents):
        write_csv(tmp_path / f"die{k}" / "iv.csv", vg=vg, id=current)
    section = {"files": "die*/iv.csv", "w": W, "l": LENGTHS[0], "vd": VD}
    card = trapcard.extract(write_study(tmp_path, dc=[section]))
    said = "\n".join(card.warnings)
    assert re.findall(r"(die\d)/iv.csv: left out", said) == ["die4", "die5"]
    assert "2 of the 6 sweeps" in said
    assert "dead or shorted" in said
