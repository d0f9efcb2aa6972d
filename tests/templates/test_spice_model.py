"""The rendered subcircuit, in ngspice."""

import numpy as np
import pytest

from trapcard.common.errors import SimulationError
from trapcard.measurements.types import Spectrum
from trapcard.modelcards.render import render_spice
from trapcard.physics.channel import drain_current, operating_point
from trapcard.physics.constants import BOLTZMANN, oxide_capacitance
from trapcard.physics.noise import flat_band_noise
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.interface import Analysis, Deck

from support.cards import rich_card
from support.tools import near

BETWEEN, BEYOND = Site(2e-6, 3e-7, 330), Site(5e-5, 2e-5, 200)
VG, VD, VB = (
    v.ravel() for v in np.meshgrid([0.3, 0.5, 0.9, 1.3], [0.01, 0.2, 1.2], [0.2, 0, -1.0])
)


def simulate(ngspice, card, circuit, command, *vectors):
    deck = Deck(
        f"* t\n.include m.lib\n{circuit}",
        [Analysis([command], vectors)],
        {"m.lib": render_spice(card)},
    )
    return ngspice.run(deck)[0]


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize(("site", "rsd_w"), [(BETWEEN, 1e-4), (BEYOND, 0.0)])
def test_ngspice_agrees_with_python(ngspice, polarity, site, rsd_w):
    card = rich_card(polarity, rsd_w=rsd_w)
    bench, channel = Bench(Model.spice(card), ngspice), card.grid().channel(site)
    expected = drain_current(channel, VG, VD, VB, rsd_w / site.w, site.temperature)
    assert bench.currents(site, VG, VD, VB) == pytest.approx(expected, rel=1e-4, abs=3e-13)

    f, vg, vd = np.array([1.0, 10.0]), np.array([0.35, 0.7, 1.2]), np.array([1.0, 0.05, 0.6])
    point = operating_point(channel, vg, vd, -0.3, rsd_w / site.w, site.temperature)
    svfb = flat_band_noise(1e17, site.w * site.l, oxide_capacitance(2.5e-9), site.temperature)
    sid = np.outer(svfb * (point.gm * (1 + 2 * point.id / point.gm0)) ** 2, f**-0.9)
    like = [Spectrum("sid", f / 1e6, f, *bias, -0.3) for bias in zip(vg, vd, strict=True)]
    assert np.array(bench.spectra(site, like)) == near(sid * 1e6**0.9, 2e-3)


def test_thermal_noise_obeys_nyquist_through_the_series_resistance(ngspice):
    bench, f = Bench(Model.spice(rich_card(nt=0.0, rsd_w=1e-3)), ngspice), np.array([1e3])
    conductance = bench.currents(BETWEEN, *np.array([[1.0], [1e-4], [0.0]])) / 1e-4
    (sid,) = bench.spectra(BETWEEN, [Spectrum("sid", f, f, 1.0, 1e-4)])
    assert sid == near(4 * BOLTZMANN * BETWEEN.temperature * conductance, 2e-3)


def test_multiplicity_scales_current_and_noise_power(ngspice):
    model, f = Model.spice(rich_card()), np.array([1.0, 1e8])
    one, three = Bench(model, ngspice), Bench(model, ngspice, "m=3")
    assert three.currents(BETWEEN, VG, VD, VB) == near(3 * one.currents(BETWEEN, VG, VD, VB), 1e-5)
    like = [Spectrum("sid", f, f, 0.8, 0.5)]
    assert three.spectra(BETWEEN, like)[0] == near(3 * one.spectra(BETWEEN, like)[0], 1e-4)


def test_gummel_symmetry(ngspice):
    circuit = ".options reltol=1e-9\nVx d 0 0\nEs s 0 d 0 -1\nVg g 0 0.8\nVb b 0 -0.3\n"
    circuit += "Vi d di 0\nX1 di g s b nch"
    vx, current = simulate(ngspice, rich_card(), circuit, "dc Vx -0.02 0.02001 0.0004", "i(Vi)")
    assert current == pytest.approx(-current[::-1], rel=1e-6, abs=1e-13)
    third = np.diff(current, 3)
    assert np.abs(np.diff(third)).max() < 0.2 * np.abs(third).max()
    assert current[-1] * vx[-1] > 0


@pytest.mark.parametrize("polarity", "np")
@pytest.mark.parametrize(
    ("vg", "vd", "share"), [(2.0, 0.0, 1.0), (-0.5, 0.0, 0.27), (1.0, 1.5, 0.74)]
)
def test_gate_capacitance(ngspice, polarity, vg, vd, share):
    sign, card = 1 if polarity == "n" else -1, rich_card(polarity)
    circuit = f"Vg g 0 {sign * vg} ac 1\nVd d 0 {sign * vd}\nX1 d g 0 0 {card.name} w=10u l=5u"
    _, current = simulate(ngspice, card, circuit, "ac lin 1 1k 1k", "imag(i(Vg))")
    overlap = 2 * (0.03 + 0.0104)
    assert -current / (2e3 * np.pi * oxide_capacitance(2.5e-9) * 5e-11) == near(
        share + overlap, 0.04
    )


@pytest.mark.parametrize("name", ["n_1v2", "65nm_n", "NMOS"])
def test_names_and_warnings_stay_text(ngspice, name):
    hostile = "a.csv\n.control\nquit\n.endc\nR1 d 0 1 \\\\"
    card = rich_card(name=name).model_copy(update={"warnings": [hostile, "# quit"]})
    plain = Bench(Model.spice(rich_card()), ngspice).currents(BETWEEN, VG, VD, VB)
    assert Bench(Model.spice(card), ngspice).currents(BETWEEN, VG, VD, VB) == near(plain, 1e-9)


def test_a_broken_netlist_is_an_error_whatever_the_exit_code(ngspice):
    with pytest.raises(SimulationError, match="gave no result"):
        simulate(ngspice, rich_card(), "V1 a 0 1\nX1 a a 0 0 absent", "op", "v(a)")
