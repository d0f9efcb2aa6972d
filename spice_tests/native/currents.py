"""Fits the DC parameters of a native card in stages, as model engineers do."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from trapcard.common.arrays import Array, Index, Mask
from trapcard.measurements.types import Device
from trapcard.modelcards.card import Card
from trapcard.physics.bsim4 import FITTED, MEDIAN_ERROR, WORST_ERROR, Region
from trapcard.physics.scaling import Site
from trapcard.spice_tests.native.knots import NAMES, Knots, from_scaled, to_scaled
from trapcard.spice_tests.native.process import Process
from trapcard.spice_tests.native.solver import Problem
from trapcard.spice_tests.native.targets import (
    Reach,
    Target,
    aged_targets,
    guide_targets,
    is_linear,
    measured_targets,
    rising_target,
)
from trapcard.spice_tests.native.trials import Trials
from trapcard.spice_tests.native_shape import Fall
from trapcard.spice_tests.simulators.interface import Simulator

# The values below were chosen on real devices of three processes.
#: The most steps of a stage, of the fit of all parameters, and of a refit after a change.
_STAGE_STEPS, _JOINT_STEPS, _REFIT_STEPS = 5, 20, 8
#: Each ends once steps lower the cost by less than these shares.
_STAGE_GAIN, _JOINT_GAIN, _REFIT_GAIN = 0.1, 0.01, 0.03
#: The most times that the worst curves get more weight, and that falls of the current are mended.
_STRESS_ROUNDS, _MENDING_ROUNDS = 3, 4
#: A knot goes if that adds no more than this error to any device, in quadrature, and leaves the fit
#: within this share of the errors that are aimed at.
_ADDED_ERROR, _SAFE_SHARE = 0.015, 0.8
#: Sizes within this factor share a knot. A simulator could not tell such narrow bins apart.
_SAME_SIZE = 1.04
#: Temperatures within this [K] of the nominal one, and body biases within this [V], tell nothing.
_SAME_TEMPERATURE, _NO_BODY_BIAS = 10.0, 0.02


@dataclass(frozen=True)
class CurrentFit:
    """A card's DC parameters. Those of other `regions` are as they started."""

    process: Process
    knots: Knots
    regions: Collection[Region]

    def values_at(self, site: Site) -> dict[str, float]:
        """Those of `FITTED` for one device."""
        return dict(zip(NAMES, from_scaled(self.knots.at(site)).tolist(), strict=True))

    def card_at(self, site: Site, more: Mapping[str, float]) -> str:
        """The parameters of that device's ``.model``, with some `more`."""
        return self.process.card(self.values_at(site), more)

    def tables(self) -> dict[str, list[list[float]]]:
        """Each parameter in BSIM4's units at the knots, as [width][length]."""
        rows = from_scaled(self.knots.scaled).tolist()
        cards = [self.process.in_bsim4_units(dict(zip(NAMES, row, strict=True))) for row in rows]
        shape = len(self.knots.widths), len(self.knots.lengths)
        return {name: np.reshape([own[name] for own in cards], shape).tolist() for name in NAMES}


def fit_currents(
    card: Card,
    devices: Sequence[Device],
    reach: Reach,
    simulator: Simulator,
    falls_of: Callable[[CurrentFit], Sequence[Fall]],
    min_current: float | None = None,
) -> CurrentFit:
    """Fit one region after another, then all together, and drop the bins that are not needed.

    `falls_of` tells where a fit's current falls with a rising voltage. The fit goes on until it no
    longer does, or gives up.
    """
    measured = measured_targets(devices, card, reach, min_current)
    process, regions = Process.of(card, reach.vg), _measured_regions(measured, card)
    knots = _first_knots(card, process, measured)
    targets = [*measured, *guide_targets(card, knots.widths, knots.lengths, reach)]
    targets += aged_targets(card, reach)
    # Threads are enough: each waits for a simulator's process.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        start = knots.scaled.mean(axis=0)
        problem = Problem(Trials(process, simulator), targets, _of(regions), start, pool)
        for region in regions:
            knots = _stage(problem, region, card).solve(knots, _STAGE_STEPS, _STAGE_GAIN)
        knots = problem.solve(knots, _JOINT_STEPS, _JOINT_GAIN)

        problem, knots = _with_worst_curves_stressed(problem, knots)
        knots = _with_fewest_knots(problem, knots)
        for _ in range(_MENDING_ROUNDS):
            if not (falls := falls_of(CurrentFit(process, knots, regions))):
                break
            problem = replace(problem, targets=[*problem.targets, *_against(falls)])
            knots = problem.solve(knots, _REFIT_STEPS, _REFIT_GAIN)
    return CurrentFit(process, knots, regions)


def _measured_regions(targets: Sequence[Target], card: Card) -> list[Region]:
    regions: list[Region] = ["linear"]
    if any(np.abs(target.biases[2]).max() > _NO_BODY_BIAS for target in targets):
        regions.append("body")
    regions.append("saturation")
    if not all(_is_nominal(target, card) for target in targets):
        regions.append("temperature")
    return regions


def _is_nominal(target: Target, card: Card) -> bool:
    return abs(target.site.temperature - card.base_temperature) <= _SAME_TEMPERATURE


def _of(regions: Collection[Region]) -> Index:
    """The places in `NAMES` of the parameters that some regions determine."""
    return np.flatnonzero([FITTED[name].region in regions for name in NAMES])


def _first_knots(card: Card, process: Process, targets: Sequence[Target]) -> Knots:
    """A knot at each measured width and length, with the values of our own model."""
    widths = _distinct([target.site.w for target in targets])
    lengths = _distinct([target.site.l for target in targets])
    sites = [Site(w, l, card.base_temperature) for w, l in product(widths, lengths)]
    # A loss of gain, if one was measured, shows the fixed resistance better than the sweeps do.
    ours = replace(card.transistors(), rsd_w=card.fixed_rsd_w())
    values = [list(process.start(ours, site).values()) for site in sites]
    return Knots(widths, lengths, to_scaled(np.array(values)))


def _distinct(sizes: Sequence[float]) -> Array:
    kept: list[float] = []
    for size in sorted(sizes):
        if not kept or size > _SAME_SIZE * kept[-1]:
            kept.append(size)
    return np.array(kept)


def _stage(problem: Problem, region: Region, card: Card) -> Problem:
    """One region's parameters, on the points that depend on no later region's."""

    def has_no_body_bias(target: Target) -> Mask:
        vsb = np.abs(target.biases[2])
        return np.asarray(vsb <= vsb.min() + _NO_BODY_BIAS)

    points: dict[Region, Callable[[Target], Mask]] = {
        "linear": lambda target: is_linear(target) & has_no_body_bias(target),
        "body": is_linear,
        "saturation": has_no_body_bias,
        "temperature": has_no_body_bias,
    }
    targets = [
        target.only(points[region](target))
        for target in problem.targets
        if _is_nominal(target, card) != (region == "temperature")
    ]
    return replace(problem, targets=targets, free=_of([region]))


def _curve_errors(problem: Problem, residuals: Sequence[Array]) -> list[Array]:
    """Those of each measured device."""
    errors = map(Target.curve_errors, problem.targets, residuals)
    return [own for own in errors if len(own)]


def _share(by_device: Sequence[Array]) -> float:
    """The larger of the median and the worst curve's error, each over that which is aimed at."""
    errors = np.concatenate(by_device)
    return float(max(np.median(errors) / MEDIAN_ERROR, errors.max() / WORST_ERROR))


def _with_worst_curves_stressed(problem: Problem, knots: Knots) -> tuple[Problem, Knots]:
    """Give more weight to the curves that miss their aim, for as long as that helps."""
    residuals = problem.residuals(knots)
    for _ in range(_STRESS_ROUNDS):
        errors = list(map(Target.curve_errors, problem.targets, residuals))
        factors = [np.clip(own / (_SAFE_SHARE * WORST_ERROR), 1, 2) ** 2 for own in errors]
        if np.concatenate(factors).max() == 1:
            break
        stressed = replace(problem, targets=list(map(Target.stressing, problem.targets, factors)))
        refitted = stressed.solve(knots, _REFIT_STEPS, _REFIT_GAIN)
        residuals = stressed.residuals(refitted)
        if _share(_curve_errors(stressed, residuals)) >= _share(errors):
            break
        problem, knots = stressed, refitted
    return problem, knots


def _against(falls: Sequence[Fall]) -> list[Target]:
    """A target for each site that has some."""
    biases = defaultdict[Site, list[Sequence[float]]](list)
    for fall in falls:
        biases[fall.site] += [fall.lower, fall.higher]
    return [rising_target(site, own) for site, own in biases.items()]


def _with_fewest_knots(problem: Problem, knots: Knots) -> Knots:
    """Drop each knot whose loss the tangents say the others can make up for, and fit again."""
    if len(knots.scaled) == 1:
        return knots
    tangents = problem.tangents(knots)
    before = _curve_errors(problem, [tangent.residuals for tangent in tangents])

    def is_as_good(residuals: Sequence[Array]) -> bool:
        after = _curve_errors(problem, residuals)
        added = [float(np.mean(new**2 - old**2)) for old, new in zip(before, after, strict=True)]
        return max(added) <= _ADDED_ERROR**2 and _share(after) <= max(_share(before), _SAFE_SHARE)

    fewer = knots
    for axis, size in _knots_to_try(knots):
        sizes = {"widths": fewer.widths, "lengths": fewer.lengths}
        sizes[axis] = sizes[axis][sizes[axis] != size]
        if len(sizes[axis]):
            trial = problem.solve_linearised(fewer.on(**sizes), tangents)
            predicted = [
                t.at(trial.at(own.site)) for own, t in zip(problem.targets, tangents, strict=True)
            ]
            if is_as_good(predicted):
                fewer = trial
    if fewer is knots:
        return knots
    fewer = problem.solve(fewer, _REFIT_STEPS, _REFIT_GAIN)
    return fewer if is_as_good(problem.residuals(fewer)) else knots


def _knots_to_try(knots: Knots) -> list[tuple[str, float]]:
    """The inner ones first. Without an outer one, the parameters stay constant beyond the next."""
    axes = {"widths": knots.widths, "lengths": knots.lengths}
    inner = [(axis, size) for axis, sizes in axes.items() for size in sizes[-2:0:-1]]
    return inner + [
        (axis, size) for axis, sizes in axes.items() for size in np.unique(sizes[[0, -1]])
    ]
