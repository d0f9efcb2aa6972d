"""Dates and times of day, as seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from trapcard.common.arrays import Array

_DATE = r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})"
_TIME = r"(\d{1,4}):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?([AaPp][Mm])? ?(?:Z|([-+]\d\d):?(\d\d))?"
_CLOCK = re.compile(rf"(?:{_DATE}[ T_]+)?{_TIME}")
_DAY = 86400
#: The places of year, month and day, in each order that is in use.
_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))


def is_clock(text: str) -> bool:
    """Whether a cell holds a time of day, with or without a date."""
    return ":" in text and bool(_CLOCK.fullmatch(text))


def is_date(text: str) -> bool:
    """Whether a cell holds a date alone."""
    return bool(re.fullmatch(_DATE, text))


def _time_of_day(match: re.Match[str]) -> float:
    """Two fields with a fraction are minutes and seconds, as a spreadsheet shortens a time."""
    first, second, third, fraction, half, zone_hours, zone_minutes = match.groups("")[3:]
    hours, minutes, seconds = (
        (0, first, second) if fraction and not third else (first, second, third)
    )
    if half:
        hours = int(hours) % 12 + 12 * (half.lower() == "pm")
    zone = int(zone_hours[1:] or 0) * 3600 + int(zone_minutes or 0) * 60
    zone *= -1 if zone_hours.startswith("-") else 1
    return int(hours) * 3600 + int(minutes) * 60 + int(seconds or 0) - zone


def _days(dates: Sequence[tuple[str, ...]]) -> Array | None:
    """Counted from the first. 01/02 may be either of two days, so the shortest span is taken."""
    readings = []
    for order in _ORDERS:
        with suppress(ValueError):
            ordinals = {own: date(*(int(own[k]) for k in order)).toordinal() for own in set(dates)}
            readings.append(np.array([ordinals[own] - ordinals[dates[0]] for own in dates], float))
    return min(readings, key=lambda days: ((np.diff(days) < 0).any(), np.ptp(days)), default=None)


def clock_seconds(texts: Sequence[str]) -> Array | None:
    """The seconds since the first cell's whole second, and NaN for a cell that is no time.

    With no dates, a time that falls by more than half a day has passed midnight. None if the dates
    are impossible.
    """
    matches = {k: match for k, text in enumerate(texts) if (match := _CLOCK.fullmatch(text))}
    whole = np.array([_time_of_day(match) for match in matches.values()], float)
    if all(match[1] for match in matches.values()):
        days = _days([match.groups()[:3] for match in matches.values()])
    else:
        days = np.cumsum(np.diff(whole, prepend=whole[0]) < -_DAY / 2, dtype=float)
    if days is None:
        return None
    fractions = [float("0" + (match[7] or "").replace(",", ".")) for match in matches.values()]
    seconds = np.full(len(texts), np.nan)
    seconds[list(matches)] = whole - whole[0] + _DAY * days + fractions
    return seconds
