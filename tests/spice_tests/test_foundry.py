"""Our noise on other people's transistors, and in other people's tools."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

import trapcard
from trapcard.common.errors import InputError
from trapcard.measurements.types import Spectrum
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.library import read_library
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks.drop_in import check_drop_in
from trapcard.spice_tests.simulators.interface import Analysis, Deck
from trapcard.spice_tests.simulators.ngspice import find_osdi_ngspice
from trapcard.study.loading import load_foundry

from support import bsim4
from support.aging import aging_card
from support.aging_forms import NARROW
from support.cards import overlay_model, rich_card
from support.carrier_cards import with_hot_carriers
from support.finfet import VD, write_family
from support.pdks import bundled_module
from support.tools import ROOT, cli_json, edited, near, write_study

pytestmark = pytest.mark.xdist_group("foundry")
SITE, F = Site(bsim4.WIDTH, bsim4.LENGTHS[1], 300.15), np.array([1.0, 100])
BIASES = np.array([[0.5, 0.9, 1.3], [0.05, 1.0, 0.3], [0, -0.5, 0]])
LIKE = [Spectrum("sid", F, F, *bias) for bias in BIASES.T]


@pytest.fixture(scope="module")
def pdk(tmp_path_factory):
    """A library in the style of sky130: corners, includes, a subcircuit, bins, and wrong noise."""
    folder = tmp_path_factory.mktemp("pdk dir")
    card = bsim4.CARD.replace("noib=0", "noib=1e27").replace("vth0=0.4", "vth0={0.4 + shift}")
    bins = (
        card.replace("nch", f"Core.{k}") + f"+ lmin={a} lmax={b} wmin=0 wmax=1\n"
        for k, (a, b) in enumerate([(1e-8, 4e-7), (4e-7, 1)])
    )
    (folder / "fets").mkdir()
    (folder / "fets" / "n.spice").write_text(
        "".join(bins) + ".SUBCKT Fet d g s b\n+ w=1 l=1 $ microns\n"
        "Mmain d g s b core w={w*1u} l={l*1u}\n.ENDS Fet\n"
    )
    (folder / "all.lib").write_text(
        '.lib tt\n.param shift=0\n.include "fets/n.spice"\n.endl\n'
        ".lib ss\n.param shift=0.1\n.endl\n"
    )
    foundry = {"library": "all.lib", "section": "tt", "device": "fet", "scale": "1um"}
    study = bsim4.write_bsim4_study(folder, foundry=foundry)
    return folder, trapcard.run(study, folder / "out")


def test_bsim4_gets_its_own_noise_parameters_back(pdk):
    folder, result = pdk
    errors = {check.model: check.error for check in result.checks if check.group == "noise"}
    assert result.passed
    assert max(errors["overlay"], errors["bsim4"]) < 0.1
    assert result.card.bsim4["noia"] == near(bsim4.NT * 6.2415e24, 0.1)
    assert "noib=1e27" in (folder / "fets" / "n.spice").read_text()
    wrong = edited(result.card, nt=3 * result.card.value("nt"))
    wrong = wrong.model_copy(update={"bsim4": wrong.bsim4 | {"noia": 3e42}})
    assert {c.model for c in trapcard.check(folder, wrong).checks if c.status == "failed"} >= {
        "overlay",
        "bsim4",
    }


def test_the_overlay_keeps_dc_and_counts_flicker_once(pdk, ngspice):
    folder, result = pdk
    foundry, own = Foundry(read_library(folder / "all.lib", "tt"), "fet", 1e-6), bsim4.bench()
    overlay = Bench(overlay_model(result.card, foundry), ngspice)
    assert overlay.currents(SITE, *BIASES) == near(own.currents(SITE, *BIASES), 1e-6)
    shifted = replace(overlay, instance="dvt=0.02 m=2").currents(SITE, *BIASES)
    assert shifted == near(2 * own.currents(SITE, BIASES[0] - 0.02, *BIASES[1:]), 1e-5)
    for sid in Bench(overlay_model(edited(result.card, nt=0.0), foundry), ngspice).spectra(
        SITE, LIKE
    ):
        assert sid[0] == near(sid[1], 1e-6)


def test_written_files_run_beside_the_users_own_library(pdk, ngspice):
    folder, _ = pdk
    files = {
        name: (folder / "out/models" / name).read_text()
        for name in ("dut_overlay.lib", "dut_bsim4.lib")
    }
    files |= {
        "all.lib": (folder / "all.lib").read_text().replace("fets/", ""),
        "n.spice": (folder / "fets/n.spice").read_text(),
    }
    circuit = "* t\n.lib all.lib tt\n.include dut_overlay.lib\n.include dut_bsim4.lib\nVg g 0 1\n"
    for k, device in enumerate(
        ["fet w=2 l=0.25", "fet_dut w=2 l=0.25", "dut_overlay", "dut_bsim4"]
    ):
        circuit += f"V{k} d{k} 0 0.5\nX{k} d{k} g 0 0 {device}\n"
    currents = ngspice.run(
        Deck(circuit, [Analysis(["op"], [f"i(V{k})" for k in range(4)])], files)
    )[0][1:]
    assert currents == near(currents[0, 0], 1e-3)


def test_a_wrong_name_in_a_library_is_explained(pdk):
    with pytest.raises(InputError, match="Did you mean 'tt'"):
        read_library(pdk[0] / "all.lib", "ttt")
    with pytest.raises(InputError, match="Did you mean 'fet'"):
        read_library(pdk[0] / "all.lib", "tt").is_subcircuit("nfet")


def test_corners_span_the_dies(tmp_path, ngspice):
    card = trapcard.extract(write_family(tmp_path, dies=10, gates=(0.5, 0.7, 0.9)))
    site, like = card.devices[0].site, [Spectrum("sid", F / 100, F, 0.7, VD)]
    low, typical, high = (
        Bench(Model.spice(card), ngspice, f"corner={k}").spectra(site, like)[0][0]
        for k in (-1, 0, 1)
    )
    assert high / typical == near(typical / low, 1e-3)
    assert np.log(high / typical) / 2 == near(0.55, 0.4)


def test_trnoise_has_the_cards_spectrum(ngspice):
    found = trapcard.noise_at(rich_card(), 0.6, 0.5, w=1e-6, step=1e-7)
    circuit = f"* t\nI1 0 out {found.trnoise}\nR1 out 0 1"
    t, v = ngspice.run(Deck(circuit, [Analysis(["setseed 1", "tran 0.1u 10m"], ["v(out)"])]))[0]
    f, psd = welch(np.interp(np.arange(0, 1e-2, 1e-7), t, v), 1e7, nperseg=4096)
    ratio = psd[4:1024] / (found.white + found.flicker / f[4:1024] ** found.gamma)
    assert (ratio[:60].mean(), ratio[60:].mean()) == near((1, 1), 0.12)


@pytest.mark.parametrize("newer", [False, True])
def test_kf_and_af_hold_for_the_ngspice_they_name(ngspice, newer):
    """A simple model with the card's current and gm has the card's flicker noise."""
    simulator, site = find_osdi_ngspice() if newer else ngspice, Site(1e-5, 5e-7, 300.15)
    found = trapcard.noise_at(
        rich_card(gamma=1.0), 0.8, 1.0, w=site.w, l=site.l, temperature=300.15
    )
    label = next(
        k
        for k in found.simple_models
        if ("from 43" if simulator.version >= 43 else "up to 42") in k
    )
    overdrive, values = (
        2 * found.id / found.gm,
        " ".join(f"{k}={v}" for k, v in found.simple_models[label].items()),
    )
    text = f".model m1 nmos level=1 tox=2.5n vto={0.8 - overdrive}"
    text += f" kp={found.gm / overdrive / 20} {values}\n"
    text += ".subckt one d g s b w=1 l=1\nM1 d g s b m1 w={w} l={l}\n.ends\n"
    (sid,) = Bench(Model("spice", "one", 1, text), simulator).spectra(
        site, [Spectrum("sid", F, F, 0.8, 1.0)]
    )
    assert sid[0] == near(found.flicker, 0.01)


@pytest.mark.parametrize("newer", [False, True])
def test_the_pyspice_engine_gives_the_same_results(family, newer):
    study, result = family
    unpacked = list((ROOT / ".venv/tools").glob("**/libngspice.so.0"))
    environment = {"NGSPICE_LIBRARY_PATH": str(unpacked[0])} if newer and unpacked else {}
    checks = cli_json("check", study, result.files[0], "--engine", "pyspice", **environment)[
        "checks"
    ]
    assert [check["error"] for check in checks] == near(
        [check.error for check in result.checks if check.model != "refit"], 1e-3
    )
    assert checks[0]["simulator"].endswith(
        "46 through PySpice" if environment else "through PySpice"
    )


def test_the_amplifier_example(tmp_path, ngspice):
    study = trapcard.write_synthetic_study(tmp_path, devices=8)
    trapcard.save_card(trapcard.extract(study), tmp_path / "card.json")
    text = subprocess.check_output(
        [sys.executable, ROOT / "examples/amplifier.py", tmp_path / "card.json"], text=True
    )
    (gain, noise), (aged_gain, aged_noise) = np.array(
        re.findall(r"gain (\S+), input noise (\S+)", text), dtype=float
    )
    assert 1 < aged_gain < 0.9 * gain
    # Svfb of this size is 3e-11 V^2/Hz: 17 uV over four decades, before the correlated part.
    assert 17 < aged_noise < noise < 35


_CORE = ".model core nmos level=54 version=4.8.2 toxe=4n vth0=0.5 k3=20 w0=1u dmcg=0.2u\n"
_CALL = "M1 d g s b core w={w} l={l} nf={nf} ad={ad}"
#: For each kind of device: its library, its name, its unit of length, and an instance's settings.
DEVICES = {
    "subcircuit": (
        f".subckt fet d g s b w=1u l=1u nf=1 ad={{w*1u}}\n{_CALL}\n.ends",
        "fet",
        1,
        "w=8u l=1u nf=8",
    ),
    "in microns": (
        f".option scale=1e-6\n.subckt fet d g s b\n.param w=1 l=1 nf=1 ad=0\n{_CALL}\n.ends",
        "fet",
        1e-6,
        "w=8 l=1 nf=8 ad=9",
    ),
    "named as its model": (
        f".subckt core d g s b w=1u l=1u nf=1 ad=0\n{_CALL} delvto=0.1\n.ends",
        "core",
        1,
        "w=8u l=1u",
    ),
    "model": ("", "core", 1, "w=8u l=1u nf=4 ad=9p as=9p m=2"),
    "model with its own areas": ("", "core", 1, "w=8u l=1u nf=4"),
}


def drop_in(folder, kind):
    text, device, scale, settings = DEVICES[kind]
    (folder / "pdk.lib").write_text(_CORE + text + "\n")
    card = with_hot_carriers(aging_card(version=2, **NARROW))
    foundry = Foundry(read_library(folder / "pdk.lib"), device, scale)
    return card, foundry, overlay_model(card, foundry), settings


@pytest.mark.parametrize("kind", DEVICES)
def test_the_overlay_takes_the_devices_own_instance_line(tmp_path, ngspice, kind):
    _, foundry, model, settings = drop_in(tmp_path, kind)
    names = [foundry.device, "nch_overlay", "nch_overlay_aged", "nch_overlay_dynamic"]
    lines = ["* t", ".include model.lib", "Vg g 0 0.9"]
    for k, name in enumerate(names):
        letter = "X" if k else foundry.letter
        lines += [f"V{k} d{k} 0 1.2 ac 1", f"{letter}{k} d{k} g 0 0 {name} {settings}"]
    analyses = [
        Analysis(["op"], [f"i(V{k})" for k in range(4)]),
        Analysis(["ac lin 1 1meg 1meg"], [f"imag(i(V{k}))" for k in range(4)]),
    ]
    for _, bare, *overlaid in ngspice.run(Deck("\n".join(lines), analyses, model.files)):
        assert np.ravel(overlaid) == near([bare.item()] * 3, 1e-3)


def test_an_overlay_in_microns_ages_as_one_in_metres(tmp_path, ngspice):
    _, _, model, _ = drop_in(tmp_path, "in microns")
    stress = "age=1e4 vstress=1.5 vdstress=2.1 corner=1"
    lines = ["* t", ".include model.lib", "Vg g 0 0.9"]
    for k, size in enumerate((f"w=1 l=0.2 {stress}", f"w=1u l=0.2u {stress}", "w=1 l=0.2")):
        lines += [f"V{k} d{k} 0 0.05", f"X{k} d{k} g 0 0 nch_overlay_aged {size}"]
    analysis = Analysis(["op"], [f"i(V{k})" for k in range(3)])
    _, microns, metres, fresh = ngspice.run(Deck("\n".join(lines), [analysis], model.files))[0]
    assert microns == near(metres, 1e-6)
    assert microns / fresh < 0.95


@pytest.mark.parametrize(
    ("dropped", "failing"),
    [("", set()), (" nf={nf}", {"current", "capacitance"}), (" ad={ad}", {"capacitance"})],
)
def test_the_check_fails_an_overlay_that_drops_a_parameter(tmp_path, ngspice, dropped, failing):
    _, foundry, model, _ = drop_in(tmp_path, "subcircuit")
    head, call = model.text.split("X1 di gi", 1)
    spoiled = replace(model, text=f"{head}X1 di gi{call.replace(dropped, '', 1)}")
    checks = check_drop_in(Bench(spoiled, ngspice), foundry, Site(2e-6, 1e-6, 300), 1.8)
    assert {check.group.split()[-1] for check in checks if check.status == "failed"} == failing


def test_a_library_may_be_several_files_of_which_one_has_sections(tmp_path):
    (tmp_path / "switches.lib").write_text(".param noisy=0\n")
    (tmp_path / "pdk.lib").write_text(f".lib tt\n{_CORE}.endl\n")
    (tmp_path / "psp.osdi").write_bytes(b"compiled")
    keys = {"library": ["psp.osdi", "switches.lib", "pdk.lib"], "section": "tt", "device": "core"}
    study = trapcard.load_study(write_study(tmp_path, dc=[{"files": "a.csv"}], foundry=keys))
    library = load_foundry(study).library
    assert [own.split()[0] for own in library.statements] == [".param", ".model"]
    assert (library.compiled, library.path.name) == ([b"compiled"], "pdk.lib")


@pytest.mark.parametrize("settings", ["", "nfalw=8e22 nfaedgelw=8e22", "swgeo=0", "swgeo=2"])
def test_psp_is_silenced_with_its_edge_transistor(tmp_path, settings):
    (tmp_path / "pdk.lib").write_text(f".model edge psp103va type=1 swedge=1 {settings}\n")
    foundry = Foundry(read_library([bundled_module("psp103v4"), tmp_path / "pdk.lib"]), "edge")
    overlay = overlay_model(edited(rich_card(), nt=0.0), foundry)
    loud = replace(overlay, text=re.sub(r"\w*nf[abc]edge\w*=0\b", "", overlay.text))
    quiet, noisy = (
        Bench(m, find_osdi_ngspice()).spectra(SITE, LIKE[:1])[0] for m in (overlay, loud)
    )
    assert quiet[0] == near(quiet[1], 1e-6)
    assert noisy[0] > 1.01 * noisy[1]  # the edge alone gives flicker noise
