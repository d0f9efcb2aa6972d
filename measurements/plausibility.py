"""Whether values can be what their columns say, and the question to ask if two readings remain."""

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.errors import InputError
from trapcard.common.units import engineering
from trapcard.measurements.column_names import meaning_of, words_in
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import Column, RawTable
from trapcard.measurements.roles.signals import DECIBELS

#: More current [A] or voltage [V] than any transistor on a prober sees: the unit must be wrong.
_MAX_CURRENT, _MAX_VOLTAGE = 10.0, 250.0
#: A current with no unit is in amperes only up to this. Above, it may as well be in mA or uA.
_MAX_BARE_CURRENT = 1.0
#: No channel carries more per gate width [A/m]. The best carry about a third of it.
_MAX_DENSITY = 1e4
#: The slopes of flicker noise against frequency, as an amplitude and as a power.
AMPLITUDE_SLOPES, POWER_SLOPES = (0.3, 0.62), (0.7, 1.4)
#: No amplitude per root hertz is below the first, in V or A. Below the second, a white floor is
#: far likelier to be a power.
_LEAST_AMPLITUDE, _LEAST_WHITE = 1e-15, 1e-13
#: The words in a header that say which of the two it is. A magnitude may be either.
_OF_AMPLITUDE, _OF_POWER = (
    {"asd", "lsd", "sqrt", "rthz"},
    {"psd", "sid", "svg", "power", "sv", "si"},
)
_OF_EITHER = {"magnitude", "mag", "amplitude", "ampl"}


def check_sweep(
    table: RawTable, column: Column, current: Array, voltages: tuple[Array, Array], hints: Hints
) -> list[str]:
    """Refuse currents [A] and voltages [V] that need another unit. Returns notes on the rest."""
    most = _MAX_CURRENT if column.unit else _MAX_BARE_CURRENT
    limits = [("id", current, np.inf if "id" in hints.units else most, "uA")]
    limits += [
        (role, own, _MAX_VOLTAGE, "mV") for role, own in zip(("vg", "vd"), voltages, strict=True)
    ]
    for role, values, limit, unit in limits:
        if (beyond := np.flatnonzero(np.abs(values) > limit)).size:
            likely, as_written = (hints.spelled("units", own, role) for own in (unit, unit[-1]))
            remedy = f"Give its unit, as in {likely}" + f", or {as_written} if it is so" * (
                role == "id"
            )
            cause = f"{role} = {values[beyond[0]]:g} is too large for SI units"
            raise table.error(cause, f"{remedy}.", beyond[0])
    width, peak = hints.w or table.stated.get("w"), np.nanmax(np.abs(current), initial=0.0)
    if width and peak > _MAX_DENSITY * width:
        return [
            f"{engineering(peak, 'A')} is too much for a gate {engineering(width, 'm')} wide; "
            "check the width, and the unit of the current"
        ]
    return []


def is_amplitude(column: Column) -> bool:
    """Whether the name of a column with no unit says that it is per root hertz."""
    return "√" in column.name or bool(_OF_AMPLITUDE & {*words_in(column.name)})


def is_power(column: Column) -> bool:
    """Whether its name says that it is per hertz."""
    return meaning_of(column.header).role in {"sid", "svg"} or bool(
        _OF_POWER & {*words_in(column.name)}
    )


def low_frequency_slope(f: Array, values: Array) -> float:
    """How steeply a spectrum falls over the lower half of its decades, unmoved by lines."""
    ln_f, ln_values = np.log(f), np.log(values)
    edges = np.linspace(ln_f.min(), (ln_f.min() + ln_f.max()) / 2, 7)
    bands = [rows for k in range(1, 7) if (rows := np.digitize(ln_f, edges) == k).any()]
    if len(bands) < 2:
        return 0.0
    x, y = ([np.median(own[rows]) for rows in bands] for own in (ln_f, ln_values))
    return -float(np.polyfit(x, y, 1)[0])


def density_question(
    table: RawTable, column: Column, f: Array, values: Array, hints: Hints
) -> InputError | None:
    """What to ask about a density with no unit, unless it can only be a power."""
    rows = np.isfinite(values) & (f > 0)
    if column.unit or hints.amplitude or is_amplitude(column) or not rows.any():
        return None
    what = "its values" if column.is_nameless else f"the values of {column.header!r}"
    if DECIBELS[0] < np.median(values[rows]) < DECIBELS[1]:
        remedy = f"For a spectrum in dB, give {hints.spelled('unit', 'dB')}"
        if column.is_nameless:
            remedy += f"; for a time record, {hints.spelled('columns', '1', 't')}"
        return table.error(f"{what} are negative, and may be decibels", f"{remedy}.")
    if (rows := rows & (values > 0)).sum() < 2:
        return None
    level, slope = np.median(values[rows]), low_frequency_slope(f[rows], values[rows])
    words, least = {*words_in(column.name)}, _LEAST_WHITE
    falls_as_amplitude = AMPLITUDE_SLOPES[0] < slope < AMPLITUDE_SLOPES[1]
    if column.role == "svg" or level < (least if is_power(column) else _LEAST_AMPLITUDE):
        return None
    if falls_as_amplitude:
        cause = f"{what} fall as 1/f^{slope:.1f}, as flicker noise does per root hertz"
    elif words & _OF_EITHER or (slope < POWER_SLOPES[0] and level > least and not is_power(column)):
        cause = f"{what} have no unit, and may be an amplitude or a power"
    else:
        return None
    of = "A" if column.role == "sid" else "V"
    as_amplitude, as_power = (
        hints.spelled("unit", own) for own in (f"{of}/sqrt(Hz)", f"{of}^2/Hz")
    )
    flag = "--amplitude or " * (hints.given_in == "command")
    return table.error(
        cause, f"For an amplitude give {flag}{as_amplitude}; for a power, {as_power}."
    )
