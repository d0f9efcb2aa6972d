"""Tests one-off steps against the trace's own noise, and against a smooth recovery.

The trace, less its traps, is averaged in bins that widen away from each step. Generalised least
squares on those bins gives amplitudes and errors that allow for 1/f noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import solve_triangular

from trapcard.common.arrays import Array, Index, Mask
from trapcard.extraction.traces.background import Background
from trapcard.extraction.traces.compiled import kernel
from trapcard.extraction.traces.emission import jump_cost, time_origin

MAX_STEPS = 250
#: The cost of each term of a smooth recovery, in chi-square.
_TERM_COST = 18.0


@dataclass(frozen=True)
class Steps:
    """Steps by the first sample after each, and the smooth trend, if the trace has one."""

    index: Index
    size: Array
    error: Array
    trend: Array | None

    @property
    def swing(self) -> float:
        """The range of the trend."""
        return 0.0 if self.trend is None else float(np.ptp(self.trend))

    def signal(self, count: int, smooth: bool = True) -> Array:
        """The steps, and with `smooth` the trend, at every sample, up to a constant."""
        lengths = np.diff(self.index, prepend=0, append=count)
        stairs = np.repeat(np.concatenate([[0.0], np.cumsum(self.size)]), lengths)
        return stairs + self.trend if smooth and self.trend is not None else stairs


def threshold(t: Array, index: Index) -> Array:
    """The squared significance that a step needs. Early on there are fewer places to be fooled."""
    return np.maximum(2.2 * jump_cost(t, index) + 3, 15.0)


def _edges(index: Index, count: int) -> Index:
    reach = 4 ** np.arange(0, 6, 1 if len(index) <= 12 else 2 if len(index) <= 40 else 6)
    around = index[:, None] + np.concatenate([[0], reach, -reach])
    overall = np.concatenate([count ** (np.arange(28) / 28), np.arange(12) * count / 12])
    return np.unique(
        np.concatenate([around.ravel(), overall.astype(np.intp), [count]]).clip(0, count)
    )


def _trend_basis(t: Array, at: Array, terms: int) -> Array:
    """A constant, drift that is linear in t, then Legendre polynomials in ln t."""
    origin = time_origin(t)
    x = np.log((at - origin) / (t[0] - origin)) / np.log((t[-1] - origin) / (t[0] - origin))
    basis = legvander(2 * x - 1, max(terms - 1, 0))
    return np.column_stack([basis[:, 0], (at - t[0]) / (t[-1] - t[0]), basis[:, 1:]])[
        :, : terms + 1
    ]


@kernel
def _eliminate(inverse: Array, found: Array, needed: Array) -> Mask:
    """Drop the weakest of the first coefficients, in place, while any is short of significance."""
    kept = np.ones(len(needed), dtype=np.bool_)
    while True:
        weakest, margin = -1, 1.0
        for k in range(len(needed)):
            if kept[k] and found[k] ** 2 < margin * inverse[k, k] * needed[k]:
                weakest, margin = k, found[k] ** 2 / (inverse[k, k] * needed[k])
        if weakest < 0:
            return kept
        kept[weakest], row, value = False, inverse[weakest].copy(), found[weakest]
        for i in range(len(found)):
            found[i] -= row[i] / row[weakest] * value
            for j in range(len(found)):
                inverse[i, j] -= row[i] / row[weakest] * row[j]


def fit_steps(t: Array, y: Array, index: Index, background: Background, smooth: bool) -> Steps:
    """Keep the significant ones of candidate steps. With `smooth`, a trend may replace them."""
    edges = _edges(index, len(y))
    length = np.diff(edges)
    covariance = background.covariance(edges)
    factor = np.linalg.cholesky(covariance * (1 + 1e-6 * np.eye(len(length))))
    sizes = [terms for terms in (0, 1, 2, 4, 7, 10, 14) if terms <= smooth * len(y) // 6]
    # Two Gauss points give the mean of a smooth function over a bin.
    places = edges[:-1] + (length - 1) / 2 + np.outer([-1, 1], np.sqrt((length**2 - 1) / 12))
    below = np.minimum(places.astype(np.intp), len(t) - 2)
    times = (t[below] + (places - below) * (t[below + 1] - t[below])).ravel()
    basis = _trend_basis(t, times, sizes[-1]).reshape(2, len(length), -1).mean(axis=0)
    columns = [np.add.reduceat(y, edges[:-1]) / length, edges[:-1, None] >= index, basis]
    white = solve_triangular(factor, np.column_stack(columns), lower=True, check_finite=False)
    gram = white.T @ white
    gram += np.diag(1e-12 * np.diag(gram) + 1e-300)
    needed, fits = threshold(t, index), []
    for terms in sizes:
        own = slice(1, len(index) + terms + 2)
        inverse = np.linalg.inv(gram[own, own])
        found = inverse @ gram[0, own]
        kept = _eliminate(inverse, found, needed)
        misfit = white[:, 0] - white[:, own] @ found
        cost = float(misfit @ misfit + needed @ kept) + _TERM_COST * terms
        # A slight trend that goes both ways is slow noise, and neither drift nor recovery.
        rise = np.diff(basis[:, : terms + 1] @ found[len(index) :])
        if 20 * background.sigma > np.abs(rise).sum() > 1.5 * abs(rise.sum()):
            continue
        fits.append((cost, terms, np.flatnonzero(kept), found, inverse.diagonal()))
    _, terms, chosen, found, variance = min(fits, key=lambda fit: fit[0])
    trend = None
    if terms:
        some = np.concatenate([np.geomspace(1, len(t), 600), np.linspace(1, len(t), 200)])
        at = t[np.unique(some.round().astype(int) - 1)]
        trend = np.interp(t, at, _trend_basis(t, at, terms) @ found[len(index) :])
    return Steps(index[chosen], found[chosen], np.sqrt(variance[chosen]), trend)


def on_slope(y: Array, index: Index, size: Array, sigma: float) -> Mask:
    """Which steps are merely part of a rise that goes on from sample to sample around them."""
    around = np.clip(index[:, None] + np.arange(-7, 7), 0, len(y) - 1)
    slope = np.median(np.diff(y[around]), axis=1)
    return np.asarray((slope > 0.8 * sigma) & (np.abs(size) < 8 * slope))


def clear_of(steps: Steps, trend: Array, limit: float) -> Mask:
    """Which steps are too large and sharp to be a misfit of the trend."""
    slope = np.abs(trend[steps.index] - trend[steps.index - 1])
    return np.asarray(np.abs(steps.size) > np.maximum(limit, 8 * slope))


def relocate(y: Array, steps: Steps) -> Index:
    """The best sample for each step, given its size and its neighbours."""
    index = np.concatenate([[0], steps.index, [len(y)]])
    for k, size in enumerate(steps.size, 1):
        reach = 400 if abs(size) < 2 else 40
        low, high = max(index[k - 1], index[k] - reach), min(index[k + 1], index[k] + reach)
        window = y[low:high]
        middle = (window.sum() - size * (high - index[k])) / (high - low) + size / 2
        index[k] = low + 1 + np.argmin(np.cumsum(window[:-1] - middle) * np.sign(size))
    return index[1:-1]


def detection_limit(t: Array, background: Background) -> float:
    """The smallest step that is found nine times in ten, anywhere after the tenth sample."""
    index = np.unique(np.geomspace(min(10, len(t) // 2), len(t) // 2, 6).astype(np.intp))
    m: Array = np.exp2(np.arange(int(np.log2(len(t) // 2)) + 1, dtype=float))
    left = background.allan(np.minimum(m, index[:, None]))
    error = np.sqrt((left + background.allan(m)).min(axis=1))
    # Slow noise is itself known only roughly.
    margin = 1.2 if len(background.taus) else 1.0
    return margin * float(np.max((np.sqrt(threshold(t, index)) + 1.3) * error))
