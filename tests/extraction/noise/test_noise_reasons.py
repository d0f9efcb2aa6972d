"""Warnings about methods that do not apply give their true reason."""

import numpy as np
import pytest

import trapcard
from trapcard.physics.channel import Channel, drain_current

from support.tools import write_csv, write_study

CHANNEL = Channel(vt=0.45, n=1.2, beta=2e-3, theta10=0.3, theta2=0.05)
SIZE = {"w": 1e-5, "l": 1e-6}


def warnings_of(folder, sweeps, gates=(0.6, 0.7, 0.8), **noise):
    """`sweeps` holds the highest Vg of the sweep at each Vd."""
    rng, f = np.random.default_rng(0), np.logspace(0, 3, 31)
    vg = np.concatenate([np.linspace(0, top, 41) for top in sweeps.values()])
    vd = np.repeat(list(sweeps), 41)
    current = drain_current(CHANNEL, vg, vd, 0.0, 0.0, 300.0) * rng.normal(1, 1e-3, len(vg))
    write_csv(folder / "dc.csv", vg=vg, vd=vd, id=current)
    frequencies = np.tile(f, len(gates))
    svg = 1e-11 / frequencies * rng.gamma(100, 0.01, len(frequencies))
    write_csv(folder / "noise.csv", vg=np.repeat(gates, len(f)), f=frequencies, svg=svg)
    sections = {
        "dc": [{"files": "dc.csv"} | SIZE],
        "noise": [{"files": "noise.csv"} | SIZE | noise],
    }
    return "\n".join(trapcard.extract(write_study(folder, **sections)).warnings)


@pytest.mark.parametrize(
    ("sweeps", "noise", "reason"),
    [
        ({0.05: 1.2, 0.9: 1.2}, {"vd": 0.9}, "lowest drain bias, 0.05 V, whereas the spectra are"),
        ({0.05: 1.2, 0.1: 1.2}, {"vd": 0.1}, "spectra are at others, such as 0.1 V"),
        ({0.05: 1.2}, {"vd": 0.05, "l": 2e-6}, "of other sizes or temperatures"),
        ({0.05: 1.2}, {"vd": 0.05, "vb": -0.5}, "at a body bias of 0 V"),
        ({0.05: 1.2}, {"vd": 0.05, "gates": (1.4, 1.5)}, "outside the gate voltages"),
        ({0.05: 1.2}, {"vd": 0.05, "gates": (0.3, 0.35)}, "outside its range of gate bias"),
        ({0.9: 1.2}, {"vd": 0.9}, "the sweep at the spectra's bias is in saturation"),
        ({0.05: 1.2}, {"vd": 0.9}, "at Vd = 0.9 V, and sweeps only up to 0.05 V"),
    ],
)
def test_the_reason_is_the_condition_that_is_not_met(tmp_path, sweeps, noise, reason):
    assert reason in warnings_of(tmp_path, sweeps, **noise)


def test_gm_is_not_called_extrapolated_where_a_sweep_at_that_drain_bias_reaches(tmp_path):
    found = warnings_of(tmp_path, {0.05: 1.0, 0.9: 1.6}, gates=(1.2, 1.4, 1.5), vd=0.9)
    assert "extrapolated" not in found
