"""Lumping a normal distribution into classes on an even grid.

A class stands for all values that are nearer to its node than to any other. So the first and the
last class reach to infinity, and take the tails.
"""

import math

import numpy as np
from scipy.special import ndtr

from trapcard.common.arrays import Array

#: Sheppard's correction leaves at least this share of the variance, so that a distribution which
#: is narrower than the grid's step keeps a positive width. The value was chosen, not derived.
_LEAST_VARIANCE_SHARE = 0.1
#: A tail with less probability is too light to matter. Its mean is not computed, as that divides
#: by the probability, which underflows to zero further out.
_NEGLIGIBLE_TAIL = 1e-12


def class_probabilities(nodes: Array, mean: float | Array, sigma: float) -> Array:
    """The probability of each class under a normal distribution.

    Moving every value to its node adds ``step^2 / 12`` to the variance. That much is taken off
    first (Sheppard's correction), so the classes have the variance that was asked for.

    Parameters
    ----------
    nodes : evenly spaced, rising values
    mean : one mean, or an array of them, in the unit of the nodes
    sigma : standard deviation, in the same unit

    Returns
    -------
    Probabilities that add up to 1, indexed [node], or [mean, node] for an array of means.
    """
    step = nodes[1] - nodes[0]
    variance = max(sigma**2 - step**2 / 12, _LEAST_VARIANCE_SHARE * sigma**2)
    edges = (nodes[1:] + nodes[:-1]) / 2
    below_edges = ndtr((edges - np.asarray(mean)[..., None]) / math.sqrt(variance))
    return np.asarray(np.diff(below_edges, prepend=0.0, append=1.0))


def class_scores(nodes: Array, mean: float, sigma: float) -> Array:
    """The standard score ``(x - mean) / sigma`` that stands for each class.

    An inner class has that of its node. The two outer classes have the mean of their tails, which
    lies far from the node if the grid cuts off much of the distribution. The parameters are those
    of `class_probabilities`.
    """
    scores = (nodes - mean) / sigma
    half_step = (scores[1] - scores[0]) / 2
    lowest, highest = scores[0], scores[-1]
    scores[0] = -_upper_tail_mean(-lowest - half_step, if_empty=-lowest)
    scores[-1] = _upper_tail_mean(highest - half_step, if_empty=highest)
    return scores


def _upper_tail_mean(edge: float, if_empty: float) -> float:
    """The mean of a standard normal variable above `edge`: the inverse Mills ratio."""
    probability = float(ndtr(-edge))
    if probability <= _NEGLIGIBLE_TAIL:
        return if_empty
    density = math.exp(-edge * edge / 2) / math.sqrt(2 * math.pi)
    return density / probability
