"""The subcircuit holds only what its card uses, and converges with it."""

import re

import numpy as np
import pytest

from trapcard.modelcards.fields import Parameter
from trapcard.modelcards.render import render_spice
from trapcard.physics.channel import drain_current
from trapcard.physics.parameters import CHANNEL
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.interface import Analysis, Deck

from support.cards import rich_card
from support.cells import cell_files, random_cell
from support.tools import near

SITE = Site(2e-6, 3e-7, 330)
VG, VD, VB = (v.ravel() for v in np.meshgrid([0.3, 0.5, 1.3], [0.01, 0.2, 1.2], [0.2, -1.0]))
TERMS = {"theta2": 0.1, "c": 6.0, "theta_ldd": 0.4, "dibl": 0.02, "ksat": 3.0, "clm": 0.15}
TERMS |= {"bulk": 0.1, "n_drain": -0.03, "body1": -0.13, "body2": 0.3, "n_body": -0.05}
TERMS |= {"mu_body": 0.06, "dibl_body": 0.02, "t_tail": 200.0, "q_coulomb": 0.1}
OF_COULOMB = {"c_drain": -0.5, "c_hump": 1.2, "c_source": 0.6}
CHOICES = [{}, *({name: value} for name, value in TERMS.items())]
CHOICES += [{"c": 6.0, name: value} for name, value in OF_COULOMB.items()]


def card_with(terms, **changes):
    card = rich_card(version=2, **changes)
    own = {k: Parameter(value=v, unit=CHANNEL[k].unit, origin="given") for k, v in terms.items()}
    devices = [device.model_copy(update={"second_order": own}) for device in card.devices]
    return card.model_copy(update={"devices": devices})


@pytest.mark.parametrize("terms", CHOICES, ids=" ".join)
def test_each_term_alone_gives_pythons_current(ngspice, terms):
    card = card_with(terms)
    rsd = card.value("rsd_w") / SITE.w
    expected = drain_current(card.grid().channel(SITE), VG, VD, VB, rsd, SITE.temperature)
    found = Bench(Model.spice(card), ngspice).currents(SITE, VG, VD, VB)
    assert found == pytest.approx(expected, rel=1e-4, abs=3e-13)


def test_what_a_card_lacks_has_no_source():
    def sources(card):
        return set(re.findall(r"^[BI](\w+) ", render_spice(card), re.MULTILINE))

    optional = {"vabs", "body_root", "coulomb", "speed_loss", "flicker", "dvfb", "variance"}
    assert optional <= sources(rich_card(version=2))
    assert not optional & sources(card_with({}, nt=0.0))


@pytest.mark.parametrize("terms", [{}, TERMS | OF_COULOMB], ids=["plain", "every term"])
def test_a_transient_recovers_from_steps_that_newton_cannot_solve(ngspice, terms):
    """The edges are far shorter than the steps, and the ring starts from no operating point."""
    lines = ["* t", ".include n.lib", ".include p.lib", "V1 v 0 1.2", ".options method=gear"]
    lines += ["Vin a0 0 pulse(0 1.2 0.2n 1f 1f 1)", ".ic v(r0)=0 v(r1)=1.2"]
    for k, (gate, out) in enumerate(map(str.split, ["a0 a1", "a1 a2", "r0 r1", "r1 r2", "r2 r0"])):
        lines += [f"Xn{k} {out} {gate} 0 0 nch w=1u", f"Xp{k} {out} {gate} v v pch w=2u"]
    files = {f"{own}.lib": render_spice(card_with(terms, polarity=own)) for own in "np"}
    deck = Deck("\n".join(lines), [Analysis(["tran 20p 0.5n uic"], ["v(a2)", "v(r0)"])], files)
    _, buffered, ring = ngspice.run(deck)[0]
    assert buffered[-1] == near(1.2, 0.01)
    assert np.sum(np.diff(ring > 0.6)) >= 2


@pytest.mark.parametrize(
    ("terms", "changes", "seeds"),
    [({}, {"theta10": 0.1}, [41]), (TERMS | OF_COULOMB, {}, [8, 10, 13, 19])],
    ids=["steps from clamp to clamp", "steps that overflow"],
)
def test_unloaded_gates_finish_with_the_right_level(ngspice, terms, changes, seeds):
    card = card_with(terms, **changes)
    files = cell_files({own: card.model_copy(update={"polarity": own}) for own in "np"})
    for seed in seeds:
        deck, supply = random_cell("nand", seed, files)
        _, gate, out = ngspice.run(deck)[0]
        assert (gate[-1], out[-1]) == pytest.approx((0, supply), abs=0.05)


@pytest.mark.parametrize("vd", [0.5, -0.2])
def test_no_limit_rounds_a_tiny_current(ngspice, vd):
    """Steps in it would keep a node between off transistors from converging."""
    card = card_with(TERMS, rsd_w=0.0)
    lines = ["* t", ".include n.lib", ".temp 57", "Vg g 0 -1", f"Vd d 0 {vd}", "Vb b 0 -0.2"]
    lines += [f"X1 d g 0 b nch w={SITE.w} l={SITE.l}"]
    point = Analysis(["save all @b.x1.bids[i]", "dc Vg -1 -1 1"], ["@b.x1.bids[i]"])
    found = ngspice.run(Deck("\n".join(lines), [point], {"n.lib": render_spice(card)}))[0][-1]
    expected = drain_current(card.grid().channel(SITE), -1.0, vd, -0.2, 0.0, 330.15)
    assert abs(expected) < 1e-19
    assert found == near(expected, 0.01)
