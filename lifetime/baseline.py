"""The netlist as it is written, and the check that our additions leave it so at zero shift."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import SimulationError
from trapcard.lifetime.circuits.circuit import CircuitDeck
from trapcard.lifetime.circuits.trials import Experiment, Measures, Trial
from trapcard.spice_tests.simulators.ngspice import OSDI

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


def spoiled_by_sources(path: Path, untouched: str, instrumented: str) -> SimulationError:
    """The error for a netlist that the sources in its gates change, even at zero shift."""
    return SimulationError(
        f"{untouched} as the netlist is, but {instrumented} with a source of 0 V in series with "
        "each gate, so no forecast could be trusted",
        "A shorter time step may help, or .nodeset if it has several operating points.",
        path,
    )


def run_unshifted(deck: CircuitDeck, path: Path) -> dict[str, list[float]]:
    try:
        return deck.values(np.zeros(len(deck.gates)))
    except SimulationError as error:
        raise spoiled_by_sources(path, "it runs", f"fails ({error.cause.rstrip('.')})") from None


def require_the_same(
    deck: CircuitDeck, measures: Measures, fresh: Array, unshifted: Array, path: Path
) -> None:
    """A measure near zero, such as an offset, is judged by how much aging would move it."""
    errors = np.where(np.isfinite(fresh), np.nan_to_num(np.abs(unshifted - fresh), nan=np.inf), 0)
    if not (differs := errors > _SAME_VALUE * np.abs(fresh)).any():
        return
    shifts = np.random.default_rng(0).uniform(0, _TRIAL_SHIFT, len(deck.gates))
    moved = measures.row(Experiment(deck)(Trial(shifts)).get("values", {}))
    differs &= errors > _SAME_EFFECT * np.nan_to_num(np.abs(moved - unshifted))
    for name, own, found, is_off in zip(measures.places, fresh, unshifted, differs, strict=True):
        if is_off:
            other = f"is {found:.6g}" if np.isfinite(found) else "has no value"
            raise spoiled_by_sources(path, f"{name} is {own:.6g}", other)
