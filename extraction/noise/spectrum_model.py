"""The model that is fitted to one spectrum, and its derivatives.

It works in the scaled units of `decomposition.ScaledSpectrum`: `x` is the logarithm of a frequency
over the middle of the band, and densities are near 1.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from trapcard.common.arrays import Array, Values

#: Places in `SpectrumModel.vector`, and so in Jacobians and covariance matrices.
WHITE, LOG_KF, GAMMA, _FIRST_TERM = range(4)
#: A filter's attenuation stops growing at this logarithm, so that it cannot overflow.
_MAX_LOG_ATTENUATION = 60
#: The white level may be negative during a fit. To keep its logarithm defined, the density is held
#: above a small share of the flicker noise, and behind a shelf above a tiny number.
_MIN_SHARE_OF_FLICKER, _MIN_DENSITY = 1e-3, 1e-30


class FilterKind(Enum):
    """A shelf is a low-pass that lies ahead of the source of the white noise, and so spares it."""

    HIGH_PASS = auto()
    LOW_PASS = auto()
    SHELF = auto()

    @property
    def direction(self) -> int:
        """1 if the filter cuts high frequencies, and -1 if it cuts low ones."""
        return -1 if self is FilterKind.HIGH_PASS else 1


class LorentzianTerm(NamedTuple):
    """``plateau / (1 + (f/corner)^2)``, by the logarithms of its scaled plateau and corner."""

    log_plateau: float
    log_corner: float


class FilterTerm(NamedTuple):
    """An amplifier's roll-off, as a Butterworth filter whose order need not be a whole number."""

    kind: FilterKind
    log_corner: float
    order: float

    def attenuation(self, x: Array) -> Array:
        """The inverse of the power gain, which for a low-pass is ``1 + (f/corner)^(2 order)``."""
        return 1 + np.exp(np.minimum(self._exponent(x), _MAX_LOG_ATTENUATION))

    def derivatives(self, x: Array, filtered: Array) -> list[Array]:
        """Those of the density that leaves the filter, by `log_corner` and by `order`."""
        removed = filtered / (1 + np.exp(np.minimum(-self._exponent(x), _MAX_LOG_ATTENUATION)))
        direction = self.kind.direction
        return [
            2 * direction * self.order * removed,
            -2 * direction * (x - self.log_corner) * removed,
        ]

    def _exponent(self, x: Array) -> Array:
        return 2 * self.kind.direction * self.order * (x - self.log_corner)


class ModelDensity(NamedTuple):
    """A model's density in each bin, and the derivatives of its logarithm as [parameter, bin]."""

    density: Array
    jacobian: Array


@dataclass(frozen=True)
class SpectrumModel:
    """White, flicker and Lorentzian noise, seen through an amplifier's filters.

    Before the filters, ``S = white + kf / f^gamma + sum(plateau / (1 + (f/corner)^2))``. That is
    equation 3 of Cretu et al., Solid-State Electronics, 2020, article 107771.

    Attributes
    ----------
    white : the white level, in scaled units
    log_kf : ln of the scaled flicker density at x = 0
    gamma : the frequency exponent of the flicker noise
    lorentzians, filters : the optional terms, which have two parameters each
    """

    white: float
    log_kf: float
    gamma: float
    lorentzians: tuple[LorentzianTerm, ...] = ()
    filters: tuple[FilterTerm, ...] = ()

    @property
    def term_count(self) -> int:
        """The number of optional terms."""
        return len(self.lorentzians) + len(self.filters)

    @property
    def parameter_count(self) -> int:
        """The length of `vector`."""
        return _FIRST_TERM + 2 * self.term_count

    def find_filter(self, kind: FilterKind) -> FilterTerm | None:
        """The filter of this kind, if the model has one."""
        return next((term for term in self.filters if term.kind is kind), None)

    def with_lorentzian(self, log_plateau: float, log_corner: float) -> Self:
        """The model with one more Lorentzian."""
        added = LorentzianTerm(log_plateau, log_corner)
        return replace(self, lorentzians=(added, *self.lorentzians))

    def with_filter(self, kind: FilterKind, log_corner: float, order: float) -> Self:
        """The model with one more filter."""
        return replace(self, filters=(*self.filters, FilterTerm(kind, log_corner, order)))

    def without(self, term: LorentzianTerm | FilterTerm) -> Self:
        """The model without one of its own terms."""
        return replace(
            self,
            lorentzians=tuple(own for own in self.lorentzians if own is not term),
            filters=tuple(own for own in self.filters if own is not term),
        )

    def vector(self) -> Array:
        """The parameters in a row, for linear algebra."""
        values = [self.white, self.log_kf, self.gamma]
        for lorentzian in self.lorentzians:
            values += [lorentzian.log_plateau, lorentzian.log_corner]
        for term in self.filters:
            values += [term.log_corner, term.order]
        return np.array(values, dtype=float)

    def with_vector(self, vector: Array) -> "SpectrumModel":
        """A model with the same terms and other values. This is the inverse of `vector`."""
        values = iter(vector.tolist())
        white, log_kf, gamma = next(values), next(values), next(values)
        lorentzians = [LorentzianTerm(next(values), next(values)) for _ in self.lorentzians]
        filters = [FilterTerm(term.kind, next(values), next(values)) for term in self.filters]
        return SpectrumModel(white, log_kf, gamma, tuple(lorentzians), tuple(filters))

    def gain(self, x: Array) -> Array:
        """The power gain of the filters that act on all of the noise, which a shelf does not."""
        gain = np.ones(len(x))
        for term in self.filters:
            if term.kind is not FilterKind.SHELF:
                gain /= term.attenuation(x)
        return gain

    def density(self, x: Array, background: Values = 0.0) -> Array:
        """The density after the filters, with a known `background` added."""
        return self.evaluate(x, background).density

    def evaluate(self, x: Array, background: Values = 0.0) -> ModelDensity:
        """`density`, together with the derivatives of its logarithm."""
        total, derivatives = self._sources(x)
        if not self.filters:
            total = total + background
            return ModelDensity(total, np.array(derivatives) * (1 / total))
        coloured = total - self.white
        if shelf := self.find_filter(FilterKind.SHELF):
            passed = 1 / shelf.attenuation(x)
            coloured = coloured * passed
            derivatives[LOG_KF:] = [row * passed for row in derivatives[LOG_KF:]]
            total = np.maximum(self.white + coloured, _MIN_DENSITY)
        for term in self.filters:
            derivatives += term.derivatives(x, coloured if term is shelf else total)
        gain = self.gain(x)
        total = total * gain + background
        return ModelDensity(total, np.array(derivatives) * (gain / total))

    def _sources(self, x: Array) -> tuple[Array, list[Array]]:
        """The density ahead of the filters, and its derivatives in the order of `vector`."""
        flicker = np.exp(self.log_kf - self.gamma * x)
        total = self.white + flicker
        derivatives = [np.ones(len(x)), flicker, -x * flicker]
        for term in self.lorentzians:
            squared_ratio = np.exp(2 * (x - term.log_corner))
            lorentzian = np.exp(term.log_plateau) / (1 + squared_ratio)
            derivatives += [lorentzian, 2 * lorentzian * squared_ratio / (1 + squared_ratio)]
            total = total + lorentzian
        return np.maximum(total, _MIN_SHARE_OF_FLICKER * flicker), derivatives
