"""Turns the arguments of `age`, which may carry units, into a request and a set-up."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import get_args

from trapcard.common.units import duration
from trapcard.common.validation import require, si
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits.shifts import ShiftBy
from trapcard.lifetime.limits import Limits
from trapcard.lifetime.mission import load_mission
from trapcard.lifetime.preparation import NetlistOptions, prepare
from trapcard.lifetime.simulation import Request
from trapcard.modelcards.card import Card

#: Ranking a transistor costs one run. Unless told, this many are ranked, or as many as add a tenth
#: to the cost of the samples.
_LEAST_RANKED, _SAMPLES_PER_RANKED = 32, 10


def make_request(
    time: float | str | Sequence[float | str],
    *,
    samples: int,
    seed: int,
    limits: Limits | None,
    updates: int,
    rank: int | None,
    rtn: bool,
) -> Request:
    """What is asked. Times that print alike are one age."""
    times = [si("time", t, "s") for t in ([time] if isinstance(time, str | int | float) else time)]
    rank = max(_LEAST_RANKED, samples // _SAMPLES_PER_RANKED) if rank is None else rank
    require(
        {
            "give from 1 to 100 times": 1 <= len(times) <= 100,
            "a time must lie from 0 to 1e12 s": all(0 <= t <= 1e12 for t in times),
            "samples must lie from 0 to a million": 0 <= samples <= 1e6,
            "updates must lie from 0 to 20": 0 <= updates <= 20,
            "seed and rank must not be negative": min(seed, rank) >= 0,
        }
    )
    ages = sorted({duration(t): t for t in times}.values())
    return Request(ages, samples, seed, limits or {}, updates, rank, rtn)


def make_setup(
    netlist: Path | str,
    cards: Mapping[str, Card | Path | str],
    *,
    temperature: float | str | None,
    mission: Path | str | None,
    settle: float | str,
    timeout: float | str | None,
    stress_from: int | None = None,
    measures: str | Sequence[str] = (),
    shift_by: ShiftBy | None = None,
    rtn: bool = False,
) -> AgingSetup:
    """The circuit with its cards and its phases of use, each tried once in ngspice."""
    kelvin = None if temperature is None else si("temperature", temperature, "K")
    seconds = None if timeout is None else si("timeout", timeout, "s")
    require(
        {
            "the temperature must lie from 1 to 1000 K": kelvin is None or 1 <= kelvin <= 1000,
            "the timeout must lie from 0 to 1e6 s": seconds is None or 0 < seconds <= 1e6,
            "analyses count from 1": stress_from is None or stress_from >= 1,
            "shift by source, norton or parameter": shift_by in {None, *get_args(ShiftBy)},
            "RTN needs a source in the gate, so no parameter can shift it": (
                not rtn or shift_by != "parameter"
            ),
        }
    )
    file = Path(mission) if mission else None
    phases = load_mission(file, kelvin, si("settle", settle, "s"))
    added = [measures] if isinstance(measures, str) else measures
    ways: list[ShiftBy] = [shift_by] if shift_by else ["source", "norton"]
    if not (shift_by or rtn):
        ways.append("parameter")
    options = NetlistOptions(seconds, stress_from, added, ways)
    return prepare(Path(netlist), cards, phases, file, options)
