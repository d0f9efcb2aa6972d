import pytest
from hypothesis import given
from hypothesis import strategies as st

from trapcard.common.units import engineering, quantity

from support.tools import near


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("44nm", "m", 44e-9),
        ("0.13 µm", "m", 0.13e-6),
        ("10u", "m", 1e-5),
        ("30 mV", "V", 0.03),
        ("−1.2V", "V", -1.2),
        ("27C", "K", 300.15),
        ("-40 °C", "K", 233.15),
        ("100 mK", "K", 0.1),
        ("300K", "K", 300),
        ("10y", "s", 315576000),
        ("2 min", "s", 120),
        ("5ms", "s", 5e-3),
        ("1 MHz", "Hz", 1e6),
        ("203 Ω·µm", "ohm m", 203e-6),
        (3, "V", 3),
    ],
)
def test_quantities(text, unit, value):
    assert quantity(text, unit) == near(value, 1e-12)


@pytest.mark.parametrize(
    ("text", "unit"),
    [("30mA", "V"), ("10m", "s"), ("30 MV", "V"), ("nan", "V"), ("1e999", "V"), (True, "V")],
)
def test_wrong_or_ambiguous_quantities_are_refused(text, unit):
    with pytest.raises(ValueError, match="is not a number"):
        quantity(text, unit)


@given(st.floats(1e-14, 1e5))
def test_printed_quantities_read_back(value):
    assert quantity(engineering(value, "A"), "A") == near(value, 1e-3)
