"""The noise law along the channel: against a sliced channel, and in every rendered form."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trapcard.measurements.types import Spectrum
from trapcard.modelcards.foundry import Foundry
from trapcard.modelcards.library import read_library
from trapcard.modelcards.render import render_spice
from trapcard.physics.channel import Channel, drain_current, gate_voltage, operating_point
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.noise import channel_profile, flat_band_noise, gate_noise, thermal_noise
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.interface import Analysis, Deck

from support.cards import SITES, overlay_model, rich_card
from support.tools import edited, near

COX, PHI, F = oxide_capacitance(2.5e-9), 0.025852, np.array([1e-3, 1.0, 1e7])
VG, VD = (v.ravel() for v in np.meshgrid([0.3, 0.5, 0.8, 1.3], [0.02, 0.3, 1.2]))
LIKE = [Spectrum("sid", F, F, vg, vd, -0.3) for vg, vd in zip(VG, VD, strict=True)]
BETWEEN = Site(2e-6, 3e-7, 330)


def in_python(card, site):
    """Flicker and white noise of the drain current at the biases of LIKE, as [bias, frequency]."""
    channel, own = card.grid().channel(site), card.noise_values(site)
    point = operating_point(channel, VG, VD, -0.3, card.value("rsd_w") / site.w, site.temperature)
    svg = gate_noise(
        flat_band_noise(own["nt"], site.w * site.l, COX, site.temperature),
        card.value("omega"),
        point.id / point.gm0,
        channel_profile(channel, point, site.w, site.l, COX),
        card.value("pinch_length"),
        card.value("nt_weak"),
    )
    white = thermal_noise(point, site.temperature, own["thermal_excess"], card.value("rg"))
    return np.outer(svg * point.gm**2, F ** -own["gamma"]), white[:, None]


@given(st.floats(0.1, 1.5), st.floats(0.01, 1.5), st.floats(0, 10))
def test_the_law_is_the_sum_over_slices_of_a_long_channel(vg, vd, omega):
    """Each slice has traps of its own. Its length follows from the continuity of the current."""
    channel = Channel(vt=0.4, n=1.3, beta=1e-9)
    point = operating_point(channel, np.array([vg]), vd, 0.0, 0.0, 300.0)
    edges = np.linspace(point.ends.qs[0], point.ends.qd[0], 4001) + 1.3 * PHI
    middles = (edges[1:] + edges[:-1]) / 2
    sliced = np.average((1 / middles + omega) ** 2, weights=middles) * point.id**2
    profile = channel_profile(channel, point, 1e-2, 1e-3, COX)
    assert gate_noise(1.0, omega, point.id / point.gm0, profile) * point.gm**2 == near(sliced, 1e-3)


@pytest.mark.slow
@given(st.floats(-11, -3.5), st.floats(0.05, 1.2))
def test_the_gate_voltage_of_a_current(log_current, vd):
    channel = rich_card(version=2).grid().channel(Site(*SITES[0]))
    vg = gate_voltage(channel, 10**log_current, vd, 0.0, 10.0, 300.0)
    assert drain_current(channel, np.array([vg]), vd, 0.0, 10.0, 300.0) == near(
        10**log_current, 1e-4
    )
    assert np.isnan(gate_voltage(channel, 1.0, vd, 0.0, 10.0, 300.0))


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize("site", [BETWEEN, Site(*SITES[0]), Site(5e-5, 1e-6, 200)])
def test_ngspice_agrees_with_python(ngspice, polarity, site):
    card = rich_card(polarity, version=2)
    simulated = np.array(Bench(Model.spice(card), ngspice).spectra(site, LIKE))
    assert simulated == near(sum(in_python(card, site)), 5e-3)
    tripled = np.array(Bench(Model.spice(card), ngspice, "m=3").spectra(site, LIKE))
    assert tripled == near(3 * simulated, 1e-3)


def test_each_measured_size_has_its_own_values_and_follows_an_edit():
    card = rich_card(version=2)
    changed = edited(card, nt=3e17, gamma=1.0)
    for size in card.noise_by_size.sizes:
        own = {name: parameter.value for name, parameter in size.parameters.items()}
        assert card.noise_values(size.site) == near(own, 1e-9)
        moved = own | {"nt": 3 * own["nt"], "gamma": own["gamma"] + 0.1}
        assert changed.noise_values(size.site) == near(moved, 1e-9)


def test_two_sizes_in_one_circuit_keep_their_own_gamma(ngspice):
    circuit = "* t\n.include m.lib\nVg g 0 0.8 ac 1\n" + "".join(
        f"V{k} d{k} 0 1\nH{k} o{k} 0 V{k} 1\nX{k} d{k} g 0 0 nch w={w} l={l}\n"
        for k, (w, l, _) in enumerate(SITES[:2])
    )
    analyses = [
        Analysis([f"noise v(o{k}) Vg dec 1 1m 10m", "setplot previous"], ["onoise_spectrum"])
        for k in range(2)
    ]
    results = ngspice.run(Deck(circuit, analyses, {"m.lib": render_spice(rich_card(version=2))}))
    assert [2 * np.log10(out[0] / out[1]) for _, out in results] == near([0.85, 0.88], 1e-3)


@pytest.mark.parametrize("before", ["tran 1n 5n", "dc Vg 0.5 0.9 0.2"])
def test_noise_is_the_same_after_another_analysis(ngspice, before):
    circuit = "* t\n.include m.lib\nVg g 0 0.8 ac 1\nVd d 0 1\nH1 o 0 Vd 1\nX1 d g 0 0 nch"
    noise = ["noise v(o) Vg dec 1 1 10", "setplot previous"]
    analyses = [Analysis(own, ["onoise_spectrum"]) for own in (noise, [before, *noise])]
    first, again = ngspice.run(
        Deck(circuit, analyses, {"m.lib": render_spice(rich_card(version=2))})
    )
    assert again == near(first, 1e-4)


@pytest.mark.parametrize("polarity", "np")
def test_the_overlay_has_the_same_flicker_noise(tmp_path, ngspice, polarity):
    """Its device is the card's own channel, under another name and with no flicker noise."""
    card = rich_card(polarity, version=2)
    quiet = rich_card(polarity, "fet", version=2, nt=0.0)
    (tmp_path / "pdk.lib").write_text(render_spice(quiet))
    model = overlay_model(card, Foundry(read_library(tmp_path / "pdk.lib", None), "fet"))
    bench = Bench(model, ngspice)
    simulated = np.array(bench.spectra(BETWEEN, LIKE))
    assert simulated[:, :2] == near(sum(in_python(card, BETWEEN))[:, :2], 0.06)
    assert np.array(replace(bench, instance="m=2").spectra(BETWEEN, LIKE)) == near(
        2 * simulated, 1e-3
    )
