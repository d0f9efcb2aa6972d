"""The native BSIM4 card: its fit, its shape, its checks and its dialects."""

import json
import re
import subprocess
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import trapcard
from trapcard.common.errors import InputError
from trapcard.measurements.types import Spectrum
from trapcard.modelcards.caveats import native_checksum
from trapcard.modelcards.models import render_models
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.occupancy import Stress
from trapcard.physics.scaling import Site
from trapcard.pipeline.native import without_poor_native
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks.native import check_native_shape
from trapcard.spice_tests.native.currents import fit_currents
from trapcard.spice_tests.native.fit import fit_native
from trapcard.spice_tests.native.targets import reach_of
from trapcard.spice_tests.native.trials import Trials
from trapcard.spice_tests.native_shape import Fall
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice
from trapcard.study.loading import load_measurements

from support.aging import LAWS, aging_card
from support.carrier_bsim4 import Bsim4Device, write_bsim4_stresses
from support.carrier_campaign import PLAN
from support.carrier_cards import with_hot_carriers
from support.native import RING_WIDTHS, curve_errors, native_bench, periods, ring
from support.native_study import HOT, ROOM, SITES, truth, write_native_study
from support.tools import DATA, edited, near, needs_data, write_study
from support.vacask import run_netlist

pytestmark = pytest.mark.xdist_group("native")
SHORT, MIDDLE, LONG, _ = SITES
VG, VD, VB = (v.ravel() for v in np.meshgrid([0.45, 0.7, 1.2], [0.05, 0.3, 1.2], [0, -0.5]))
F = np.array([1.0, 100.0])
LIKE = [Spectrum("sid", F, F, 0.8, 0.05)]
STRESS = "age=3e8 vstress=1.8 tstress=85 duty=0.5 relax=10 vdstress=1.9"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """By polarity, a study and its result. The nMOS has noise that differs by size."""
    found = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TRAPCARD_OPENVAF", "absent")
        for polarity, options in {
            "n": {"noise": {SHORT: 1, LONG: 3}},
            "p": {"sites": [SHORT], "bodies": [0]},
        }.items():
            folder = tmp_path_factory.mktemp("native")
            study = write_native_study(folder, polarity, **options)
            found[polarity] = study, trapcard.run(study, folder / "out")
    return found


def with_native_values(card, **changes):
    """Each change is a function of a parameter's table."""
    tables = card.native.parameters
    changed = {name: change(np.array(tables[name])).tolist() for name, change in changes.items()}
    native = card.native.model_copy(update={"parameters": tables | changed})
    return card.model_copy(update={"native": native})


def with_aging(card):
    aging = aging_card(card.polarity, version=2, **LAWS["power law, two parts"], energy_spread=0.5)
    law = {name: own for name, own in aging.parameters.items() if name not in card.parameters}
    parts = {"parameters": card.parameters | law, "aging": aging.aging}
    card = with_hot_carriers(card.model_copy(update=parts | {"reference": aging.reference}))
    native = card.native.model_copy(update={"checksum": native_checksum(card)})
    return card.model_copy(update={"native": native})


@pytest.mark.parametrize("polarity", "np")
def test_a_run_writes_a_plain_card_that_follows_the_sweeps(runs, polarity):
    study, result = runs[polarity]
    text = (result.files[0].parent / "models" / f"{polarity}fet_native.lib").read_text()
    assert {line[0] for line in text.splitlines() if line} == set("*.+M")
    assert f".subckt {polarity}fet_native d g s b w=" in text
    assert {check.status for check in result.checks if check.model == "native"} == {"passed"}
    devices = load_measurements(trapcard.load_study(study)).devices
    for errors in curve_errors(result.card, devices).values():
        assert np.median(errors) < 0.02
        assert max(errors) < 0.04
    assert trapcard.load_card(result.files[0]) == result.card
    assert "gm/Id against the native card" in result.files[-1].read_text("utf-8")


@pytest.mark.parametrize("site", [Site(2e-6, 7e-7, ROOM), Site(2e-6, 1.5e-7, (ROOM + HOT) / 2)])
def test_it_holds_between_the_sizes_biases_and_temperatures(runs, site):
    ratio = native_bench(runs["n"][1].card).currents(site, VG, VD, VB)
    ratio /= truth("n").currents(site, VG, VD, VB)
    assert np.sqrt(np.mean(np.log(ratio) ** 2)) < 0.06


@pytest.mark.parametrize(
    ("cov", "origin", "expected"),
    [(0, "assumed", 0.35e-9), (1e-10, "assumed", 1e-10), (0, "given", 0)],
)
def test_the_gate_has_the_capacitance_of_the_oxide_and_the_overlaps(
    runs, ngspice, cov, origin, expected
):
    card = runs["p"][1].card
    own = card.parameters["cov"].model_copy(update={"value": cov, "origin": origin})
    card = card.model_copy(update={"parameters": card.parameters | {"cov": own}})
    text, w, l = native_bench(card).model.text, 2e-6, 1e-7
    circuit = f"* t\n.include p.lib\nVg g 0 -1.5 ac 1\nX1 0 g 0 0 pfet_native w={w} l={l}"
    analysis = Analysis(["ac lin 1 1e6 1e6"], ["mag(i(Vg))"])
    _, current = ngspice.run(Deck(circuit, [analysis], {"p.lib": text}))[0]
    gate = oxide_capacitance(card.value("eot")) * w * l + 2 * expected * w
    assert current / (2 * np.pi * 1e6) == near(gate, 0.02)
    assert ("overlap is a typical" in text) == (expected != cov)


def test_one_device_needs_no_bins(runs):
    assert len(re.findall(r"(?m)^\.model ", native_bench(runs["p"][1].card).model.text)) == 1


def test_sizes_that_one_card_fits_share_it(tmp_path, spice_only):
    sites = [Site(w, 1e-6, ROOM) for w in (2e-6, 4e-6, 1e-5)]
    study = write_native_study(tmp_path, "n", sites, bodies=[0])
    native = trapcard.run(study, tmp_path).card.native
    assert (len(native.widths), len(native.lengths)) == (1, 1)


def test_current_gm_and_gds_are_continuous_across_every_edge(runs):
    bench, step = native_bench(runs["n"][1].card), 1e-3
    edges = {float(own) for own in re.findall(r"lmin=(\S+)", bench.model.text)} - {1e-9}
    assert len(edges) >= 3

    def small_signal(l):
        site = Site(2e-6, l, ROOM)
        at, of_gate, of_drain = (
            bench.currents(site, VG + dg, VD + dd, VB) for dg, dd in ((0, 0), (step, 0), (0, step))
        )
        return np.log([at, of_gate - at, of_drain - at])

    for edge in edges:
        # ngspice takes a length within 1 nm of an edge for that edge. A jump would show in how the
        # step across it differs from the mean of those beside it.
        steps = np.diff([small_signal(edge + k * 1.1e-9) for k in (-3, -1, 1, 3)], axis=0)
        assert np.abs(steps[1] - (steps[0] + steps[2]) / 2).max() < 0.005


def test_gm_and_gds_are_positive_and_smooth(runs):
    bench, fine = native_bench(runs["n"][1].card), np.linspace(0.3, 1.2, 451)
    for site, held in product((SHORT, Site(2e-6, 7e-7, HOT)), (0.5, 1.2)):
        for vg, vd in ((fine, 0 * fine + held), (0 * fine + held, fine - 0.29)):
            slope = np.diff(bench.currents(site, vg, vd, 0 * fine))
            assert slope.min() > 0
            assert np.abs(np.diff(np.log(slope), 2)).max() < 0.01


def test_each_size_has_its_own_noise_on_both_sides_of_its_knot(runs):
    bench = native_bench(runs["n"][1].card)
    for (site, factor), change in product(((SHORT, 1), (LONG, 3)), (0.98, 1.0, 1.02)):
        near_it = replace(site, l=site.l * change)
        expected = factor * truth("n").spectra(near_it, LIKE)[0]
        assert bench.spectra(near_it, LIKE)[0] == near(expected, 0.12)


@pytest.mark.parametrize("mode", ["", "set ngbehavior=hsa", "set ngbehavior=kiltpsa"])
def test_both_ngspices_give_the_headers_current_and_no_warning(runs, ngspice, mode, tmp_path):
    card = runs["n"][1].card
    own, celsius = card.native.example, card.base_temperature - 273.15
    circuit = f"* t\n.include model.lib\n.options reltol=1e-7\n.temp {celsius}\n"
    circuit += f"Vg g 0 {own.vg}\nVd d 0 {own.vd}\nX1 d g 0 0 nfet_native w={own.w} l={own.l} m=2\n"
    (tmp_path / "model.lib").write_text(native_bench(card).model.text)
    (tmp_path / "t.cir").write_text(f"{circuit}.control\nop\nprint i(Vd)\nquit\n.endc\n")
    (tmp_path / ".spiceinit").write_text(f"*\n{mode}\n")
    for simulator in (ngspice, find_osdi_ngspice()):
        command = [simulator.program, "-b", "t.cir"]
        log = subprocess.check_output(command, cwd=tmp_path, stderr=subprocess.STDOUT, text=True)
        # In HSPICE's mode, ngspice remarks on any subcircuit that declares m.
        assert not re.search("warning(?!: m=xx on .subckt line)", log, re.IGNORECASE)
        assert -float(re.search(r"i\(vd\) = (\S+)", log)[1]) == near(2 * own.id, 1e-5)
    assert f"{own.id:.5g} A" in (tmp_path / "model.lib").read_text()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"nfactor": np.negative}, "Nfactor = -"),
        (
            {"ua": lambda ua: 0 * ua + 1e-26, "eu": lambda eu: 0 * eu + 3},
            "falls as the gate voltage rises",
        ),
    ],
)
def test_an_unphysical_card_fails(runs, changes, words):
    card = with_native_values(runs["n"][1].card, **changes)
    (check,) = check_native_shape(native_bench(card), card, card.native)
    assert check.status == "failed"
    assert words in check.reason


def test_the_fit_mends_a_fall_that_it_is_told_of(runs, ngspice):
    """From a slightly higher gate to a higher drain, the true current falls by 0.1%."""
    study, result = runs["p"]
    devices = load_measurements(trapcard.load_study(study)).devices
    gates = np.linspace(0.8, 0.85, 51)
    at_lower = np.log(native_bench(result.card).currents(SHORT, gates, 0 * gates + 1, 0 * gates))
    at_higher = np.log(native_bench(result.card).currents(SHORT, *np.array([[0.8], [1.2], [0]])))
    lower, higher = (np.interp(at_higher[0] + 1e-3, at_lower, gates), 1, 0), (0.8, 1.2, 0)
    falls, rises = [[], [Fall(1e-3, SHORT, lower, higher)]], []

    def falls_of(fit):
        biases, values = np.transpose([lower, higher]), [fit.values_at(SHORT)]
        rises.append(np.diff(Trials(fit.process, ngspice).currents(SHORT, biases, values)).item())
        return falls.pop()

    fit_currents(result.card, devices, reach_of(devices, None), ngspice, falls_of)
    assert rises[0] < 0 < rises[1]


def test_a_wrong_card_fails_its_round_trip(runs, spice_only):
    study, result = runs["n"]
    card = edited(with_native_values(result.card, u0=lambda u0: 1.12 * u0), nt=1e18)
    checks = [check for check in trapcard.check(study, card).checks if check.model == "native"]
    failed = {check.group for check in checks if check.status == "failed"}
    assert {"median curve", "worst curve", "noise"} <= failed


def test_it_follows_edits_of_nt_and_gamma_and_goes_after_others(runs, tmp_path):
    card = runs["n"][1].card
    noisier = edited(card, nt=2 * card.value("nt"), gamma=card.value("gamma") - 0.1)
    before, after = (native_bench(own).spectra(SHORT, LIKE)[0] for own in (card, noisier))
    assert after / before == near(2 * F**0.1, 0.01)

    assert len([path for path in trapcard.render(card, tmp_path) if "native" in path.name]) == 6
    files = trapcard.render(edited(card, rsd_w=1e-3), tmp_path)
    assert not list(tmp_path.glob("models/*native*"))
    assert any("native BSIM4 card is left out" in warning for warning in files.warnings)


def test_a_poor_fit_is_left_out_with_its_reason(tmp_path, spice_only):
    def hump(vg):
        return 1 + 0.7 * np.exp(-(((vg - 0.75) / 0.1) ** 2))

    study = write_native_study(tmp_path, "n", [LONG], bodies=[0], spoil=hump)
    result = trapcard.run(study, tmp_path / "out")
    assert result.card.native is None
    assert not [path for path in result.files if "native" in path.name]
    assert [check.status for check in result.checks if check.model == "native"] == ["skipped"]
    assert any(re.search("native .* fits poorly: .* curve", own) for own in result.warnings)


def test_it_is_not_fitted_if_unwanted_or_without_saturation(tmp_path, family, spice_only):
    study = write_native_study(tmp_path, "n", [LONG], bodies=[0], native=False)
    for result in (trapcard.run(study, tmp_path / "out"), family[1]):
        assert result.card.native is None
        assert not any("native" in own for own in result.warnings)


@pytest.mark.parametrize(
    "damage",
    [
        lambda native: native["process"].update({"toxe=1\n.control": 1.0}),
        lambda native: native["parameters"]["vth0"][0].pop(),
        lambda native: native["lengths"].reverse(),
    ],
)
def test_a_damaged_section_is_refused(runs, tmp_path, damage):
    data = json.loads(runs["n"][1].files[0].read_text())
    damage(data["native"])
    (tmp_path / "card.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match="remove the section"):
        trapcard.load_card(tmp_path / "card.json")


@pytest.mark.parametrize("polarity", "np")
def test_aging_shifts_the_curve_as_the_card_says(runs, polarity):
    card = with_aging(runs[polarity][1].card)
    fresh, stress = native_bench(card), Stress(1.8, 3e8, 358.15, 0.5, relax_time=10)
    shift = card.defect_law().mean_shift(stress)
    aged = replace(fresh, model=replace(fresh.model, name=f"{card.name}_native_aged"))
    aged = replace(aged, instance=STRESS.replace("vdstress=1.9", "with_dbeta=0"))
    assert shift > 0.02
    # The models follow a law within 3%.
    less, more = (aged.currents(SHORT, VG + share * shift, VD, VB) for share in (0.97, 1.03))
    assert all(less < fresh.currents(SHORT, VG, VD, VB))
    assert all(more > fresh.currents(SHORT, VG, VD, VB))
    shifted = replace(fresh, instance="dvt=0.05").currents(SHORT, VG + 0.05, VD, VB)
    assert shifted == near(fresh.currents(SHORT, VG, VD, VB), 1e-4)


@pytest.mark.parametrize("fixed_rsd_w", [1e-4, 8e-4])
def test_a_loss_of_gain_leaves_the_cards_fixed_resistance_alone(runs, ngspice, fixed_rsd_w):
    """The fresh sweeps are the same for both resistances."""
    study, result = runs["p"]
    card = edited(with_aging(result.card), fixed_rsd_w=fixed_rsd_w)
    devices = load_measurements(trapcard.load_study(study)).devices
    card = card.model_copy(update={"native": fit_native(card, devices, [], ngspice)})
    biases = np.array([[0.8, 1.2], [0.05, 0.05], [0, 0]])

    def loss_of_current(model):
        fresh, aged = (Bench(model, ngspice, own) for own in ("", "dbeta=0.1"))
        return 1 - aged.currents(SHORT, *biases) / fresh.currents(SHORT, *biases)

    ours = loss_of_current(Model.spice(card))
    assert loss_of_current(native_bench(card).model) == near(ours, 0.04)


def test_its_aging_goes_through_the_round_trip(tmp_path, spice_only):
    rng = np.random.default_rng(0)
    study = write_bsim4_stresses(tmp_path, Bsim4Device.random(rng), rng, PLAN[::2])
    study = trapcard.load_study(study).model_copy(update={"native": True})
    result = trapcard.run(study, tmp_path / "out")
    aging = [own for own in result.checks if (own.model, own.kind) == ("native", "aging")]
    assert {own.status for own in aging} == {"passed"}
    assert {"aged linear", "aged saturation"} <= {own.group for own in aging}

    # A wrong law fails there, which costs the model its aged subcircuit and no more.
    wrong = edited(result.card, hc_dvt=2 * result.card.value("hc_dvt"))
    card, checks = without_poor_native(wrong, trapcard.check(study, wrong).checks)
    assert "_native_aged" in native_bench(wrong).model.text
    assert "_native_aged" not in native_bench(card).model.text
    assert "failed" not in {own.status for own in checks if own.model == "native"}
    assert "no aged subcircuit" in card.warnings[-1]


def aged_currents(card, ending, simulator, instance):
    text = render_models(card).native[ending]
    model = Model("native", f"{card.name}_native_aged", card.sign, text)
    return Bench(model, simulator, instance).currents(SHORT, VG, VD, VB)


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize("dialect", ["hspice", "xyce", "ltspice"])
def test_ngspice_reads_the_other_spice_dialects_alike(runs, ngspice, polarity, dialect):
    """That tests their numbers and their equations, and not that those simulators take them."""
    card, ending = with_aging(runs[polarity][1].card), f"_native_{dialect}.lib"
    instance = f"{STRESS} corner=1 with_dbeta={int(dialect == 'hspice')}"
    expected = aged_currents(card, "_native.lib", ngspice, instance)
    assert aged_currents(card, ending, ngspice, instance) == near(expected, 1e-5)
    assert "NEVER RUN" in render_models(card).native[ending]


def test_spectre_has_the_numbers_and_the_equations_of_vacask(runs):
    texts = render_models(with_aging(runs["n"][1].card)).native
    spectre, vacask = texts["_native.scs"].replace("log(", "ln("), texts["_native_vacask.inc"]

    def settings(text):
        found = re.findall(r"(\w+)=(\(.*\)$|[-\d]\S*)", re.sub(r"//.*", "", text), re.MULTILINE)
        own = ("type", "version", "lmin", "lmax", "wmin", "wmax", "mfactor", "mulu0", "delvto")
        return [pair for pair in found if pair[0] not in own]

    assert len(settings(spectre)) > 500
    assert settings(spectre) == settings(vacask)


@pytest.mark.parametrize(("polarity", "l"), [("n", 1e-7), ("n", 7e-7), ("p", 1.5e-7)])
def test_vacask_agrees_with_ngspice(runs, tmp_path, polarity, l):
    card, site = with_aging(runs[polarity][1].card), Site(2e-6, l, 350)
    (tmp_path / "model.inc").write_text(render_models(card).native["_native_vacask.inc"])
    elements = [
        'include "model.inc"',
        f"vg (g 0) source dc={card.sign * 0.8} mag=1",
        f"vd (d 0) source dc={card.sign * 0.05}",
        f'h1 (out 0) sense ctlinst="vd" gain={-card.sign}',
        f"x1 (d g 0 0) {card.name}_native_aged w={site.w} l={l} {STRESS} corner=1 $mfactor=2",
    ]
    control = [f"options temp={site.temperature - 273.15} reltol=1e-6", "analysis bias op"]
    control += ['analysis spectrum noise out="out" in="vg" values=[1.0, 100.0]']
    read = run_netlist(tmp_path, elements, control)
    bench = native_bench(card, f"{STRESS} corner=1 m=2")
    bench = replace(bench, model=replace(bench.model, name=f"{card.name}_native_aged"))
    assert read("bias", "out") == near(bench.currents(site, *np.array([[0.8], [0.05], [0]])), 1e-4)
    assert read("spectrum", "onoise") == near(bench.spectra(site, LIKE)[0], 0.01)


def native_ring(runs, stages):
    def transistor(polarity, name, pins):
        return f"X{name} {pins} {polarity}fet_native w={RING_WIDTHS[polarity]} l=0.15u"

    files = {f"{p}.lib": native_bench(result.card).model.text for p, (_, result) in runs.items()}
    return "* ring\n.include n.lib\n.include p.lib\n" + ring(stages, transistor), files


def test_a_ring_of_101_stages_oscillates(runs, ngspice):
    circuit, files = native_ring(runs, 101)
    time, out = ngspice.run(Deck(circuit, [Analysis(["tran 30p 14n"], ["v(a9)"])], files))[0]
    assert len(periods(time, out)) >= 1
    assert np.ptp(out) > 1.15


def test_age_works_on_it(runs, tmp_path):
    circuit, files = native_ring(runs, 5)
    measure = ".tran 2p 2n\n.meas tran period trig v(a3) val=0.6 rise=2 targ v(a3) val=0.6 rise=3"
    for name, text in {**files, "ring.cir": f"{circuit}\n{measure}\n.end\n"}.items():
        (tmp_path / name).write_text(text)
    cards = {f"{p}fet_native": with_aging(result.card) for p, (_, result) in runs.items()}
    changes = []
    for way in ("source", "parameter"):
        options = {"samples": 0, "rank": 0, "updates": 0, "temperature": "125C", "shift_by": way}
        period = trapcard.age(tmp_path / "ring.cir", cards, "10y", **options).measures["period"]
        changes.append(period.nominal / period.fresh - 1)
    assert changes[0] > 0.005
    assert changes[1] == near(changes[0], 0.1)


@needs_data
def test_a_real_curve_with_a_noisy_foot_is_weighed_as_its_check_weighs_it(tmp_path, ngspice):
    """At 5 V on drain and body, the first judged point of sky130's 500 nm device is 10% noisy."""
    section = {"files": str(DATA / "sky130" / "nfet-5v" / "*.mdm"), "pattern": "_w{w}_l{l}_"}
    study = write_study(tmp_path, eot="11.6nm", dc=[section])
    card, devices = trapcard.extract(study), load_measurements(trapcard.load_study(study)).devices
    card = card.model_copy(update={"native": fit_native(card, devices, [], ngspice)})
    for errors in curve_errors(card, devices).values():
        assert np.median(errors) < 0.03
        assert max(errors) < 0.07
