"""The roles that the user or a header gives, and the columns that are no measurements."""

from collections.abc import Sequence

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError, nearest
from trapcard.measurements.column_names import DENSITIES, PARTIAL, ROLES, key_of
from trapcard.measurements.column_units import conversion
from trapcard.measurements.readers.table import CURVE
from trapcard.measurements.roles.candidates import Candidate, Worksheet

#: A copy equals its original to this share, which allows for fewer digits.
_ROUNDING = 1e-3
#: A voltage that is set, and the same one as it is read back, differ by less than this share.
_READ_BACK = 0.02
#: With more columns than this, each is compared with only the last few before it.
_COMPARED = 8
#: A column "ID" of whole numbers with no more values than this names devices.
_MOST_LABELS = 8
#: Several columns with one of these roles are several devices.
_SIGNALS = ("id", *DENSITIES)


def take_given(sheet: Worksheet) -> None:
    """A column is named by its header, by that without its unit, or by its number."""
    hints, candidates = sheet.hints, sheet.candidates
    for role in (*hints.columns, *hints.units):
        if role not in ROLES:
            raise InputError(f"{role!r} is no quantity", nearest(role, ROLES))
    for role, wanted in hints.columns.items():
        readings = (
            [own for own in candidates if own.column.header == wanted],
            [own for own in candidates if own.column.name == wanted],
            [own for own in candidates if _loosely(own.column.header) == _loosely(wanted)],
            [own for own in candidates if _loosely(own.column.name) == _loosely(wanted)],
            [own for own in candidates if key_of(own.column.name) == key_of(wanted)],
            [
                own
                for own in candidates
                if own.column.header.endswith(f" #{wanted}") and own.column.is_nameless
            ],
            [own for k, own in enumerate(candidates, 1) if wanted in {str(k), f"column {k}"}],
        )
        if not (named := next(filter(None, readings), None)):
            headers = [own.column.header for own in candidates[:40]]
            raise sheet.table.error(f"has no column {wanted!r}", nearest(wanted, headers))
        for candidate in named:
            sheet.give(candidate, role, "it was given")


def _loosely(name: str) -> str:
    return name.lower().replace(" ", "").replace("_", "")


def set_aside(sheet: Worksheet) -> None:
    """Text, settings, an index, a status, and copies of other columns."""
    for candidate in (own for own in sheet.candidates if own.is_open):
        if reason := _why_no_measurement(candidate):
            is_counter = reason == "it counts the rows" and not sheet.having("sample")
            candidate.settle("sample" if is_counter else None, reason)
    # The best name stands for all that hold the same.
    ranked = sorted(
        (own for own in sheet.candidates if own.is_open or own.role not in {None, "sample"}),
        key=lambda own: (own.is_open, own.meaning.rank, own.column.header.startswith(("-", "|"))),
    )
    originals = list[Candidate]()
    for candidate in ranked:
        likes = (own for own in originals[-_COMPARED:] if _is_copy(candidate, own))
        if candidate.is_open and (original := next(likes, None)):
            candidate.settle(None, f"it repeats {original.shown}, but for its sign or unit")
            if not (candidate.dimension or original.meaning.role):
                sheet.notes.append(f"column {candidate.shown} repeats {original.shown}")
        else:
            originals.append(candidate)


def _why_no_measurement(candidate: Candidate) -> str | None:
    column, meaning = candidate.column, candidate.meaning
    if column.header == CURVE:
        return "it numbers the curves"
    if meaning.is_excluded:
        return meaning.reason
    if not len(candidate.known) and not (column.bad and meaning.role):
        return "it holds text" if column.bad else "it is empty"
    if meaning.role in {None, "id", "sample"} and not meaning.unit and candidate.is_index:
        return "it counts the rows"
    is_label = meaning.role == "id" and not meaning.unit and candidate.known.min(initial=1) >= 1
    if is_label and candidate.is_whole and len(np.unique(candidate.known)) <= _MOST_LABELS:
        return "its few whole numbers are labels"
    if column.bad and not meaning.role and 2 * len(candidate.known) < len(candidate.spread):
        return "it holds text"
    return None


def _is_copy(one: Candidate, other: Candidate) -> bool:
    """Two terminals may well be at one voltage, so each named one stands for itself."""
    roles = {one.meaning.role, other.role or other.meaning.role}
    if len(roles - {None}) > 1 or len({one.dimension, other.dimension} - {None}) > 1:
        return False
    if (
        len(one.known) < 2
        or one.is_constant
        or not np.array_equal(np.isnan(one.spread), np.isnan(other.spread))
    ):
        return False
    ours, theirs = (np.abs(_in_si(own)) for own in (one, other))
    if one.dimension == "V" and one.is_ramp and other.is_ramp:
        return bool(np.abs(ours - theirs).max() <= _READ_BACK * np.ptp(theirs))
    # Two traces may lie close, but they do not share their noise.
    allowed = _ROUNDING * np.minimum(theirs, np.median(np.abs(np.diff(theirs))) or np.inf)
    return bool(
        np.mean(np.abs(ours - theirs) <= allowed) > 0.7 and np.allclose(ours, theirs, _ROUNDING, 0)
    )


def _in_si(candidate: Candidate) -> Array:
    simple = candidate.dimension in {"V", "A", "s", "Hz"}
    convert = conversion(candidate.unit, str(candidate.dimension)) if simple else None
    return convert(candidate.known) if convert else candidate.known


def take_named(sheet: Worksheet, kind: str) -> None:
    """Each role goes to the column that names it best."""
    for role in ROLES:
        named = [own for own in sheet.candidates if own.is_open and own.meaning.role == role]
        if role in DENSITIES and kind != "spectrum":
            continue
        if sheet.having(role):
            for candidate in named:
                candidate.settle(None, f"another column was given as {role}")
        elif named:
            best = _best(named, role)
            for candidate in named:
                if candidate in best:
                    sheet.give(candidate, role, candidate.meaning.reason)
                elif role in _SIGNALS or (candidate.meaning.rank == PARTIAL and role[0] == "v"):
                    sheet.pass_over(candidate, role, f"{best[0].shown} is {role}")
                else:
                    candidate.settle(None, f"{best[0].shown} is {role}")


def _best(named: Sequence[Candidate], role: str) -> list[Candidate]:
    """Several are devices if they are signals, and otherwise a question for the user."""
    if role == "t":  # a stamp in whole seconds, or a T that is a temperature, tells less
        return [max(named, key=lambda own: (own.is_rising, own.meaning.rank < PARTIAL))]
    if role == "vg" and (swept := [own for own in named if own.levels > 1]):
        named = swept
    rank = min(own.meaning.rank for own in named)
    best = [own for own in named if own.meaning.rank == rank]
    is_alike = all(np.array_equal(own.spread, best[0].spread, equal_nan=True) for own in best)
    return best[:1] if is_alike or role in {"ig", "sample"} else best
