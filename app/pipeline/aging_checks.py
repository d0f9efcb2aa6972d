"""Decides which round trips a study's traces call for."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from trapcard.common.arrays import Array
from trapcard.extraction.traces.analysis import find_defects
from trapcard.measurements.campaign import Group, trap_table
from trapcard.modelcards.card import Card
from trapcard.physics.telegraph import RtnTrap
from trapcard.spice_tests.benches import Bench
from trapcard.spice_tests.checks.aging import MIN_DEVICES, check_mean, check_spread
from trapcard.spice_tests.checks.outcome import Job, settled, skipped
from trapcard.spice_tests.checks.rtn import check_rtn


def _traps_in(t: Array, shift: Array) -> list[RtnTrap]:
    return find_defects(t, -shift).traps


def aging_jobs(bench: Bench, card: Card, groups: Sequence[Group]) -> list[Job]:
    """The checks of one model against the groups of traces."""
    if not card.aging:
        reason = "the card has no aging model"
        return [settled([skipped(bench.model.kind, "aging", "", reason)])] if groups else []
    jobs: list[Job] = [partial(check_mean, bench, group) for group in groups]
    # Of the groups with enough devices, the one that recovers most shows the spread best.
    many = [group for group in groups if len(group.traces) >= MIN_DEVICES and group.stepwise]
    if many:
        best = max(many, key=lambda group: group.steps_between(0, np.inf).sum())
        jobs.insert(0, partial(check_spread, bench, card, best))
    if (rtn := card.rtn_law()) and len(trap_table(groups, rtn.area)):
        jobs.insert(0, partial(check_rtn, bench, card, rtn, groups, _traps_in))
    return jobs
