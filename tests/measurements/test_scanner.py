"""The compiled reader of plain numbers gives exactly what Python does, or nothing."""

from pathlib import Path

import numpy as np
import pytest

from trapcard.measurements.readers.delimited import read_delimited
from trapcard.measurements.readers.fast import read_fast
from trapcard.measurements.readers.scanner import scan_columns


def scanned(text, width=2):
    return scan_columns(text.encode(), 0, separator=",", decimal=".", width=width)


@pytest.mark.parametrize("form", ["{:.7e}", "{:+.11E}", "{:.6f}", "{:g}", "{:14.5e}", "{:.0f}"])
def test_numbers_are_those_of_python_to_the_last_bit(form):
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-10, 8, 2000)
    cells = [*map(form.format, values), ".5", "5.", "-0", "007", "9007199254740992", "1e22"]
    (column,) = scanned("\n".join(cells), width=1)
    assert column.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


@pytest.mark.parametrize("end", ["", "\n", "\r\n", "\r", "\n\n", "\r\n\r\n"])
def test_the_last_line_may_end_in_any_way(end):
    assert np.array_equal(scanned(f"1,2\r\n3,4{end}"), [[1, 3], [2, 4]])


NO_NUMBERS = ["", "-", ".", "e5", "1e", "1e+", "1.2.3", "--1", "1 2", "nan", "1mA", "2\r3", "2,3"]
NOT_EXACT = ["9007199254740993", "1e23", "1e-23", str(2**64 + 1), f"1e{2**64 + 1}"]


@pytest.mark.parametrize("cell", NO_NUMBERS + NOT_EXACT)
def test_any_other_cell_gives_the_table_up(cell):
    assert not scanned(f"1,2\n{cell},4\n")
    assert not scanned(f"1,2\n3,{cell}")


@pytest.mark.parametrize("text", ["", "1,2\n3\n", "1,2\n\n3,4\n"])
def test_missing_cells_give_the_table_up(text):
    assert not scanned(text)


ROWS = [f"{k / 500:.7e},{1e-6 + k * 1e-11:.7e}" for k in range(1, 1500)]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(["t,id", *ROWS]),
        "\n".join(["t,id", *ROWS]).replace(",", ";").replace(".", ","),
        "\n".join(["t,id", *ROWS]).replace(",", " "),
        "\n".join(["t,id", *ROWS, "4,1.2345678901234567e-30"]),
        "\n".join(["setting,value,limit", *["1,2,3"] * 25, "t,id", *ROWS]),
    ],
    ids=["plain", "decimal commas", "spaces", "left to Polars", "below another table"],
)
def test_a_compiled_reading_agrees_with_the_careful_one(text):
    fast, slow = read_fast(text.encode(), Path(), compiled=True), read_delimited(text, Path())
    assert np.array_equal(fast.lines, slow.lines)
    for a, b in zip(fast.columns, slow.columns, strict=True):
        assert (a.header, a.values.tolist()) == (b.header, b.values.tolist())
