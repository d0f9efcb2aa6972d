"""An amplifier's gain against frequency, and spectra referred to its input."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import DataError, InputError
from trapcard.common.units import normalise_unit, unit_scale
from trapcard.measurements.column_names import meaning_of, split_header
from trapcard.measurements.columns import find
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.roles import understand
from trapcard.measurements.types import MIN_POINTS, Density, Spectrum

#: No gain is this many decibels, so a larger number is a ratio.
_MAX_DECIBELS = 200.0
#: A gain holds this factor beyond the ends of its frequencies.
_REACH = 1.1


@dataclass(frozen=True)
class GainTable:
    """A gain file as it is written. `unit` is empty where its header states none."""

    path: Path
    f: Array
    values: Array
    header: str
    unit: str


@dataclass(frozen=True)
class AmplifierGain:
    """Output voltage per input, as an amplitude. `input` says of what, if the unit does."""

    f: Array
    ratio: Array
    input: Density | None


def _gain_column(table: RawTable) -> Column:
    free = [c for c in table.columns if not c.bad and np.isfinite(c.values).any()]
    free = [c for c in free if not (meaning_of(c.name).role or meaning_of(c.name).is_excluded)]
    columns = [c for c in free if not re.match("ph", c.header, re.IGNORECASE)]
    named = [c for c in table.columns if re.match("gain|mag", c.header, re.IGNORECASE)]
    if len(named or columns) != 1:
        remedy = "It needs a column of frequencies, and one named gain."
        raise table.error("has no single column for the gain", remedy)
    return (named or columns)[0]


def gain_table_in(tables: Sequence[RawTable]) -> GainTable:
    """A file's frequencies and gains. Without a header they are its first two columns."""
    table = understand(tables[0], Hints(), "levels")
    if table.columns[0].is_nameless and len(table.columns) > 1:
        f, column = table.columns[0].values, table.columns[1]
    elif (named := find(table, "f", Hints())) is not None:
        f, column = named, _gain_column(table)
    else:
        raise table.error("has no column of frequencies", "Name one `frequency`.")
    if column.bad:
        cause = f"{column.bad[1][:40]!r} in column {column.header!r} is not a number"
        raise InputError(cause, "Correct or empty the cell.", table.path, column.bad[0])
    kept = np.isfinite(column.values) & (f > 0)
    axis, point = np.unique(f[kept], return_inverse=True)
    if len(axis) < 2:
        raise table.error("holds fewer than two frequencies", "Give a constant gain as a number.")
    values = np.bincount(point, column.values[kept]) / np.bincount(point)
    in_name = "dB" if re.search(r"(?<![a-z])db", column.header, re.IGNORECASE) else ""
    return GainTable(
        table.path, axis, values, column.header, split_header(column.header)[1] or in_name
    )


def _implied_unit(table: GainTable, alike: Sequence[GainTable]) -> str:
    """Only decibels are negative, and only ratios are large. Files with one header are alike."""
    values = np.concatenate(
        [other.values for other in (table, *alike) if other.header == table.header]
    )
    if np.mean(values <= 0) > 0 and values.max() < _MAX_DECIBELS:
        return "dB"
    if values.max() >= _MAX_DECIBELS or table.header.strip().lower() == "gain":
        return "ratio"
    cause = f"does not say whether its gain of {np.median(table.values):.3g} is in dB or a ratio"
    raise InputError(cause, 'Give gain_unit = "dB", "V/V" or "V/A".', table.path)


def interpret_gain(
    table: GainTable, unit: str | None, alike: Sequence[GainTable] = ()
) -> AmplifierGain:
    """The gain in `unit`, else in that of its header, else in the only one that is possible."""
    stated = unit or table.unit or _implied_unit(table, alike)
    text = normalise_unit(stated)
    decibels, rest = text.lower().startswith("db"), re.sub("(?i)^db|^ratio$", "", text)
    over, _, under = re.sub("(?i)ohms?$", "V/A", rest).partition("/")
    volts = unit_scale(over, "V")
    per_ampere, per_volt = (unit_scale(under, si) if under else None for si in "AV")
    if volts is None or (under and not (per_ampere or per_volt)):
        remedy = 'Give gain_unit = "dB", "V/V" or "V/A".'
        raise InputError(f"{stated!r} is no unit of gain", remedy, table.path)
    ratio = 10 ** (table.values.clip(-300, 300) / 20) if decibels else np.abs(table.values)
    if np.count_nonzero(ratio) < 2:
        raise InputError("the gain is zero", "Check its column.", table.path)
    kind: Density | None = "sid" if per_ampere else "svg" if per_volt or decibels else None
    return AmplifierGain(
        table.f[ratio > 0], ratio[ratio > 0] * volts / (per_ampere or per_volt or 1.0), kind
    )


def referred_to_input(spectrum: Spectrum, gain: AmplifierGain) -> Spectrum:
    """Divide a spectrum and its background by the gain, over the frequencies that both cover."""
    covered = (spectrum.f >= gain.f[0] / _REACH) & (spectrum.f <= gain.f[-1] * _REACH)
    if covered.sum() < MIN_POINTS:
        cause = "its gain was not measured at the spectrum's frequencies"
        raise DataError(cause, "Measure it over the same band.")
    f, background = spectrum.f[covered], spectrum.background
    power = np.exp(2 * np.interp(np.log(f), np.log(gain.f), np.log(gain.ratio)))
    cut = () if covered.all() else ("frequencies beyond those of its gain are left out",)
    return replace(
        spectrum,
        f=f,
        psd=spectrum.psd[covered] / power,
        background=None if background is None else background[covered] / power,
        notes=(*spectrum.notes, *cut),
    )
