"""Aging in SPICE and in Verilog-A, against the closed form: long, fast, hot and cold."""

from functools import cache

import pytest

from trapcard.modelcards.classes import model_classes
from trapcard.physics.occupancy import Stress
from trapcard.spice_tests.benches import Model
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_ngspice, find_osdi_ngspice

from support.aging import FEW_CLASSES, aging_card
from support.cards import veriloga_model
from support.tools import near

pytestmark = pytest.mark.xdist_group("aging forms")
each_form = pytest.mark.parametrize("form", ["spice", "verilog-a"])
TEN_YEARS = 3.15e8


@cache
def simulator_and_model(form):
    if form == "spice":
        return find_ngspice(), Model.spice(FEW_CLASSES)
    return find_osdi_ngspice(), veriloga_model(FEW_CLASSES)


def closed_form(stress, card=FEW_CLASSES):
    return sum(own.mean_shift(stress) for own in model_classes(card))


def assert_ends_at(shift, form, gate, end, speed=1.0, options=""):
    """The loss of current at the end is that of a fresh device with this shift."""
    simulator, model = simulator_and_model(form)
    lines = ["* t", ".include model.lib", ".temp 125", options, f"Vg g 0 {gate}"]
    size = "w=0.2u l=0.1u"
    for k, instance in enumerate([f"_dynamic speed={speed}", f" dvt={shift}", ""]):
        lines += [f"V{k} d{k} 0 0.05", f"X{k} d{k} g 0 0 nch{instance} {size}"]
    analysis = Analysis([f"tran {end / 50} {end}"], ["i(V0)", "i(V1)", "i(V2)"])
    table = simulator.run(Deck("\n".join(lines), [analysis], model.files))[0]
    _, aged, shifted, fresh = table[:, -1]
    assert aged - fresh == near(shifted - fresh, 0.02)


@each_form
@pytest.mark.parametrize(("time", "edge"), [(1e-3, 1e-9), (1e3, 1e-9), (1e3, 1e-6)])
def test_a_stress_with_a_sharp_end(form, time, edge):
    gate = f"pwl(0 2.5 {time} 2.5 {time + edge} 0.5)"
    shift = closed_form(Stress(2.5, time, 398.15, relax_time=time / 4))
    assert_ends_at(shift, form, gate, 1.25 * time)


@each_form
@pytest.mark.parametrize(
    ("end", "edge", "options"), [(1e-3, 1e-9, ""), (TEN_YEARS, 1e3, ".options chgtol=1e12")]
)
def test_ten_years_of_pulses(form, end, edge, options):
    gate = f"pulse(0.5 2 {end / 4} {edge} {edge} {end / 4} {end / 2})"
    shift = closed_form(Stress(2.0, TEN_YEARS, 398.15, duty=0.5, period=TEN_YEARS / 2))
    assert_ends_at(shift, form, gate, end, TEN_YEARS / end, options)


@each_form
def test_the_arrhenius_factor_stops_where_pythons_does(form):
    """From 4 K to 27 C the exponent is 1700. The stress is so short that its limit shows."""
    card = aging_card(kelvin=4.0, log_tau_c=5.0, sigma_tau_c=0.3, sigma_tau_e=0.3)
    simulator = simulator_and_model(form)[0]
    model = Model.spice(card) if form == "spice" else veriloga_model(card)
    shift = closed_form(Stress(2.0, 1e-39, 300.15, relax_time=1e-44), card)
    lines = ["* t", ".include model.lib", ".options reltol=1e-6", "Vg g 0 0.5"]
    for k, instance in enumerate(["_aged age=1e-39 relax=1e-44 tstress=27", f" dvt={shift}"]):
        lines += [f"V{k} d{k} 0 0.05", f"X{k} d{k} g 0 0 nch{instance}"]
    deck = Deck("\n".join(lines), [Analysis(["op"], ["i(V0)", "i(V1)"])], model.files)
    _, aged, shifted = simulator.run(deck)[0]
    assert shift > 1e-3
    assert aged == near(shifted, 1e-4)
