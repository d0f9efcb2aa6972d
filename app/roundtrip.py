"""Decides which round trips a study calls for, and runs them side by side."""

import os
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from trapcard.common.errors import InputError
from trapcard.extraction.noise.biases import fit_levels
from trapcard.loading import Measurements
from trapcard.modelcards.card import Card
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.checks import Check, skipped
from trapcard.spice_tests.dc import check_dc
from trapcard.spice_tests.noise import NoiseCase, check_noise
from trapcard.spice_tests.simulator import Simulator
from trapcard.study import Study


def noise_cases(study: Study, data: Measurements) -> dict[Site, list[NoiseCase]]:
    """Per site, the spectra to compare. Where flicker noise shows, its band is what counts."""
    cases = defaultdict(list)
    for level in fit_levels(data.noise, study.fit.frequency)[0]:
        fit = level.fit
        clear = fit.flicker(level.point.spectrum.f) > fit.white.value
        used = fit.used & clear if level.resolved else fit.used
        cases[level.point.site].append(NoiseCase(level.point, used, fit.white.value))
    return cases


def round_trip(study: Study, data: Measurements, card: Card, simulator: Simulator) -> list[Check]:
    """Simulate a card's models and compare them with the measurements."""
    if card.polarity != study.polarity:
        cause = f"the study is {study.polarity}-type but the card is {card.polarity}-type"
        raise InputError(cause, "Give the matching card.", study.path)
    if not card.devices:
        return [skipped("spice", "noise", "", "the card has no DC parameters, so no transistor")]
    bench = Bench(Model.spice(card), simulator)
    jobs: list[Callable[[], list[Check]]] = [
        partial(check_dc, bench, device, study.fit.min_current) for device in data.devices
    ]
    jobs += [partial(check_noise, bench, cases) for cases in noise_cases(study, data).values()]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [check for checks in pool.map(lambda job: job(), jobs) for check in checks]
