"""A card says where its fits are poor, and no parameter at a bound is marked as fitted."""

from dataclasses import replace

import numpy as np

import trapcard

from support.finfet import LENGTHS, PAPER, FinFet, write_family
from support.tools import near, write_csv


def texts(card, kind, topic):
    return [each.text for each in card.caveats if (each.kind, each.topic) == (kind, topic)]


def test_a_good_fit_has_no_caveat(tmp_path):
    assert trapcard.extract(write_family(tmp_path)).caveats == []


def test_a_term_that_is_absent_is_a_natural_zero_with_an_upper_limit(tmp_path):
    """A negative theta10 is outside the model, which stops at none."""
    truth = replace(PAPER, theta10=-0.02)
    card = trapcard.extract(write_family(tmp_path, truth=truth, gates=()))
    theta10 = card.parameters["theta10"]
    assert (theta10.origin, theta10.stderr > 0) == ("assumed", True)
    (text,) = texts(card, "at a bound", "dc")
    assert "found no theta10" in text
    assert f"below {1.96 * theta10.stderr:.2g} 1/V" in text


def test_devices_that_run_into_one_limit_share_a_caveat(tmp_path):
    card = trapcard.extract(write_family(tmp_path, truth=replace(PAPER, n=0.97), gates=()))
    assert [device.n.origin for device in card.devices] == ["assumed"] * 3
    (text,) = [text for text in texts(card, "at a bound", "dc") if "ideality" in text]
    assert "ran into its limit of 1 in 3 devices" in text


def card_of_sweep(folder, distortion):
    study = write_family(folder, gates=(), lengths=LENGTHS[:1])
    vg = np.linspace(0, 1.1, 111)
    write_csv(folder / "dc0" / "0.csv", vg=vg, id=PAPER.current(vg, LENGTHS[0]) * distortion(vg))
    return trapcard.extract(study)


def test_a_ripple_that_the_model_lacks_is_a_poor_dc_fit(tmp_path):
    card = card_of_sweep(tmp_path, lambda vg: np.exp(0.07 * np.sin(30 * vg)))
    (text,) = texts(card, "poor fit", "dc")
    assert float(text.split("off by ")[1].split("%")[0]) == near(7 / np.sqrt(2), 0.2)


def test_a_noisy_sweep_is_no_poor_dc_fit(tmp_path):
    card = card_of_sweep(tmp_path, lambda vg: np.random.default_rng(0).normal(1, 0.035, len(vg)))
    assert texts(card, "poor fit", "dc") == []


def test_scattered_levels_are_a_poor_noise_fit(tmp_path):
    class Rough(FinFet):
        def sid(self, vg, l, f):
            return super().sid(vg, l, f) * 10 ** (0.2 * (-1) ** np.arange(len(vg)))[:, None]

    (text,) = texts(trapcard.extract(write_family(tmp_path, truth=Rough())), "poor fit", "noise")
    assert float(text.split("scatter by ")[1].split()[0]) == near(2, 0.15)


def test_a_line_that_misses_the_origin_measures_neither_nt_nor_omega(tmp_path):
    class Steep(FinFet):
        def sid(self, vg, l, f):
            without, with_unit = (np.sqrt(FinFet(omega=omega).sid(vg, l, f)) for omega in (0, 1))
            return (5 * (with_unit - without) - 0.02 * without) ** 2

    gates = (0.6, 0.7, 0.8, 0.9, 1.0)
    card = trapcard.extract(write_family(tmp_path, truth=Steep(), gates=gates))
    assert [card.parameters[name].origin for name in ("nt", "omega")] == ["assumed"] * 2
    assert any("fit of nt" in text for text in texts(card, "at a bound", "noise"))
