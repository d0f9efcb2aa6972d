"""The compiled beam search behind `decoder.Decoder`.

A path is one possible history up to some segment. It tracks its own baseline, which is the signal
with every trap low, by a Kalman filter. Each segment extends every path in each allowed way, and
only the cheapest paths are kept, as in a pruned Viterbi algorithm. Costs are minus natural
logarithms of probabilities. A state holds a bit for each trap, which is set if that trap is high.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from trapcard.common.arrays import Array, Index
from trapcard.common.compiled import inner_kernel, kernel

Records: TypeAlias = NDArray[np.void]

#: What happens at a segment, besides any flips of traps. Here and below, integers are numpy's, as
#: numba would compile a function once more for each of Python's that it is given.
NO_EVENT, JUMP, GLITCH = np.intp(0), np.intp(1), np.intp(2)
#: Real traps change each other's amplitude by about this share.
COUPLING = 0.01

#: What the search knows of a segment. The first four are as in `segments.Segments`.
SEGMENT = np.dtype(
    [
        ("mean", float),
        ("length", float),
        ("gap", float),
        ("spacing", float),
        ("variance", float),  # of the mean about the baseline
        ("wander", float),  # the variance that the baseline gains since the last segment
        ("jump_up_cost", float),
        ("jump_down_cost", float),
        ("glitch_cost", float),
    ]
)
#: A path, at its latest segment.
_PATH = np.dtype(
    [
        ("cost", float),
        ("state", np.intp),
        ("baseline", float),
        ("variance", float),  # of the baseline
        ("parent", np.intp),  # the place in the last segment's beam of the path that it extends
        ("event", np.intp),
    ]
)
_Fields: TypeAlias = tuple[float, int, float, float, int | np.intp, np.intp]
#: What is kept of every path at every segment, to trace the best one back.
_LINK = np.dtype([("parent", np.uint8), ("state", np.uint8), ("event", np.uint8)])

#: Paths this far behind the best are dropped. It exceeds the cost of a jump.
_BEAM = 24.0
#: Switching costs are reused until the sampling interval changes by this share, to save time.
_INTERVAL_TOLERANCE = 0.02
#: The normal density's logarithm is likewise reused unless coupling widens the baseline's variance
#: by more than this factor.
_VARIANCE_TOLERANCE = 1.1
#: A jump is tried only if the residual exceeds this many standard deviations. Chosen.
_MIN_JUMP_SIGMAS = 2.0
#: A jump's size has the density 1 / (this * (size + sigma)), which favours no scale. Chosen.
_JUMP_SIZE_NORM = 4.0
#: A glitch in the first sample says nothing of the baseline, whose variance is then this many
#: times that of the noise. Any large number would do.
_UNKNOWN_BASELINE = 1e3
#: Such a glitch costs this much less, which about offsets the ln(1000) / 2 that the unknown
#: baseline adds to the next segment's cost.
_FIRST_GLITCH_DISCOUNT = 3.0


def beam_search(
    segments: Records, amplitudes: Array, rates: Array, flips: Index, width: int, sigma: float
) -> tuple[float, Index, Index]:
    """The cheapest history's cost, and its state and event at each segment.

    Parameters
    ----------
    segments : records of the type `SEGMENT`
    amplitudes : of each trap [normalised signal]
    rates : out of the low and of the high state, as [trap, state] [1/s]
    flips : the two traps of each choice of flips between segments: neither, one, then both. The
        number after the last trap's stands for none.
    width : the most paths to keep
    sigma : the noise from one sample to the next [normalised signal]
    """
    links = np.zeros((len(segments), width), dtype=_LINK)
    parents, paths = np.zeros((2, width), dtype=_PATH)
    cost = _search(links, parents, paths, segments, amplitudes, rates, flips, sigma)
    states, events = np.empty((2, len(segments)), dtype=np.intp)
    _trace_back(states, events, links)
    return cost, states, events


@kernel
def _search(
    links: Records,
    parents: Records,
    paths: Records,
    segments: Records,
    amplitudes: Array,
    rates: Array,
    flips: Index,
    sigma: float,
) -> float:
    """Fill `links`, and give the lowest cost. `parents` and `paths` are room for two beams."""
    levels = _levels(amplitudes)
    # Costs as [trap, state]: to stay and to flip across a cut, and to hold for a sample after it.
    stay, flip, hold = np.empty(rates.shape), np.empty(rates.shape), np.empty(rates.shape)
    unused, surcharge = np.empty(rates.shape), np.empty(len(amplitudes) + 1)
    surcharge[-1] = 0.0
    costs = (stay, flip, hold, surcharge)
    gap, spacing = -1.0, -1.0
    size = np.intp(0)
    for i in range(len(segments)):
        segment = segments[i]
        if abs(segment["gap"] - gap) > _INTERVAL_TOLERANCE * gap:
            gap = segment["gap"]
            _fill_switching_costs(stay, flip, rates, gap)
        if abs(segment["spacing"] - spacing) > _INTERVAL_TOLERANCE * spacing:
            spacing = segment["spacing"]
            _fill_switching_costs(hold, unused, rates, spacing)
        if i == 0:
            size = _start_paths(paths, segments, levels, rates, hold, sigma)
        else:
            parents, paths = paths, parents
            size = _extend_paths(paths, parents, size, segment, levels, flips, costs, sigma)
        size = _sort_and_prune(paths, size)
        for j in range(size):
            link, path = links[i, j], paths[j]
            link["parent"], link["state"] = path["parent"], path["state"]
            link["event"] = path["event"]
    return float(paths[0]["cost"])


@inner_kernel
def _levels(amplitudes: Array) -> Array:
    """The traps' summed signal in each state."""
    levels = np.empty(1 << len(amplitudes))
    for state in range(len(levels)):
        levels[state] = 0.0
        for trap in range(len(amplitudes)):
            if state >> trap & 1:
                levels[state] += amplitudes[trap]
    return levels


@inner_kernel
def _fill_switching_costs(stay: Array, flip: Array, rates: Array, interval: float) -> None:
    """The costs of staying and of flipping over one interval [s], by the equation in `dwell`."""
    for trap in range(len(rates)):
        total = rates[trap, 0] + rates[trap, 1]
        mixed = -math.expm1(-total * interval) / total
        for side in range(2):
            stay[trap, side] = -math.log1p(-rates[trap, side] * mixed)
            flip[trap, side] = -math.log(rates[trap, side] * mixed)


@inner_kernel
def _start_paths(
    paths: Records, segments: Records, levels: Array, rates: Array, hold: Array, sigma: float
) -> np.intp:
    """Start a path in each state, at its equilibrium probability. Gives the number of paths."""
    first, second = segments[0], segments[min(1, len(segments) - 1)]
    size = no_parent = np.intp(0)
    for state in range(len(levels)):
        cost = 0.0
        for trap in range(len(rates)):
            side = state >> trap & 1
            occupancy_cost = math.log1p(rates[trap, side] / rates[trap, 1 - side])
            cost += hold[trap, side] * (first["length"] - 1) + occupancy_cost
        baseline, variance = first["mean"] - levels[state], first["variance"]
        size = _offer(paths, size, (cost, state, baseline, variance, no_parent, NO_EVENT))
        if first["glitch_cost"] < np.inf:
            cost = cost + first["glitch_cost"] - _FIRST_GLITCH_DISCOUNT
            baseline, variance = second["mean"] - levels[state], _UNKNOWN_BASELINE * sigma**2
            size = _offer(paths, size, (cost, state, baseline, variance, no_parent, GLITCH))
    return size


@inner_kernel
def _extend_paths(
    paths: Records,
    parents: Records,
    parent_count: np.intp,
    segment: np.void,
    levels: Array,
    flips: Index,
    costs: tuple[Array, Array, Array, Array],
    sigma: float,
) -> np.intp:
    """Fill `paths` with the best ways to extend `parents` by a segment, and give their number.

    This is the innermost loop. Its three ways share the running bound `best` and most of their
    arithmetic, so they stay in one function. `costs` holds `_search`'s three tables, and room
    for a number per trap, followed by a zero.
    """
    stay, flip, hold, surcharge = costs
    traps, later_samples = len(stay), segment["length"] - 1
    size, best = np.intp(0), np.inf
    for parent in range(parent_count):
        path = parents[parent]
        state, baseline = path["state"], path["baseline"]
        wandered = path["variance"] + segment["wander"]
        normalisation = _normalisation(wandered + segment["variance"])

        # The cost if no trap flips, and what each trap's flip would add to it.
        unflipped = path["cost"]
        for trap in range(traps):
            side = state >> trap & 1
            unflipped += stay[trap, side] + hold[trap, side] * later_samples
            holding = (hold[trap, 1 - side] - hold[trap, side]) * later_samples
            surcharge[trap] = flip[trap, side] - stay[trap, side] + holding

        # First way: the segment is a glitch, and changes nothing.
        cost = unflipped + segment["glitch_cost"]
        if cost < best + _BEAM:
            best = min(best, cost)
            size = _offer(paths, size, (cost, state, baseline, wandered, parent, GLITCH))

        for choice in range(len(flips)):
            first, second = flips[choice, 0], flips[choice, 1]
            flipped = unflipped + surcharge[np.uintp(first)] + surcharge[np.uintp(second)]
            if flipped + min(normalisation, segment["jump_up_cost"]) > best + _BEAM:
                continue
            target = (state ^ (1 << first | 1 << second)) & (len(levels) - 1)
            residual = segment["mean"] - levels[target] - baseline
            predicted = wandered + (COUPLING * (levels[target] - levels[state])) ** 2
            innovation = predicted + segment["variance"]  # the variance of the residual

            # Second way: the residual is noise, and the Kalman filter updates the baseline.
            cost = flipped + normalisation + residual**2 / (2 * innovation)
            if cost < best + _BEAM:
                if predicted > _VARIANCE_TOLERANCE * wandered:
                    cost += _normalisation(innovation) - normalisation
                best = min(best, cost)
                gain = predicted / innovation
                moved, variance = baseline + gain * residual, gain * segment["variance"]
                size = _offer(paths, size, (cost, target, moved, variance, parent, NO_EVENT))

            # Third way: the residual is a jump of the baseline, with at most one flip beside it.
            cost = flipped + (
                segment["jump_up_cost"] if residual > 0 else segment["jump_down_cost"]
            )
            is_large = residual**2 > _MIN_JUMP_SIGMAS**2 * innovation
            if choice <= traps and is_large and cost < best + _BEAM:
                cost += math.log(_JUMP_SIZE_NORM * (abs(residual) + sigma))
                best = min(best, cost)
                moved, variance = baseline + residual, segment["variance"]
                size = _offer(paths, size, (cost, target, moved, variance, parent, JUMP))
    return size


@inner_kernel
def _normalisation(variance: float) -> float:
    """Minus the logarithm of a normal density at its peak."""
    return 0.5 * math.log(2 * math.pi * variance)


@inner_kernel
def _offer(paths: Records, size: np.intp, offered: _Fields) -> np.intp:
    """Offer a path, as the fields of `_PATH`, to a beam of `size` paths. Gives the new size.

    It competes with a path of the same state whose baseline agrees with its own. If there is none,
    it takes a free place or, in a full beam, competes with the costliest path.
    """
    cost, state, baseline, variance, parent, event = offered
    place = 0
    for j in range(size):
        other = paths[j]
        if other["state"] == state and (
            (other["baseline"] - baseline) ** 2 < other["variance"] + variance
        ):
            place = j
            break
        if other["cost"] > paths[place]["cost"]:
            place = j
    else:
        if size < len(paths):
            place, size = int(size), size + 1
            paths[place]["cost"] = np.inf
    path = paths[place]
    if cost < path["cost"]:
        path["cost"], path["state"] = cost, state
        path["baseline"], path["variance"] = baseline, variance
        path["parent"], path["event"] = parent, event
    return size


@inner_kernel
def _sort_and_prune(paths: Records, size: np.intp) -> np.intp:
    """Drop the hopeless paths, and give the number left.

    The cheapest is put first, so that the next segment's bound tightens at once. An insertion sort
    suits so few paths.
    """
    for unsorted in range(1, size):
        j = unsorted
        while j > 0 and paths[j]["cost"] < paths[j - 1]["cost"]:
            _swap(paths[j], paths[j - 1])
            j -= 1
    while paths[size - 1]["cost"] > paths[0]["cost"] + _BEAM:
        size -= 1
    return size


@inner_kernel
def _swap(one: np.void, other: np.void) -> None:
    """Exchange two paths. Records are views, so this goes field by field."""
    one["cost"], other["cost"] = other["cost"], one["cost"]
    one["state"], other["state"] = other["state"], one["state"]
    one["baseline"], other["baseline"] = other["baseline"], one["baseline"]
    one["variance"], other["variance"] = other["variance"], one["variance"]
    one["parent"], other["parent"] = other["parent"], one["parent"]
    one["event"], other["event"] = other["event"], one["event"]


@kernel
def _trace_back(states: Index, events: Index, links: Records) -> None:
    """Fill in the states and events of the best path, from links as [segment, place in beam]."""
    place = 0
    for i in range(len(links) - 1, -1, -1):
        link = links[i, place]
        states[i], events[i], place = link["state"], link["event"], int(link["parent"])
