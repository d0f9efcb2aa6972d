"""The options of every command that reads measurements. They are the keys of a study's section."""

import inspect
import re
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import trapcard
from trapcard.cli.shared import number, optional
from trapcard.common.errors import InputError

if TYPE_CHECKING:
    from trapcard.measurements.hints import Hints


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def by_role(texts: Sequence[str] | None, option: str) -> dict[str, str]:
    """Pairs such as ``id=I2``, given one at a time or with commas between them."""
    found = {}
    for pair in (own for text in texts or () for own in re.split(r",\s*(?=[a-z_2]+=)", text)):
        role, _, value = (part.strip() for part in pair.partition("="))
        if not (role and value):
            raise InputError(f"{option} {pair!r} is not QUANTITY=TEXT", "Write it as in id=I2.")
        found[role.lower()] = value
    return found


def _hints(
    *,
    columns: Annotated[
        list[str] | None, _option("id=I2", "A header, or a column's number.")
    ] = None,
    units: Annotated[list[str] | None, _option("id=uA", "The unit of a column.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The one sheet or group to read.")] = None,
    direction: Annotated[
        Literal["up", "down", "mean"], _option("WAY", "Of a dual sweep: up, down or mean.")
    ] = "mean",
    polarity: Annotated[Literal["n", "p"] | None, _option("n|p", "If no sign tells it.")] = None,
    w: Annotated[str | None, _option("SIZE", "Channel width.")] = None,
    l: Annotated[str | None, _option("SIZE", "Channel length.")] = None,
    temperature: Annotated[str | None, _option("T", "As 300K or 27C.")] = None,
    vg: Annotated[str | None, _option("V", "Gate voltage, if in no column.")] = None,
    vd: Annotated[str | None, _option("V", "Drain voltage, if in no column.")] = None,
    vb: Annotated[str | None, _option("V", "Body voltage, if not the source's.")] = None,
    vs: Annotated[str | None, _option("V", "Source voltage, if not ground.")] = None,
    family: Annotated[str | None, _option("V,V", "Drain voltages of unlabelled curves.")] = None,
    id: Annotated[str | None, _option("I", "Drain current of a spectrum.")] = None,
    dt: Annotated[str | None, _option("T", "Sampling interval, if no column holds times.")] = None,
    unit: Annotated[str | None, _option("TEXT", "Of a spectrum, as nV/sqrt(Hz) or dB.")] = None,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="A spectrum is per root hertz.")
    ] = False,
    gain: Annotated[str | None, _option("V/A", "Of the amplifier behind a signal.")] = None,
) -> "Hints":
    return trapcard.Hints(
        polarity=polarity,
        vg=optional(vg, "V", "--vg"),
        vd=optional(vd, "V", "--vd"),
        vb=optional(vb, "V", "--vb"),
        vs=optional(vs, "V", "--vs"),
        dt=optional(dt, "s", "--dt", positive=True),
        amplitude=amplitude,
        gain=optional(gain, "", "--gain", positive=True),
        family=[number(text, "V", "--family") for text in family.split(",")] if family else (),
        columns=by_role(columns, "--columns"),
        id=optional(id, "A", "--id"),
        unit=unit,
        units=by_role(units, "--units"),
        sheet=sheet,
        direction=direction,
        w=optional(w, "m", "--w", positive=True),
        l=optional(l, "m", "--l", positive=True),
        temperature=optional(temperature, "K", "--temperature", positive=True),
        given_in="command",
    )


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options in place of its parameter ``hints``, which gets their values."""
    shared, own = inspect.signature(_hints).parameters, inspect.signature(command).parameters

    @wraps(command)
    def with_hints(**given: Any) -> None:
        hints = _hints(**{name: given.pop(name) for name in shared})
        command(**given, hints=hints)

    parameters = [*(each for each in own.values() if each.name != "hints"), *shared.values()]
    with_hints.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_hints.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_hints
