"""The Verilog-A module beside the SPICE subcircuit and Python. These tests are never skipped."""

from dataclasses import replace

import numpy as np
import pytest

import trapcard
from trapcard.measurements.types import Spectrum
from trapcard.modelcards.card import LorentzianTrack, NoiseLaw
from trapcard.modelcards.fields import Parameter
from trapcard.modelcards.models import render_models
from trapcard.physics.channel import drain_current
from trapcard.physics.parameters import CARD
from trapcard.physics.scaling import Site
from trapcard.physics.telegraph import RtnTrap
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice
from trapcard.spice_tests.simulators.openvaf import compile_veriloga

from support.cards import rich_card, veriloga_model
from support.tools import cli_json, edited, near
from support.vacask import run_vacask

SITES = [Site(2e-6, 3e-7, 330), Site(5e-5, 2e-5, 200), Site(5e-7, 1.3e-7, 398)]
VG, VD, VB = (v.ravel() for v in np.meshgrid([0.3, 0.5, 0.9, 1.3], [0.01, 0.2, 1.2], [0.2, 0, -1]))
F = np.array([1.0, 1e3, 1e6])
LIKE = [Spectrum("sid", F, F, *bias) for bias in [(0.35, 1.0), (0.7, 0.02), (1.2, 0.6, -0.5)]]


def benches(card, instance=""):
    return [
        Bench(model, find_osdi_ngspice(), instance)
        for model in (Model.spice(card), veriloga_model(card))
    ]


def simulate(model, circuit, command, *vectors):
    deck = Deck(f"* t\n.include model.lib\n{circuit}", [Analysis([command], vectors)], model.files)
    return find_osdi_ngspice().run(deck)[0]


def with_law(trap, mobility, **values):
    card = rich_card()
    more = {k: Parameter(value=v, unit=CARD[k].unit, origin="given") for k, v in values.items()}
    tables = {"vg": [0.4, 1.0], "plateau": [1e-13, 1e-12], "corner": [300, 3000], "vd": [0.01, 1]}
    track = LorentzianTrack(w=2e-6, l=3e-7, **tables, plateau_factor=[1, 2], corner_factor=[1, 0.5])
    law = NoiseLaw(trap=trap, mobility=mobility)
    return card.model_copy(
        update={"parameters": card.parameters | more, "noise_law": law, "lorentzians": [track]}
    )


CARDS = {
    "n": rich_card(name="nmos"),
    "p without Rsd": rich_card("p", rsd_w=0.0, cov=3e-10),
    "format 2": rich_card(version=2),
    "format 2, p": rich_card("p", version=2),
    "hooge": with_law("classic", "hooge", alpha_h=1e-4),
    "cold": with_law("eq15", "eq14", coupling=50.0, k_coulomb=1e-21, vd_crossover=0.03),
}


@pytest.mark.parametrize("name", CARDS)
def test_all_three_forms_agree(name):
    card = CARDS[name]
    assert "warning" not in compile_veriloga(render_models(card).veriloga)[1].lower()
    spice, module = benches(card)
    for site in SITES:
        rsd = card.value("rsd_w") / site.w
        python = drain_current(card.grid().channel(site), VG, VD, VB, rsd, site.temperature)
        for bench in (spice, module):
            assert bench.currents(site, VG, VD, VB) == pytest.approx(python, rel=1e-4, abs=3e-13)
        assert np.array(module.spectra(site, LIKE)) == near(
            np.array(spice.spectra(site, LIKE)), 0.01
        )


@pytest.mark.parametrize("name", ["n", "p without Rsd"])
def test_their_charges_agree(name):
    card = CARDS[name]
    circuit = (
        f"Vg g 0 {card.sign * 0.9} ac 1\nVd d 0 {card.sign * 0.3}\nVs s 0 0\nX1 d g s 0 {card.name}"
    )
    vectors = [f"imag(i(V{pin}))" for pin in "gds"]
    spice, module = (
        simulate(b.model, circuit, "ac lin 1 1meg 1meg", *vectors)[1:] for b in benches(card)
    )
    assert module == near(spice, 1e-3)


def test_multiplicity():
    one, three = benches(CARDS["n"])[1], benches(CARDS["n"], "m=3")[1]
    assert three.currents(SITES[0], VG, VD, VB) == near(
        3 * one.currents(SITES[0], VG, VD, VB), 1e-5
    )
    assert np.array(three.spectra(SITES[0], LIKE)) == near(
        3 * np.array(one.spectra(SITES[0], LIKE)), 1e-4
    )


def test_pin_swap_and_gummel_symmetry():
    model = veriloga_model(CARDS["hooge"])
    bias = "Vg g 0 0.8 ac 1\nVd d 0 0.4\nVi d x 0\nH1 out 0 Vi 1\n"
    forward, swapped = (
        simulate(
            model,
            f"{bias}X1 {pins} 0 nch",
            "noise v(out) Vg dec 1 1 1meg\nsetplot previous",
            "onoise_spectrum",
        )
        for pins in ("x g 0", "0 g x")
    )
    assert swapped == near(forward, 1e-6)
    circuit = ".options reltol=1e-9\nVx d 0 0\nEs s 0 d 0 -1\nVg g 0 0.8\nVb b 0 -0.3\n"
    circuit += "Vi d x 0\nX1 x g s b nch"
    current = simulate(model, circuit, "dc Vx -0.02 0.02001 0.0004", "i(Vi)")[1]
    assert current == pytest.approx(-current[::-1], rel=1e-6, abs=1e-13)
    assert np.abs(np.diff(current, 4)).max() < 0.2 * np.abs(np.diff(current, 3)).max()


def test_an_rtn_trap_adds_its_lorentzian():
    model, trap, f = veriloga_model(CARDS["n"]), RtnTrap(2e-3, 0.03, 0.01), np.array([1.0, 20, 300])
    text = model.text.replace("corner={corner}", "rtn_eta=2m rtn_tau_c=30m rtn_tau_e=10m")
    like = [Spectrum("svg", f, f, 0.7, 0.1)]
    quiet, noisy = (
        Bench(m, find_osdi_ngspice()).spectra(SITES[0], like)[0]
        for m in (model, replace(model, text=text))
    )
    assert noisy - quiet == near(trap.plateau / (1 + (2 * np.pi * f * trap.tau) ** 2), 0.01)


def test_a_ring_of_modules_oscillates():
    n, p = veriloga_model(CARDS["n"]), veriloga_model(CARDS["p without Rsd"])
    stages = (
        f"Xn{k} a{(k + 1) % 5} a{k} 0 0 nmos w=1u\nXp{k} a{(k + 1) % 5} a{k} v v pch w=2u"
        for k in range(5)
    )
    circuit = "* ring\n.include n.lib\n.include p.lib\nV1 v 0 1.2\n.ic v(a0)=0\n" + "\n".join(
        stages
    )
    files = {"n.lib": n.text, "p.lib": p.text, "n.osdi": n.osdi, "p.osdi": p.osdi}
    out = find_osdi_ngspice().run(Deck(circuit, [Analysis(["tran 2p 2n"], ["v(a3)"])], files))[0][1]
    assert np.sum((out[:-1] < 0.6) & (out[1:] >= 0.6)) >= 4


def test_vacask_agrees_with_ngspice(tmp_path):
    card, site = CARDS["hooge"], SITES[0]
    elements = ["vg (g 0) source dc=0.7 mag=1", "vd (d 0) source dc=0.02"]
    elements += ['h1 (out 0) sense ctlinst="vd" gain=-1', f"n1 (d g 0 0) fet w={site.w} l={site.l}"]
    control = [f"options temp={site.temperature - 273.15} reltol=1e-6", "analysis bias op"]
    control += ['analysis spectrum noise out="out" in="vg" values=[1.0, 1e3, 1e6]']
    read = run_vacask(tmp_path, card, elements, control)
    bench = benches(card)[0]
    assert read("bias", "out") == near(bench.currents(site, *np.array([[0.7], [0.02], [0]])), 1e-4)
    assert read("spectrum", "onoise") == near(bench.spectra(site, LIKE[1:2])[0], 0.01)


def test_a_wrong_card_fails_in_verilog_a_too(family):
    study, result = family
    assert {c.status for c in result.checks if c.model == "verilog-a"} == {"passed"}
    checks = trapcard.check(study, edited(result.card, nt=1e17, rsd_w=3e-4)).checks
    assert {c.kind for c in checks if (c.model, c.status) == ("verilog-a", "failed")} == {
        "dc",
        "noise",
    }


def test_without_a_compiler_the_checks_are_skipped_with_the_remedy(family):
    report = cli_json("check", family[0], family[1].files[0], TRAPCARD_OPENVAF="absent")
    skipped = [check for check in report["checks"] if check["model"] == "verilog-a"]
    assert [(c["status"], "veriloga" in c["reason"]) for c in skipped] == [("skipped", True)] * 2
