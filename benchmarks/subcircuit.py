"""The subcircuit's time over BSIM4's, in a ring and a chain. Run any of: demo, format_1, ihp.

Both run in turn in one ngspice, on one thread, through the same transient. A time is the CPU time
of the whole process, and the least of the repeats. BSIM4 is the plain level-54 card of the
examples, with the load at which its circuit is as fast. TRAPCARD_NGSPICE picks the ngspice.
Each card also goes through random unloaded cells, of which none should fail to converge.
"""

import re
import resource
import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import trapcard
from trapcard.common.errors import SimulationError
from trapcard.modelcards.render import render_spice
from trapcard.spice_tests.simulators.ngspice import find_ngspice

from support.cells import CELLS, cell_files, random_cell
from support.tools import DATA, ROOT, cli, run_benchmarks

SUPPLY, LENGTH, REPEATS, SEEDS = 1.2, 0.13e-6, 5, 100
WIDTHS = {"n": 1e-6, "p": 2e-6}
TRANSIENT = "tran 10p 40n"
#: The capacitance on each stage of the subcircuits [F]. An edge then takes some ten steps.
LOAD = 20e-15


class Technology(NamedTuple):
    """The text of its models, and by polarity an instance's line, which takes a name and pins."""

    library: str
    lines: dict[str, str]


BSIM4 = Technology(
    f".lib {ROOT / 'examples' / 'aging' / 'pdk.lib'} tt",
    {own: f"M{own}{{}} {{}} {own}ch w={w} l={LENGTH}" for own, w in WIDTHS.items()},
)


class Timing(NamedTuple):
    seconds: float
    iterations_per_step: float
    delay: float


def ring(lines, load):
    """Five inverters, and the edges between which their period is measured."""
    circuit = [".ic v(n0)=0"]
    for k in range(5):
        pins = f"n{(k + 1) % 5} n{k}"
        circuit += [lines["n"].format(k, f"{pins} 0 0"), lines["p"].format(k, f"{pins} vdd vdd")]
        circuit += [f"C{k} n{k} 0 {load}"]
    return circuit, "trig v(n1) val=0.6 rise=3 targ v(n1) val=0.6 rise=4"


def chain(lines, load):
    """Ten stages with resistors for loads, and the edges between which their delay is measured."""
    circuit = [f"Vin n0 0 pulse(0 {SUPPLY} 0.1n 0.1n 0.1n 1.9n 4n)"]
    for k in range(10):
        circuit += [lines["n"].format(k, f"n{k + 1} n{k} 0 0")]
        circuit += [f"R{k} vdd n{k + 1} 10k", f"C{k} n{k + 1} 0 {load}"]
    return circuit, "trig v(n0) val=0.6 rise=2 targ v(n10) val=0.6 rise=2"


def subcircuits(cards):
    lines = {
        polarity: f"X{polarity}{{}} {{}} {card.name} w={WIDTHS[polarity]} l={LENGTH}"
        for polarity, card in cards.items()
    }
    return Technology("\n".join(map(render_spice, cards.values())), lines)


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(folder, build, technology, load):
    circuit, edges = build(technology.lines, load)
    lines = ["* benchmark", technology.library, f"Vdd vdd 0 {SUPPLY}", *circuit, ".control"]
    lines += ["set num_threads=1", TRANSIENT, f"meas tran delay {edges}"]
    lines += ["rusage traniter tranpoints", "quit", ".endc", ".end"]
    (folder / "bench.cir").write_text("\n".join(lines))
    ngspice, start = find_ngspice(), children_seconds()
    log = ngspice.execute(folder, "bench.cir")
    seconds = children_seconds() - start
    iterations, steps, delay = (
        float(re.search(rf"{name} *= *(\S+)", log)[1])
        for name in ("Transient iterations", "Transient timepoints", "delay")
    )
    return Timing(seconds, iterations / steps, delay)


def matching_load(folder, build, delay):
    """The load [F] at which BSIM4 has a delay [s], on the straight line through two trials."""
    light, heavy = (timed(folder, build, BSIM4, load).delay for load in (LOAD / 4, LOAD))
    return max(LOAD * (1 - 0.75 * (heavy - delay) / (heavy - light)), 0.0)


def compare(folder, label, cards):
    ours = subcircuits(cards)
    for build in (ring, chain):
        load = matching_load(folder, build, timed(folder, build, ours, LOAD).delay)
        pair = (ours, LOAD), (BSIM4, load)
        turns = [[timed(folder, build, *each) for each in pair] for _ in range(REPEATS)]
        own, stock = map(min, zip(*turns, strict=True))
        print(
            f"{label}, {build.__name__}, {find_ngspice().name}: {own.seconds / stock.seconds:.1f} "
            f"times BSIM4's time ({own.seconds:.2f} and {stock.seconds:.2f} s; "
            f"{own.iterations_per_step:.1f} and {stock.iterations_per_step:.1f} iterations a step; "
            f"delays of {own.delay * 1e12:.0f} and {stock.delay * 1e12:.0f} ps)",
            flush=True,
        )
    count_failures(label, cards)


def count_failures(label, cards):
    files, failures = cell_files(cards), 0
    for cell, seed in product(CELLS, range(SEEDS)):
        try:
            find_ngspice().run(random_cell(cell, seed, files)[0])
        except SimulationError:
            failures += 1
    print(f"{label}: {failures} of {len(CELLS) * SEEDS} random cells fail", flush=True)


def with_mirror_image(card):
    return {"n": card, "p": card.model_copy(update={"name": "mirrored", "polarity": "p"})}


def demo(folder):
    cli("demo", "-o", folder).check_returncode()
    compare(folder, "demo", with_mirror_image(trapcard.load_card(folder / "card.json")))


def format_1(folder):
    card = trapcard.load_card(ROOT / "tests" / "released" / "card-1.json")
    compare(folder, "format 1", with_mirror_image(card))


def ihp(folder):
    """Its cards have nearly every term of the channel, and tables over four temperatures."""
    cards = {}
    for polarity in WIDTHS:
        name = f"ihp-{polarity}mos.toml"
        study = (ROOT / "examples" / name).read_text()
        (folder / name).write_text(study.replace("../../shared/data", DATA.as_posix()))
        cards[polarity] = trapcard.extract(folder / name)
    compare(folder, "IHP", cards)


if __name__ == "__main__":
    run_benchmarks(demo, format_1, ihp)
