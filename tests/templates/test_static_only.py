"""The Verilog-A module, compiled without the classes of dynamic aging."""

from dataclasses import replace
from functools import cache

import pytest

from trapcard.common.errors import SimulationError
from trapcard.modelcards.classes import model_classes
from trapcard.modelcards.models import render_models
from trapcard.physics.occupancy import Stress
from trapcard.spice_tests.benches import Model
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice

from support.aging import aging_card
from support.tools import near

pytestmark = pytest.mark.xdist_group("static only")
CARD = aging_card()


@cache
def static_model():
    models = render_models(CARD)
    return Model.veriloga(replace(models, veriloga=f"`define STATIC_ONLY\n{models.veriloga}"))


def current(instance):
    circuit = f"* t\n.include model.lib\nVg g 0 0.5\nVd d 0 0.05\nX1 d g 0 0 {instance}"
    deck = Deck(circuit, [Analysis(["op"], ["i(Vd)"])], static_model().files)
    return find_osdi_ngspice().run(deck)[0][1]


def test_static_aging_remains():
    shift = sum(own.mean_shift(Stress(2.0, 1e3, 300.15)) for own in model_classes(CARD))
    assert shift > 0.01
    assert current("nch_aged age=1e3 tstress=27") == near(current(f"nch dvt={shift}"), 1e-4)


def test_a_dynamic_instance_is_refused_and_not_left_fresh():
    with pytest.raises(SimulationError):
        current("nch_dynamic")
