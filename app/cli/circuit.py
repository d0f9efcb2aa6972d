"""The command that ages a designer's circuit."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

import trapcard
from trapcard.cli.aging import Seed
from trapcard.cli.shared import Jobs, Json, Output, Scheduler, app, print_json, show
from trapcard.common.errors import InputError


def _cards(texts: Sequence[str]) -> dict[str, str]:
    cards = {}
    for text in texts:
        model, _, path = text.partition("=")
        if not (model.strip() and path):
            remedy = "Name the netlist's model or subcircuit first, as in nch=out/card.json."
            raise InputError(f"--card {text!r} is not MODEL=CARD", remedy)
        if model.strip() in cards:
            raise InputError(f"{model} is given two cards", "Give it one.")
        cards[model.strip()] = path
    return cards


def _limits(texts: Sequence[str]) -> dict[str, tuple[str | None, str | None]]:
    limits = dict[str, tuple[str | None, str | None]]()
    for text in texts:
        if match := re.fullmatch(r"\s*([^\s=<>]+)\s*([<>])=?(.+)", text):
            low, high = (match[3], None) if match[2] == ">" else (None, match[3])
        elif match := re.fullmatch(r"\s*([^\s=]+)\s*=(?!:$)([^:]*):([^:]*)", text):
            low, high = match[2], match[3]
        else:
            remedy = "Write freq=1GHz: for a lower limit, vos=-5mV:5mV for two, or delay=:+10%."
            raise InputError(f"--limit {text!r} is not NAME=LOW:HIGH", remedy)
        before = limits.get(match[1].lower(), (None, None))
        limits[match[1].lower()] = low or before[0], high or before[1]
    return limits


@app.command()
def age(
    netlist: Annotated[Path, typer.Argument(metavar="NETLIST", help="An ngspice netlist.")],
    card: Annotated[
        list[str], typer.Option(metavar="MODEL=CARD", help="A model or subcircuit, and its card.")
    ],
    time: Annotated[list[str], typer.Option(metavar="T", help="As 10y, or 1y,5y,10y.")],
    output: Output = Path("aged"),
    samples: Annotated[int, typer.Option(metavar="N", help="0 gives only the mean circuit.")] = 200,
    seed: Seed = 0,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help='A further .meas, as "tran peak max v(out)".'),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH", help="For the yield, as freq=1GHz: or freq=-5%:"),
    ] = None,
    temperature: Annotated[
        str | None, typer.Option(metavar="T", help="Of the stress; the netlist's by default.")
    ] = None,
    mission: Annotated[Path | None, typer.Option(metavar="FILE", help="Phases of use.")] = None,
    settle: Annotated[
        str, typer.Option(metavar="T", help="The start of the transient that is no stress.")
    ] = "0",
    stress_from: Annotated[
        int | None, typer.Option(metavar="N", help="Which of a script's analyses gives the stress.")
    ] = None,
    shift_by: Annotated[
        Literal["source", "norton", "parameter"] | None,
        typer.Option(metavar="WAY", help="Shift thresholds by a source, norton or parameter."),
    ] = None,
    rtn: Annotated[bool, typer.Option("--rtn", help="Add each sample's RTN traps.")] = False,
    updates: Annotated[int, typer.Option(metavar="N", help="Stress updates per decade.")] = 2,
    rank: Annotated[
        int | None, typer.Option(metavar="N", help="The most transistors to rank.")
    ] = None,
    timeout: Annotated[str | None, typer.Option(metavar="T", help="For one ngspice run.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Forecast each .meas of a netlist as its transistors age."""
    result = trapcard.age(
        netlist,
        _cards(card),
        [part for text in time for part in re.split(r"(?<=[a-zA-Z]),", text)],
        output,
        samples=samples,
        seed=seed,
        limits=_limits(limit or ()),
        temperature=temperature,
        mission=mission,
        settle=settle,
        stress_from=stress_from,
        measures=measure or (),
        shift_by=shift_by,
        rtn=rtn,
        updates=updates,
        rank=rank,
        timeout=timeout,
        jobs=jobs,
        scheduler=scheduler,
        show_progress=True,
    )
    if as_json:
        print_json(result.as_json())
    else:
        show(result)
