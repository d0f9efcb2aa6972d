"""Maximum-likelihood fits of white + flicker + Lorentzians to an averaged periodogram.

Each bin is a gamma variable, so Fisher scoring is least squares on measured/model - 1. Frequencies
and densities are scaled to be near 1 by the caller.
"""

from dataclasses import dataclass, replace

import numpy as np

from trapcard.common.arrays import Array

_STEP_LIMIT = 1.5
#: Kinds of filter. A shelf is a low-pass ahead of the source of the white noise.
HIGH_PASS, LOW_PASS, SHELF = -1, 1, 2


@dataclass(frozen=True)
class Shape:
    """Parameters: white, ln kf, gamma, then (ln plateau, ln corner) per Lorentzian, and then
    (ln corner, order) per filter. `filters` holds the kind of each."""

    p: Array
    lorentzians: int = 0
    filters: tuple[int, ...] = ()

    def with_lorentzian(self, log_plateau: float, log_corner: float) -> "Shape":
        """The shape with one more."""
        p = np.insert(self.p, 3, [log_plateau, log_corner])
        return replace(self, p=p, lorentzians=self.lorentzians + 1)

    def without(self, k: int) -> "Shape":
        """The shape without its pair of parameters `k`: a Lorentzian, or after those a filter."""
        p, j = np.delete(self.p, [3 + 2 * k, 4 + 2 * k]), k - self.lorentzians
        if j < 0:
            return Shape(p, self.lorentzians - 1, self.filters)
        return Shape(p, self.lorentzians, self.filters[:j] + self.filters[j + 1 :])

    @property
    def pairs(self) -> Array:
        """The parameters of the Lorentzians and then the filters, a row each."""
        return self.p[3:].reshape(-1, 2)

    def gain(self, x: Array) -> Array:
        """The power gain at x = ln f of the filters that act on everything."""
        gain = np.ones(len(x))
        for side, (corner, order) in zip(self.filters, self.pairs[self.lorentzians :], strict=True):
            gain /= 1 + (side != SHELF) * np.exp(np.minimum(2 * side * order * (x - corner), 60))
        return gain

    def evaluate(self, x: Array, background: Array) -> tuple[Array, Array]:
        """The density, and the derivatives of its logarithm as [parameter, bin]."""
        p, slopes = self.p, np.empty((len(self.p), len(x)))
        slopes[0], slopes[1] = 1.0, np.exp(p[1] - p[2] * x)
        slopes[2], total = -x * slopes[1], p[0] + slopes[1]
        last = 3 + 2 * self.lorentzians
        for k in range(3, last, 2):
            above = np.exp(2 * (x - p[k + 1]))
            slopes[k] = np.exp(p[k]) / (1 + above)
            slopes[k + 1] = 2 * slopes[k] * above / (1 + above)
            total = total + slopes[k]
        total = np.maximum(total, 1e-3 * slopes[1])
        if SHELF in self.filters:
            k = last + 2 * self.filters.index(SHELF)
            passed = 1 / (1 + np.exp(np.minimum(2 * p[k + 1] * (x - p[k]), 60)))
            coloured = (total - p[0]) * passed
            slopes[1:last] *= passed
            total = np.maximum(p[0] + coloured, 1e-30)
        for kind, k in zip(self.filters, range(last, len(p), 2), strict=True):
            side, through = (1, coloured) if kind == SHELF else (kind, total)
            cut = through / (1 + np.exp(np.minimum(-2 * side * p[k + 1] * (x - p[k]), 60)))
            slopes[k], slopes[k + 1] = 2 * side * p[k + 1] * cut, -2 * side * (x - p[k]) * cut
        gain = self.gain(x) if self.filters else 1.0
        total = total * gain + background
        return total, slopes * (gain / total)


@dataclass(frozen=True)
class Bins:
    """ln f, the density and a known background, with each bin's inverse relative variance.

    `exponent` is the centre and width of a prior on gamma.
    """

    x: Array
    y: Array
    background: Array
    weight: Array
    exponent: tuple[float, float]

    def deviance(self, shape: Shape, total: Array) -> float:
        """Twice the loss in log-likelihood against a perfect fit, with the prior."""
        ratio = self.y / total
        prior = (shape.p[2] - self.exponent[0]) / self.exponent[1]
        return float(2 * self.weight @ (ratio - 1 - np.log(ratio)) + prior**2)

    def information(self, slopes: Array) -> Array:
        """The Fisher matrix."""
        matrix = (slopes * self.weight) @ slopes.T
        matrix[2, 2] += self.exponent[1] ** -2
        return np.asarray(matrix + 1e-4 * np.diag(np.arange(len(matrix)) > 0))

    def _limits(self, shape: Shape) -> tuple[Array, Array]:
        low, high = float(self.x[0]), float(self.x[-1])
        # The floor may dip below zero, since a bound at zero would bias a pure 1/f spectrum.
        floor = 0.0 if len(shape.pairs) else -0.5 * float(self.y[-3:].min())
        rows = [(floor, np.inf), (-60, 60), (0.3, 3.0)]
        rows += [(-60, 60), (low, high + 0.7)] * shape.lorentzians
        reach = {
            HIGH_PASS: (low - 1.5, low + 2),
            LOW_PASS: (high - 3, high + 1.5),
            SHELF: (low, high),
        }
        for kind in shape.filters:
            rows += [reach[kind], (1.0, 12.0)]
        return np.array(rows).T[0], np.array(rows).T[1]

    def fit(self, shape: Shape, rounds: int = 40) -> tuple[Shape, float]:
        """Damped Fisher scoring from a start. Returns the shape and its deviance."""
        low, high = self._limits(shape)
        shape = replace(shape, p=shape.p.clip(low, high))
        total, slopes = shape.evaluate(self.x, self.background)
        cost, damping = self.deviance(shape, total), 1e-3
        for _ in range(rounds):
            p, matrix = shape.p, self.information(slopes)
            pull = slopes @ (self.weight * (self.y / total - 1))
            pull[2] -= (p[2] - self.exponent[0]) / self.exponent[1] ** 2
            pinned = ((p <= low) & (pull < 0)) | ((p >= high) & (pull > 0))
            step = np.linalg.solve(
                matrix + np.diag(matrix.diagonal() * (damping + 1e12 * pinned)), pull
            )
            step /= max(np.abs(step[1:]).max() / _STEP_LIMIT, 1.0)
            trial = replace(shape, p=(p + step).clip(low, high))
            new_total, new_slopes = trial.evaluate(self.x, self.background)
            gain = cost - self.deviance(trial, new_total)
            if gain > 0:
                shape, total, slopes, cost = trial, new_total, new_slopes, cost - gain
            if abs(gain) < 0.02 + 1e-4 * cost and damping < 0.1:
                break
            damping = max(damping / 10, 1e-8) if gain > 0 else max(damping * 10, 1e-4)
        return shape, cost

    def promise(self, shape: Shape, directions: Array) -> tuple[Array, Array]:
        """For each extra term (a row of its density), the size that would fit and its score."""
        total, slopes = shape.evaluate(self.x, self.background)
        relative = directions / total
        mixed = (slopes * self.weight) @ relative.T
        alone = relative**2 @ self.weight - np.sum(
            mixed * np.linalg.solve(self.information(slopes), mixed), axis=0
        )
        alone = np.maximum(alone, 1e-9 * (relative**2 @ self.weight))
        pull = relative @ (self.weight * (self.y / total - 1))
        return pull / alone, pull / np.sqrt(alone)
