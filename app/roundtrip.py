"""Decides which round trips a study calls for, and runs them side by side."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.extraction.noise.biases import fit_levels
from trapcard.extraction.traces.analysis import find_defects
from trapcard.loading import Measurements
from trapcard.measurements.campaign import Group, trap_table
from trapcard.modelcards.card import Card
from trapcard.physics.scaling import Site
from trapcard.physics.telegraph import RtnTrap
from trapcard.spice_tests.aging import MIN_DEVICES, check_mean, check_spread
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks import Check, Kind, skipped
from trapcard.spice_tests.dc import check_dc
from trapcard.spice_tests.noise import NoiseCase, check_noise
from trapcard.spice_tests.rtn import check_rtn
from trapcard.spice_tests.simulator import Simulator
from trapcard.study import Study

Job = Callable[[], list[Check]]


def noise_cases(study: Study, data: Measurements) -> dict[Site, list[NoiseCase]]:
    """Per site, the spectra to compare. Where flicker noise shows, its band is what counts."""
    cases = defaultdict(list)
    for level in fit_levels(data.noise, study.fit.frequency)[0]:
        fit = level.fit
        clear = fit.flicker(level.point.spectrum.f) > fit.white.value
        used = fit.used & clear if level.resolved else fit.used
        cases[level.point.site].append(NoiseCase(level.point, used, fit.white.value))
    return cases


def _traps_in(t: Array, shift: Array) -> list[RtnTrap]:
    found = find_defects(t, -shift).defects
    return [
        RtnTrap(d.amplitude.value, d.tau_c.value, d.tau_e.value)
        for d in found
        if d.tau_c and d.tau_e
    ]


def _aging_jobs(bench: Bench, card: Card, groups: Sequence[Group]) -> list[Job]:
    if not card.aging:
        reason = "the card has no aging model"
        return [lambda: [skipped(bench.model.kind, "aging", "", reason)]] if groups else []
    jobs: list[Job] = [partial(check_mean, bench, group) for group in groups]
    # Of the groups with enough devices, the one that recovers most shows the spread best.
    many = [group for group in groups if len(group.traces) >= MIN_DEVICES and group.stepwise]
    if many:
        best = max(many, key=lambda group: group.steps_between(0, np.inf).sum())
        jobs.insert(0, partial(check_spread, bench, card, best))
    if (rtn := card.rtn_law()) and len(trap_table(groups, rtn.area)):
        jobs.insert(0, partial(check_rtn, bench, card, rtn, groups, _traps_in))
    return jobs


def round_trip(
    study: Study, data: Measurements, groups: Sequence[Group], card: Card, simulator: Simulator
) -> list[Check]:
    """Simulate a card's models and compare them with the measurements."""
    if card.polarity != study.polarity:
        cause = f"the study is {study.polarity}-type but the card is {card.polarity}-type"
        raise InputError(cause, "Give the matching card.", study.path)
    if not card.devices:
        kinds: dict[Kind, object] = {
            "dc": study.dc,
            "noise": study.noise,
            "aging": study.recovery or study.stress,
        }
        reason = "the card has no DC parameters, so no transistor"
        return [skipped("spice", kind, "", reason) for kind, present in kinds.items() if present]
    bench = Bench(Model.spice(card), simulator)
    jobs: list[Job] = [
        partial(check_dc, bench, device, study.fit.min_current) for device in data.devices
    ]
    jobs += [partial(check_noise, bench, cases) for cases in noise_cases(study, data).values()]
    jobs += _aging_jobs(bench, card, groups)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [check for checks in pool.map(lambda job: job(), jobs) for check in checks]
