"""The netlist as it is written, and the check that our additions leave it so at zero shift."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.lifetime.circuits import plots, scripts
from trapcard.lifetime.circuits.circuit import NOMINAL_SEED, Circuit, CircuitDeck
from trapcard.lifetime.circuits.runner import Runner
from trapcard.lifetime.circuits.trials import Experiment, Measures, Trial
from trapcard.lifetime.waveforms import Saved, rms_voltages
from trapcard.spice_tests.simulators.ngspice import OSDI

#: Unless told, a trial may take this many times as long as the fresh run, and at least so long [s].
_PATIENCE, _LEAST_TIMEOUT = 50, 120.0
#: Shifts of up to this [V] change nothing in a circuit, but they do change the rounding errors.
_TINY_SHIFT = 1e-9
#: At zero shift, a measure may differ from the untouched netlist's by this share of its value, or
#: by the second share of what shifts of up to the third [V] do to it. All three were chosen.
_SAME_VALUE, _SAME_EFFECT, _TRIAL_SHIFT = 0.01, 0.1, 0.02


@contextmanager
def explaining_failure(path: Path, what: str) -> Iterator[None]:
    """Give a simulator's complaint its file and a remedy."""
    try:
        yield
    except SimulationError as error:
        if error.file:
            raise
        remedy = "Check that `ngspice -b` runs the netlist."
        if "unknown device type" in error.cause:
            remedy += f" Compiled Verilog-A models need ngspice {OSDI} or newer."
        remedy = "Raise --timeout." if "did not finish" in error.cause else remedy
        raise SimulationError(f"{what} fails: {error.cause.rstrip('.')}", remedy, path) from None


class SpoiledError(SimulationError):
    """The sources in a netlist's gates change it, even at zero shift."""

    @classmethod
    def of(cls, path: Path, untouched: str, instrumented: str) -> "SpoiledError":
        """From what happens without them, and what with them."""
        cause = f"{untouched} as the netlist is, but {instrumented}"
        return cls(
            f"{cause} with a source of 0 V in series with each gate",
            "So no forecast could be trusted. A shorter time step may help, or .nodeset if it has "
            "several operating points.",
            path,
        )

    @classmethod
    def of_failure(cls, path: Path, error: SimulationError) -> "SpoiledError":
        """For one that fails only with them."""
        return cls.of(path, "it runs", f"fails ({error.cause.rstrip('.')})")


@dataclass(frozen=True)
class Baseline:
    """The fresh circuit's `measures`: as it is written, and `unshifted`, with our additions.

    `deck` gives them, within a time limit. It `is_random` if they depend on the seed. With no
    measures, it has the `waveforms` that the bench shows instead.
    """

    deck: CircuitDeck
    measures: Measures
    fresh: Array
    unshifted: Array
    is_random: bool
    waveforms: Saved


def run_baseline(circuit: Circuit) -> Baseline:
    """Raises a `SpoiledError` unless both sets of values agree."""
    path, zero = circuit.netlist.path, np.zeros(len(circuit.gates))
    script = scripts.measuring(circuit.netlist)
    written, deck = circuit.uncut().deck(script), circuit.deck(script)
    with explaining_failure(path, "the fresh circuit"):
        began = time.perf_counter()
        fresh = written.values(zero[:0])
        timeout = max(_PATIENCE * (time.perf_counter() - began), _LEAST_TIMEOUT)
        is_random = circuit.is_random and written.values(zero[:0], NOMINAL_SEED + 1) != fresh
    deck = replace(deck, runner=replace(deck.runner, timeout=deck.runner.timeout or timeout))
    try:
        unshifted = replace(deck, retries=False).values(zero)
    except SimulationError as error:
        raise SpoiledError.of_failure(path, error) from None
    outputs = [fresh]
    if any(len(printed) > 1 for printed in fresh.values()):  # are they one measure, or several?
        outputs.append(_values(deck, zero + 0.01))
    measures = Measures.of(scripts.declared_measures(circuit.netlist), outputs)
    _require_the_same(deck, measures, measures.row(fresh), measures.row(unshifted), path)
    if circuit.shift_by == "parameter":  # at zero it repeats even the rounding, and so hides that
        unshifted = _values(deck, np.random.default_rng(0).uniform(0, _TINY_SHIFT, len(zero)))
    waveforms = {} if measures.places else _fresh_waveforms(circuit, deck.runner)
    rows = measures.row(fresh), measures.row(unshifted)
    return Baseline(deck, measures, *rows, is_random, waveforms)


def _fresh_waveforms(circuit: Circuit, runner: Runner) -> Saved:
    """None, if the bench's plots fail. Our additions must leave each voltage's rms as it is."""
    script, path = plots.saving(circuit.netlist), circuit.netlist.path
    try:
        fresh = circuit.uncut().deck(script).saved(np.zeros(0))
    except SimulationError:
        return {}
    try:
        deck = replace(circuit.deck(script), runner=runner, retries=False)
        unshifted = rms_voltages(deck.saved(np.zeros(len(circuit.gates))))
    except SimulationError as error:
        raise SpoiledError.of_failure(path, error) from None
    voltages = rms_voltages(fresh)
    allowed = _SAME_VALUE * max(voltages.values(), default=0.0)
    for key, own in voltages.items():
        if abs(unshifted.get(key, own) - own) > allowed:
            raise SpoiledError.of(path, f"{key[1]} is {own:.4g} V rms", f"{unshifted[key]:.4g} V")
    return fresh


def _values(deck: CircuitDeck, shifts: Array) -> dict[str, list[float]]:
    """None at all, if the run fails."""
    return dict(Experiment(deck)(Trial(shifts)).get("values", {}))


def _require_the_same(
    deck: CircuitDeck, measures: Measures, fresh: Array, unshifted: Array, path: Path
) -> None:
    """A measure near zero, such as an offset, is judged by how much aging would move it."""
    errors = np.where(np.isfinite(fresh), np.nan_to_num(np.abs(unshifted - fresh), nan=np.inf), 0)
    if not (differs := errors > _SAME_VALUE * np.abs(fresh)).any():
        return
    shifts = np.random.default_rng(0).uniform(0, _TRIAL_SHIFT, len(deck.gates))
    moved = measures.row(_values(deck, shifts))
    differs &= errors > _SAME_EFFECT * np.nan_to_num(np.abs(moved - unshifted))
    for name, own, found, is_off in zip(measures.places, fresh, unshifted, differs, strict=True):
        if is_off:
            other = f"is {found:.6g}" if np.isfinite(found) else "has no value"
            raise SpoiledError.of(path, f"{name} is {own:.6g}", other)
