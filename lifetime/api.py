"""The entry point: checks its arguments, runs the forecast, and writes it."""

import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from trapcard.batch.executors import executor_for
from trapcard.batch.journal import Batch, journal_for
from trapcard.common.files import require_folder, write_bytes, write_text
from trapcard.common.units import duration
from trapcard.common.validation import require, si
from trapcard.lifetime.bench import AgingSetup, prepare
from trapcard.lifetime.limits import Limits
from trapcard.lifetime.mission import load_mission
from trapcard.lifetime.output import netlist_name, netlists, refuse_inputs, tables
from trapcard.lifetime.results import CircuitForecast
from trapcard.lifetime.simulation import Request, simulate
from trapcard.modelcards.card import Card
from trapcard.report.circuit import circuit_report
from trapcard.report.document import REPORT

_SUMMARY = "aging.json"


def _write(bench: AgingSetup, result: CircuitForecast, folder: Path) -> CircuitForecast:
    report = circuit_report(result, bench.cards)
    files = tables(result) | netlists(bench, result, folder)
    summary = result.as_json()
    del summary["files"]
    files = {_SUMMARY: json.dumps(summary, indent=2, allow_nan=False) + "\n", **files}
    for name, content in files.items():
        if isinstance(content, str):
            write_text(folder / name, content)
        else:
            write_bytes(folder / name, content)
    return replace(result, files=(*(folder / name for name in files), report.write(folder)))


def age(
    netlist: Path | str,
    cards: Mapping[str, Card | Path | str],
    time: float | str | Sequence[float | str],
    output: Path | str | None = None,
    *,
    samples: int = 200,
    seed: int = 0,
    limits: Limits | None = None,
    temperature: float | str | None = None,
    mission: Path | str | None = None,
    settle: float | str = 0.0,
    rtn: bool = False,
    updates: int = 2,
    rank: int | None = None,
    timeout: float | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    show_progress: bool = False,
) -> CircuitForecast:
    """Forecast every measure of an ngspice netlist at one age or several.

    Parameters
    ----------
    cards
        A card for each model or subcircuit whose transistors age.
    output
        A folder for the report, the tables and the aged netlists. With one, an interrupted call
        resumes.
    limits
        ``(low, high)`` by measure, for the yield. An end is None, a value, or a change from fresh
        such as ``"-5%"``.
    temperature
        That of the stress, if it is not the netlist's. Measures keep the netlist's.
    mission
        A file of phases, as docs/age.md describes.
    settle
        The start of the transient that does not count as stress.
    rtn
        Add each sample's RTN traps.
    updates
        How often per decade of age the stress is simulated again; 0 keeps the fresh one.
    rank
        The most transistors to rank, at one run each. By default 32, or a tenth of `samples`.
    timeout
        For one run of ngspice. By default a sample may take 50 times as long as the fresh run.
    jobs, scheduler
        The number of local processes, or the address of a Dask scheduler.
    """
    times = [si("time", t, "s") for t in ([time] if isinstance(time, str | int | float) else time)]
    kelvin = None if temperature is None else si("temperature", temperature, "K")
    seconds = None if timeout is None else si("timeout", timeout, "s")
    rank = max(32, samples // 10) if rank is None else rank
    require(
        {
            "give from 1 to 100 times": 1 <= len(times) <= 100,
            "a time must lie from 0 to 1e12 s": all(0 <= t <= 1e12 for t in times),
            "the temperature must lie from 1 to 1000 K": kelvin is None or 1 <= kelvin <= 1000,
            "the timeout must lie from 0 to 1e6 s": seconds is None or 0 < seconds <= 1e6,
            "samples must lie from 0 to a million": 0 <= samples <= 1e6,
            "updates must lie from 0 to 20": 0 <= updates <= 20,
            "seed and rank must not be negative": min(seed, rank) >= 0,
        }
    )
    ages = sorted({duration(t): t for t in times}.values())
    request = Request(ages, samples, seed, limits or {}, updates, rank, rtn)
    folder = None if output is None else Path(output)
    if folder:
        require_folder(folder)
    file = Path(mission) if mission else None
    phases = load_mission(file, kelvin, si("settle", settle, "s"))
    bench = prepare(Path(netlist), cards, phases, file, seconds)
    if folder:
        names = [netlist_name(t, t == ages[-1]) for t in ages]
        names += [_SUMMARY, "samples.csv", "devices.csv", REPORT]
        refuse_inputs(bench, folder, names + list(bench.circuit.netlist.attachments))
    with journal_for(folder / _SUMMARY) if folder else nullcontext() as journal:
        with executor_for(jobs, scheduler) as executor:
            result = simulate(bench, request, Batch(executor, journal, show_progress))
        return _write(bench, result, folder) if folder else result
