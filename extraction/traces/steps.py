"""Tests one-off steps against the trace's own noise, and against a smooth recovery.

The trace, less its traps, is averaged in bins that widen away from each step. Generalised least
squares on those bins gives amplitudes and errors that allow for 1/f noise. The problem is linear,
and steps are dropped by updating its covariance in place, so it is not handed to lmfit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from trapcard.common.arrays import Array, Index, Mask
from trapcard.common.compiled import kernel
from trapcard.extraction.traces.background import Background
from trapcard.extraction.traces.emission import jump_cost, time_origin
from trapcard.extraction.traces.ordering import distinct

#: The most steps that are fitted. The work grows as the cube of their number.
MAX_STEPS = 250
#: A step must lower chi-square by the first of these times its `jump_cost`, plus the second, and
#: at least by the third (3.9 sigma). Twice the cost would be break-even; the margins are chosen.
_CHI2_PER_COST, _CHI2_OFFSET, _MIN_CHI2 = 2.2, 3.0, 15.0
#: What each term of a trend must save in chi-square. Chosen.
_CHI2_PER_TERM = 18.0
#: The numbers of terms that a trend may have, and the samples that each term needs. Chosen.
_TREND_TERMS, _SAMPLES_PER_TERM = (0, 1, 2, 4, 7, 10, 14), 6
#: A trend is slow noise if its ups and downs add up to less than this many sigma, but to more than
#: this many times its net change. Both are chosen.
_SLIGHT_TREND, _MEANDER_RATIO = 20.0, 1.5
#: Bins end at these distances [samples] from each step. More steps get fewer, to bound the work.
_FINE_REACH, _COARSE_REACH, _MINIMAL_REACH = (1, 4, 16, 64, 256, 1024), (1, 16, 256), (1,)
#: The most steps that get the fine bins, and the coarse ones. Chosen.
_MAX_FINE_STEPS, _MAX_COARSE_STEPS = 12, 40
#: To show a trend, the trace is also cut in this many bins of equal ratio, and of equal length.
_LOG_BINS, _LINEAR_BINS = 28, 12
#: A trend is computed at this many samples of each spacing, and interpolated, to save time.
_LOG_POINTS, _LINEAR_POINTS = 600, 200
#: The diagonals of the covariance and of the normal matrix are raised by these shares, so that
#: rounding cannot make them singular. The last keeps a column of zeros from doing so.
_COVARIANCE_RIDGE, _NORMAL_RIDGE, _MIN_DIAGONAL = 1e-6, 1e-12, 1e-300
#: The detection limit holds from this sample on. Earlier steps have too few samples before them.
FIRST_DETECTABLE = 10
#: The limit is the worst of this many places between that sample and the middle of the trace.
_LIMIT_PLACES = 6
#: A normal variable stays below this many sigma nine times in ten.
_NINE_IN_TEN = 1.3
#: Slow noise is itself known only roughly, so it raises the limit by this factor. Chosen.
_SLOW_NOISE_MARGIN = 1.2


@dataclass(frozen=True)
class Steps:
    """The one-off steps of a trace, and its smooth part.

    Attributes
    ----------
    index : the first sample after each step
    size, error : each step's signed size, and its standard error [signal]
    trend : the smooth part at every sample [signal], or None if there is none
    """

    index: Index
    size: Array
    error: Array
    trend: Array | None

    @property
    def trend_range(self) -> float:
        """The trend's highest value less its lowest [signal]."""
        return 0.0 if self.trend is None else float(np.ptp(self.trend))

    def signal(self, samples: int, *, with_trend: bool = True) -> Array:
        """The fitted signal at every sample, up to a constant."""
        edges = np.concatenate([[0], self.index, [samples]])
        stairs = np.repeat(np.concatenate([[0.0], self.size.cumsum()]), edges[1:] - edges[:-1])
        return stairs + self.trend if with_trend and self.trend is not None else stairs


@dataclass(frozen=True)
class _StepRegression:
    """The binned problem, whitened so that ordinary least squares solves it.

    Attributes
    ----------
    data : the whitened bin means
    design : whitened columns: one per candidate step, then those of `trend_basis`
    normal_matrix, right_side : the normal equations of those
    trend_basis : the bin means of `_trend_basis`, not whitened
    needed : the chi-square that each candidate step must save
    """

    data: Array
    design: Array
    normal_matrix: Array
    right_side: Array
    trend_basis: Array
    needed: Array


@dataclass(frozen=True)
class _StepModel:
    """A solution with a trend of a given number of terms.

    Attributes
    ----------
    cost : chi-square, plus what the steps that are kept and the terms had to save
    kept : which candidate steps are significant
    size, variance : of each candidate step; they hold only for those that are kept
    trend_coefficients : the constant, and then one for each term
    """

    cost: float
    kept: Mask
    size: Array
    variance: Array
    trend_coefficients: Array


def fit_steps(
    t: Array, y: Array, index: Index, background: Background, *, allow_trend: bool
) -> Steps:
    """Keep the significant ones of some candidate steps, and fit their sizes.

    Parameters
    ----------
    t : the time of each sample [s]
    y : the trace without its traps [signal]
    index : the first sample after each candidate, in rising order
    background : the noise
    allow_trend : whether a smooth trend may be fitted too, and may replace steps
    """
    most_terms = len(y) // _SAMPLES_PER_TERM if allow_trend else 0
    term_counts = [terms for terms in _TREND_TERMS if terms <= most_terms]
    regression = _whitened_regression(t, y, index, background, terms=max(term_counts))
    models = [_solve(regression, terms) for terms in term_counts]
    models.sort(key=lambda model: model.cost)
    best = next(model for model in models if not _is_slow_noise(regression, model, background))
    return Steps(
        index=index[best.kept],
        size=best.size[best.kept],
        error=np.sqrt(best.variance[best.kept]),
        trend=_trend_at_samples(t, best.trend_coefficients),
    )


def detection_limit(t: Array, background: Background) -> float:
    """The smallest step [signal] that is found nine times in ten, anywhere after the tenth sample.

    A step is measured as the difference of the means before and after it, over whichever length
    gives the least Allan variance. Its error times the significance that it needs gives the limit.
    """
    middle = len(t) // 2
    places = np.geomspace(min(FIRST_DETECTABLE, middle), middle, _LIMIT_PLACES)
    index = distinct(places.astype(np.intp))
    scales: Array = np.exp2(np.arange(int(np.log2(middle)) + 1, dtype=float))
    variance_before = background.allan(np.minimum(scales, index[:, None]))
    error = np.sqrt((variance_before + background.allan(scales)).min(axis=1))
    sigmas = np.sqrt(_needed_chi2(t, index)) + _NINE_IN_TEN
    margin = 1.0 if background.is_white else _SLOW_NOISE_MARGIN
    return margin * float(np.max(sigmas * error))


def _needed_chi2(t: Array, index: Index) -> Array:
    """The squared significance that a step needs. Early on there are fewer places to be fooled."""
    return np.maximum(_CHI2_PER_COST * jump_cost(t, index) + _CHI2_OFFSET, _MIN_CHI2)


def _whitened_regression(
    t: Array, y: Array, index: Index, background: Background, *, terms: int
) -> _StepRegression:
    """Bin the trace and the model's columns, and divide out the bins' covariance."""
    edges = _bin_edges(index, len(y))
    means = np.add.reduceat(y, edges[:-1]) / np.diff(edges)
    unit_steps = np.where(edges[:-1, None] >= index, 1.0, 0.0)
    trend_basis = _binned_trend_basis(t, edges, terms)
    whitened = _whitened(np.column_stack([means, unit_steps, trend_basis]), edges, background)
    products = whitened.T @ whitened
    products += np.diag(_NORMAL_RIDGE * np.diag(products) + _MIN_DIAGONAL)
    return _StepRegression(
        data=whitened[:, 0],
        design=whitened[:, 1:],
        normal_matrix=products[1:, 1:],
        right_side=products[0, 1:],
        trend_basis=trend_basis,
        needed=_needed_chi2(t, index),
    )


def _whitened(columns: Array, edges: Index, background: Background) -> Array:
    """Columns of bin means, transformed so that their noise is independent and of variance 1."""
    if background.is_white:
        variance = background.white * (1 + _COVARIANCE_RIDGE) / np.diff(edges)
        return np.asarray(columns / np.sqrt(variance)[:, None])
    covariance = background.covariance(edges)
    covariance[np.diag_indices(len(covariance))] *= 1 + _COVARIANCE_RIDGE
    factor = np.linalg.cholesky(covariance)
    return np.asarray(solve_triangular(factor, columns, lower=True, check_finite=False))


def _bin_edges(index: Index, samples: int) -> Index:
    """The edges of bins that widen away from each step, and from the start of the trace."""
    if len(index) <= _MAX_FINE_STEPS:
        reach = np.array(_FINE_REACH)
    elif len(index) <= _MAX_COARSE_STEPS:
        reach = np.array(_COARSE_REACH)
    else:
        reach = np.array(_MINIMAL_REACH)
    around_steps = index[:, None] + np.concatenate([[0], reach, -reach])
    logarithmic = (samples ** (np.arange(_LOG_BINS) / _LOG_BINS)).astype(np.intp)
    linear = np.arange(_LINEAR_BINS + 1) * samples // _LINEAR_BINS
    edges = np.concatenate([around_steps.ravel(), logarithmic, linear])
    return distinct(edges.clip(0, samples))


def _trend_basis(t: Array, at: Array, terms: int) -> Array:
    """Columns at the times `at`: a constant, linear drift, then Legendre polynomials in ln t."""
    origin = time_origin(t)
    log_time = np.log((at - origin) / (t[0] - origin)) / np.log((t[-1] - origin) / (t[0] - origin))
    basis = np.empty((max(terms, 1) + 1, len(at)))
    _fill_legendre(basis[1:], 2 * log_time - 1)
    basis[0], basis[1] = 1.0, (at - t[0]) / (t[-1] - t[0])
    return basis[: terms + 1].T


@kernel
def _fill_legendre(rows: Array, x: Array) -> None:
    """Fill row n with the Legendre polynomial of degree n at each `x`, by Bonnet's recursion."""
    for i in range(len(x)):
        lower, value = 0.0, 1.0
        for n in range(len(rows)):
            rows[n, i] = value
            lower, value = value, ((2 * n + 1) * x[i] * value - n * lower) * (1 / (n + 1))


def _binned_trend_basis(t: Array, edges: Index, terms: int) -> Array:
    """The mean of each column over each bin, from two Gauss points."""
    length = np.diff(edges)
    centre = edges[:-1] + (length - 1) / 2
    spread = np.sqrt((length**2 - 1) / 12)  # the standard deviation of the samples' numbers
    places = centre + np.outer([-1, 1], spread)
    below = np.minimum(places.astype(np.intp), len(t) - 2)
    times = t[below] + (places - below) * (t[below + 1] - t[below])
    basis = _trend_basis(t, times.ravel(), terms)
    return np.asarray(basis.reshape(2, len(length), -1).mean(axis=0))


def _trend_at_samples(t: Array, coefficients: Array) -> Array | None:
    """A fitted trend at every sample, or None if it is only a constant."""
    terms = len(coefficients) - 1
    if terms == 0:
        return None
    logarithmic = np.geomspace(1, len(t), _LOG_POINTS)
    linear = np.linspace(1, len(t), _LINEAR_POINTS)
    at = t[distinct(np.concatenate([logarithmic, linear]).round().astype(int) - 1)]
    return np.interp(t, at, _trend_basis(t, at, terms) @ coefficients)


def _solve(regression: _StepRegression, terms: int) -> _StepModel:
    """Fit every candidate with a trend of so many terms, then drop the insignificant ones."""
    candidates = len(regression.needed)
    used = slice(candidates + terms + 1)
    covariance = np.asarray(np.linalg.inv(regression.normal_matrix[used, used]), dtype=float)
    coefficients = covariance @ regression.right_side[used]
    kept = np.ones(candidates, dtype=np.bool_)
    _eliminate(kept, coefficients, covariance, regression.needed)
    residuals = regression.data - regression.design[:, used] @ coefficients
    penalty = regression.needed[kept].sum() + _CHI2_PER_TERM * terms
    return _StepModel(
        cost=float(residuals @ residuals + penalty),
        kept=kept,
        size=coefficients[:candidates],
        variance=covariance.diagonal()[:candidates],
        trend_coefficients=coefficients[candidates:],
    )


def _is_slow_noise(regression: _StepRegression, model: _StepModel, background: Background) -> bool:
    """Whether a model's trend is slight and goes both ways, unlike drift or recovery."""
    coefficients = model.trend_coefficients
    rises = np.diff(regression.trend_basis[:, : len(coefficients)] @ coefficients)
    travelled, net = np.abs(rises).sum(), abs(rises.sum())
    return bool(_MEANDER_RATIO * net < travelled < _SLIGHT_TREND * background.sigma)


@kernel
def _eliminate(kept: Mask, coefficients: Array, covariance: Array, needed: Array) -> None:
    """Backward elimination: drop the weakest step while any saves less chi-square than `needed`.

    The steps are the first coefficients. Dropping one conditions the others on its being zero,
    which updates `kept`, `coefficients` and `covariance` in place.
    """
    while True:
        weakest, lowest_ratio = -1, 1.0
        for k in range(len(needed)):
            if kept[k] and coefficients[k] ** 2 < lowest_ratio * covariance[k, k] * needed[k]:
                weakest, lowest_ratio = k, coefficients[k] ** 2 / (covariance[k, k] * needed[k])
        if weakest < 0:
            return
        kept[weakest] = False
        with_weakest, dropped = covariance[weakest].copy(), coefficients[weakest]
        for i in range(len(coefficients)):
            slope = with_weakest[i] / with_weakest[weakest]
            coefficients[i] -= slope * dropped
            for j in range(len(coefficients)):
                covariance[i, j] -= slope * with_weakest[j]
