"""Decides which round trips a study's traces call for."""

import os
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.spectroscopy.levels import FollowedTrap, fit_dwell
from trapcard.extraction.traces.analysis import find_defects
from trapcard.measurements.campaign import Group
from trapcard.modelcards.card import Card
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.telegraph import RtnTrap
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.aging import (
    MIN_DEVICES,
    ShiftCurve,
    check_spread,
    compare_curve,
    compare_steps,
    simulate_curve,
)
from trapcard.spice_tests.checks.aging_bias import aging_biases
from trapcard.spice_tests.checks.outcome import Check, Comparison, Job, judge, settled, skipped
from trapcard.spice_tests.checks.rtn import check_rtn
from trapcard.spice_tests.checks.rtn_bias import TrapsAtBias, check_rtn_bias


def _traps_in(t: Array, shift: Array) -> list[RtnTrap]:
    return find_defects(t, -shift).traps


def aging_jobs(bench: Bench, card: Card, groups: Sequence[Group]) -> list[Job]:
    """The checks of one model against the groups of traces."""
    if not card.aging:
        reason = "the card has no aging model"
        return [settled([skipped(bench.model.kind, "aging", "", reason)])] if groups else []
    if bench.model.is_static:
        return [partial(_check_curves, bench, card.defect_law(), groups)] if groups else []
    jobs: list[Job] = []
    recoveries = [group for group in groups if group.condition.stress_time is not None]
    if recoveries and (rtn := card.rtn_law()):
        jobs.append(partial(check_rtn, bench, card, rtn, recoveries, _traps_in))
    # Of the groups with enough devices, the one that recovers most shows the spread best.
    many = [group for group in groups if len(group.traces) >= MIN_DEVICES and group.stepwise]
    if many:
        best = max(many, key=lambda group: group.steps_between(0, np.inf).sum())
        jobs.append(partial(check_spread, bench, card, best))
    if groups:
        jobs.append(partial(_check_curves, bench, card.defect_law(), groups))
    return jobs


def rtn_bias_jobs(bench: Bench, card: Card, traps: Sequence[FollowedTrap]) -> list[Job]:
    """A check at each voltage and temperature at which traps were followed."""
    rtn = card.rtn_law()
    if not (rtn and (rtn.follows_bias or rtn.follows_temperature)):
        return []
    law, rows = card.defect_law(), defaultdict(list)
    for trap in traps:
        own = [fit_dwell(trap.sightings, k, law.relax_vg, law.temperature) for k in (1, 2)]
        # A trap that was not followed along an axis of the card cannot be taken back along it.
        lacks_lever = rtn.follows_bias and not own[0].lever
        lacks_barrier = rtn.follows_temperature and not own[0].barrier
        for seen in trap.sightings:
            at = seen.condition
            if lacks_lever and at.vg != law.relax_vg:
                continue
            if lacks_barrier and at.site.temperature != law.temperature:
                continue
            rows[at].append([seen.logs[1:], seen.errors[1:], [x.level.value for x in own]])
    biases = (TrapsAtBias(at, *np.moveaxis(np.array(own), 1, 0)) for at, own in rows.items())
    return [partial(check_rtn_bias, bench, card, rtn, bias, _traps_in) for bias in biases]


def _check_curves(bench: Bench, law: DefectLaw, groups: Sequence[Group]) -> list[Check]:
    """Each group's mean curve, and then the biases of all that could be simulated."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        running = [pool.submit(simulate_curve, bench, law, group) for group in groups]
    checks = []
    for group, curve in zip(groups, running, strict=True):
        checks += judge(bench, "aging", group.condition.label, partial(_compare_one, curve))
    if curves := [curve.result() for curve in running if not curve.exception()]:
        stepwise = [group for group in groups if group.stepwise]
        checks += judge(
            bench, "aging", "", lambda: [*aging_biases(curves, law), *compare_steps(stepwise, law)]
        )
    return checks


def _compare_one(curve: "Future[ShiftCurve]") -> list[Comparison]:
    return [compare_curve(curve.result())]
