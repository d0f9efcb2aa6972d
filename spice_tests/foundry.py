"""Benches for a foundry's device, and the refinement of BSIM4's noise parameters on them."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares

from trapcard.common.arrays import Array
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import Foundry, bsim4_start, render_bsim4, render_overlay
from trapcard.physics.constants import CHARGE, oxide_capacitance
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks.noise import NoiseCase, at_measured_currents, noise_errors
from trapcard.spice_tests.simulators.interface import Simulator

#: The most spectra per size that are simulated in each step.
_MAX_CASES = 12


def _with_library(kind: str, card: Card, foundry: Foundry, text: str) -> Model:
    """Control blocks and ``.end`` stay out: a library is read for its definitions only."""
    statements, inside = [], False
    for statement in foundry.library.statements:
        word = statement.split()[0].lower()
        inside = (inside or word == ".control") and word != ".endc"
        statements += [] if inside or word in {".endc", ".end"} else [statement]
    return Model(kind, f"{card.name}_{kind}", card.sign, "\n".join([*statements, text]))


def overlay_model(card: Card, foundry: Foundry) -> Model:
    """The overlay, with the library that it needs."""
    return _with_library("overlay", card, foundry, render_overlay(card, foundry))


def bsim4_model(card: Card, foundry: Foundry, values: Mapping[str, float]) -> Model:
    """The BSIM4 copy, with the library that it needs."""
    return _with_library("bsim4", card, foundry, render_bsim4(card, foundry, values))


def refine_bsim4(
    card: Card, foundry: Foundry, sites: Sequence[Sequence[NoiseCase]], simulator: Simulator
) -> dict[str, float]:
    """NOIA, NOIB, NOIC and EF that best give the measured spectra on the foundry's own DC.

    They are fitted as ``NOIA ((1 + u N)^2 + (v N)^2)``, which no carrier density N makes negative.
    """
    start, per_volt = bsim4_start(card), CHARGE / oxide_capacitance(card.value("eot"))
    noia = start["noia"] or 1e41
    device = Bench(bsim4_model(card, foundry, start), simulator)
    sites = [at_measured_currents(device, c[:: len(c) // _MAX_CASES + 1]) for c in sites]

    def values(x: Array) -> dict[str, float]:
        level, u = noia * float(np.exp(x[0])), float(x[1]) * per_volt
        square = u * u + float(x[2]) * per_volt**2
        return {"noia": level, "noib": 2 * level * u, "noic": level * square, "ef": start["ef"]}

    def residuals(x: Array) -> Array:
        bench = Bench(bsim4_model(card, foundry, values(x)), simulator)
        return np.vstack([bands for cases in sites for bands in noise_errors(bench, cases)])[:, 0]

    def slopes(x: Array) -> Array:
        # The parameters are written with six digits, so the steps must be coarse.
        here, steps = residuals(x), 0.02 * (1 + np.abs(x))
        return np.column_stack(
            [(residuals(x + np.diag(steps)[k]) - here) / steps[k] for k in range(3)]
        )

    x = np.array([0.0, card.value("omega"), 0.1])
    bounds = ([-20, -np.inf, 0], [20, np.inf, np.inf])
    return values(
        least_squares(residuals, x, slopes, bounds, x_scale="jac", ftol=0.01, max_nfev=12).x
    )
