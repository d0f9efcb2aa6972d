"""Benches for a foundry's device, and the refinement of BSIM4's noise parameters on them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from trapcard.common.arrays import Array
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import (
    FALLBACK_NOIA,
    Foundry,
    bsim4_start,
    bsim4_traps,
    render_bsim4,
)
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks.noise import NoiseCase, at_measured_currents, noise_errors
from trapcard.spice_tests.simulators.interface import Simulator
from trapcard.spice_tests.simulators.ngspice import OSDI, Ngspice, find_osdi_ngspice

#: The most spectra per size that are simulated in each step.
_MAX_CASES = 12
#: The relative step of the derivatives. It is coarse, as the library is written with six digits.
_STEP = 0.02
#: ngspice's random functions of parameters, and functions that give their means.
_RANDOM = re.compile(r"\b(a?gauss|a?unif)\s*\(", re.IGNORECASE)
_MEANS = "".join(
    f".func tcmean_{a}gauss(x, y, z) {{x}}\n.func tcmean_{a}unif(x, y) {{x}}\n" for a in ("", "a")
)


def foundry_model(kind: str, card: Card, foundry: Foundry, text: str) -> Model:
    """The ``overlay`` or ``bsim4`` in `text`, after the library that it needs.

    Control blocks and ``.end`` stay out: a library is read for its definitions only. Its random
    numbers are at their means, so that a check is of the typical device.
    """
    statements, in_control = [], False
    for statement in foundry.library.statements:
        word = statement.split()[0].lower()
        if word in {".control", ".endc"}:
            in_control = word == ".control"
        elif not in_control and word != ".end":
            statements.append(statement)
    whole = _RANDOM.sub(r"tcmean_\1(", "\n".join([*statements, text]))
    name, compiled = f"{card.name}_{kind}", foundry.library.compiled
    return Model(kind, name, card.sign, _MEANS + whole, compiled=compiled)


def simulator_for(foundry: Foundry, usual: Simulator) -> Simulator:
    """One that can load the foundry's compiled models, if it has any."""
    can_load = isinstance(usual, Ngspice) and usual.version >= OSDI
    return find_osdi_ngspice() if foundry.library.compiled and not can_load else usual


def refine_bsim4(
    card: Card, foundry: Foundry, sites: Sequence[Sequence[NoiseCase]], simulator: Simulator
) -> dict[str, float]:
    """NOIA, NOIB, NOIC and EF that best give the measured spectra on the foundry's own DC."""
    start = bsim4_start(card)

    def bench_with(values: Mapping[str, float]) -> Bench:
        text = render_bsim4(card, foundry, values)
        return Bench(foundry_model("bsim4", card, foundry, text), simulator)

    def parameters(ln_scale: float, omega: float, lift: float) -> dict[str, float]:
        noia = (start["noia"] or FALLBACK_NOIA) * float(np.exp(ln_scale))
        return start | bsim4_traps(noia, float(omega), float(lift), card.value("eot"))

    unrefined = bench_with(start)
    sites = [at_measured_currents(unrefined, own[:: len(own) // _MAX_CASES + 1]) for own in sites]

    def residuals(trial: Array) -> Array:
        bench = bench_with(parameters(*trial))
        return np.vstack([bands for cases in sites for bands in noise_errors(bench, cases)])[:, 0]

    def jacobian(trial: Array) -> Array:
        return np.reshape(approx_fprime(trial, residuals, _STEP * (1 + np.abs(trial))), (-1, 3))

    initial = {"ln_scale": 0.0, "omega": card.value("omega"), "lift": 0.1}
    bounds = {"ln_scale": (-20, 20), "omega": (-np.inf, np.inf), "lift": (0, np.inf)}
    lower, upper = np.transpose(list(bounds.values()))
    # Each evaluation runs the simulator, and a level within a few percent is enough.
    best = least_squares(
        residuals,
        list(initial.values()),
        jacobian,
        (lower, upper),
        x_scale="jac",
        ftol=0.01,
        max_nfev=12,
    )
    return parameters(*best.x)
