"""Finds the axis and the signals of a trace or a spectrum, where the names do not tell them."""

from collections.abc import Sequence

import numpy as np

from trapcard.measurements.column_names import DENSITIES
from trapcard.measurements.column_units import dimension_of
from trapcard.measurements.roles.candidates import Candidate, Worksheet

#: Noise densities in decibels lie between these.
DECIBELS = (-400.0, -20.0)
#: Beside a channel's current, one that is smaller by this factor is a gate's.
_GATE_SHARE = 1e-3
#: A record's noise is smaller than this share of its mean, or else it changes sign.
_STEADY = 0.2
#: Whole numbers with no more values than this are a status.
_MOST_STATES = 2


def complete_trace(sheet: Worksheet) -> None:
    """Settle the time, and then take currents, or else other signals, or else voltages."""
    if not sheet.having("t"):
        _take_time(sheet)
    if named := sheet.having("id"):
        if "id" not in sheet.hints.columns:
            _pass_over(sheet, _varying(sheet.open("A", None)), f"{named[0].shown} is id")
    else:
        _take_signals(sheet)
    for voltage in sheet.open("V"):
        voltage.settle(None, "a bias, as another column is the signal")
    for candidate in sheet.open("A", None):
        if candidate.is_constant and sheet.having("id"):
            candidate.settle(None, "it does not change")


def _take_time(sheet: Worksheet) -> None:
    unnamed = sheet.open(None)
    rising = [own for own in unnamed if own.is_rising and own is sheet.candidates[0]]
    rising = rising or [own for own in unnamed if own.is_rising and own.column.is_nameless]
    if timed := sheet.open("s") or [own for own in sheet.having("stress_time") if own.is_rising]:
        sheet.give(max(timed, key=lambda own: own.is_rising), "t", "its unit")
    elif rising and len(sheet.candidates) > 1 and (rising[0].is_ramp or not sheet.hints.dt):
        if sheet.having("sample") and not rising[0].is_ramp:
            return
        sheet.give(rising[0], "t", "it rises from row to row")
        sheet.notes.append(_inferred(rising[0], "t in seconds"))


def _inferred(axis: Candidate, role: str) -> str:
    if axis.column.is_nameless:
        return f"has no header; {axis.column.name} is read as {role}"
    return f"column {axis.shown} is read as {role}"


def _varying(candidates: Sequence[Candidate]) -> list[Candidate]:
    return [own for own in candidates if not own.is_constant]


def _pass_over(sheet: Worksheet, candidates: Sequence[Candidate], reason: str) -> None:
    for candidate in candidates:
        sheet.pass_over(candidate, "id", reason)


def _take_signals(sheet: Worksheet) -> None:
    currents, unknown = _varying(sheet.open("A")), _varying(sheet.open(None))
    states = [own for own in unknown if own.is_whole and len(np.unique(own.known)) <= _MOST_STATES]
    if currents or len(states) < len(unknown):
        _pass_over(sheet, states, "its whole numbers look like a status")
        unknown = [own for own in unknown if own not in states]
    if currents:
        _pass_over(sheet, unknown, "other columns are known to be currents")
        top = max(own.peak for own in currents)
        gates = [
            own for own in currents if own.peak < _GATE_SHARE * top and own.unit == currents[0].unit
        ]
        _pass_over(sheet, gates, "it is as small as a gate's current")
        signals, reason = [own for own in currents if own not in gates], "a current against time"
    elif unknown:
        _pass_over(sheet, _varying(sheet.open("V")), "a voltage is taken to be a bias")
        named = [own for own in sheet.candidates if own.meaning.is_excluded and not own.unit]
        _pass_over(
            sheet,
            [own for own in _varying(named) if not own.is_whole],
            "its name is that of no signal",
        )
        signals, reason = unknown, "it varies, and is nothing else"
    else:
        signals, reason = _varying(sheet.open("V")), "a voltage against time, with no current"
    for signal in signals or sheet.open("A", None)[-1:]:
        sheet.give(signal, "id", reason)
    if not sheet.having("id"):
        _take_the_only_one(sheet)


def _take_the_only_one(sheet: Worksheet) -> None:
    """A resistance, say, shows traps as well as a current does."""
    others = [own for own in sheet.candidates if own.role in {None, "vd"} and not own.column.bad]
    varying = [own for own in _varying(others) if not (own.is_whole or own.is_ramp)]
    if len(varying) == 1 and not (varying[0].meaning.role == "t" or varying[0].dimension == "s"):
        signal = varying[0]
        if dimension_of(signal.unit) not in {"V", "A"} and signal.dimension != "V":
            sheet.notes.append(f"{signal.shown} is no current, and its steps are in its own unit")
            signal.unit = ""
        sheet.give(signal, "id", "the only column that varies")


def complete_spectrum(sheet: Worksheet) -> None:
    """Settle the frequency and the densities. With no frequency, it is a record against time."""
    sheet.take_only("f", "Hz")
    if not sheet.having("f") and not _take_frequency(sheet):
        complete_trace(sheet)
        return
    if sheet.having(*DENSITIES, "sid_id2") or sheet.open("density"):
        sheet.take_only("id", "A")
    named = sheet.having(*DENSITIES, "sid_id2")
    others = sheet.open("density") or _varying(sheet.open(None)) or _varying(sheet.open("V", "A"))
    others = others or sheet.open(None)[-1:] * (not named)  # a flat one
    for candidate in others:
        if named and (candidate.dimension == "density" or not candidate.dimension):
            sheet.pass_over(candidate, "psd", f"{named[0].shown} is the density")
        elif not named:
            sheet.give(candidate, "psd", candidate.meaning.reason or "it varies with the frequency")
    for candidate in sheet.having(*DENSITIES):
        candidate.unit = sheet.hints.unit or candidate.unit
        is_of_current = dimension_of(candidate.unit) == "density" and "A" in candidate.unit
        if is_of_current and candidate.role == "psd":
            candidate.settle("sid", "its unit")
    held = [own for own in sheet.open("V") if own.column.header == "v"]
    if held and not sheet.having("vg"):
        sheet.give(held[0], "vg", "the bias along the top")
        sheet.notes.append("the values along the top are read as vg")


def _take_frequency(sheet: Worksheet) -> bool:
    """Whether the first column is one, by its own values and by those beside it."""
    first, *others = sheet.candidates
    hints, signals = sheet.hints, [own for own in others if own.is_open and len(own.known)]
    is_free = first.is_open or (first.role == "sample" and first.column.is_nameless)
    if (
        sheet.having("t")
        or sheet.open("s")
        or not (
            is_free
            and (signals := signals or sheet.having(*DENSITIES))
            and len(first.known)
            and len(signals[0].known)
        )
    ):
        return False
    values = signals[0].known
    if not (
        hints.amplitude
        or hints.unit
        or signals[0].dimension == "density"
        or sheet.having(*DENSITIES)
    ):
        is_decibels = DECIBELS[0] < np.median(values) < DECIBELS[1]
        is_record = np.mean(values < 0) > _STEADY or np.ptp(values) < _STEADY * abs(np.mean(values))
        if hints.dt or first.dimension or (is_record and first.is_ramp and not is_decibels):
            return False
        if not first.is_rising and signals[0].is_rising and signals[0].is_ramp:
            return False
        sheet.notes.append(_inferred(first, "f"))
    sheet.give(first, "f", "it comes first, and no column is a time")
    return True
