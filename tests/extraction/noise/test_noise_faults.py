"""What the noise fit makes of faults, of sizes that differ, and of data that cannot decide."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import constants

import trapcard
from trapcard.common.estimate import Estimate
from trapcard.extraction.noise.cautions import disagreements
from trapcard.extraction.noise.correlated import NoiseLine
from trapcard.measurements.types import Spectrum
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model

from support.finfet import LENGTHS, PAPER, VD, W, write_family
from support.tools import edited, near, spice, write_csv, write_study

pytestmark = pytest.mark.usefixtures("spice_only")
F = np.logspace(1, 8, 211)
KT = constants.k * 300
THERMAL_VOLTAGE = KT / constants.e


def spoiled(folder, change, gate):
    """A study in which `change` was applied to the spectrum at one gate voltage."""
    study = write_family(folder)
    vg, f, psd = np.loadtxt(folder / "noise/0.csv", delimiter=",", skiprows=1).T
    psd = np.where(np.isclose(vg, gate), change(psd), psd)
    write_csv(folder / "noise/0.csv", vg=vg, f=f, sid=psd)
    return study


@pytest.mark.parametrize(
    ("change", "gate", "cause"),
    [
        (lambda psd: psd * 1e18, 0.6, "A factor of 1e9 in amplitude is a unit"),
        (lambda psd: psd * 1e6, 1.0, 'unit = "mA/sqrt(Hz)"'),
        (lambda psd: psd / PAPER.gm(0.6, LENGTHS[0]) ** 2, 0.6, "check `density`"),
        (np.sqrt, 0.3, "check `amplitude`"),
        (lambda psd: psd * 10, 0.5, "Check its gain"),
        (lambda psd: psd / 20, 1.0, "Check its gain"),
        (lambda psd: 1e-26 * np.random.default_rng(0).gamma(50, 0.02, len(psd)), 0.7, "gain"),
    ],
)
def test_a_spectrum_unlike_its_neighbours_is_listed_with_its_cause(tmp_path, change, gate, cause):
    study = spoiled(tmp_path, change, gate)
    result = trapcard.run(study, tmp_path)
    ((name, entry),) = result.card.methods["left_out_spectra"].items()
    assert f"Vg={gate:g} V" in name
    assert entry["files"] == ["noise/0.csv"]
    assert cause in entry["cause"]
    assert result.passed
    assert result.card.value("nt") == near(PAPER.nt, 0.06)
    assert result.warnings[0] in trapcard.check(study, result.card).warnings


def test_one_die_in_another_unit_does_not_spoil_the_mean(tmp_path):
    study = write_family(tmp_path, dies=4, gates=(0.3, 0.5, 0.9))
    vg, f, sid = np.loadtxt(tmp_path / "noise/2.csv", delimiter=",", skiprows=1).T
    write_csv(tmp_path / "noise/2.csv", vg=vg, f=f, sid=sid * 1e24)
    card = trapcard.extract(study)
    left_out = card.methods["left_out_spectra"].values()
    assert [entry["files"] for entry in left_out] == [["noise/2.csv"]] * 3
    assert card.value("nt") == near(PAPER.nt, 0.5)


@pytest.mark.parametrize(
    ("bias", "cause"),
    [
        (f"vd = {VD}\nid = 0.25", "Id=250 mA Vd=0.03 V): no gate voltage gives"),
        ("vd = 0\nvg = 0.5", "Vg=0.5 V Vd=0 V): the device carries no current"),
        (f"vd = {VD}\nvg = -0.9", "the device carries no current"),
    ],
)
def test_a_bias_that_cannot_be_true_is_left_out(tmp_path, bias, cause):
    study = write_family(tmp_path)
    write_csv(tmp_path / "more.csv", f=F, svg=1e-10 / F)
    more = f'[[noise]]\nfiles = "more.csv"\nw = {W}\nl = {LENGTHS[0]}\n{bias}\n'
    study.write_text(study.read_text() + more)
    (warning,) = trapcard.extract(study).warnings
    assert warning.startswith("left out more.csv (W=232 nm L=44 nm 300 K")
    assert cause in warning


def test_a_study_whose_every_spectrum_is_in_another_unit_fails(tmp_path):
    study = write_family(tmp_path)
    vg, f, sid = np.loadtxt(tmp_path / "noise/0.csv", delimiter=",", skiprows=1).T
    write_csv(tmp_path / "noise/0.csv", vg=vg, f=f, sid=sid * 1e18)
    result = trapcard.run(study, tmp_path)
    assert (result.passed, result.card.parameters["nt"].origin) == (False, "assumed")
    assert 'unit = "nA/sqrt(Hz)"' in result.warnings[0]


def write_sizes(folder, truths, gates=(0.3, 0.5, 0.7, 0.9), seed=0):
    """Gate-referred spectra of three lengths, each biased by its current."""
    rng, sections, f = np.random.default_rng(seed), [], np.logspace(0, 4, 121)
    for k, (truth, l) in enumerate(zip(truths, LENGTHS, strict=True)):
        vg = np.array(gates)[:, None]
        svg = truth.sid(vg, l, f) / truth.gm(vg, l) ** 2 * rng.gamma(50, 0.02, (len(vg), len(f)))
        rows = {"id": truth.current(vg, l).repeat(len(f)), "f": np.tile(f, len(vg))}
        write_csv(folder / f"n{k}.csv", **rows, svg=svg.ravel())
        sections.append({"files": f"n{k}.csv", "w": W, "l": l, "vd": VD})
    return write_family(folder, seed, gates=(), noise=sections)


@pytest.mark.parametrize("seed", range(3))
def test_sizes_that_are_alike_share_nt_and_gamma(tmp_path, seed):
    card = trapcard.extract(write_sizes(tmp_path, [PAPER] * 3, seed=seed))
    assert card.noise_by_size is None
    assert (card.value("nt"), card.value("omega")) == near((PAPER.nt, PAPER.omega), 0.06)


def test_sizes_that_differ_get_their_own_and_that_is_the_spread(tmp_path, ngspice):
    own = [(2e16, 0.85), (6e16, 0.92), (2e17, 1.0)]
    truths = [replace(PAPER, nt=nt, gamma=gamma) for nt, gamma in own]
    study = write_sizes(tmp_path, truths)
    result = trapcard.run(study, tmp_path)
    card = trapcard.load_card(tmp_path / "card.json")
    for size, truth in zip(card.noise_by_size.sizes, own, strict=True):
        for name, true in zip(("nt", "gamma"), truth, strict=True):
            found = size.parameters[name]
            assert abs(found.value - true) < 3 * found.stderr < 0.25 * true
    assert card.value("omega") == near(PAPER.omega, 0.05)
    assert card.parameters["nt"].stderr > 0.5 * card.value("nt")
    assert max(check.error for check in spice(result.checks) if check.kind == "noise") < 0.06
    assert not trapcard.check(study, card.model_copy(update={"noise_by_size": None})).passed
    assert not trapcard.check(study, edited(card, nt=2 * card.value("nt"))).passed
    like = [Spectrum("svg", f=F[:1], psd=F[:1], vg=0.5, vd=VD)]

    def simulated(corner):
        bench = Bench(Model.spice(card), ngspice, f"corner={corner}")
        return bench.spectra(card.devices[1].site, like)[0]

    in_band = [nt / card.noise_by_size.pivot**gamma for nt, gamma in own]
    spread = np.std(np.log(in_band), ddof=1) * np.sqrt(1 + 1 / len(own))
    assert np.log(simulated(corner=1) / simulated(corner=0)) / 2 == near(spread, 0.05)


def write_amplifier(folder, excess=1.0, rg=0.0, added=0.0, hooge=0.0, currents=(1, 3, 10, 30)):
    """A wide EKV device in weak inversion and saturation, where thermal noise is shot noise.

    `excess` multiplies that noise, `rg` [ohm] and `added` [A^2/Hz] add to it, and `hooge` raises
    the flicker noise at the lower of the `currents` [uA].
    """
    rng = np.random.default_rng(0)
    site = Site(w=1e-3, l=1e-7, temperature=300)
    slope_voltage, cox = 1.25 * THERMAL_VOLTAGE, 0.028776
    nt, tunnel_length = 1e17 * 1e6, 1e-10  # in m^-3 eV^-1 and m
    vg = np.arange(0, 0.9, 0.01)
    drain = 1e-2 * np.logaddexp(0, (vg - 0.5) / (2 * slope_voltage)) ** 2
    write_csv(folder / "dc.csv", vg=vg, id=drain * rng.normal(1, 1e-3, len(vg)))
    svfb = constants.e * KT * tunnel_length * nt / (site.w * site.l * cox**2)
    for microamps in currents:
        current = 1e-6 * microamps
        gm = current / slope_voltage
        sid = 2 * constants.e * current * excess + added + 4 * KT * rg * gm**2
        svg = svfb * (1 + hooge / microamps) / F + sid / gm**2
        write_csv(folder / f"{microamps}uA.csv", f=F, svg=svg * rng.gamma(100, 0.01, len(F)))
    size = {"w": site.w, "l": site.l, "vd": 0.8}
    noise = size | {"files": "*uA.csv", "pattern": "{id}.csv"}
    return write_study(folder, dc=[size | {"files": "dc.csv"}], noise=[noise])


@pytest.mark.parametrize(("excess", "rg"), [(1.0, 0), (2.0, 0), (1.5, 800)])
def test_a_floor_that_follows_the_bias_is_modelled(tmp_path, excess, rg):
    study = write_amplifier(tmp_path, excess, rg)
    result = trapcard.run(study, tmp_path)
    card = result.card
    assert result.passed
    assert card.methods["white_noise"]["floor"]["origin"] == "device"
    assert card.value("thermal_excess") == near(excess, 0.1)
    assert card.value_or_default("rg") == (near(rg, 0.2) if rg else pytest.approx(0, abs=100))
    assert card.value("nt") == near(1e17, 0.1)
    assert not trapcard.check(study, edited(card, thermal_excess=2.5 * excess)).passed


@pytest.mark.parametrize(
    "keys", [{"added": 1.5e-24}, {"added": 1e-22}, {"excess": 2, "currents": [3]}]
)
def test_any_other_floor_is_named_as_the_set_ups(tmp_path, keys):
    result = trapcard.run(write_amplifier(tmp_path, **keys), tmp_path)
    assert result.passed
    assert "thermal_excess" not in result.card.parameters
    assert result.card.methods["white_noise"]["floor"]["origin"] == "set-up"
    assert "set-up's" in result.files[1].read_text()


def test_a_floor_below_thermal_noise_is_a_warning(tmp_path):
    card = trapcard.extract(write_amplifier(tmp_path, excess=0.1))
    assert any("least thermal noise" in warning for warning in card.warnings)


def test_terms_that_trade_leave_one_nt_with_a_wide_error(tmp_path):
    """Four biases in weak inversion, with a level that falls a little as the current rises."""
    card = trapcard.extract(write_amplifier(tmp_path, hooge=0.8))
    nt, verdict = card.parameters["nt"], card.methods["origin"]["verdict"]
    assert (verdict["mechanism"], card.noise_law.mobility) == ("undecided", "none")
    assert nt.value == card.methods["noise"]["rsd_free"]["nt"] == verdict["nt"]
    assert 0.1 * nt.value < abs(nt.value - 1e17) < 1.96 * nt.stderr
    assert card.parameters["omega"].origin == "assumed"


def test_methods_that_disagree_are_a_warning_unless_rsd_explains_it():
    def line(nt):
        return NoiseLine(
            nt=Estimate(nt, 0.03 * nt),
            omega=Estimate(0),
            svfb=Estimate(0),
            points=9,
            scatter=0.0,
            level_error=0.0,
            by_site={},
            shape={},
        )

    card_nt, methods = Estimate(1e17, 3e15), {"classic": line(2e17), "rsd_free": line(1.05e17)}
    no_drop, large_drop = 0, 0.3  # the share of the drain voltage that Rsd takes
    (warning,) = disagreements(card_nt, methods, no_drop)
    assert "classic gives Nt = 2e+17" in warning
    assert disagreements(card_nt, methods, large_drop) == []
