import contextlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trapcard.common.errors import InputError
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables
from trapcard.measurements.readers.formats import Format
from trapcard.measurements.readers.tabulation import tabulate
from trapcard.measurements.spectra import read_spectra
from trapcard.measurements.sweeps import read_sweep
from trapcard.measurements.types import linear_curve

from support.finfet import PAPER
from support.tools import DATA, near, needs_data, write_csv

VG = np.linspace(0, 1, 21)
ID = PAPER.current(VG, 44e-9)
CLEAN = "vg,id\n" + "".join(f"{v:.2f},{i:.6e}\n" for v, i in zip(VG, ID, strict=True))
MICRO = "".join(f"{v * 1e3:.1f},{i * 1e6:.6e}\n" for v, i in zip(VG, ID, strict=True))
MDM = (
    "BEGIN_HEADER\n ICCAP_INPUTS\n vd V D GROUND SMU1 0.1 CON 0.03\nEND_HEADER\nBEGIN_DB\n#"
    + CLEAN.replace(",", " ")
    + "END_DB\n"
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", ",\r\n\r\n").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "   ").encode(),
        CLEAN.replace(",", "\t").upper().encode(),
        ("Wafer 7, die 3\n\n# " + CLEAN).encode(),
        ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
        ("V_GS [mV],Drain current (µA)\n" + MICRO).encode("cp1252"),
        ("Vg,Id\nmV,uA\n" + MICRO).encode(),
        ("vg_mV,id_uA\n" + MICRO).encode(),
        MDM.encode(),
    ],
    ids=range(15),
)
def test_a_sweep_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    (curve,) = read_sweep(tmp_path / "a").curves
    assert curve.vg == pytest.approx(VG, abs=1e-12)
    assert curve.id == near(ID, 1e-6)


@pytest.mark.parametrize(
    ("columns", "hints"),
    [
        ({"vg": -VG, "vd": -0.03, "vb": 0.3, "id": -ID}, Hints()),
        ({"vg": -VG, "vd": -0.03, "vb": 0.3, "id": ID}, Hints()),
        ({"vg": VG, "vd": 0.03, "vb": 0.3, "id": ID}, Hints("p")),
        ({"vg": 1.2 - VG, "vd": 1.17, "vb": 1.5, "vs": 1.2, "id": -ID}, Hints()),
        ({"vg": 1.2 - VG, "id": -ID}, Hints(vd=1.17, vb=1.5, vs=1.2)),
    ],
)
def test_every_sign_convention_of_a_pmos(tmp_path, columns, hints):
    sweep = read_sweep(write_csv(tmp_path / "a.csv", **columns), hints)
    (curve,) = sweep.curves
    assert sweep.polarity == "p"
    assert (curve.held, curve.vb) == near((0.03, -0.3), 1e-6)
    assert curve.vg == pytest.approx(VG, abs=1e-9)
    assert curve.id == near(ID, 1e-6)


def test_curves_are_told_apart_despite_jitter_and_zero_bias_is_passed_over(tmp_path):
    vd = np.repeat([0, 0.5, 0.05], len(VG)) + np.random.default_rng(0).normal(0, 3e-6, 3 * len(VG))
    path = write_csv(tmp_path / "a.csv", vg=np.tile(VG, 3), vd=vd, id=np.tile(ID, 3) * vd)
    sweep = read_sweep(path)
    assert len(sweep.curves) == 2
    assert linear_curve(sweep.curves).held == near(0.05, 1e-3)


def test_gaps_overflows_and_glitches_are_left_out_and_listed(tmp_path):
    current = ID.copy()
    current[[3, 10, 15]] = np.nan, 9.91e37, 0
    sweep = read_sweep(write_csv(tmp_path / "a.csv", vg=VG, id=current))
    assert sweep.curves[0].id == near(np.delete(ID, [3, 10, 15]), 1e-6)
    assert "line 5" in sweep.notes[0]
    assert "1 single" in sweep.notes[1]


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        ("", Hints(), "is empty"),
        (CLEAN.replace("0.10,", "0.1o,"), Hints(), "line 4: '0.1o'"),
        (CLEAN.replace("0.00,", "oops,"), Hints(), "line 2: 'oops'"),
        (CLEAN.replace("id", "ig"), Hints(), "no column for id .it has 'vg', 'ig'"),
        (CLEAN.replace("id", "id (V)"), Hints(), "not a multiple of A"),
        ("vg,id\n" + MICRO, Hints(), "too large"),
        (CLEAN.replace("\n0", "\n-0").replace("\n1", "\n-1"), Hints("n"), "as in a pMOS"),
        (MDM.replace("END_DB", ""), Hints(), "line 5: this data block has no END_DB"),
        (MDM, Hints(vd=0.1), "holds 0.03 V"),
    ],
    ids=range(9),
)
def test_bad_sweeps_name_their_fault(tmp_path, text, hints, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_sweep(tmp_path / "a.csv", hints)


def test_spectra_split_by_bias_and_drop_the_zero_bin(tmp_path):
    f = np.tile(np.arange(9.0), 2)
    path = write_csv(tmp_path / "a.csv", vg=np.repeat([-0.5, -0.7], 9), f=f, svg=1e-9 / (f + 1))
    spectra = read_spectra(path, Hints("p", vd=-0.03))
    assert [(s.kind, s.vg, s.vd, len(s.f)) for s in spectra] == [
        ("svg", 0.5, 0.03, 8),
        ("svg", 0.7, 0.03, 8),
    ]


@given(
    st.sampled_from([CLEAN, MDM]), st.integers(0, 500), st.integers(0, 500), st.binary(max_size=9)
)
def test_damage_gives_data_or_our_own_error(tmp_path_factory, text, start, length, junk):
    path = tmp_path_factory.mktemp("fuzz") / "a"
    path.write_bytes(text.encode()[:start] + junk + text.encode()[start + length :])
    with contextlib.suppress(InputError):
        assert all(np.isfinite(curve.id).all() for curve in read_sweep(path).curves)


@needs_data
def test_real_mdm_files():
    sweep = read_sweep(next((DATA / "ihp-sg13g2/pmos").glob("*L0u13*233K.mdm")))
    assert (sweep.polarity, len(sweep.curves)) == ("p", 21)
    assert sweep.stated == near({"w": 1e-5, "l": 1.3e-7, "temperature": 233.15}, 1e-9)
    curve = linear_curve(sweep.curves)
    assert (curve.held, curve.vg[-1], curve.id[-1]) == near((0.05, 1.35, 2.7664e-4), 1e-9)
    output = read_sweep(next((DATA / "ihp-sg13g2/nmos_idvd").glob("*L0u13*"))).curves
    assert [curve.swept for curve in output] == ["vd"] * 5
    assert (output[0].held, output[0].id[0]) == near((0.474, 2.6024e-5), 1e-9)
    # The terminal letters of this file call the gate B and the drain S.
    curve = linear_curve(read_sweep(next((DATA / "sky130").glob("*nfet*l0p15u*"))).curves)
    assert (curve.held, curve.vg[20], curve.id[20]) == near((0.1, 1.0, 1.3664e-5), 1e-9)


def test_no_reader_can_state_an_impossible_device(tmp_path, monkeypatch):
    def read_new(text, path):
        table = tabulate(path, "new", ["vg", "id"], [(2, ["0", "1"])])
        return [replace(table, stated={"w": -1e-5, "l": 1e-6, "temperature": -26.85})]

    new = Format((".new",), lambda text: text.startswith("#NEW"), read_new)
    monkeypatch.setattr("trapcard.measurements.readers.TEXT_FORMATS", [new])
    (tmp_path / "a.new").write_text("#NEW\n0 1\n")
    (table,) = read_tables(tmp_path / "a.new")
    assert table.stated == {"l": 1e-6}
    assert table.notes[0] == "states w = -1e-05, which is ignored"
