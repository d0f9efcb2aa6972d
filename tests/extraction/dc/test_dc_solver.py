"""The fit of the channel model, on curves from an independent model of the paper's FinFET."""

import numpy as np

from trapcard.extraction.dc.points import select_points
from trapcard.extraction.dc.solver import fit_channel, fit_channels_jointly
from trapcard.measurements.types import Curve
from trapcard.physics.channel import Channel, drain_current
from trapcard.physics.parameters import CHANNEL
from trapcard.physics.scaling import Site

from support.finfet import LENGTHS, PAPER, VD, W
from support.tools import near

FREE = ("vt", "n", "beta", "theta10", "theta2")
START = {"vt": 0.4, "n": 1.2, "beta": 2e-3, "theta10": 0.3, "theta2": 0.1, "rsd_w": PAPER.rsd_w}


def measure(length=LENGTHS[0]):
    vg = np.arange(0.0, 1.21, 0.01)
    current = PAPER.current(vg, length) * np.random.default_rng(0).normal(1, 1e-4, len(vg))
    curve = Curve(swept="vg", vg=vg, vd=np.full(len(vg), VD), vb=0.0, id=current)
    return select_points(Site(W, length, 300), curve, others=(), min_current=None)


def test_a_joint_fit_separates_rsd_from_mobility():
    data = [measure(length) for length in LENGTHS]
    starts = [START | {"rsd_w": PAPER.rsd_w / 2}] * len(data)
    shared = ("theta10", "theta2", "rsd_w")
    fits = fit_channels_jointly(data, starts, local=("vt", "n", "beta"), shared=shared)
    for fit, length in zip(fits, LENGTHS, strict=True):
        assert fit.values["rsd_w"] == near(PAPER.rsd_w, 0.01)
        assert fit.values["theta10"] == near(PAPER.theta10, 0.01)
        assert fit.values["beta"] == near(PAPER.beta(length), 0.01)


def test_an_error_in_a_held_rsd_goes_into_theta10():
    """The current depends on theta10 + beta Rsd."""
    fit = fit_channel(measure(), START, FREE)
    assert fit.per_rsd_w["theta10"] == near(-PAPER.beta(LENGTHS[0]) / W, 0.05)


def test_a_parameter_that_the_data_cannot_see_keeps_the_width_of_its_prior():
    """Without body bias, the curvature of the body effect does nothing."""
    fit = fit_channel(measure(), START, (*FREE, "body2"))
    assert fit.undetermined == {"body2"}
    assert fit.estimate("body2").stderr == near(CHANNEL["body2"].scale, 0.05)


def test_a_parameter_that_starts_at_an_integer_is_still_fitted():
    vg, truth = np.arange(-1, 3, 0.02), {"vt": 1.0, "n": 3.0, "beta": 1e-3, "t_tail": 812.5}
    current = drain_current(Channel(**truth), vg, VD, 0.0, 0.0, 10.0)
    curve = Curve(swept="vg", vg=vg, vd=np.full(len(vg), VD), vb=0.0, id=current)
    data = select_points(Site(W, W, 10), curve, others=(), min_current=None)
    fit = fit_channel(data, truth | {"t_tail": 900}, ["vt", "t_tail"])
    assert fit.values["t_tail"] == near(truth["t_tail"], 2e-4)
