"""Parameters that a fit trades against each other must not spoil the sizes in between."""

import numpy as np

from trapcard.physics.scaling import Site, build_grid

from support.tools import near


def test_a_body_effect_that_all_lengths_share_holds_between_them():
    fitted = {0.5e-6: (1.84, 0.12), 0.8e-6: (1.8, 0.31), 8e-6: (1.39, 0.4), 20e-6: (1.6, 0.38)}
    devices = {
        Site(1e-6, l, 300): {"beta": 1e-4, "n": n, "body1": 1.1 - n + body2, "body2": body2}
        for l, (n, body2) in fitted.items()
    }
    grid = build_grid(devices)
    for l in np.geomspace(0.5e-6, 20e-6, 20):
        own = grid.at(Site(1e-6, l, 300))
        assert own["n"] + own["body1"] - own["body2"] == near(1.1, 1e-9)
    for site, own in devices.items():
        assert grid.at(site)["body1"] == near(own["body1"], 1e-9)
