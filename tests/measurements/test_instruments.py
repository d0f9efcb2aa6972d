"""Synthetic files in the forms of instruments and programs, each of which holds known values."""

import io
import struct
import subprocess
import sys
import zlib

import h5py
import nptdms
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import trapcard
from trapcard.measurements.spectra import read_spectra
from trapcard.measurements.sweeps import read_sweep, read_sweeps
from trapcard.measurements.traces import read_traces

from support.layouts import CURRENTS, DRAINS, SID, TRACE, VG, F, T, text_of
from support.tools import near

ID, ROW = CURRENTS[0], np.arange(len(T))
GATE = np.random.default_rng(1).normal(0, 1e-13, len(VG))
LVM = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n\t"
SEGMENT = "Channels\t1\t\nY_Unit_Label\tuA\t\nX_Dimension\tTime\t\nX0\t0.01\t\nDelta_X\t0.01\t\n"
SEGMENT += "***End_of_Header***\t\t\nX_Value\tUntitled\tComment"
#: These pass midnight, and the end of a month.
CLOCK = np.datetime64("2024-01-31T23:59:59.700") + (1e3 * T).round().astype("timedelta64[ms]")
STAMPS = [own.astype(object) for own in CLOCK]
SETTINGS = ["Record Length,60,", "Sample Interval,0.01,", "Vertical Units,A,", *[",,"] * 57]


def stamps(form):
    return [own.strftime(form) for own in STAMPS]


CLOCK_PARTS = stamps("%m/%d/%Y"), stamps("%H:%M:%S"), stamps(".%f")
TRACES = {
    "2400": text_of((0.05, TRACE, 9.91e37, T, 19460)),
    "2400 in one line": text_of((0.05, TRACE, 9.91e37, T, 19460)).replace("\n", ",")[:-1],
    "2450": text_of(
        "Style,Standard\nAppend Mode,1\nCapacity,100000\nCount,60\nBase Time Seconds,1706745599",
        "Index,Reading,Unit,Range Digits,Math,Value,Unit,Source Limit,Date,Time,Fractional Seconds",
        (ROW + 1, TRACE, "Amp DC", 1e-5, "F", 0.05, "Volt DC", "F", *CLOCK_PARTS),
    ),
    "2450 in seconds": text_of(
        "Index,Reading,Unit,Seconds,Fractional Seconds",
        (ROW + 1, TRACE, "Amp DC", 1706745599 + (T + 0.705) // 1, ((T + 0.705) % 1).round(6)),
    ),
    "2600": text_of(
        "Index,Reading,Status,Source Value,Timestamp,Measure Function,Measure Range",
        (ROW + 1, TRACE, 8 + 64 * (ROW % 2), 0.05, T, "Current", 1e-5),
    ),
    "KickStart": text_of(
        "Instrument,SMU-1\nSource Function,Voltage\nLevel,0.05\nLimit,0.001\n",
        "Index,SMU-1 Time (s),SMU-1 Voltage (V),SMU-1 Current (A),SMU-2 Time (s),"
        "SMU-2 Voltage (V),SMU-2 Current (A),SMU-2 Resistance (Ω)",
        (ROW + 1, T, 0.6, np.resize(GATE, 60), T + 1e-4, 0.05, TRACE, 0.05 / TRACE),
    ),
    "LVM": text_of(LVM, SEGMENT, (T, 1e6 * TRACE), separator="\t"),
    "LVM with no x": text_of(
        LVM, SEGMENT, ("", 1e6 * TRACE[:30]), "\t", SEGMENT, ("", 1e6 * TRACE[30:]), separator="\t"
    ).replace(".", ","),
    "Rigol": text_of("X,CH1,Start,Increment,\nSequence,Ampere,0.01,0.01,", (ROW, TRACE, "")),
    "Tektronix, beside": text_of((SETTINGS, T, TRACE, "")),
    "Tektronix, above": text_of(
        "Model,MSO\nHorizontal Units,s\nSample Interval,0.01\nVertical Units,uA\nLabel,\nTIME,CH1",
        (T, 1e6 * TRACE),
    ),
    "Keysight": text_of("x-axis,1\nsecond,Ampere", (T, TRACE)),
    "LeCroy": text_of(
        "LECROY,23077,Waveform\nSegments,1,SegmentSize,60\nSegment,TrigTime,TimeSinceSegment1",
        "#1,01-Jan-2024 10:00:00,0\nTime,Ampl",
        (T, TRACE),
    ),
    "Siglent": text_of("Record Length,Analog:60\nSource,CH1\nSecond,Value", (T, TRACE)),
    "PicoScope": text_of("Time,Channel A\n(ms),(uA)\n", (1e3 * T, 1e6 * TRACE)),
    "ISO times": text_of("when,current", (stamps("%Y-%m-%dT%H:%M:%S.%f+01:00"), TRACE)),
    "days first": text_of(
        "Date;Time;I", (stamps("%d.%m.%Y"), stamps("%T,%f"), TRACE), separator=";"
    ),
    "times of day": text_of("Time,Id", (stamps("%I:%M:%S.%f %p"), TRACE)),
    "one column": text_of("# sampling rate: 100 Hz\nId (nA)", (1e9 * TRACE,)),
    "two tabs in the header": text_of(
        "t\t\tV0\t\tI0\t\t", (T, 0.05 + TRACE, TRACE, ""), separator="\t"
    ),
    "a temperature named T": text_of("T,time,Id", (300 + TRACE, T, TRACE)),
    "columns that pandas has numbered": text_of("0,1", (T, TRACE)),
    "under stress": text_of("Stress time (ms),Vg stress,Id stress (uA)", (1e3 * T, 2, 1e6 * TRACE)),
    "a resistance": text_of("Time (s),Resistance (Ohm)", (T, TRACE)),
    "sideways": ",".join(map(str, ["t", *T])) + "\n" + ",".join(map(str, ["id", *TRACE])),
}


def assert_is_the_trace(path, hints=None):
    (trace,) = read_traces(path, hints)
    assert trace.t - trace.t[0] == pytest.approx(T - T[0], abs=1e-9)
    assert trace.id == near(TRACE, 1e-6)
    assert trapcard.inspect_file(path, hints).kind == "trace"


@pytest.mark.parametrize("name", TRACES)
def test_traces(tmp_path, name):
    (tmp_path / "a").write_text(TRACES[name], encoding="utf-8")
    assert_is_the_trace(tmp_path / "a")


SWEEPS = {
    "KickStart": text_of(
        "Index,SMU-1 Time (s),SMU-1 Voltage (V),SMU-1 Current (A),SMU-2 Time (s),"
        "SMU-2 Voltage (V),SMU-2 Current (A)",
        (ROW[:21], T[:21], 0.05, ID, T[:21], VG, GATE),
    ),
    "three meters": text_of("V1,I1,V2,I2,V3,I3", (0, GATE - ID, VG, GATE, 0.05, ID)),
    "2600": text_of("smua.v,smua.i,smub.v,smub.i", (VG, GATE, 0.05, ID)),
    "LabTracer": text_of(
        "Voltage_1 (1),Current_1 (1),Voltage_2 (1),Current_2 (1)", (VG, GATE, 0.05, ID)
    ),
    "one meter": text_of("Drain voltage: 50 mV\nSource Voltage (V),Current (A)", (VG, ID)),
    "no header": text_of((VG, 0.05, ID)),
    "Origin": text_of(
        "Long Name\tVg\tId\nUnits\tV\tuA\nComments\t\tVd = 0.05 V\n# Vd = 0.05",
        (ROW[:21] + 1, VG, 1e6 * ID),
        separator="\t",
    ),
    "pandas": text_of(",vg,vd,id", (ROW[:21], VG, 0.05, ID)),
    "R": text_of("vg vd id", (ROW[:21] + 1, VG, 0.05, ID), separator=" "),
    "set and read back": text_of("Vg set,Vg meas,Vd,Id,abs(Id)", (VG, VG + 1e-4, 0.05, ID, ID)),
    "a stress beside": text_of("Vg stress,Vg,Vd,Device ID,Current", (2.0, VG, 0.05, 7, ID)),
    "per width": text_of("W = 2 um, Vd = 50 mV\nVg,Id (uA/um)", (VG, 1e6 * ID / 2)),
    "capitals": text_of("VG (MV),VD (MV),ID (UA)", (1e3 * VG, 50, 1e6 * ID)),
    "late, and overflowed": text_of(
        "GateV,DrainV,DrainI", (VG, 0.05, [f"L{own:+.8E}" for own in ID]), "1.05,0.05,7.0e22"
    ),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_sweeps(tmp_path, name):
    (tmp_path / "a").write_text(SWEEPS[name], encoding="utf-8")
    (curve,) = read_sweep(tmp_path / "a").curves
    assert (curve.swept, curve.held) == ("vg", near(0.05, 1e-6))
    assert (curve.vg, curve.id) == (pytest.approx(VG), near(ID, 1e-6))
    assert trapcard.inspect_file(tmp_path / "a").kind == "sweep"


FAMILIES = {
    "an empty corner": text_of(",0.05,0.5", (VG, *CURRENTS)),
    "a zero in the corner": text_of("0,0.05,0.5", (VG, *CURRENTS)),
    "one name in the corner": text_of("Vg,50mV,0.5V", (VG, *CURRENTS)),
    "a title across": text_of(",Vd (mV),\nVg,50,500", (VG, *CURRENTS)),
    "biases above names": text_of("Vd,0.05,0.5\nVg,Id,Id", (VG, *CURRENTS)),
    "merged cells": text_of("Vd=0.05,,Vd=0.5,\nVg,Id,Vg,Id", (VG, ID, VG, CURRENTS[1])),
    "Origin's comments": text_of("Vg,Id,Id\nV,A,A\n,Vd = 0.05 V,Vd = 0.5 V", (VG, *CURRENTS)),
    "Origin's numbers": text_of("Vg,Id,Id\nV,A,A\n,0.05,0.5", (VG, *CURRENTS)),
    "groups": text_of("Vg,Vd,Id,Vg.1,Vd.1,Id.1", (VG, 0.05, ID, VG, 0.5, CURRENTS[1])),
    "remarks between": text_of("vg,id\n# Vd = 0.05", (VG, ID), "# Vd = 0.5", (VG, CURRENTS[1])),
}


def assert_is_the_family(path):
    curves = read_sweep(path).curves
    assert [curve.held for curve in curves] == near(DRAINS, 1e-6)
    assert np.array([curve.id for curve in curves]) == near(np.array(CURRENTS), 1e-6)


@pytest.mark.parametrize("name", FAMILIES)
def test_families(tmp_path, name):
    (tmp_path / "a").write_text(FAMILIES[name])
    assert_is_the_family(tmp_path / "a")


def test_output_curves_are_told_by_their_shape(tmp_path):
    (tmp_path / "a").write_text(
        text_of(",0.6,0.8", (VG, *(k * 1e-4 * np.tanh(4 * VG) for k in (1, 2))))
    )
    curves = read_sweep(tmp_path / "a").curves
    assert [(curve.swept, curve.held) for curve in curves] == [("vd", 0.6), ("vd", 0.8)]


DEVICES = {
    "one header twice": text_of("Vg,Id,Id", (VG, ID, 2 * ID)),
    "numbered": text_of("Vg,Id1,Id2", (VG, ID, 2 * ID)),
    "pairs": text_of("Vg,Id,Vg,Id", (VG, ID, VG, 2 * ID)),
    "a column of names": text_of("die,vg,id", ("left", VG, ID), ("right", VG, 2 * ID)),
    "a column of lengths": text_of("L (um),vg,id", (2, VG, ID), (4, VG, 2 * ID)),
}


@pytest.mark.parametrize("name", DEVICES)
def test_no_device_is_dropped(tmp_path, name):
    (tmp_path / "a").write_text(DEVICES[name])
    first, second = read_sweeps(tmp_path / "a")
    assert (first.curves[0].id, second.curves[0].id) == (near(ID, 1e-6), near(2 * ID, 1e-6))
    assert first.part != second.part
    assert second.stated == ({"l": 4e-6} if "lengths" in name else {})


def tdms():
    waveform = {"wf_increment": 0.01, "wf_start_offset": 0.0, "unit_string": "uA"}
    with nptdms.TdmsWriter(stream := io.BytesIO()) as writer:
        for part in np.split(1e6 * TRACE, 2):
            writer.write_segment([nptdms.ChannelObject("run", "Dev1/ai0", part, waveform)])
        return stream.getvalue()


def hdf5(fill, **options):
    with h5py.File(stream := io.BytesIO(), "w", **options) as file:
        fill(file)
    return stream.getvalue()


def with_units(file):
    file.create_dataset("run/time", data=1e3 * T).attrs["units"] = "ms"
    file.create_dataset("run/drain current", data=1e9 * TRACE).attrs["unit"] = b"nA"
    file["elsewhere"] = h5py.ExternalLink("absent.h5", "/")


def matlab_73(**variables):
    def fill(file):
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
        file.create_dataset("note", data=np.full((80, 1), 65)).attrs["MATLAB_class"] = b"char"

    return b"MATLAB 7.3 MAT-file".ljust(512) + hdf5(fill, userblock_size=512)[512:]


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


BINARY = {
    "TDMS": tdms,
    "HDF5": lambda: hdf5(with_units),
    "HDF5 records": lambda: hdf5(
        lambda f: f.update(log=np.rec.fromarrays([T, TRACE], names="t,id"))
    ),
    "HDF5 with a rate": lambda: hdf5(lambda f: (f.update(Id=TRACE), f.attrs.update(fs=100.0))),
    "MATLAB 7.3": lambda: matlab_73(t=T, Id=TRACE),
    "MATLAB": lambda: saved(
        lambda s: savemat(s, {"run": {"Id": TRACE, "dt": 0.01}}, do_compression=True)
    ),
    "Parquet": lambda: saved(pl.DataFrame({"stamp": CLOCK, "id": TRACE}).write_parquet),
}


@pytest.mark.parametrize("name", BINARY)
def test_binary_traces(tmp_path, name):
    (tmp_path / "a").write_bytes(BINARY[name]())
    assert_is_the_trace(tmp_path / "a")


@pytest.mark.parametrize("axes", [(VG, DRAINS), np.meshgrid(VG, DRAINS, indexing="ij")])
def test_a_matrix_with_its_axes(tmp_path, axes):
    (tmp_path / "a").write_bytes(matlab_73(Vg=axes[0], Vd=axes[1], Id=np.transpose(CURRENTS)))
    assert_is_the_family(tmp_path / "a")


def test_each_channel_keeps_its_own_clock(tmp_path):
    channels = [
        nptdms.ChannelObject("run", f"I{k}", TRACE, {"wf_increment": 0.01 * k}) for k in (1, 2)
    ]
    with nptdms.TdmsWriter(tmp_path / "a") as writer:
        writer.write_segment(channels)
    assert [trace.t[1] for trace in read_traces(tmp_path / "a")] == [0.01, 0.02]


def test_groups_share_an_axis_and_one_can_be_chosen(tmp_path):
    data = {"f": F, "left/sid": SID, "right/sid": 2 * SID}
    (tmp_path / "a").write_bytes(hdf5(lambda file: file.update(data)))
    assert len(read_spectra(tmp_path / "a")) == 2
    for sheet in ("Right", "2"):
        (chosen,) = read_spectra(tmp_path / "a", trapcard.Hints(sheet=sheet))
        assert chosen.psd == near(2 * SID, 1e-9)
    with pytest.raises(trapcard.TrapcardError, match="Did you mean 'right'"):
        read_spectra(tmp_path / "a", trapcard.Hints(sheet="rigth"))


def test_a_format_of_the_extra_says_how_to_get_it(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(tdms())
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(trapcard.TrapcardError, match=r"pip install '.\[formats\]'"):
        read_traces(tmp_path / "a")


HUGE = 300_000_000


def huge_matlab():
    """Only the start of the element is there, and it says how long the whole is."""
    packed = zlib.compress(struct.pack("<II", 14, 8 * HUGE) + bytes(1000))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    return header + struct.pack("<II", 15, len(packed)) + packed


def huge_parquet():
    zeros = pl.repeat(0, HUGE // 1000, dtype=pl.Int8, eager=True)
    return saved(pl.DataFrame({f"c{k}": zeros for k in range(1000)}).write_parquet)


LARGE = {
    "MATLAB": huge_matlab,
    "Parquet": huge_parquet,
    "HDF5": lambda: hdf5(lambda file: file.create_dataset("id", (HUGE,), "i1", chunks=True)),
}
#: Reads a file with 1 GiB of memory beyond what the libraries take.
CAPPED = """
import resource, sys, h5py, polars, psutil, scipy.io, trapcard
polars.DataFrame({"a": [1]}).lazy().select(polars.len()).collect()
most = psutil.Process().memory_info().vms + (1 << 30)
resource.setrlimit(resource.RLIMIT_AS, (most, most))
for path in sys.argv[1:]:
    try:
        trapcard.inspect_file(path)
    except trapcard.TrapcardError as error:
        print(error.cause)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_what_would_unpack_beyond_the_limit_is_refused_before_it_does(tmp_path):
    for name, make in LARGE.items():
        (tmp_path / name).write_bytes(make())
    command = [sys.executable, "-c", CAPPED, *LARGE]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert said.splitlines() == ["unpacks to more than 2 GiB"] * len(LARGE)


OWN_PARSERS = ["LVM", "LVM with no x", "Rigol", "Tektronix, beside", "2450", "2400", "days first"]
PIECES = st.binary(max_size=4) | st.sampled_from([b"\n", b",", b"\t", b":", b"9" * 9, b"X_Value"])


@settings(max_examples=150)
@given(
    st.sampled_from([*OWN_PARSERS, "MATLAB", "TDMS"]),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 60), PIECES), min_size=1, max_size=3),
)
def test_damage_gives_data_or_our_own_error(tmp_path_factory, name, edits):
    content = TRACES[name].encode() if name in TRACES else BINARY[name]()
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(content)
    try:
        found = trapcard.inspect_file(path)
    except trapcard.TrapcardError as error:
        found = error
    assert isinstance(found, trapcard.TrapcardError) or found.curves or found.problem
