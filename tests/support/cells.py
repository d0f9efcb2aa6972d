"""Random small circuits with little or no load, whose transients throw Newton's method far off."""

import random

from trapcard.modelcards.render import render_spice
from trapcard.spice_tests.simulators.interface import Analysis, Deck

#: The pins and the polarity of each transistor. `g` is pulsed, `i` is a sine and `v` the supply.
CELLS = {
    "nand": ["d g v v p", "d v v v p", "d g m 0 n", "m v 0 0 n", "o d v v p", "o d 0 0 n"],
    "pass gate": ["i g d 0 n"],
}


def cell_files(cards):
    """The models of a card for each polarity, under the names that `random_cell` uses."""
    named = {own: card.model_copy(update={"name": f"{own}ch"}) for own, card in cards.items()}
    return {f"{own}.lib": render_spice(card) for own, card in named.items()}


def random_cell(cell, seed, files):
    """A deck that gives the voltages of the gate and of the output `d`, and its supply [V]."""
    pick = random.Random(f"{cell} {seed}").choice
    supply, period = pick([0.8, 1.2, 1.5, 1.8]), pick([0.1, 1e-4, 1e-8])
    edge = period * pick([0.01, 0.09, 0.2])
    lines = ["* cell", *(f".include {name}" for name in files), f".temp {pick([-40, 27, 85, 140])}"]
    lines += [f"Vv v 0 {supply}", f"Vi i 0 sin({supply / 2} {supply / 2} {0.6 / period})"]
    lines += [f"Vg g 0 pulse(0 {supply} 0 {edge} {edge} {period / 4} {period})"]
    if cell == "pass gate":
        lines += ["Chold d 0 50f"]
    for k, transistor in enumerate(CELLS[cell]):
        lines += [f"X{k} {transistor}ch w={pick([0.3, 1, 5, 20])}u l={pick([0.13, 0.2, 1])}u"]
    transient = Analysis([f"tran {period / 20} {3 * period}"], ["v(g)", "v(d)"])
    return Deck("\n".join(lines), [transient], files), supply
