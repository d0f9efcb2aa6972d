"""Four benches for any PDK, written as xschem writes a netlist. They hold none of its models."""

from collections.abc import Callable
from typing import NamedTuple


class Pdk(NamedTuple):
    """The lines that load it, its n-type and p-type devices, and how an instance of one is written.

    `line` takes the name without its letter, the pins, the device, W and L in um, and the fingers.
    `length` is the shortest [um]. `foundry` has the keys that load it in a study.
    """

    header: str
    n: str
    p: str
    line: Callable[[str, str, str, float, float, int], str]
    supply: float
    length: float
    foundry: dict


def _bench(pdk, name, parts, commands, cell=""):
    """A part is a line, or a transistor: name, pins, type, W and L in shortest lengths, fingers."""

    def text(own):
        return "\n".join(part if isinstance(part, str) else transistor(*part) for part in own)

    def transistor(name, pins, polarity, w, l, fingers=1):
        device = getattr(pdk, polarity)
        return pdk.line(
            name, pins, device, round(w * pdk.length, 3), round(l * pdk.length, 3), fingers
        )

    return f"""** sch_path: {name}.sch
**.subckt {name}
VDD VDD GND {pdk.supply}
{text(parts)}
**** begin user architecture code
{pdk.header}
.temp 85
.control
save all
{commands}
.endc
**** end user architecture code
**.ends

{text(cell)}
.GLOBAL GND
.GLOBAL VDD
.end
"""


def ring(pdk, stages=5):
    """Its stages are the bits of a bus."""
    parts = [f"x1[{k}] n{k} n{(k + 1) % stages} inv" for k in range(stages)]
    parts.append(".ic " + " ".join(f"v(n{k})={pdk.supply * (k % 2)}" for k in range(stages)))
    cell = [
        ".subckt inv A Y",
        ("M1", "Y A GND GND", "n", 6, 1),
        ("M2", "Y A VDD VDD", "p", 12, 1, 2),
    ]
    edge = f"v(n1) val={pdk.supply / 2} rise="
    commands = f"tran 5p 5n\nmeas tran period trig {edge}2 targ {edge}3\nplot v(n1)"
    return _bench(pdk, "ring", parts, commands, [*cell, "C1 Y GND 2f m=1", ".ends"])


def opamp(pdk):
    """Two stages. The loop is closed at DC and open for the signal."""
    cell = [
        ".subckt opamp INP INN OUT BIAS",
        ("M1", "BIAS BIAS GND GND", "n", 30, 6),
        ("M2", "TAIL BIAS GND GND", "n", 60, 6, 2),
        ("M3", "X INN TAIL GND", "n", 120, 4, 4),
        ("M4", "Y INP TAIL GND", "n", 120, 4, 4),
        ("M5", "X X VDD VDD", "p", 60, 4, 2),
        ("M6", "Y X VDD VDD", "p", 60, 4, 2),
        ("M7", "OUT Y VDD VDD", "p", 240, 4, 8),
        ("M8", "OUT BIAS GND GND", "n", 120, 6, 4),
        "CC Y OUT 1p",
        ".ends",
    ]
    parts = [
        "I0 VDD bias 10u",
        f"VIN inp GND dc {0.6 * pdk.supply:g} ac 1",
        "x1 inp inn out bias opamp",
    ]
    parts += ["L1 out inn 1G", "C1 inn GND 1", "CL out GND 1p", ".option reltol=1e-6"]
    commands = "op\nlet offset = v(inn) - v(inp)\nprint offset\nac dec 20 10 1G\n"
    commands += "meas ac gain find vdb(out) at=100\nmeas ac unity when vdb(out)=0\nplot vdb(out)"
    return _bench(pdk, "opamp", parts, commands, cell)


def mirror(pdk):
    """A p-type cascode with a ratio of two, and an ammeter from ``.probe``."""
    parts = [
        ("M1", "a a VDD VDD", "p", 40, 4),
        ("M2", "b b a VDD", "p", 40, 4),
        ("M3", "c a VDD VDD", "p", 80, 4, 2),
        ("M4", "out b c VDD", "p", 80, 4, 2),
        ("M5", "b d GND GND", "n", 20, 8),
        ("M6", "d d GND GND", "n", 20, 8),
        f"R1 VDD d {0.3 * pdk.supply:g}meg",
        "VOUT out GND 0.2",
        ".probe alli",
    ]
    commands = "dc VOUT 0 0.4 0.02\nmeas dc iout find i(VOUT) at=0.2\nwrite mirror.raw"
    return _bench(pdk, "mirror", parts, commands)


def sram(pdk):
    """Six transistors hold a one, are read, and are then written."""
    cell = [".subckt cell BL BLB WL Q QB"]
    for k, (own, other, bit) in enumerate([("Q", "QB", "BL"), ("QB", "Q", "BLB")]):
        cell += [
            (f"MP{k}", f"{own} {other} VDD VDD", "p", 3, 1),
            (f"MN{k}", f"{own} {other} GND GND", "n", 6, 1),
            (f"MA{k}", f"{bit} WL {own} GND", "n", 4, 1),
        ]
    high = pdk.supply
    parts = ["x1 bl VDD wl q qb cell", f"VWL wl GND pulse(0 {high} 1n 50p 50p 0.5n 3n)"]
    parts += [f"VBL bl GND pwl(0 {high} 3.5n {high} 3.6n 0)", f".ic v(q)={high} v(qb)=0"]
    commands = "tran 5p 5n\nmeas tran bump find v(qb) at=1.4n\n"
    commands += f"meas tran flip trig v(wl) val={high / 2} rise=2 targ v(qb) val={high / 2} rise=1"
    return _bench(pdk, "sram", parts, commands, [*cell, ".ends"])


BENCHES = {bench.__name__: bench for bench in (ring, opamp, mirror, sram)}
