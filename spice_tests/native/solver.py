"""Levenberg and Marquardt's method for the knots of a native card.

A device depends on the knots only through its own parameters. So one run of ngspice gives all of
its derivatives however many bins there are, and the normal equations are sparse. SciPy's solvers
make use of neither.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from trapcard.common.arrays import Array, Index
from trapcard.common.errors import SimulationError
from trapcard.spice_tests.native.knots import LOWER, NAMES, UPPER, Knots, from_scaled
from trapcard.spice_tests.native.targets import Target
from trapcard.spice_tests.native.trials import Trials

# The values below were chosen on real devices of three processes.
#: A large change of a parameter between sizes that differ by a factor of e costs as much as this
#: rms error in one curve. So does, at the second value, such a change of its mean from the start.
_ROUGHNESS_COST, _START_COST = 0.012, 0.008
#: Beyond about this error of ln Id, a point's pull stops growing, so a glitch cannot rule a fit.
_OUTLIER = 0.5
#: The step of a derivative, on the scale of the unknowns.
_PROBE = 1e-4
#: The first damping, and its factors after a step that lowered the cost and after one that did not.
_DAMPING, _RELAX, _STIFFEN = 3e-3, 0.3, 5.0
#: The most times that a step is shortened before a fit ends.
_MAX_RETRIES = 6
#: The most times that a step is solved again, without the unknowns that it takes past their bounds.
_BOUND_ROUNDS = 3
#: On fixed tangents, only the logarithms of the knots are not linear, so a few steps are enough.
_LINEARISED_STEPS = 3


class Tangent(NamedTuple):
    """A target's residuals at some `scaled` parameters, and `slopes` as [error, parameter]."""

    scaled: Array
    residuals: Array
    slopes: Array

    def at(self, scaled: Array) -> Array:
        """The residuals that these slopes predict at other parameters."""
        return np.asarray(self.residuals + self.slopes @ (scaled - self.scaled))


@dataclass(frozen=True)
class Problem:
    """The `free` parameters, by their places in `NAMES`, and the `targets` that they are to meet.

    `start` holds the mean scaled parameters to which those that no data determine return.
    """

    trials: Trials
    targets: Sequence[Target]
    free: Index
    start: Array
    pool: Executor

    def solve(self, knots: Knots, max_steps: int, least_gain: float) -> Knots:
        """Step until two steps in a row lower the cost by less than the share `least_gain`."""
        damping, small_gains = _DAMPING, 0
        for _ in range(max_steps):
            tangents = self.tangents(knots)
            cost = self._cost(knots, [tangent.residuals for tangent in tangents])
            step_at = self._stepper(knots, tangents)
            for _ in range(_MAX_RETRIES):
                trial = step_at(damping)
                if (trial_cost := self._true_cost(trial)) < cost:
                    break
                damping *= _STIFFEN
            else:
                break
            knots, damping = trial, damping * _RELAX
            small_gains = small_gains + 1 if trial_cost > (1 - least_gain) * cost else 0
            if small_gains == 2:
                break
        return knots

    def solve_linearised(self, knots: Knots, tangents: Sequence[Tangent]) -> Knots:
        """The best `knots` if the `tangents` hold, which takes no simulation."""
        for _ in range(_LINEARISED_STEPS):
            knots = self._stepper(knots, tangents)(_DAMPING)
        return knots

    def residuals(self, knots: Knots) -> list[Array]:
        """Each target's, from the simulator."""
        return list(self.pool.map(lambda own: self._run(own, knots.at(own.site))[0], self.targets))

    def tangents(self, knots: Knots) -> list[Tangent]:
        """Each target's residuals and their slopes, from one run of the simulator."""

        def tangent(target: Target) -> Tangent:
            scaled = knots.at(target.site)
            probes = np.where(scaled + _PROBE > UPPER, -_PROBE, _PROBE)
            residuals, *probed = self._run(target, [scaled, *(scaled + np.diag(probes))[self.free]])
            slopes = np.zeros((len(residuals), len(NAMES)))
            slopes[:, self.free] = (probed - residuals).T / probes[self.free]
            return Tangent(scaled, residuals, slopes)

        return list(self.pool.map(tangent, self.targets))

    def _stepper(self, knots: Knots, tangents: Sequence[Tangent]) -> Callable[[float], Knots]:
        """A function that gives the best `knots` for a damping, if the `tangents` hold."""
        prior, prior_residuals = self._prior(knots)
        curvature, gradient = prior.T @ prior, prior.T @ prior_residuals
        for target, tangent in zip(self.targets, tangents, strict=True):
            residuals, chain = tangent.at(knots.at(target.site)), knots.slopes_at(target.site)
            weighted = tangent.slopes.T / _outlier_factors(target, residuals)
            curvature += chain.T @ sparse.csr_array(weighted @ tangent.slopes) @ chain
            gradient += chain.T @ (weighted @ residuals)
        moves = knots.moves(self.free)
        curvature, gradient = sparse.csr_array(moves.T @ curvature @ moves), moves.T @ gradient
        copies = moves.sum(axis=0)
        down, up = (moves.T @ (bound - knots.scaled).ravel() / copies for bound in (LOWER, UPPER))

        def step_at(damping: float) -> Knots:
            damped = sparse.csr_array(curvature + sparse.diags_array(damping * copies))
            return knots.moved(moves @ _bounded_step(damped, gradient, down, up))

        return step_at

    def _run(self, target: Target, scaled: Array | Sequence[Array]) -> Array:
        values = from_scaled(np.atleast_2d(np.asarray(scaled))).tolist()
        return self.trials.residuals(target, [dict(zip(NAMES, own, strict=True)) for own in values])

    def _prior(self, knots: Knots) -> tuple[sparse.csr_array, Array]:
        """The slopes and the residuals that hold parameters smooth, and near their start."""
        rough, count = _ROUGHNESS_COST * knots.roughness(), len(knots.scaled)
        cost = _START_COST * np.sqrt(count)
        mean = sparse.kron(np.full((1, count), cost / count), sparse.eye_array(len(NAMES)))
        residuals = [rough @ knots.scaled.ravel(), cost * (knots.scaled.mean(axis=0) - self.start)]
        return sparse.csr_array(sparse.vstack([rough, mean])), np.concatenate(residuals)

    def _cost(self, knots: Knots, residuals: Sequence[Array]) -> float:
        of_data = sum(
            np.sum(2 * own**2 / (1 + _outlier_factors(target, own)))
            for target, own in zip(self.targets, residuals, strict=True)
        )
        return float(of_data + np.sum(self._prior(knots)[1] ** 2))

    def _true_cost(self, knots: Knots) -> float:
        """A card that the simulator cannot solve is worse than any."""
        try:
            return self._cost(knots, self.residuals(knots))
        except SimulationError:
            return np.inf


def _outlier_factors(target: Target, residuals: Array) -> Array:
    """By how much each residual's pull is less than its square's, under the soft L1 loss."""
    factors, points = np.ones(len(residuals)), len(target.weights)
    factors[:points] = np.hypot(1, residuals[:points] / target.weights / _OUTLIER)
    return factors


def _bounded_step(curvature: sparse.csr_array, gradient: Array, down: Array, up: Array) -> Array:
    """Newton's step, in which an unknown that would go beyond `down` or `up` is held there."""
    step, loose = np.zeros(len(gradient)), np.arange(len(gradient))
    for _ in range(_BOUND_ROUNDS):
        step[loose] = 0.0
        pull = -(gradient + curvature @ step)[loose]
        step[loose] = spsolve(sparse.csc_array(curvature[loose][:, loose]), pull)
        inside = ((step >= down) & (step <= up))[loose]
        step, loose = np.clip(step, down, up), loose[inside]
        if inside.all() or not inside.any():
            break
    return step
