"""Makes a `Circuit` of a netlist, by asking ngspice what its transistors are."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from trapcard.common.errors import InputError, SimulationError
from trapcard.lifetime.circuits import scripts
from trapcard.lifetime.circuits.analyses import (
    MOST_SURVEYED,
    Harshness,
    choose_analysis,
    surveyed,
)
from trapcard.lifetime.circuits.circuit import NOMINAL_SEED, Circuit
from trapcard.lifetime.circuits.gates import (
    INNER_DRAIN,
    INNER_GATE,
    cut_gates,
    models_in,
    polarities,
)
from trapcard.lifetime.circuits.instances import Instance, find_instances
from trapcard.lifetime.circuits.knobs import KnobFinder
from trapcard.lifetime.circuits.listing import initial_conditions
from trapcard.lifetime.circuits.losses import DrainCut, GainControls
from trapcard.lifetime.circuits.netlist import Netlist
from trapcard.lifetime.circuits.runner import Runner, ngspice_for
from trapcard.lifetime.circuits.shifts import Gate, ShiftBy
from trapcard.spice_tests.simulators.ngspice import complaint


def _listing(marked: Circuit) -> list[str]:
    deck = marked.deck(
        scripts.asking(marked.netlist, ["listing runnable > flat.cir"], marked.analysis.number)
    )
    with deck.runner.run(deck.text(np.zeros(0), NOMINAL_SEED)) as output:
        output.check()
        if not (output.folder / "flat.cir").is_file():
            raise SimulationError(complaint(output.log))
        text = (output.folder / "flat.cir").read_text(encoding="utf-8", errors="replace")
    return [line.strip() for line in text.splitlines() if line.strip()]


def _survey(written: Circuit) -> list[Harshness]:
    if not scripts.may_repeat(written.netlist):
        return []
    deck = written.deck(scripts.surveying(written.netlist, MOST_SURVEYED))
    with deck.runner.run(deck.text(np.zeros(0), NOMINAL_SEED)) as output:
        output.check(deck.pauses)
        return surveyed(output)


def _require_polarity(netlist: Netlist, model: str, sign: int) -> None:
    ours, theirs = (
        "n" if sign > 0 else "p",
        {*polarities(netlist, models_in(netlist, model)).values()},
    )
    if len(theirs) > 1:
        cause = f"{model} holds both n-type and p-type transistors"
        raise InputError(cause, "Map the transistors' own models.", netlist.path)
    if theirs - {ours}:
        cause = f"{model} is {theirs.pop()}-type, and its card {ours}-type"
        raise InputError(cause, "Give it a card of its own polarity.", netlist.path)


def open_circuit(
    netlist: Netlist,
    signs: Mapping[str, int],
    timeout: float | None,
    losing: Collection[str] = (),
    stress_from: int | None = None,
    shift_by: ShiftBy = "source",
) -> Circuit:
    """Find the transistors of the models in `signs`, which is 1 for n-type and -1 for p-type.

    Those of the models in `losing` can lose gain too. Their sizes are those of the analysis that
    gives the stress, whose number may be given as `stress_from`.
    """
    startup = scripts.harmless(netlist.startup)
    compiled = bool({"osdi", "pre_osdi"} & set(map(scripts.word, (*startup, *netlist.commands))))
    runner = Runner(startup, netlist.attachments, ngspice_for(compiled).version, timeout, compiled)
    cut = cut_gates(netlist, signs)
    for model in dict.fromkeys(each.model for each in cut.cuts):
        _require_polarity(netlist, model, signs[model])
    analysis = choose_analysis(
        netlist, _survey(Circuit(netlist, netlist.statements, runner)), stress_from
    )
    marked = Circuit(netlist, cut.marked, runner, analysis=analysis)

    def ask(commands: Sequence[str]) -> str:
        deck = marked.deck(scripts.asking(netlist, commands, analysis.number))
        with runner.run(deck.text(np.zeros(0), NOMINAL_SEED)) as output:
            return output.log

    try:
        listing = _listing(marked)
    except SimulationError:
        _listing(marked.uncut())  # its complaint is about lines that the designer knows
        raise
    try:
        instances = find_instances(listing, cut.cuts, scripts.alterations(netlist), ask)
    except InputError as error:
        raise InputError(error.cause, error.remedy, netlist.path) from None
    texts = (*(s.text for s in netlist.statements if s.word == ".tran"), *netlist.commands)
    uic = any(re.search(r"\suic\b", text, re.IGNORECASE) for text in texts)
    starts = initial_conditions(listing) if uic else {}
    finder = KnobFinder(listing, scripts.alterations(netlist), ask)
    thresholds = finder.of_threshold(instances, signs) if shift_by == "parameter" else {}
    whole = {i.cut.number for i in instances} - _lacking(instances, thresholds)
    gates = [
        Gate(
            outer=i.wires.gate,
            inner=i.wires.inner,
            sign=signs[i.model],
            start=starts.get(i.gate),
            area=i.w * i.l,
            knobs=thresholds[i.name] if i.cut.number in whole else (),
        )
        for i in instances
    ]
    weakened = {k: i for k, i in enumerate(instances) if i.model in losing}
    knobs = finder.of_gain(list(weakened.values())) if weakened else {}
    drains = _lacking(weakened.values(), knobs)
    gains = GainControls(
        knobs={k: knobs[i.name] for k, i in weakened.items() if i.cut.number not in drains},
        drains={k: _drain_cut(i, starts) for k, i in weakened.items() if i.cut.number in drains},
    )
    cut = cut_gates(netlist, signs, drains, whole) if drains or whole else cut
    return Circuit(netlist, cut.statements, runner, instances, gates, gains, analysis, shift_by)


def _lacking(instances: Iterable[Instance], with_knobs: Collection[str]) -> set[int]:
    """The numbers of the cuts that must be made. One is made for all its instances, or for none."""
    return {instance.cut.number for instance in instances if instance.name not in with_knobs}


def _drain_cut(instance: Instance, starts: Mapping[str, float]) -> DrainCut:
    wires = instance.wires
    scope, _, number = wires.inner.rpartition(INNER_GATE)
    inner = f"{scope}{INNER_DRAIN}{number}"
    return DrainCut(wires.drain, inner, wires.source, starts.get(instance.drain))
