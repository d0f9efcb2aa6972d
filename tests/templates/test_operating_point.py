"""The Verilog-A module's outputs, against the currents that it simulates."""

import numpy as np
import pytest

from trapcard.modelcards.classes import model_classes
from trapcard.physics.channel import SHAPE
from trapcard.physics.occupancy import Stress
from trapcard.physics.scaling import Site
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice

from support.aging import FEW_CLASSES
from support.cards import rich_card, veriloga_model
from support.tools import near
from support.vacask import run_vacask

OUTPUTS = ["ids", "gm", "gds", "vth", "shift"]
CARDS = {"n": rich_card(version=2), "p without Rsd": rich_card("p", rsd_w=0.0, cov=3e-10)}
CARDS["p"] = rich_card("p", version=2)
#: Vg, Vd and Vb: weak inversion, the linear region, and saturation under a body bias.
BIASES = [(0.25, 0.6, 0.0), (1.2, 0.05, 0.0), (1.0, 1.2, -0.5)]
STEP = 1e-4


def operating_points(card, biases, pins="d g 0 b", instance=""):
    """The current into the terminal `d`, and the outputs, at each bias. All have n-type signs."""
    circuit = "* t\n.include model.lib\n.options reltol=1e-9 vntol=1e-12 abstol=1e-18\n"
    circuit += f"Vg g 0 0\nVd d 0 0\nVb b 0 0\nX1 {pins} {card.name}{instance}"
    vectors = ["i(Vd)", *(f"@n.x1.n1[{name}]" for name in OUTPUTS)]
    analyses = []
    for bias in biases:
        changes = [f"alter V{pin} {card.sign * v}" for pin, v in zip("gdb", bias, strict=True)]
        analyses.append(Analysis([*changes, "op"], vectors))
    tables = find_osdi_ngspice().run(Deck(circuit, analyses, veriloga_model(card).files))
    _, supplied, *outputs = np.hstack(tables)
    return -card.sign * supplied, dict(zip(OUTPUTS, outputs, strict=True))


@pytest.mark.parametrize("pins", ["d g 0 b", "0 g d b"])
@pytest.mark.parametrize("name", CARDS)
def test_current_and_conductances_are_those_at_the_terminals(name, pins):
    steps = STEP * np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    biases = np.concatenate([BIASES + step for step in steps])
    currents, outputs = operating_points(CARDS[name], biases, pins)
    current, gate_up, gate_down, drain_up, drain_down = currents.reshape(len(steps), -1)
    assert outputs["ids"][: len(BIASES)] == near(current, 1e-4)
    assert outputs["gm"][: len(BIASES)] == near((gate_up - gate_down) / (2 * STEP), 1e-4)
    assert outputs["gds"][: len(BIASES)] == near((drain_up - drain_down) / (2 * STEP), 1e-4)


@pytest.mark.parametrize("pins", ["d g 0 b", "0 g d b"])
@pytest.mark.parametrize("name", ["n", "p"])
def test_the_threshold_follows_the_shift_the_body_and_the_drain(name, pins):
    card, biases = CARDS[name], [(0.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.0, 1.0, 0.0)]
    _, outputs = operating_points(card, biases, pins, " w=10u l=0.13u dvt=0.02")
    p = card.grid().channel(Site(1e-5, 1.3e-7, 300.15))
    body_root = 2 * SHAPE.v_body * (np.sqrt(1 + 1.0 / SHAPE.v_body) - 1)
    body_effect = p.n - 1 + p.body1 + p.body2 * (body_root - 1)
    unbiased, with_body, with_drain = outputs["vth"]
    assert outputs["shift"] == near(0.02, 1e-9)
    assert unbiased == near(p.vt + 0.02, 1e-6)
    assert with_body - unbiased == near(body_effect, 0.01)
    assert unbiased - with_drain == near(p.dibl, 0.01)


def mean_shift(stress):
    return sum(own.mean_shift(stress) for own in model_classes(FEW_CLASSES))


def test_the_shift_holds_static_aging():
    stress = " dvt=0.01 age=1e3 vstress=2.2 tstress=125 relax=0.1"
    _, aged = operating_points(FEW_CLASSES, BIASES[:1], instance="_aged" + stress)
    _, fresh = operating_points(FEW_CLASSES, BIASES[:1])
    expected = 0.01 + mean_shift(Stress(2.2, 1e3, 398.15, relax_time=1e-1))
    assert aged["shift"] == near(expected, 1e-3)
    assert aged["vth"] - fresh["vth"] == near(expected, 1e-3)


def test_the_shift_follows_dynamic_aging():
    circuit = "* t\n.include model.lib\nVg g 0 pwl(0 2 1m 2 1.000001m 0.5)\nX1 0 g 0 0 nch_dynamic"
    shift = "@n.x1.n1[shift]"
    analysis = Analysis([f"save {shift}", "tran 10u 2m"], [shift])
    deck = Deck(f"{circuit} speed=1e3", [analysis], veriloga_model(FEW_CLASSES).files)
    time, found = find_osdi_ngspice().run(deck)[0]
    stresses = [Stress(2.0, 1.0, 300.15, relax_time=rest) for rest in (0.0, 1.0)]
    assert found[0] == 0
    assert np.interp([1e-3, 2e-3], time, found) == near([mean_shift(s) for s in stresses], 0.01)


@pytest.mark.parametrize(("name", "pins"), [("n", "d g 0 b"), ("p", "0 g d b")])
def test_vacask_reads_the_same_outputs(name, pins, tmp_path):
    card, bias = CARDS[name], BIASES[-1]
    sources = zip("gdb", bias, strict=True)
    lines = [f"v{pin} ({pin} 0) source dc={card.sign * v}" for pin, v in sources]
    lines += [f"n1 ({pins}) fet dvt=0.02"]
    control = ["options temp=27 reltol=1e-6", *(f"save p(n1, {output})" for output in OUTPUTS)]
    read = run_vacask(tmp_path, card, lines, [*control, "analysis bias op"])
    _, outputs = operating_points(card, [bias], pins, " dvt=0.02")
    for output in OUTPUTS:
        assert read("bias", f"n1.{output}") == near(outputs[output], 1e-5)
