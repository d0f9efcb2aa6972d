"""The unknowns of a native card: its parameters at the sizes where its bins meet."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from trapcard.common.arrays import Array, Index
from trapcard.physics.bsim4 import FITTED, knot_weights
from trapcard.physics.scaling import Site

NAMES = list(FITTED)
_SCALES = np.array([spec.scale for spec in FITTED.values()])
_IS_LOGARITHMIC = np.array([spec.is_logarithmic for spec in FITTED.values()])
_IS_SHARED = np.array([spec.is_shared for spec in FITTED.values()])
#: Sizes count as at least so far apart, in their logarithm, since even twins differ a little.
_LEAST_DISTANCE = 0.1


def to_scaled(values: Array) -> Array:
    """Values of `FITTED`, along the last axis, on the scale where a step of 1 is a large one."""
    logarithms = np.log(np.where(_IS_LOGARITHMIC, values, 1.0))
    return np.asarray(np.where(_IS_LOGARITHMIC, logarithms, values) / _SCALES)


def from_scaled(scaled: Array) -> Array:
    """The inverse of `to_scaled`."""
    values = scaled * _SCALES
    return np.where(_IS_LOGARITHMIC, np.exp(np.where(_IS_LOGARITHMIC, values, 0.0)), values)


LOWER = to_scaled(np.array([spec.lower for spec in FITTED.values()]))
UPPER = to_scaled(np.array([spec.upper for spec in FITTED.values()]))


@dataclass(frozen=True)
class Knots:
    """Parameters on a grid of sizes. `scaled` is indexed [knot, parameter], widths varying slowest.

    Attributes
    ----------
    widths, lengths : rising [m]
    """

    widths: Array
    lengths: Array
    scaled: Array

    def at(self, site: Site) -> Array:
        """The scaled parameters that BSIM4's binning gives a device."""
        return to_scaled(self._weights(site) @ from_scaled(self.scaled))

    def slopes_at(self, site: Site) -> sparse.csr_array:
        """The derivative of `at` by `scaled`, as [parameter, knot * parameter]."""
        shares = self._weights(site)[:, None] * np.where(
            _IS_LOGARITHMIC, from_scaled(self.scaled), 1.0
        )
        shares /= shares.sum(axis=0)
        knot, parameter = np.nonzero(shares)
        entries = (shares[knot, parameter], (parameter, knot * len(NAMES) + parameter))
        return sparse.csr_array(entries, shape=(len(NAMES), shares.size))

    def moves(self, free: Index) -> sparse.csr_array:
        """How `scaled` follows each unknown of the `free` parameters. A shared one has only one."""
        cells = np.arange(self.scaled.size).reshape(self.scaled.shape)
        owners = np.where(_IS_SHARED, cells[0], cells)[:, free].ravel()
        unknowns, column = np.unique(owners, return_inverse=True)
        entries = (np.ones(len(owners)), (cells[:, free].ravel(), column))
        return sparse.csr_array(entries, shape=(cells.size, len(unknowns)))

    def roughness(self) -> sparse.csr_array:
        """The differences between neighbouring knots, as of a random walk in ln size."""
        number = np.arange(len(self.scaled)).reshape(len(self.widths), len(self.lengths))
        rows = []
        for sizes, lines in ((self.lengths, number), (self.widths, number.T)):
            for line, k in product(lines, range(len(sizes) - 1)):
                weight = 1 / math.sqrt(math.log(sizes[k + 1] / sizes[k]) + _LEAST_DISTANCE)
                rows.append(np.zeros(number.size))
                rows[-1][line[k : k + 2]] = -weight, weight
        between_knots = sparse.csr_array(np.reshape(rows, (len(rows), number.size)))
        return sparse.csr_array(sparse.kron(between_knots, sparse.eye_array(len(NAMES))))

    def on(self, widths: Array, lengths: Array) -> "Knots":
        """The same parameters at other knots."""
        scaled = [self.at(Site(w, l, math.nan)) for w, l in product(widths, lengths)]
        return Knots(widths, lengths, np.array(scaled))

    def moved(self, step: Array) -> "Knots":
        """After a step of `scaled`, which stops at the bounds."""
        return replace(
            self, scaled=np.clip(self.scaled + step.reshape(-1, len(NAMES)), LOWER, UPPER)
        )

    def _weights(self, site: Site) -> Array:
        return np.outer(
            knot_weights(self.widths, site.w), knot_weights(self.lengths, site.l)
        ).ravel()
