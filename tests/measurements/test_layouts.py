"""A known table comes back, however it is laid out, and a damaged one gives our own error."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trapcard
from trapcard.measurements.spectra import read_spectra
from trapcard.measurements.sweeps import read_sweep
from trapcard.measurements.traces import read_traces

from support.layouts import CURRENTS, DRAINS, SID, TRACE, VG, F, T, Writer
from support.tools import near

SEEDS = st.integers(0, 2**32)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("layouts") / "a.txt"


@settings(max_examples=200)
@given(SEEDS)
def test_a_family_of_sweeps(path, seed):
    path.write_bytes(Writer(seed).sweep().encode())
    curves = read_sweep(path).curves
    assert [curve.held for curve in curves] == near(DRAINS, 1e-6)
    for curve, current in zip(curves, CURRENTS, strict=True):
        assert curve.vg == pytest.approx(VG, abs=1e-7)
        assert curve.id == near(current, 1e-6)
    assert trapcard.inspect_file(path).kind == "sweep"


@settings(max_examples=100)
@given(SEEDS)
def test_a_trace(path, seed):
    path.write_bytes(Writer(seed).trace().encode())
    (trace,) = read_traces(path)
    assert np.array([trace.t, trace.id]) == near(np.array([T, TRACE]), 1e-6)
    assert trapcard.inspect_file(path).kind == "trace"


@given(SEEDS)
def test_a_spectrum(path, seed):
    path.write_bytes(Writer(seed).spectrum().encode())
    (spectrum,) = read_spectra(path)
    assert np.array([spectrum.f, spectrum.psd]) == near(np.array([F, SID]), 1e-6)


_PIECES = [
    "",
    "\n",
    ",",
    "\t",
    ";",
    " ",
    '"',
    "#",
    "(",
    ")",
    "=",
    "/",
    "\\",
    "-",
    "0",
    "1e999",
    "nan",
]
_PIECES += ["Vd=", "10:00:00", "V", "²", "Temp (K)", "die", "\nVg,Id\n", "9.9e37", "01/02/2024"]
EDITS = st.lists(
    st.tuples(st.integers(0, 300), st.integers(0, 40), st.sampled_from(_PIECES)), max_size=5
)


def damaged(text, edits):
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    return text


@settings(max_examples=200)
@given(
    SEEDS, st.sampled_from([Writer.sweep, Writer.trace, Writer.spectrum]), EDITS, st.integers(0, 9)
)
def test_damage_gives_data_or_our_own_error(path, seed, kind, edits, tenths):
    text = damaged(kind(Writer(seed)), edits)
    path.write_bytes(text[: 40 * tenths or None].encode())
    for read in (trapcard.inspect_file, read_sweep, read_traces, read_spectra):
        with contextlib.suppress(trapcard.TrapcardError):
            assert read(path)
