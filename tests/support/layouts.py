"""Writes known measurements as text, in the layouts that instruments and people choose."""

from typing import NamedTuple

import numpy as np

from .finfet import PAPER

VG, DRAINS = np.linspace(0, 1, 21), (0.05, 0.5)
CURRENTS = [PAPER.current(VG, 44e-9) * factor for factor in (1, 6)]
T = 0.01 * np.arange(1, 61)
TRACE = 5e-6 + 5e-8 * (np.arange(60) // 7 % 2) + np.random.default_rng(0).normal(0, 3e-9, 60)
F = np.geomspace(1, 1e4, 31)
SID = 1e-18 / F + 1e-22

_NAMES = {
    "vg": ["Vg", "V_GS", "GateV", "Gate Voltage", "VG meas", "gate bias", "V(gate)"],
    "vd": ["Vd", "VDS", "DrainV", "Drain voltage", "v_drain"],
    "id": ["Id", "I_DS", "DrainI", "Drain Current", "Current", "|Id|", "I drain meas"],
    "t": ["t", "Time", "Relative Time", "elapsed time", "Timestamp"],
    "f": ["f", "Freq", "Frequency"],
    "sid": ["Sid", "S_Id", "Current PSD", "Noise"],
}
_UNITS = {
    "V": {"V": 1, "mV": 1e3, "Volt": 1},
    "A": {"A": 1, "uA": 1e6, "µA": 1e6, "nA": 1e9, "Amps": 1},
    "s": {"s": 1, "ms": 1e3, "sec": 1},
    "Hz": {"Hz": 1, "kHz": 1e-3},
    "A2/Hz": {"A^2/Hz": 1, "A²/Hz": 1, "pA^2/Hz": 1e24},
}
_SI = {"vg": "V", "vd": "V", "id": "A", "t": "s", "f": "Hz", "sid": "A2/Hz"}
_TITLES = [
    ["Wafer 7, die 3"],
    ["# Pulse width: 0.0005"],
    ["Operator", "bench two"],
    ["NPLC", "10"],
    ["Source Function", "Voltage"],
    ["Range", "1e-5", "auto"],
    ["% measured 2024-01-02 10:00:00"],
    ["W = 10 um L = 1 um"],
    [""],
]


def text_of(*parts, separator=","):
    """Lines of text, and tuples of columns. A column may be one value for every row."""
    lines = []
    for part in parts:
        if isinstance(part, str):
            lines.append(part)
            continue
        count = max(len(own) for own in part if np.ndim(own))
        rows = zip(*(own if np.ndim(own) else [own] * count for own in part), strict=True)
        lines += [separator.join(c if isinstance(c, str) else f"{c:.12g}" for c in r) for r in rows]
    return "\n".join([*lines, ""])


class Written(NamedTuple):
    """A column, with the label that tells it from others of its name."""

    name: str
    unit: str
    cells: list
    label: str = ""


class Writer:
    """One random style, for one file."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.separator = self.pick([",", ";", "\t", "|", "   ", ", "])
        self.has_commas = "," not in self.separator and self.chance(0.3)
        self.unit_style = self.pick(["({})", "[{}]", "row", "row", "/", "none"])
        self.is_quoted = self.chance(0.15) and self.separator in ",;\t"
        self.names = {role: self.pick(names) for role, names in _NAMES.items()}
        if self.separator == "|":
            self.names["id"] = self.names["id"].strip("|")
        self.units = {role: self.pick(list(_UNITS[si])) for role, si in _SI.items()}

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return self.rng.random() < share

    def numbers(self, values):
        return [f"{v:.7e}".replace(".", "," if self.has_commas else ".") for v in values]

    def column(self, role, values, label=""):
        if self.unit_style == "none":
            return Written(self.names[role], "", self.numbers(values), label)
        unit = self.units[role]
        scaled = np.multiply(values, _UNITS[_SI[role]][unit])
        return Written(self.names[role], unit, self.numbers(scaled), label)

    def with_extras(self, columns, signal):
        """Columns that are no measurements, and perhaps another order."""
        count = len(columns[0].cells)
        extras = [
            Written("Status", "", [str(19460 + 8 * (k % 2)) for k in range(count)]),
            Written("Remark", "", ["ok"] * count),
            Written("Vstress", "V", self.numbers(np.full(count, 2.0))),
            Written("R", "Ohm", self.numbers(1 / np.abs(signal))),
            Written("-I", "A", self.numbers(-signal)),
        ]
        extras = [own for own in extras if self.chance(0.2)]
        if self.unit_style == "none" or self.names["id"] == "Current":
            extras = [own for own in extras if own.name not in {"R", "-I"}]
        columns = [*columns, *extras]
        if self.chance(0.3):
            columns = [columns[k] for k in self.rng.permutation(len(columns))]
        index = Written(self.pick(["Index", "No.", "k"]), "", list(map(str, range(count))))
        return [index] * self.chance(0.3) + columns

    def line(self, cells):
        if self.separator.isspace() and self.separator != "\t":
            cells = [cell or "-" for cell in cells]
        return self.separator.join(f'"{cell}"' if self.is_quoted else cell for cell in cells)

    def table(self, columns):
        style, headers = self.unit_style, []
        for name, unit, _, label in columns:
            if unit and style == "/" and "/" not in unit:
                name = f"{name}/{unit}"
            elif unit and style not in {"row", "none"}:
                name = f"{name} {(style if '{' in style else '({})').format(unit)}"
            headers.append(f"{name} {label}".strip())
        rows = [headers, *[[own.unit for own in columns]] * (style == "row")]
        return list(map(self.line, [*rows, *zip(*(own.cells for own in columns), strict=True)]))

    def text(self, lines):
        titles = [self.line(own) if len(own) > 1 else own[0] for own in _TITLES if self.chance(0.2)]
        footer = ["End of data"] * self.chance(0.15)
        return self.pick(["\n", "\r\n"]).join([*titles, *lines, *footer, ""])

    def sweep(self):
        """Two curves, in one of the shapes that a family takes."""
        shape, gate = (
            self.pick(["long", "wide", "blocks", "matrix", "turned"]),
            self.column("vg", VG),
        )
        if shape == "long":
            current = np.concatenate(CURRENTS)
            columns = [self.column("vg", np.tile(VG, 2)), self.column("vd", np.repeat(DRAINS, 21))]
            lines = self.table(self.with_extras([*columns, self.column("id", current)], current))
        elif shape == "wide":
            curves = [
                self.column("id", i, f"Vd={vd}") for vd, i in zip(DRAINS, CURRENTS, strict=True)
            ]
            lines = self.table([gate, curves[0], *[gate] * self.chance(0.5), curves[1]])
        elif shape == "blocks":
            lines, mark = [], self.pick(["# ", ""])
            for vd, current in zip(DRAINS, CURRENTS, strict=True):
                lines += [f"{mark}Vd = {vd} V", *self.table([gate, self.column("id", current)]), ""]
        else:
            rows = [["Vg\\Vd", *self.numbers(DRAINS)]]
            rows += [self.numbers(row) for row in zip(VG, *CURRENTS, strict=True)]
            if shape == "turned":
                rows[0][0] = "Vd\\Vg"
                rows = zip(*rows, strict=True)
            lines = list(map(self.line, rows))
        return self.text(lines)

    def trace(self):
        columns = [self.column("t", T), self.column("id", TRACE)]
        return self.text(self.table(self.with_extras(columns, TRACE)))

    def spectrum(self):
        return self.text(self.table([self.column("f", F), self.column("sid", SID)]))
