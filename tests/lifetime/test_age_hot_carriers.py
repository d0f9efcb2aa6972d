"""Hot carriers and the loss of gain in `age`."""

import csv
import json

import numpy as np
import pytest

import trapcard

from support.carrier_cards import with_hot_carriers
from support.circuits import (
    CARDS,
    NMOS,
    PDK,
    QUICK,
    TEN_YEARS,
    hot_cards,
    hot_closed_and_direct,
    ngspice_alone,
    ring,
    write,
)
from support.tools import near

BOTH = hot_cards()["nch"]
ALONE = with_hot_carriers(hc_field=9.0, hc_second_share=None)
#: A transistor under stress, and one that shares its model and is only read.
STEADY = f"""steady
{PDK}
.param vd=1.3
Vg g 0 1.1
Vd d 0 {{vd}}
Vb b 0 -0.5
M1 d g 0 b nch w=1u l=0.15u
M2 0 g d b nch w=1u l=0.15u
.temp 85
.dc Vg 1.09 1.11 0.01
.meas dc current find i(Vd) at=1.1
"""


def aged(folder, netlist, cards, time="10y", **options):
    return trapcard.age(write(folder, netlist), cards, time, **QUICK | options)


def parts(result, mechanism, kind="mn"):
    own = [d for name, d in result.devices.items() if name.endswith(kind)]
    return np.mean([device.mechanisms[mechanism].mean_dvt for device in own])


@pytest.mark.parametrize("card", [BOTH, ALONE], ids=["both", "alone"])
def test_a_steady_bias_gives_the_forecast_in_either_direction(tmp_path, card):
    result = aged(tmp_path, STEADY, {"nch": card})
    stress = {"stress_vg": 1.1, "stress_vd": 1.3, "stress_vb": -0.5, "stress_time": "10y"}
    forecast = trapcard.predict(card, w="1um", l="150nm", temperature="85C", **stress)
    for device in result.devices.values():
        for field in ("mean_dvt", "sigma_dvt", "mean_dbeta", "stress_vd"):
            assert getattr(device, field) == near(getattr(forecast, field), 0.01)
        assert device.mean_dvt_interval == near(forecast.mean_dvt_interval, 0.02)
        assert device.mean_dbeta_interval == near(forecast.mean_dbeta_interval, 0.02)
        assert sum(device.shares.values()) == near(1, 1e-9)
        assert device.shares.keys() == forecast.mechanisms.keys()
    assert {"stress_vd", "stress_vsb", "hc_stress_l"} <= set(result.extrapolated["nch"])
    assert "hc_ea" not in result.assumed["nch"]
    assert not any("hot carriers are left out" in text for text in result.warnings)
    assert any("no model of BTI" in text for text in result.warnings) == (card is ALONE)


def test_a_faster_ring_takes_more_hot_carriers_and_no_more_bti(tmp_path):
    fast, slow = (aged(tmp_path, ring(stages), hot_cards()) for stages in (5, 15))
    ratio = fast.measures["freq"].fresh / slow.measures["freq"].fresh
    assert ratio == near(3, 0.05)
    growth = parts(fast, "hot_carriers") / parts(slow, "hot_carriers")
    assert growth == near(ratio**0.45, 0.05)
    assert 0.9 < parts(fast, "bti", "mp") / parts(slow, "bti", "mp") < 1.0


def test_edges_are_resolved_whatever_the_netlists_step(tmp_path):
    fine, coarse = (
        aged(tmp_path, ring(5, f".tran {step} {{stop}}"), hot_cards()) for step in ("1p", "70p")
    )
    assert parts(coarse, "hot_carriers") == near(parts(fine, "hot_carriers"), 0.02)
    assert not any("is rough" in text for text in fine.warnings + coarse.warnings)


def test_edges_that_cannot_be_resolved_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr("trapcard.lifetime.preparation.FINE_EDGES", "")
    result = aged(tmp_path, ring(5, ".tran 70p {stop}"), hot_cards())
    assert any("is rough for x" in text for text in result.warnings)


@pytest.mark.parametrize("case", ["inverter", "both directions", "feedback"])
def test_age_agrees_with_a_transient_of_the_dynamic_model(tmp_path, case):
    closed, direct = hot_closed_and_direct(tmp_path, case)
    assert closed[1] > 0.2 * closed[0] > 1e-3
    assert closed == near(direct, 0.03)


def test_phases_add_their_ages(tmp_path):
    phases = '[[phase]]\nduration = "1y"\n[[phase]]\nduration = "1y"\nparams = { vd = 0 }\n'
    phases += '[[phase]]\nduration = "2y"\noff = true\n'
    mission = write(tmp_path, phases, "mission.toml")
    result = aged(tmp_path, STEADY, {"nch": ALONE}, ["2y", "10y"], mission=mission, updates=2)
    steady = aged(tmp_path, STEADY, {"nch": ALONE}, ["1y", "3y"])
    for phased, always in zip(result.ages, steady.ages, strict=True):
        assert phased.devices["m1"].mean_dvt == near(always.devices["m1"].mean_dvt, 1e-3)
        assert phased.devices["m1"].mean_dvt_interval == near(
            always.devices["m1"].mean_dvt_interval, 1e-3
        )


#: Models with no series resistance, and what stands on their instance.
MODELS = {
    "BSIM4": ("nmos level=54 vth0=0.4 rdsw=0 ua=0 ub=0 uc=0 vsat=1e9", ""),
    "BSIM3": ("nmos level=49 vth0=0.4 rdsw=0 ua=0 ub=0 uc=0 vsat=1e9 dvt0=0 nlx=0", ""),
    "level 1": ("nmos level=1 vto=0.4 kp=2e-4", ""),
    "BSIM4 with mismatch": ("nmos level=54 vth0=0.4 rdsw=0 ua=0 ub=0 uc=0 vsat=1e9", "mulu0=0.9"),
}
SCRIPTS = {
    "dot": ".dc Vg 1.09 1.11 0.01\n.meas dc current find i(Vd) at=1.1",
    "reset": ".control\nop\nreset\nop\nlet current = i(Vd)\nprint current\n.endc",
}


@pytest.mark.parametrize("script", SCRIPTS)
@pytest.mark.parametrize("model", MODELS)
def test_any_transistor_loses_its_gain_and_so_does_the_aged_netlist(tmp_path, model, script):
    card, (definition, more) = with_hot_carriers(hc_dvt=0.0, hc_field=9.0), MODELS[model]
    lines = [
        "t",
        f".model core {definition}",
        ".subckt fet d g s b",
        f"M1 d g s b core w=2u l=0.5u {more}",
    ]
    lines += [
        ".ends",
        "Vg g 0 1.1",
        "Vd d 0 1.4",
        "X1 d g 0 0 fet",
        "Vq q 0 0.01",
        "X2 q g 0 0 fet",
    ]
    netlist = "\n".join([*lines, SCRIPTS[script], ""])
    result = aged(tmp_path, netlist, {"fet": card}, output=tmp_path / "out", rank=2)
    loss, current = result.devices["x1"].mean_dbeta, result.measures["current"]
    assert loss > 0.05
    assert 1 - current.nominal / current.fresh == near(loss, 0.02)
    assert ngspice_alone(tmp_path / "out/aged.cir")["current"] == near(current.nominal, 1e-5)
    assert ("Ftd" in (tmp_path / "out/aged.cir").read_text()) == (model == "level 1")
    first = result.ranking["current"][0]
    assert (first.device, first.shares) == ("x1", {"hot_carriers": 1.0})
    assert first.change == near(current.nominal - current.fresh, 0.01)


def test_samples_ranking_tables_and_report_give_each_mechanism(tmp_path):
    result = aged(tmp_path, STEADY, {"nch": BOTH}, output=tmp_path / "out", samples=60, rank=2)
    current, device = result.measures["current"], result.devices["m1"]
    assert current.mean == near(current.nominal, 0.02)
    assert current.nominal_interval[0] < 1.02 * current.nominal
    assert sum(current.mechanisms.values()) == near(current.nominal - current.fresh, 1e-9)
    assert current.mechanisms["hot_carriers"] > current.mechanisms["bti"] > 0
    assert result.ranking["current"][0].shares == pytest.approx(device.shares)
    saved = json.loads((tmp_path / "out/aging.json").read_text())
    assert saved["devices"]["m1"]["mechanisms"]["bti"]["share"] == device.shares["bti"]
    row = next(csv.DictReader((tmp_path / "out/devices.csv").read_text().splitlines()))
    assert float(row["bti_dvt"]) + float(row["hot_carriers_dvt"]) == near(device.mean_dvt, 1e-6)
    assert "Changes by mechanism" in (tmp_path / "out/report.html").read_text()


def test_sampled_chips_scatter_as_the_devices_say(tmp_path):
    card = with_hot_carriers(hc_dbeta=0.0, hc_field=9.0)
    result = aged(tmp_path, STEADY.replace("M2", "*"), {"nch": card}, samples=150, rank=1)
    (effect,) = result.ranking["current"]
    assert result.measures["current"].sigma == near(effect.spread, 0.2)


def test_a_card_without_hot_carriers_names_each_transistor_that_needs_them(tmp_path):
    mixed = {"nch": NMOS, "pch": hot_cards()["pch"]}
    result = aged(tmp_path, ring(3), mixed)
    assert sorted(result.unmeasured["stress_vd"][:3]) == ["x0.mn", "x1.mn", "x2.mn"]
    assert result.devices["x0.mn"].shares == {"bti": 1.0}
    held = aged(tmp_path, STEADY, {"nch": CARDS["nch"]})
    assert any("hot carriers are left out for m1 (1.3 V), m2" in text for text in held.warnings)


def test_a_high_drain_bias_with_the_gate_off_is_named(tmp_path):
    netlist = STEADY.replace("Vg g 0 1.1", "Vg g 0 0").replace("vd=1.3", "vd=2.5")
    result = aged(tmp_path, netlist, {"nch": ALONE}, TEN_YEARS)
    assert result.devices["m1"].mean_dvt == 0
    assert result.unmeasured["off_state"] == ["m1", "m2"]


@pytest.mark.parametrize("left_out", [["families"], ["families", "departure"]])
def test_only_a_card_without_any_error_is_said_to_have_none(tmp_path, left_out):
    empty = {name: [] if name == "families" else None for name in left_out}
    card = ALONE.model_copy(update={"hot_carriers": ALONE.hot_carriers.model_copy(update=empty)})
    result = trapcard.age(write(tmp_path, ring(3)), {"nch": card}, "10y", **QUICK)
    is_said = any("no errors for hot carriers" in text for text in result.warnings)
    assert (
        is_said == ("departure" in left_out) == (not any(result.devices["x0.mn"].mean_dvt_interval))
    )
