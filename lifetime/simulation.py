"""The runs of a forecast: fresh, mean, sampled, and one device at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trapcard.batch.journal import Batch
from trapcard.common.arrays import Array
from trapcard.common.caveat import Caveat
from trapcard.common.errors import SimulationError
from trapcard.common.units import duration
from trapcard.lifetime import remarks
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits import plots, ranking
from trapcard.lifetime.circuits.drift import State
from trapcard.lifetime.circuits.statistics import (
    OPEN,
    ChipValues,
    Interval,
    known,
    summarise,
    yield_interval,
)
from trapcard.lifetime.circuits.trials import Experiment
from trapcard.lifetime.devices import describe_devices, with_intervals
from trapcard.lifetime.evidence import (
    Evidence,
    assess_cards,
    by_models,
    card_caveats,
    corners,
)
from trapcard.lifetime.fresh import FreshRuns, run_fresh
from trapcard.lifetime.limits import Limits, for_each_chip, resolve
from trapcard.lifetime.results import Age, AgedDevice, CircuitForecast, Failure
from trapcard.lifetime.sampling import Population
from trapcard.lifetime.unmeasured import on_held_biases, on_passing_biases
from trapcard.lifetime.waveforms import WaveformChange, compare_waveforms

_FOLLOWED = 6


@dataclass(frozen=True)
class Request:
    """What is asked of a circuit. `ages` rise."""

    ages: Sequence[float]
    samples: int
    seed: int
    limits: Limits
    updates: int
    rank: int
    rtn: bool


def _joint_yield(chips: Sequence[ChipValues]) -> tuple[float | None, Interval]:
    judged = [own.passed for own in chips if any(end is not None for end in own.limits)]
    if not (judged and len(judged[0])):
        return None, OPEN
    passed = np.all(judged, axis=0)
    return float(passed.mean()), yield_interval(int(passed.sum()), len(passed))


def _by_mechanism(
    start: FreshRuns, setup: AgingSetup, state: State, nominal: Array
) -> dict[str, Array]:
    """Each measure's change by BTI alone, and what hot carriers add to that."""
    if not (setup.families and setup.carrier_groups):
        return {"bti" if setup.families else "hot_carriers": nominal - start.fresh}
    (of_bti,) = start.mean_circuit("BTI alone", lambda _: state.damage.bti_alone.trial(), 1)
    return {"bti": of_bti - start.fresh, "hot_carriers": nominal - of_bti}


def _resolved(limits: Limits, start: FreshRuns) -> dict[str, Interval]:
    names = start.trials.measures.places
    return resolve(limits, dict(zip(names, map(known, start.fresh), strict=True)))


def _at_age(
    start: FreshRuns,
    population: Population,
    index: int,
    limits: Limits,
    described: tuple[dict[str, AgedDevice], Evidence],
) -> Age:
    trials, state, (devices, evidence) = start.trials, population.states[index], described
    names, mission = list(trials.measures.places), population.setup.mission
    means = corners(state, evidence)
    devices = with_intervals(population.setup, state, devices, evidence.errors)
    nominals = start.mean_circuit(
        "mean circuit", lambda k: means[k].trial(), len(means) * bool(names)
    )
    changes = _by_mechanism(start, population.setup, state, nominals[0]) if names else {}
    label = f"samples at {duration(state.age)}"
    values, causes = trials.run(label, lambda k: population.trial(k, index), len(start.chips))
    resolved = _resolved(limits, start)
    bounds = [resolved.get(name, OPEN) for name in names]
    chips = tuple(
        ChipValues(fresh, aged, for_each_chip(limits, name, own, fresh))
        for name, own, fresh, aged in zip(names, bounds, start.chips.T, values.T, strict=True)
    )
    measures = {
        name: replace(
            summarise(start.fresh[k], nominals[:, k], chips[k], bounds[k]),
            mechanisms={mechanism: known(own[k]) for mechanism, own in changes.items()},
        )
        for k, name in enumerate(names)
    }
    for k in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
        lacking = [name for name, value in zip(names, values[k], strict=True) if np.isnan(value)]
        causes.setdefault(k, f"no value for {', '.join(lacking)}")
    failures = tuple(Failure(k + 1, cause) for k, cause in sorted(causes.items()))
    phase = mission.schedule.phase_at(state.age)
    name = None if phase is None else mission.names[phase]
    return Age(state.age, name, measures, devices, failures, values, *_joint_yield(chips), chips)


def _ranking(
    start: FreshRuns, population: Population, last: Age, limit: int
) -> dict[str, list[ranking.Effect]]:
    state, index = population.states[-1], len(population.states) - 1
    mean, sigmas = state.damage.trial(), population.setup.sigmas(state)
    if not (limit and last.measures):
        return {}
    sizes = ranking.sizes(mean)
    drawn = (ranking.sizes(population.trial(k, index)) for k in range(len(last.values)))
    chosen = ranking.candidates(sizes, sigmas, drawn, last.values - start.chips, limit)
    steps = ranking.steps(sizes, sigmas)[chosen]
    moved = start.mean_circuit(
        "ranking", lambda k: ranking.moved(mean, chosen[k], steps[k]), len(chosen)
    )
    nominal = np.array([measure.nominal for measure in last.measures.values()], float)
    changes = (moved - nominal).T * sizes[chosen] / steps
    listed = list(last.devices.items())
    devices = [listed[k] for k in chosen]
    return {
        measure: ranking.rank(
            [
                ranking.effect_of(name, change, own.mean_dvt, own.sigma_dvt, own.shares)
                for (name, own), change in zip(devices, row.tolist(), strict=True)
            ]
        )
        for measure, row in zip(last.measures, changes, strict=True)
    }


def _states(setup: AgingSetup, request: Request) -> list[State]:
    try:
        return list(setup.drift().states(request.ages, request.updates))
    except SimulationError as error:
        cause = f"the aging circuit fails, so its stress is unknown: {error.cause}"
        remedy = "Try --shift-by parameter, an earlier age, or the fresh stress with --updates 0."
        raise SimulationError(cause, remedy, setup.circuit.netlist.path) from None


def _drift(
    setup: AgingSetup, steps: Sequence[State]
) -> dict[str, list[tuple[float, float, float]]]:
    rows = [(step.age, step.damage.shifts, setup.sigmas(step)) for step in steps if step.age]
    return {
        setup.circuit.instances[k].name: [
            (t, float(mean[k]), float(sigma[k])) for t, mean, sigma in rows
        ]
        for k in np.argsort(-steps[-1].damage.shifts, stable=True)[
            : _FOLLOWED if rows else 0
        ].tolist()
    }


def _waveforms(setup: AgingSetup, state: State) -> tuple[WaveformChange, ...]:
    """None, if the netlist has measures or the aged circuit fails."""
    if not (fresh := setup.baseline.waveforms):
        return ()
    deck = setup.circuit.deck(plots.saving(setup.circuit.netlist))
    mean, timed = state.damage.trial(), replace(deck, runner=setup.baseline.deck.runner)
    try:
        return compare_waveforms(fresh, timed.saved(mean.shifts, mean.losses))
    except SimulationError:
        return ()


def _on_caveats(caveats: Mapping[str, Sequence[Caveat]], unchecked: bool) -> list[str]:
    """Either the known faults of the cards, or the lesser doubt that no check has seen them."""
    return by_models(
        {
            model: [caveat.text for caveat in own if (caveat.kind == "not checked") == unchecked]
            for model, own in caveats.items()
        }
    )


def simulate(setup: AgingSetup, request: Request, batch: Batch) -> CircuitForecast:
    """Run everything."""
    batch.executor.expect(Experiment.__module__, request.samples)
    start = run_fresh(setup, request.samples, request.rtn, batch)
    # A mistake in the limits should show before the long runs. One draw cannot tell their order.
    early = {k: (low or high, None) for k, (low, high) in request.limits.items()}
    _resolved(early if start.is_random else request.limits, start)
    steps, ages = _states(setup, request), []
    population = Population(setup, [s for s in steps if s.age in request.ages], request.seed)
    if start.is_random:
        start = start.with_drawn_chips(population)
    for k, state in enumerate(population.states):
        devices = describe_devices(setup, state)
        evidence = assess_cards(setup, state, devices)
        ages.append(_at_age(start, population, k, request.limits, (devices, evidence)))
    ranked = _ranking(start, population, ages[-1], request.rank)
    caveats, waveforms = card_caveats(setup, request.rtn), _waveforms(setup, population.states[-1])
    warnings = [
        *remarks.on_failures(ages),
        *_on_caveats(caveats, unchecked=False),
        *on_held_biases(setup.biases),
        *remarks.on_lacking_measures(setup, bool(waveforms)),
        *remarks.on_measures(ages[-1], start.unshifted),
        *remarks.on_yields(ages[-1]),
        *setup.warnings,
        *evidence.warnings,
        *_on_caveats(caveats, unchecked=True),
        *on_passing_biases(setup.biases),
        *remarks.on_randomness(setup, start.is_random, request.rtn, len(start.chips)),
        *remarks.on_ranking(ages[-1], ranked),
    ]
    return CircuitForecast(
        setup.circuit.netlist.path,
        f"ngspice {setup.circuit.runner.version}",
        len(start.chips),
        request.seed,
        tuple(ages),
        ranked,
        _drift(setup, steps),
        tuple(setup.stress),
        evidence.assumed,
        evidence.extrapolated,
        tuple(warnings),
        caveats=caveats,
        unmeasured=evidence.unmeasured,
        waveforms=waveforms,
    )
