import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from trapcard.measurements.synthetic.technology import Technology
from trapcard.physics.channel import channel_state, drain_current, operating_point
from trapcard.physics.scaling import Site, build_grid

from support.cards import SITES, rich_card
from support.finfet import PAPER, VD, W
from support.tools import near

RICH = rich_card(version=2).grid().channel(Site(*SITES[0]))
volts = st.floats(-1.5, 1.5)


def test_model_is_the_papers_when_second_order_effects_are_off():
    site, vg = Site(W, 44e-9, 300), np.linspace(0, 1.1, 23)
    point = operating_point(Technology().channel(site), vg, VD, 0.0, PAPER.rsd_w / W, 300)
    assert point.id == near(PAPER.current(vg, site.l), 1e-7)
    assert point.gm == near(PAPER.gm(vg, site.l), 1e-5)
    low = np.array([1e-3])
    assert Technology().density(site, 0.8, VD, low) == near(PAPER.sid(0.8, site.l, low), 1e-4)


@given(volts, volts, volts, volts, st.floats(4, 450))
def test_exchanging_source_and_drain_reverses_the_current(vg, vd, vs, vb, kelvin):
    forward = channel_state(RICH, vg, vd, vs, vb, kelvin).ids
    backward = channel_state(RICH, vg, vs, vd, vb, kelvin).ids
    assert abs(forward + backward) <= 1e-9 * abs(forward) + 1e-18
    assert forward * (vd - vs) >= 0


def test_current_rises_with_both_voltages():
    vg, vd = np.meshgrid(np.linspace(0.1, 1.3, 49), np.linspace(0.01, 1.3, 66))
    current = drain_current(RICH, vg, vd, 0.0, 10.0, 300)
    assert (np.diff(current, axis=0) > 0).all()
    assert (np.diff(current, axis=1) > 0).all()


@given(st.floats(0, 1.3))
def test_thermal_noise_obeys_nyquist_at_zero_bias(vg):
    state = channel_state(RICH, vg, 5e-7, -5e-7, 0.0, 300)
    assert state.noise_conductance == near(state.ids / 1e-6, 1e-5)


@given(st.sets(st.tuples(*[st.sampled_from([1, 2, 5, 9])] * 3), min_size=1), st.randoms())
def test_interpolation_is_exact_at_any_scatter_of_devices(cells, random):
    devices = {
        Site(w * 1e-6, l * 1e-7, t * 40): {"vt": random.random(), "beta": 1e-3 + random.random()}
        for w, l, t in sorted(cells)
    }
    grid = build_grid(devices)
    for site, values in devices.items():
        assert abs(grid.at(site)["vt"] - values["vt"]) < 1e-9
        assert grid.at(site)["beta"] == near(values["beta"], 1e-9)


def test_a_narrow_device_shifts_the_whole_row_of_lengths():
    values = {(1e-5, 1e-7): 0.5, (1e-5, 1e-6): 0.3, (1e-6, 1e-7): 0.45}
    grid = build_grid({Site(w, l, 300): {"vt": vt, "beta": w / l} for (w, l), vt in values.items()})
    beyond = grid.at(Site(1e-6, 1e-5, 350))
    assert (beyond["vt"], beyond["beta"]) == near((0.25, 0.1), 1e-9)
