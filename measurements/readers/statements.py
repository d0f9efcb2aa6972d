"""What the lines above a table say of its device."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from trapcard.common.units import NUMBER, quantity
from trapcard.measurements.readers.table import RawTable

_STATEMENT = re.compile(
    rf"(?<![\w/])(w|width|l|length|t|temp|temperature|v[gdbs]|v[gdb]s)\s*(?:[(\[]([^)\]]{{1,8}})[)\]])?"
    rf"\s*[=:,;\t]\s*({NUMBER})[ ,;\t]?(°?[A-Za-zµμ]{{1,4}}(?![\w]|\s*[=:]))?",
    re.IGNORECASE,
)


def with_statements(table: RawTable, above: Sequence[str]) -> RawTable:
    """Add what lines such as ``# W = 10 um`` state. A size or temperature must carry its unit."""
    stated, biases = dict(table.stated), {}
    for name, bracketed, number, suffix in _STATEMENT.findall(
        "\n".join(line[:500] for line in above[-200:])
    ):
        name, unit = name.lower(), suffix or bracketed
        with suppress(ValueError):
            if name[0] == "v":
                biases[name] = quantity(number + unit, "V")
            elif name[0] == "t" and unit:
                stated["temperature"] = quantity(number + unit, "K")
            elif name[0] != "t" and 1e-9 <= (size := quantity(number + unit, "m")) <= 1e-3:
                stated[name[0]] = size
    stated = {name: value for name, value in stated.items() if value > 0}
    return replace(table, stated=stated, biases=biases)
