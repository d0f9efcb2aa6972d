"""What the lines above a table say of its device. A key counts only where it means that."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from trapcard.common.units import NUMBER, quantity
from trapcard.measurements.column_names import meaning_of, split_header
from trapcard.measurements.column_units import is_unit
from trapcard.measurements.readers.table import RawTable

#: The gate widths and lengths [m] that are believed.
SIZES = (1e-9, 1e-2)
#: A size with no unit is in metres only below this. A pulse's width in seconds is often above it.
_LARGEST_BARE = 2e-4

#: The keys of each quantity, as patterns, and its unit.
_KEYS = {
    "w": ("wg?|wch|width", "m"),
    "l": ("lg?|lch|length", "m"),
    "temperature": ("t|temp|temperature", "K"),
    "vg": ("v_?g|gate[ _]?(?:voltage|bias)", "V"),
    "vd": ("v_?d|drain[ _]?(?:voltage|bias)", "V"),
    "vb": ("v_?b|vsub|(?:body|bulk|substrate)[ _]?(?:voltage|bias)", "V"),
    "vs": ("v_?s", "V"),
    **{f"v{pin}s": (f"v_?{pin}s", "V") for pin in "gdb"},
    "interval": ("dt|tinc|delta[ _]?t|sampl(?:e|ing)[ _]?(?:interval|period)", "s"),
    "rate": ("fs|sampl(?:e|ing)[ _]?(?:rate|frequency)", "Hz"),
}
_VALUE = (
    rf"({NUMBER}(?:,\d+(?![.,\d]))?(?:[eE][-+]?\d+)?)[ ,;\t]?(°?[A-Za-zµμ]{{1,7}}(?!\w|\s*[=:]))?"
)
_STATEMENT = re.compile(
    rf"(?<![^\W_]|/)({'|'.join(pattern for pattern, _ in _KEYS.values())})"
    rf"\s*(?:[(\[]([^)\]]{{1,8}})[)\]])?\s*(?:[=:][\s,;]*|[,;\t]\s*){_VALUE}",
    re.IGNORECASE,
)
_ASPECT = re.compile(rf"\bW\s*/\s*L\s*[=:,]\s*({NUMBER})\s*([nuµμ]m)?\s*/\s*({NUMBER})\s*([nuµμ]m)")
_UNIT = re.compile(r"\W*(?:y[ _-]?|vertical )?units?\s*[=:,;\t]\s*([^,;\t]+)[,;\s]*", re.IGNORECASE)
#: Only these may stand before a key that is a word, such as "width".
_OF_DEVICE = {"channel", "gate", "device", "drawn", "transistor", "mask", "ch", "dut", "nominal"}
_OF_DEVICE |= {"chuck", "sample", "stage", "ambient", "measurement", "substrate", "wafer", "set"}
#: After these, a key that is a symbol means something else.
_OF_OTHERS = {"pulse", "wave", "stress", "step", "start", "stop", "end", "max", "min", "maximum"}
_OF_OTHERS |= {"minimum", "limit", "compliance", "delta", "cable", "record", "hold", "anneal"}
_OF_OTHERS |= {
    "initial",
    "final",
    "from",
    "to",
    "sweep",
    "pad",
    "contact",
    "fin",
    "nominal",
} - _OF_DEVICE
#: A voltage that these follow is one end of a range.
_GOES_ON = re.compile(r"\s*(?:to\b|\.\.|~|:\s*[-+.\d]|[-,/]\s*[-+]?\.?\d)")


def _statements(lines: Sequence[str]) -> Iterator[tuple[str, float]]:
    """Each quantity that is stated, in SI units."""
    for line in (own[:500].replace('"', "") for own in lines[-400:]):
        if match := _ASPECT.search(line):
            yield "w", quantity(match[1] + (match[2] or match[4]), "m")
            yield "l", quantity(match[3] + match[4], "m")
        end = 0
        for match in _STATEMENT.finditer(line):
            before, end = line[end : match.start()], match.end()
            name = next(k for k, (own, _) in _KEYS.items() if re.fullmatch(own, match[1], re.I))
            is_range = name[0] == "v" and (
                _GOES_ON.match(line, end) or _GOES_ON.match(line, match.end(3))
            )
            if _is_of_device(match[1], before) and not is_range:
                with suppress(ValueError):
                    yield name, _value(name, match[3].replace(",", "."), match[4], match[2])


def _is_of_device(key: str, before: str) -> bool:
    if not (word := re.search(r"([^\W\d_]+)[ _.-]$", before)):
        return True
    if key.lower() in {"width", "length", "temp", "temperature"}:
        return word[1].lower() in _OF_DEVICE
    return word[1].lower() not in _OF_OTHERS


def _value(name: str, number: str, suffix: str | None, bracketed: str | None) -> float:
    """A size or a temperature must carry its unit, unless it can only be in metres."""
    unit, si = suffix or bracketed or "", _KEYS[name][1]
    if si == "V" and suffix and not (is_unit(suffix) or len(suffix) == 1):
        unit = bracketed or ""  # the next word of the line
    value = quantity(number + unit, si)
    if (si == "K" and not unit) or (si == "m" and not unit and value > _LARGEST_BARE):
        raise ValueError(name)
    if si == "m" and not SIZES[0] <= value <= SIZES[1]:
        raise ValueError(name)
    return value


def stated_biases(lines: Sequence[str]) -> dict[str, float]:
    """The voltages that some lines state [V]."""
    return {name: value for name, value in _statements(lines) if name[0] == "v"}


def with_statements(table: RawTable, above: Sequence[str], headers: Sequence[str] = ()) -> RawTable:
    """Add what lines such as ``# W = 10 um`` state. Of two values for one key, neither counts.

    Some oscilloscopes state their sampling interval among the `headers`.
    """
    values = defaultdict(list)
    for name, value in _statements(above):
        values[name].append(value)
    values["interval"] += [value for name, value in _statements(headers) if name == "interval"]
    values["interval"] += [float(f"{1 / rate:.9g}") for rate in values.pop("rate", []) if rate > 0]
    distinct = {name: list(dict.fromkeys(own)) for name, own in values.items() if own}
    found = {name: own[0] for name, own in distinct.items() if len(own) == 1}
    notes = [
        f"states {name} as both {own[0]:g} and {own[1]:g}, so neither is used"
        for name, own in distinct.items()
        if len(own) > 1 and name != "interval"
    ]
    interval = found.pop("interval", 0.0)
    table = replace(
        table,
        stated={**table.stated, **{k: v for k, v in found.items() if k[0] != "v"}},
        biases={k: v for k, v in found.items() if k[0] == "v"},
        interval=interval if interval > 0 else table.interval,
    )
    return _with_stated_unit(table, above).noting(*notes)


def _with_stated_unit(table: RawTable, above: Sequence[str]) -> RawTable:
    """A line such as ``Unit: Vrms/rtHz`` is about the values, and not about the first column."""
    units = [match[1].strip() for line in above if (match := _UNIT.fullmatch(line[:200]))]
    if len(set(units)) != 1 or not is_unit(units[0]):
        return table
    columns = list(table.columns)
    for k in range(len(columns) > 1, len(columns)):
        name, unit, label = split_header(columns[k].header)
        if not unit and meaning_of(name).role in {None, "id", "sid", "svg", "psd"}:
            header = f"{name} ({units[0]})" + f" #{label}" * bool(label)
            columns[k] = replace(columns[k], header=header)
    return replace(table, columns=tuple(columns))
