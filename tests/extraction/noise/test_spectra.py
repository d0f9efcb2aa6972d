"""Taking one spectrum apart, on synthetic spectra of known make-up and on real ones."""

import numpy as np
import pytest
from scipy.signal import lfilter

import trapcard
from trapcard.extraction.noise.spectrum import fit_spectrum
from trapcard.extraction.noise.spectrum_model import FilterKind, SpectrumModel
from trapcard.measurements.synthetic.traces import telegraph
from trapcard.physics.noise import two_point_kf

from support.finfet import PAPER, write_family
from support.spectra import draw_spectrum
from support.tools import DATA, cli, cli_json, near, needs_data, write_csv

#: Rows of Table 2 in Cretu et al., Solid-State Electronics, 2020: f [Hz] and Svg f [V^2].
TABLE_2 = {
    1: (12, 3.8e-21),
    2: (20, 4.4e-21),
    3: (30, 5.1e-21),
    5: (258, 20.2e-21),
    6: (410, 29.8e-21),
    7: (595, 40.5e-21),
}


def covers(estimate, truth):
    """Whether the 95% interval holds the truth."""
    return abs(estimate.value - truth) < 1.96 * estimate.stderr


def test_lorentzians_kf_and_mains_are_recovered_with_honest_errors():
    right, covered = [], []
    for seed in range(60):
        f, psd, truth = draw_spectrum(np.random.default_rng(seed))
        fit = fit_spectrum(f, psd)
        right_count = len(fit.lorentzians) == len(truth["lorentzians"])
        right.append(right_count and fit.kf.value == near(truth["kf"], 0.15))
        assert any(48 < line < 62 for line in fit.lines)
        for found, (plateau, corner) in zip(fit.lorentzians, truth["lorentzians"], strict=False):
            covered += [covers(found.plateau, plateau), covers(found.corner, corner)]
    assert np.mean(right) >= 0.95
    assert np.mean(covered) > 0.88


@pytest.mark.parametrize(
    ("first", "second", "printed_kf"),
    [(1, 2, 2.9e-21), (1, 3, 2.93e-21), (2, 3, 3.0e-21), (3, 5, 3.14e-21), (6, 7, 6.08e-21)],
)
def test_two_point_estimate_reproduces_table_2(first, second, printed_kf):
    (f1, product1), (f2, product2) = TABLE_2[first], TABLE_2[second]
    assert two_point_kf(f1, product1 / f1, f2, product2 / f2) == near(printed_kf, 0.01)


@pytest.mark.parametrize("kind", [None, *FilterKind])
def test_the_models_derivatives_match_finite_differences(kind):
    x, background, step = np.linspace(-4, 4, 41), 0.02, 1e-6
    model = SpectrumModel(white=0.1, log_kf=-0.5, gamma=1.1)
    model = model.with_lorentzian(log_plateau=0.7, log_corner=-1.0)
    if kind:
        model = model.with_filter(kind, log_corner=1.5, order=2.0)

    def log_density(change):
        return np.log(model.with_vector(model.vector() + change).density(x, background))

    differences = [
        (log_density(change) - log_density(-change)) / (2 * step)
        for change in step * np.eye(model.parameter_count)
    ]
    jacobian = model.evaluate(x, background).jacobian
    assert jacobian == pytest.approx(np.array(differences), abs=1e-7)


def test_roll_off_is_listed_and_left_out():
    f, psd, truth = draw_spectrum(np.random.default_rng(1), count=1)
    low_pass, high_pass = 1 / (1 + (f / 4e4) ** 6), 1 / (1 + (2 / f) ** 4)
    fit = fit_spectrum(f, psd * low_pass * high_pass)
    assert (fit.low_pass, fit.high_pass) == (near(4e4, 0.1), near(2, 0.3))
    assert f[fit.used][[0, -1]] == near([fit.high_pass, fit.low_pass], 0.1)
    assert (len(fit.lorentzians), fit.kf.value) == (1, near(truth["kf"], 0.2))


def test_a_background_is_taken_away(tmp_path):
    rng, f = np.random.default_rng(2), np.logspace(0, 4, 301)
    floor = 2e-17 / f + 1e-20
    for name, psd in (("total", 1e-17 / f + 2e-20 + floor), ("floor", floor)):
        amplitude = np.sqrt(psd * rng.gamma(200, 1 / 200, len(f))) * 1e9
        write_csv(tmp_path / f"{name}.csv", f=f, **{"Sid (nA/sqrt(Hz))": amplitude})
    (entry,) = cli_json("spectrum", "total.csv", "--background", "floor.csv", cwd=tmp_path)
    assert (entry["kf"], entry["white"], entry["gamma"]) == near((1e-17, 2e-20, 1), 0.12)
    assert entry["lorentzians"] == []


@pytest.mark.slow
def test_a_time_record_tells_a_trap_from_generation_recombination(tmp_path):
    rng, t = np.random.default_rng(3), 1e-4 * np.arange(80_000)
    smooth = lfilter([1], [1, -0.94], rng.normal(size=len(t)))
    white = rng.normal(size=len(t))
    for name, part, corner, is_trap in (
        ("rtn", 10 * telegraph(t, 0.03, 0.01, rng), 21.2, True),
        ("gr", smooth, 98, False),
    ):
        path = write_csv(tmp_path / f"{name}.csv", t=t, id=1e-6 + 1e-9 * (part + white))
        entry = trapcard.analyse_spectra(path)[0].as_json()
        (found,) = entry["lorentzians"]
        assert (found["corner"], found["rtn"]) == (near(corner, 0.15), is_trap)
        assert entry["white"] == near(2e-22, 0.35)
    assert "no RTN trap matches" in cli("spectrum", path).stdout


def test_a_lorentzian_does_not_inflate_nt_and_is_rendered(tmp_path):
    study = write_family(tmp_path)
    vg, f, sid = np.loadtxt(tmp_path / "noise/0.csv", delimiter=",", skiprows=1).T
    corner = 30 * 10 ** (2 * (vg - 0.3))
    lorentzian_share = 8 * f / corner / (1 + (f / corner) ** 2) / (1 + f / 5e3)
    write_csv(tmp_path / "noise/0.csv", vg=vg, f=f, sid=sid * (1 + lorentzian_share))
    result = trapcard.run(study, tmp_path)
    assert result.passed
    assert result.card.value("nt") == near(PAPER.nt, 0.1)
    assert result.card.value("omega") == near(PAPER.omega, 0.1)
    assert len(result.card.lorentzians) == 1
    assert not trapcard.check(study, result.card.model_copy(update={"lorentzians": []})).passed


@needs_data
def test_real_analyser_spectra_leave_no_trend():
    entries = cli_json("spectrum", DATA / "instruments/hp89410a/*.TXT", "--amplitude")
    assert len(entries) == 4
    for entry in entries:
        assert entry["trend_p"] > 0.05
        assert min(abs(line - 50) for line in entry["lines"]) < 0.5


@needs_data
def test_real_drift_is_named():
    (entry,) = cli_json("spectrum", DATA / "traces/drift.mat")
    assert entry["drift"]
    assert any("is drift" in warning for warning in entry["warnings"])
