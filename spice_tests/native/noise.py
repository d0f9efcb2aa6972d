"""Fits the noise parameters of a native card to the measured spectra."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from trapcard.common.arrays import Array
from trapcard.modelcards.bins import overlaps
from trapcard.modelcards.card import Card
from trapcard.modelcards.foundry import FALLBACK_NOIA, bsim4_traps, noia_of
from trapcard.modelcards.native_section import NativeNoise
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.noise import NoiseCase, at_measured_currents, noise_errors
from trapcard.spice_tests.native.currents import CurrentFit
from trapcard.spice_tests.native.trials import trial_model
from trapcard.spice_tests.simulators.interface import Simulator

#: The most spectra per site that are simulated in each step.
_MAX_CASES = 10
#: The step of the derivatives, and the most steps. A level within a percent is enough.
_PROBE, _MAX_STEPS, _LEAST_GAIN = 1e-3, 12, 0.01
#: A large change of an unknown from its start costs as much as this ln error in one band. It only
#: holds those that the spectra leave open.
_START_COST = 0.1
#: The least omega, times the supply. With a lower one, the noise would vanish at some gate voltage.
_LEAST_OMEGA = -0.5


class _Noise(NamedTuple):
    """The unknowns. `omega` [1/V] and `lift` [1/V^2] are those of `bsim4_traps`."""

    ln_noia: float
    omega: float
    lift: float
    ef: float
    ln_ntnoi: float


_LARGE_CHANGE = _Noise(ln_noia=3.0, omega=1.0, lift=2.0, ef=0.2, ln_ntnoi=1.0)
_LOWER = _Noise(ln_noia=-math.inf, omega=-math.inf, lift=0.0, ef=0.1, ln_ntnoi=-3.0)
_UPPER = _Noise(ln_noia=math.inf, omega=math.inf, lift=math.inf, ef=3.0, ln_ntnoi=5.0)


def fit_noise(
    card: Card, currents: CurrentFit, sites: Sequence[Sequence[NoiseCase]], simulator: Simulator
) -> list[NativeNoise]:
    """One set of parameters, or one for each measured size if the card's own noise differs by size.

    Without spectra, the card's own values are converted.
    """
    groups = defaultdict[tuple[float, float], list[Sequence[NoiseCase]]](list)
    usual = card.default_size()
    for cases in sites:
        site = cases[0].point.site
        size = (site.w, site.l) if card.noise_by_size else (usual["w"], usual["l"])
        groups[size].append(cases[:: (len(cases) - 1) // _MAX_CASES + 1])
    fit = partial(_fit_size, card, currents, simulator)
    if not groups:
        return [fit((usual["w"], usual["l"]), [])]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(fit, groups.keys(), groups.values()))


def _fit_size(
    card: Card,
    currents: CurrentFit,
    simulator: Simulator,
    size: tuple[float, float],
    sites: Sequence[Sequence[NoiseCase]],
) -> NativeNoise:
    w, l = size
    start = _start(card, Site(w, l, card.base_temperature))
    unmeasured = [] if card.has_flicker_noise else ["ln_noia", "omega", "lift", "ef"]
    unmeasured += [] if "thermal_excess" in card.parameters else ["ln_ntnoi"]
    free = np.flatnonzero([name not in unmeasured for name in _Noise._fields])
    scale = np.array(_LARGE_CHANGE)

    def noise_after(change: Array) -> Mapping[str, float]:
        values = np.array(start)
        values[free] += scale[free] * change
        return _in_bsim4(card, _Noise(*values.tolist()))

    def bench_for(cases: Sequence[NoiseCase], noise: Mapping[str, float]) -> Bench:
        own = currents.card_at(cases[0].point.site, {**noise, **overlaps(card)})
        return Bench(trial_model(card.sign, [own]), simulator)

    def residuals(change: Array) -> Array:
        noise = noise_after(change)
        bands = [own for cases in sites for own in noise_errors(bench_for(cases, noise), cases)]
        return np.append(np.vstack(bands)[:, 0], _START_COST * change)

    def slopes(change: Array) -> Array:
        return np.reshape(approx_fprime(change, residuals, _PROBE), (-1, len(free)))

    change = np.zeros(len(free))
    if sites and len(free):
        sites = [at_measured_currents(bench_for(own, noise_after(change)), own) for own in sites]
        lower = _LOWER._replace(omega=_LEAST_OMEGA / currents.process.supply)
        bounds = [np.subtract(bound, start)[free] / scale[free] for bound in (lower, _UPPER)]
        change = least_squares(
            residuals,
            np.clip(change, *bounds),
            slopes,
            (bounds[0], bounds[1]),
            ftol=_LEAST_GAIN,
            max_nfev=_MAX_STEPS,
        ).x
    return NativeNoise(w=w, l=l, values=dict(noise_after(change)))


def _start(card: Card, site: Site) -> _Noise:
    own = card.noise_values(site)
    return _Noise(
        ln_noia=math.log(noia_of(own["nt"]) or FALLBACK_NOIA),
        omega=max(card.value("omega"), 0.0),
        lift=0.1,
        ef=own["gamma"],
        ln_ntnoi=math.log(own["thermal_excess"]),
    )


def _in_bsim4(card: Card, noise: _Noise) -> dict[str, float]:
    noia = math.exp(noise.ln_noia) if card.has_flicker_noise else 0.0
    traps = bsim4_traps(noia, noise.omega, noise.lift, card.value("eot"))
    return traps | {"ef": noise.ef, "ntnoi": math.exp(noise.ln_ntnoi)}
