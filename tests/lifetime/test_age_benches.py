"""Whole benches, as xschem writes them. `benchmarks/pdks.py` runs the same on three open PDKs."""

import re

from hypothesis import given, settings
from hypothesis import strategies as st

import trapcard

from support.benches import BENCHES
from support.circuits import CARDS, QUICK, hot_cards, ngspice_alone, write
from support.pdks import synthetic
from support.tools import near

_STATEMENTS = [
    "",
    ".probe alli",
    ".option rshunt=1e9",
    ".option cshunt=0.3f",
    ".option method=gear",
]
_COMMANDS = ["", "option temp=-40", "alter VDD 1.3\nop", "setseed 5\nreset"]


@settings(max_examples=12)
@given(
    st.sampled_from(sorted(BENCHES)),
    st.sampled_from(_STATEMENTS),
    st.sampled_from(_COMMANDS),
    st.sampled_from([None, "parameter"]),
    st.booleans(),
)
def test_zero_age_changes_no_measure(tmp_path_factory, bench, statement, command, way, hot):
    text = BENCHES[bench](synthetic()).replace(".temp", f"{statement}\n.temp")
    text = re.sub(r"(tran 5p) 5n\n(meas tran period)", r"\1 1.5n\n\2", text)
    path = write(tmp_path_factory.mktemp("bench"), text.replace("save all", command))
    options = QUICK | {"samples": 1, "shift_by": way}
    measures = trapcard.age(path, hot_cards() if hot else CARDS, 0, **options).measures
    alone = ngspice_alone(path)
    assert measures
    for name, own in measures.items():
        assert own.fresh == near(alone[name], 1e-5)
        assert (own.nominal, own.mean) == near((own.fresh,) * 2, 0.01)
