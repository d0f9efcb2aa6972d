"""The intervals of `age`, against `predict` and against every law carried through a mission."""

import numpy as np
import pytest

import trapcard
from trapcard.common.estimate import Z_95
from trapcard.lifetime.intervals import shift_errors
from trapcard.physics.kinetics import Stress
from trapcard.physics.mission import Schedule

from support.aging import LAWS
from support.circuits import QUICK, SINGLE, TEN_YEARS, write
from support.ensembles import POWER, ensemble_card, family, power_card
from support.tools import near
from support.waveforms import WAVEFORMS, Use, drifted, exact_interval, scaled, steady

_ERRORS = {"time_exponent": 0.01, "voltage_exponent": 0.3, "ea_capture": 0.1, "ea_emission": 0.1}
FAMILIES = (
    family("two power laws", 0.6, LAWS["power law, two parts"], _ERRORS),
    family("energy maps", 0.25, LAWS["energy maps"], {"lasting_voltage_exponent": 0.5}),
    family("lognormal", 0.15, {}, {"voltage_acceleration": 1.0, "log_tau_c": 0.1}),
)
MISSIONS = {
    "spikes": [Use(TEN_YEARS, 398, *WAVEFORMS["spike"])],
    "burn-in": [steady(1e4, 400, 1.9), steady(1e9, 330, 1.1)],
    "days": [Use(50400, 378, *WAVEFORMS["overshoot"]), steady(36000, 298, 0.0)],
}


def factors(ensemble, uses, **options):
    state = drifted(ensemble.law, uses, TEN_YEARS, **options)
    members = np.arange(len(state.shifts))
    life = state.life([0], members, Schedule(tuple(use.length for use in uses), mixed=False))
    return shift_errors(ensemble, state, members, life).factors


def test_each_transistor_has_the_interval_that_predict_gives_it(tmp_path):
    card = ensemble_card(*FAMILIES, per_decade=0.03, per_ln_vg=0.3)
    text = SINGLE + "Vhigh high 0 1.8\nM2 0 high 0 0 nch w=0.2u l=0.1u\nM3 0 0 0 0 nch w=1u l=1u\n"
    options = QUICK | {"temperature": 360}
    fresh, aged = trapcard.age(write(tmp_path, text), {"nch": card}, [0, "10y"], **options).ages
    for name, vg in (("m1", 1.2), ("m2", 1.8)):
        alone = trapcard.predict(card, stress_vg=vg, stress_time="10y", temperature=360, samples=9)
        assert aged.devices[name].mean_dvt_interval == near(alone.mean_dvt_interval, 0.005)
    assert aged.devices["m3"].mean_dvt_interval == fresh.devices["m1"].mean_dvt_interval == (0, 0)

    device, current = aged.devices["m1"], aged.measures["current"]
    ends = np.divide(device.mean_dvt_interval, device.mean_dvt)
    assert ends.prod() < 0.6  # it reaches much further down than up
    changes = np.subtract(current.nominal_interval, current.fresh)
    assert changes == near(ends * (current.nominal - current.fresh), 0.02)


@pytest.mark.parametrize("mission", MISSIONS)
def test_a_mission_has_the_interval_of_its_own_waveforms(mission):
    ensemble, uses = ensemble_card(*FAMILIES).ensemble(), MISSIONS[mission]
    assert factors(ensemble, uses)[:, 0] == near(exact_interval(ensemble, uses, TEN_YEARS), 0.01)


def test_in_a_large_circuit_each_transistor_takes_the_interval_of_a_near_one():
    ensemble, uses = power_card(_ERRORS).ensemble(), MISSIONS["days"]
    scales = np.linspace(0.7, 1.4, 150)
    found = factors(ensemble, uses, scales=scales)
    for k in (1, 70, 148):
        expected = exact_interval(ensemble, scaled(uses, scales[k]), TEN_YEARS)
        assert found[:, k] == near(expected, 0.02)


def test_a_transistor_that_aging_has_turned_off_keeps_an_interval():
    ensemble = power_card({"time_exponent": 0.01}).ensemble()
    low, high = factors(ensemble, [steady(1e9, 398, 1.2)], updates=2, feedback=200.0)[:, 0]
    assert low < 0.8 < 1.25 < high


def test_errors_that_do_not_cancel_in_a_difference_reach_its_interval(tmp_path):
    """Both transistors are as far from the reference voltage, in opposite directions."""
    text = """pair
.model nch nmos level=1 vto=0 kp=1e-4 tnom=125
.temp 125
Va a 0 2.2
Vb b 0 pulse(0 1.818182 0 1p 1p 1 2)
Vda da 0 0.05
Vdb db 0 0.05
Ma da a 0 0 nch w=0.2u l=0.1u
Mb db b 0 0 nch w=0.2u l=0.1u
Bsum sum 0 V = v(a) + v(b) - 0.05 + (i(Vda) + i(Vdb))/1e-5
Bgap gap 0 V = v(a) - v(b) + (i(Vda) - i(Vdb))/1e-5
.tran 0.1n 2n
.meas tran sum find v(sum) at=2n
.meas tran gap find v(gap) at=2n
"""
    errors = {"voltage_exponent": 0.2, "defect_density": 0.01 * POWER["defect_density"]}
    options = QUICK | {"settle": "1ns"}
    result = trapcard.age(write(tmp_path, text), {"nch": power_card(errors)}, "1d", **options)
    a, b = (result.devices[name].mean_dvt for name in ("ma", "mb"))
    for name, sign in (("sum", 1), ("gap", -1)):
        error = np.hypot(0.2 * np.log(1.1) * (a - sign * b), 0.01 * (a + sign * b))
        assert np.ptp(result.measures[name].nominal_interval) == near(2 * Z_95 * error, 0.02)


def test_only_the_time_under_stress_departs_from_the_families():
    ensemble = power_card(per_decade=0.1, per_ln_vg=0.3).ensemble()
    found = factors(ensemble, [steady(1e6, 398, 1.2), steady(1e9, 398, 0.0)])
    expected = ensemble.factors([Stress(1.2, 1e6, 398, relax_time=TEN_YEARS - 1e6)])
    assert found == near(expected, 1e-3)


def test_a_yield_says_when_the_card_leaves_it_open(tmp_path):
    def warnings(error):
        card, options = power_card({"time_exponent": error}), QUICK | {"samples": 10}
        path = write(tmp_path, SINGLE.replace("w=0.2u l=0.1u", "w=20u l=1u"))
        options |= {"temperature": 398, "limits": {"current": (None, "+6%")}}
        result = trapcard.age(path, {"nch": card}, "10y", **options)
        assert result.measures["current"].yield_ == 1
        return [text for text in result.warnings if "yield" in text]

    assert not warnings(1e-4)
    assert warnings(0.05)[0].endswith("it would be about 0% and 100%")


def test_a_low_voltage_has_no_higher_end_than_a_measured_one(tmp_path):
    vague = family("vague", 1.0, {"log_tau_c": 6.0}, {"voltage_acceleration": 6.0})
    card, stress = ensemble_card(vague), {"stress_time": "10y", "temperature": 300, "samples": 9}
    lowest = card.aging.departure.lowest_vg
    low, measured = (trapcard.predict(card, stress_vg=vg, **stress) for vg in (0.7, lowest))
    assert low.mean_dvt_interval[1] == near(measured.mean_dvt_interval[1], 1e-6)
    netlist = write(tmp_path, SINGLE.replace("vg=1.2", "vg=0.7"))
    device = trapcard.age(netlist, {"nch": card}, "10y", **QUICK, temperature=300).devices["m1"]
    assert device.mean_dvt_interval[1] == near(low.mean_dvt_interval[1], 0.01)
