"""The shifts that `age` gives, against the simulator, brute force and `predict`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import trapcard
from trapcard.lifetime.circuits.statistics import OPEN, ChipValues, summarise
from trapcard.modelcards.fields import Parameter
from trapcard.physics.mission import Exposure, Schedule, advance
from trapcard.physics.occupancy import Defects
from trapcard.physics.telegraph import driven_switching

from support.circuits import CASES, NMOS, QUICK, SINGLE, closed_and_direct, write
from support.tools import ROOT, edited, near


@pytest.mark.parametrize("case", CASES)
def test_the_closed_form_agrees_with_a_transient_of_the_dynamic_model(tmp_path, case):
    closed, direct = closed_and_direct(tmp_path, case)
    assert closed == near(direct, 0.02)


def test_without_stress_updates_a_circuit_with_feedback_comes_out_wrong(tmp_path):
    closed, direct = closed_and_direct(tmp_path, "feedback", updates=0)
    assert closed != near(direct, 0.05)


@given(
    st.lists(
        st.tuples(st.floats(0.1, 2), st.floats(0, 2), st.floats(0, 2)), min_size=1, max_size=3
    ),
    st.floats(0, 4),
    st.floats(0, 4),
)
def test_phases_compose_as_the_rate_equation_says(phases, start, span):
    lengths, capture, emission = np.array(phases).T
    edges, end = np.cumsum(np.resize(lengths, 99)), start + span
    chance, now = 0.3, start
    for k in np.flatnonzero(edges > start).tolist():
        c, e, until = capture[k % len(lengths)], emission[k % len(lengths)], min(edges[k], end)
        if until > now:
            solution = solve_ivp(
                lambda _, p, c=c, e=e: c * (1 - p) - e * p,
                (now, until),
                [chance],
                rtol=1e-7,
                atol=1e-9,
            )
            chance, now = solution.y[0, -1], until
    exposures = [Exposure(np.array([c]), np.array([e])) for _, c, e in phases]
    one, schedule = Defects(*np.ones((3, 1))), Schedule(tuple(lengths), mixed=False)
    found = advance(np.array([[0.3]]), one, exposures, schedule, start, end)
    assert found[0, 0] == near(chance, 1e-3)


def test_one_transistor_ages_as_predict_says_and_its_samples_scatter_so(tmp_path):
    card = trapcard.load_card(ROOT / "tests" / "released" / "card-1.json")
    path = write(tmp_path, SINGLE)
    result = trapcard.age(path, {"NCH": card}, ["10y", 0, "1d"], samples=150, temperature="85C")
    for age in result.ages[1:]:
        stress = {"stress_vg": 1.2, "stress_time": age.time, "temperature": "85C"}
        alone, device = trapcard.predict(card, w="0.2um", l="0.1um", **stress), age.devices["m1"]
        assert (device.mean_dvt, device.sigma_dvt) == near((alone.mean_dvt, alone.sigma_dvt), 0.002)
        assert device.mean_dvt_interval == near(alone.mean_dvt_interval, 0.01)
    current, effect = result.measures["current"], result.ranking["current"][0]
    assert current.mean - current.fresh == near(effect.change, 0.1)
    assert current.sigma == near(effect.spread, 0.2)
    assert current.nominal_interval[0] < current.nominal < current.nominal_interval[1]
    unborn, young, old = (age.values[:, 0] for age in result.ages)
    assert unborn == near(current.fresh, 1e-5)
    assert np.all(young <= old)  # a chip keeps its defects; the current is negative
    assert "voltage_acceleration" in result.assumed["nch"]
    assert any("leans on assumed parameters" in warning for warning in result.warnings)


def test_shares_act_as_a_duty_and_a_last_phase_at_rest_as_recovery(tmp_path):
    def aged(first, second, time):
        text = f"[[phase]]\n{first}\n[[phase]]\nname = 'rest'\noff = true\n{second}\n"
        mission = write(tmp_path, text, "mission.toml")
        options = QUICK | {"mission": mission, "temperature": 400}
        return trapcard.age(write(tmp_path, SINGLE), {"nch": NMOS}, time, **options).ages[0]

    def expected(**stress):
        return near(
            trapcard.predict(NMOS, stress_vg=1.2, temperature=400, **stress).mean_dvt, 0.002
        )

    mixed = aged("share = 0.2", "share = '80%'", "1y")
    assert mixed.devices["m1"].mean_dvt == expected(stress_time="1y", duty=0.2)
    assert (mixed.devices["m1"].duty, mixed.phase) == (near(0.2, 1e-6), None)
    rested = aged("duration = '1y'", "duration = '5y'", "3y")
    assert rested.devices["m1"].mean_dvt == expected(stress_time="1y", relax_time="2y")
    assert rested.phase == "rest"


def test_the_start_of_a_transient_can_be_left_out_of_the_stress(tmp_path):
    text = SINGLE.split(".dc")[0].replace("{vg}", "pwl(0 1.8 1n 1.8 1.1n 1.2)") + ".tran 10p 4n\n"
    result = trapcard.age(write(tmp_path, text), {"nch": NMOS}, "1y", settle="2ns", **QUICK)
    assert result.devices["m1"].stress_vg == near(1.2, 1e-6)


def test_a_driven_trap_follows_its_rates():
    time, rng = np.linspace(0, 2, 201), np.random.default_rng(0)
    capture = np.where(time < 1, 1000 * time, 1000 + 9000 * (time - 1))
    times = driven_switching(time, capture, 3000 * time, False, 10**6, rng)
    charged = np.searchsorted(times, np.linspace(0, 2, 20_000)).reshape(2, -1) % 2
    assert charged.mean(axis=1) == near([0.25, 0.75], 0.08)


@pytest.mark.parametrize("dependence", ["as BTI's rates", "as BTI's number", "measured"])
def test_rtn_in_a_transient_follows_the_gate(tmp_path, dependence):
    """The traps switch at a low gate voltage. A high one fills them, unless measured otherwise."""
    times = {"rtn_log_tau_c": -1, "rtn_log_tau_e": -3, "rtn_sigma_tau": 0}
    card = edited(NMOS, rtn_density=5e14, voltage_acceleration=10, **times)
    if dependence == "measured":
        levers = {"rtn_lever_c": -0.3, "rtn_lever_e": 0.0}
        given = {k: Parameter(value=v, unit="eV/V", origin="given") for k, v in levers.items()}
        card = edited(card, rtn_log_tau_c=-4.75)  # which is 1 ms at the low gate voltage
        card = card.model_copy(update={"format_version": 2, "parameters": card.parameters | given})
    if dependence == "as BTI's number":
        exponent = Parameter(value=10 * NMOS.aging.stress_vg / 6, unit="1", origin="given")
        parameters = card.parameters | {"voltage_exponent": exponent}
        card = card.model_copy(update={"format_version": 2, "parameters": parameters})
        card = edited(card, voltage_acceleration=0.01)
    text = """rtn
.model nch nmos level=1 vto=0 kp=1e-4 tnom=125
.temp 125
Vg g 0 pwl(0 0.46 20m 0.46 20.1m 1.8)
Vd d 0 0.05
M1 d g 0 0 nch w=0.2u l=0.1u
Bshift shift 0 V = v(g) - 0.025 + i(Vd)/1e-5
.tran 0.1m 40m
.meas tran low pp v(shift) from=1m to=19m
.meas tran high avg v(shift) from=21m to=40m
.meas tran middle avg v(shift) from=1m to=19m
"""
    path, options = write(tmp_path, text), QUICK | {"samples": 12}
    noisy = trapcard.age(path, {"nch": card}, 0, rtn=True, **options).measures
    quiet = trapcard.age(path, {"nch": card}, 0, **options).measures
    assert noisy["low"].mean > 3e-3 > 1e3 * quiet["low"].mean
    # Ten traps of 1.2 mV go from half full to full, or to empty.
    change = -6e-3 if dependence == "measured" else 6e-3
    assert noisy["high"].mean - noisy["middle"].mean == near(change, 0.35)


def test_the_intervals_hold_the_truth_for_skewed_samples():
    rng, hits = np.random.default_rng(0), []
    for _ in range(400):
        chips = ChipValues(np.zeros(200), rng.exponential(1, 200), (None, 2))
        found = summarise(0, np.zeros(1), chips, (None, 2))
        pairs = [(found.mean_interval, 1), (found.sigma_interval, 1)]
        pairs += [(found.quantile_intervals["0.9"], np.log(10))]
        pairs += [(found.yield_interval, 1 - np.exp(-2))]
        hits.append([low <= truth <= high for (low, high), truth in pairs])
    assert 0.92 < np.mean(hits, axis=0).min() < np.mean(hits, axis=0).max() < 0.99
    assert "0.001" not in found.quantiles
    assert found.quantile_intervals["0.99"][1] is None
    assert found.nominal_interval == OPEN


@pytest.mark.parametrize("last_digit", [0, 1])
def test_a_measure_that_does_not_vary_has_no_spread(last_digit):
    values = np.full(12, -5.767137e-09)
    values[0] += last_digit * np.spacing(values[0])
    found = summarise(0, np.zeros(1), ChipValues(np.zeros(len(values)), values, OPEN), OPEN)
    assert max(found.sigma, *found.sigma_interval) < 1e-22
