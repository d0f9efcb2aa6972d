"""Reads a netlist, its cards and its mission, and checks them against each other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trapcard.common.errors import DataError, InputError, SimulationError, nearest
from trapcard.common.units import engineering
from trapcard.lifetime.aging_setup import AgingSetup, carrier_groups_of
from trapcard.lifetime.baseline import SpoiledError, explaining_failure, run_baseline
from trapcard.lifetime.circuits import scripts
from trapcard.lifetime.circuits.biases import UnmeasuredBias, unmeasured_biases
from trapcard.lifetime.circuits.carriers import FINE_EDGES, resolves_edges
from trapcard.lifetime.circuits.circuit import Circuit, Waves
from trapcard.lifetime.circuits.gates import unmapped, unused
from trapcard.lifetime.circuits.heating import is_ignored
from trapcard.lifetime.circuits.loads import Phase
from trapcard.lifetime.circuits.netlist import read_netlist
from trapcard.lifetime.circuits.opening import open_circuit
from trapcard.lifetime.circuits.runner import UnfinishedError
from trapcard.lifetime.circuits.shifts import ShiftBy
from trapcard.lifetime.mission import Mission, PhaseEntry
from trapcard.modelcards.card import Card
from trapcard.modelcards.phrases import some_of
from trapcard.modelcards.storage import as_card


@dataclass(frozen=True)
class NetlistOptions:
    """How a netlist is run. The first three are those of `trapcard.age`.

    `ways` to shift the thresholds are tried in turn, until one leaves the fresh circuit as it is.
    """

    timeout: float | None
    stress_from: int | None
    measures: Sequence[str]
    ways: Sequence[ShiftBy]


def _cards(given: Mapping[str, Card | Path | str]) -> dict[str, Card]:
    cards = {}
    for name, card in given.items():
        if name.lower() in cards:
            raise InputError(f"{name} is given two cards", "Give it one.")
        cards[name.lower()] = as_card(card)
        if not cards[name.lower()].ages:
            where = None if isinstance(card, Card) else card
            remedy = "Add [[recovery]] or [[degradation]] sections to its study."
            raise DataError(f"the card of {name} has no aging model", remedy, where)
    if not cards:
        raise InputError("no transistor is given a card", "Add --card MODEL=CARD.")
    return dict(sorted(cards.items()))


def _open(path: Path, cards: Mapping[str, Card], options: NetlistOptions) -> Circuit:
    signs = {model: card.sign for model, card in cards.items()}
    losing = [model for model, card in cards.items() if card.loses_gain]
    with explaining_failure(path, "reading it"):
        netlist = read_netlist(path, options.measures)
        return open_circuit(
            netlist, signs, options.timeout, losing, options.stress_from, options.ways[0]
        )


def _phase(entry: PhaseEntry, main: Circuit, driver: Circuit) -> Phase:
    netlist = driver.netlist
    known = netlist.parameters() if entry.params else set()
    for name in entry.params:
        if name.lower() not in known:
            remedy = nearest(name, sorted(known)[:40]) if known else "Define it with .param."
            raise InputError(f"uses no top-level parameter {name!r}", remedy, netlist.path)
    theirs = {instance.name: (k, instance) for k, instance in enumerate(driver.instances)}
    shared = {k: theirs[i.name] for k, i in enumerate(main.instances) if i.name in theirs}
    if not shared:
        remedy = f"Name its instances as {main.netlist.path.name} does: {main.instances[0].name}."
        raise InputError("has none of the aged transistors", remedy, netlist.path)
    deck = driver.probing(entry.temperature, entry.params)
    return Phase(deck, shared, settle=entry.settle or 0.0)


def _tried(
    entry: PhaseEntry, name: str, main: Circuit, driver: Circuit
) -> tuple[Phase, str, Waves | None]:
    """A phase that the fresh circuit has got through, its stress in words, and its waveforms."""
    phase, path, kelvin = _phase(entry, main, driver), driver.netlist.path, entry.temperature
    if entry.off and kelvin:
        return Phase(None, {}, kelvin), f"{name}: unpowered, at {kelvin:.5g} K", None
    with explaining_failure(path, f"the fresh circuit ({name})"):
        try:
            waves = replace(phase, settle=0.0).simulate(np.zeros(len(main.instances)))
        except UnfinishedError:
            raise
        except SimulationError as error:
            driver.uncut().probing(kelvin, entry.params).waves(np.zeros(0))  # raises its own fault
            raise SpoiledError.of_failure(path, error) from None
    assert waves is not None
    if entry.off:
        return _tried(
            entry.model_copy(update={"temperature": waves.temperature}), name, main, driver
        )
    settled = waves.since(phase.settle)
    source, times = driver.analysis.in_words(scripts.stress_kind(driver.netlist)), settled.time
    if len(times) > 1:
        start = max(phase.settle, times[0] * (times[0] > 1e-3 * times[-1]))
        source = f"{engineering(start, 's')} to {engineering(times[-1], 's')} of {source}"
    elif len(waves.time) > 1:
        raise InputError("its transient ends before it has settled", "Shorten `settle`.", path)
    return phase, f"{name}: {source} of {path.name}, at {waves.temperature:.5g} K", settled


def _with_fine_edges(phase: Phase, count: int) -> Phase:
    """With short steps through the edges, unless the fresh circuit then fails."""
    if not phase.deck:
        return phase
    fine = replace(phase, deck=replace(phase.deck, head=f"{phase.deck.head}\n{FINE_EDGES}"))
    try:
        fine.simulate(np.zeros(count))
    except SimulationError:
        return phase
    return fine


def _biases(phase: Phase, waves: Waves, cards: Mapping[str, Card]) -> Iterator[UnmeasuredBias]:
    for model, card in cards.items():
        own = [instance for _, instance in phase.instances.values() if instance.model == model]
        yield from unmeasured_biases(waves, own, card)


def _on_transistors(circuit: Circuit, cards: Mapping[str, Card]) -> Iterator[str]:
    if left := unmapped(circuit.netlist, cards):
        yield f"these transistors have no card, and do not age: {some_of(left)}"
    if any(knob.element[0] == "m" for gate in circuit.gates for knob in gate.knobs):
        yield (
            "delvto lowers the mobility of BSIM3 and BSIM4 too, so a current in strong inversion "
            "may fall about a third more than by the cards' shift alone"
        )
    if cold := [i.name for i in circuit.instances if is_ignored(i.cut.parameters, i.heating)]:
        yield (
            "these are given a temperature that their subcircuit does not pass on, so they run "
            f"and age at the circuit's: {some_of(cold)}"
        )


def prepare(
    path: Path,
    given: Mapping[str, Card | Path | str],
    mission: Mission,
    mission_file: Path | None,
    options: NetlistOptions,
) -> AgingSetup:
    """Read everything, and try the measures and each phase on the fresh circuit."""
    cards = _cards(given)
    main = _open(path, cards, options)
    files = [Path(f) for f in (*given.values(), mission_file) if isinstance(f, Path | str)]
    try:
        setup = _prepared(main, cards, mission, mission_file, options)
    except SpoiledError as error:
        # A compiled model's parameter is as exact as a source, and surer to converge.
        needless = main.runner.compiled and "parameter" in options.ways
        if not (later := [way for way in options.ways[1:] if not (needless and way == "norton")]):
            raise
        setup = prepare(path, given, mission, mission_file, replace(options, ways=later))
        if main.shift_by != "source":
            return setup
        note = (
            f"{error.cause}. So thresholds are shifted as with --shift-by {setup.circuit.shift_by}"
        )
        return replace(setup, warnings=[note, *setup.warnings])
    return replace(setup, inputs=[*setup.inputs, *files])


def _prepared(
    main: Circuit,
    cards: Mapping[str, Card],
    mission: Mission,
    mission_file: Path | None,
    options: NetlistOptions,
) -> AgingSetup:
    path = main.netlist.path
    for model in sorted(cards.keys() - {instance.model for instance in main.instances}):
        raise unused(main.netlist, model)
    baseline, of_phases = run_baseline(main), replace(options, stress_from=None, measures=())
    warnings, circuits, phases, stress = list(_on_transistors(main, cards)), {path: main}, [], []
    biases: list[UnmeasuredBias] = []
    groups = list(carrier_groups_of(cards, main).values())
    for name, entry in zip(mission.names, mission.phase, strict=True):
        own = mission_file.parent / entry.netlist if mission_file and entry.netlist else path
        circuits[own] = circuits.get(own) or _open(own, cards, of_phases)
        phase, source, waves = _tried(entry, name, main, circuits[own])
        biases += _biases(phase, waves, cards) if waves else []
        if waves and groups and not resolves_edges(groups, phase, waves, len(main.instances)):
            phase = _with_fine_edges(phase, len(main.instances))
        absent = [i.name for k, i in enumerate(main.instances) if k not in phase.instances]
        if absent and not entry.off:
            warnings.append(f"{own.name} lacks these, so they rest in {name}: {some_of(absent)}")
        phases.append(phase)
        stress.append(source)
    warnings += [own.analysis.warning for own in circuits.values() if own.analysis.warning]
    inputs = [file for circuit in circuits.values() for file in circuit.netlist.sources]
    return AgingSetup(main, baseline, cards, mission, phases, stress, inputs, warnings, biases)
