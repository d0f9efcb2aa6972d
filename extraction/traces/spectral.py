"""What the spectrum of a trace says: how well noise alone explains it, and whether it has a corner.

The cosine transform turns noise into nearly independent coefficients, and unlike the Fourier
transform it does not mind a trace whose ends differ. Frequencies are in radians per sample, and
costs are minus natural logarithms of probabilities, without the constant ln(2 pi) / 2 per sample.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.optimize import nnls
from scipy.special import ndtr

from trapcard.common.arrays import Array
from trapcard.extraction.traces.ordering import distinct

#: The spectrum is averaged in bands of equal ratio, this many in all. Chosen.
_BANDS = 160
#: The Lorentzians' time constants [samples] start at the first of these, and rise by the second.
_SHORTEST_TAU, _TAU_RATIO = 0.5, 1.6
#: The turns of reweighted least squares, which lead to the likeliest spectrum.
_TURNS = 3
#: The first turn's weights come from a running mean of this many bands. Chosen.
_SMOOTHED_BANDS = 5
#: The edges of the histogram of whitened noise [sigma].
_HISTOGRAM_EDGES = np.array([-np.inf, *np.arange(-4, 4.1, 0.5), np.inf])
#: The slopes that noise without a corner may have, in decades per decade.
_SLOPES = (0.5, 1.0, 1.5, 2.0)
#: A corner must lower the cost by this much. Chosen on traces of noise alone.
_CORNER_GAIN = 15.0
#: The trace must last this many of its time constants, as fitted steps also flatten a spectrum.
_CORNER_REPEATS = 200


@dataclass(frozen=True)
class Corner:
    """A Lorentzian in a spectrum.

    Attributes
    ----------
    tau : its time constant [samples]
    rms : its root mean square [signal]
    share : its largest share of the spectrum at any frequency
    """

    tau: float
    rms: float
    share: float


class CosineSpectrum:
    """The spectrum of samples [signal] whose noise has at least `min_variance` [signal^2]."""

    def __init__(self, y: Array, min_variance: float) -> None:
        self._coefficients = fft.dct(y, norm="ortho")[1:]
        edges = distinct(np.geomspace(1, len(y), _BANDS).round().astype(np.intp)) - 1
        self._counts = np.diff(edges)
        self._power = np.add.reduceat(self._coefficients**2, edges[:-1]) / self._counts
        self._power = np.maximum(self._power, min_variance / 100)
        padded = np.pad(self._power, _SMOOTHED_BANDS // 2, mode="edge")
        self._smoothed = np.convolve(padded, np.ones(_SMOOTHED_BANDS), "valid") / _SMOOTHED_BANDS
        self._frequency = math.pi * (edges[:-1] + edges[1:] + 1) / 2 / len(y)
        count = int(math.log(len(y) / _SHORTEST_TAU, _TAU_RATIO))
        self._taus = _SHORTEST_TAU * _TAU_RATIO ** np.arange(count + 1)
        self._lorentzians = _lorentzian(self._frequency, self._taus[:, None])

    def noise_cost(self) -> float:
        """The cost as filtered noise, with the best falling spectrum and the best histogram."""
        _, density = self._fit(np.vstack([np.ones(len(self._power)), self._lorentzians]))
        # Single precision is twice as fast, and is ample for a histogram.
        scaled = np.zeros(len(self._coefficients) + 1, dtype=np.float32)
        scaled[1:] = self._coefficients * np.repeat(density**-0.5, self._counts)
        white = fft.idct(scaled, norm="ortho", overwrite_x=True)
        return self._cost(density) - _gain_over_gaussian(white)

    def corner(self) -> Corner | None:
        """The Lorentzian that stands out of white noise and power laws, if one does."""
        smooth = np.vstack([self._frequency**-slope for slope in (0.0, *_SLOPES)])
        cost_to_beat = self._cost(self._fit(smooth)[1]) - _CORNER_GAIN
        found = None
        if self._cost(self._fit(np.vstack([smooth, self._lorentzians]))[1]) > cost_to_beat:
            return None
        for tau, shape in zip(self._taus, self._lorentzians, strict=True):
            if tau * _CORNER_REPEATS > len(self._coefficients):
                break
            weights, density = self._fit(np.vstack([shape, smooth]))
            if (cost := self._cost(density)) < cost_to_beat:
                share = float(np.max(weights[0] * shape / density))
                cost_to_beat, found = cost, Corner(float(tau), math.sqrt(weights[0]), share)
        return found

    def _fit(self, shapes: Array) -> tuple[Array, Array]:
        """The likeliest non-negative weights of the shapes [shape, band], and their sum."""
        density, root_counts, squares = self._smoothed, np.sqrt(self._counts), shapes * shapes
        for _ in range(_TURNS):
            weight = root_counts / density
            design = shapes.T * weight[:, None]
            norms = np.sqrt(squares @ (weight * weight))
            weights = nnls(design / norms, self._power * weight, maxiter=2000)[0] / norms
            density = weights @ shapes
        return weights, density

    def _cost(self, density: Array) -> float:
        return float(self._counts @ (np.log(density) + self._power / density)) / 2


def _lorentzian(frequency: Array, tau: Array) -> Array:
    """The spectrum of samples of unit variance whose correlation is exp(-lag / tau)."""
    kept = np.exp(-1 / tau)
    return np.asarray((1 - kept**2) / (1 - 2 * kept * np.cos(frequency) + kept**2))


def _gain_over_gaussian(white: NDArray[np.floating]) -> float:
    """How much better its own histogram explains white noise, beyond what chance gives."""
    lowest, width = float(_HISTOGRAM_EDGES[1]), float(_HISTOGRAM_EDGES[2] - _HISTOGRAM_EDGES[1])
    bins = len(_HISTOGRAM_EDGES) - 1
    place = (white / white.std() - lowest) / width + 1
    counts = np.bincount(place.clip(0, bins - 1).astype(np.intp), minlength=bins)
    expected, seen = len(white) * np.diff(ndtr(_HISTOGRAM_EDGES)), counts > 0
    return max(float(counts[seen] @ np.log(counts[seen] / expected[seen])) - bins / 2, 0.0)
