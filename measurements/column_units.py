"""The units of columns, and their conversion to SI."""

import re
from collections.abc import Callable

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.units import normalise_unit, unit_scale

#: An analyser's dBm are into 50 ohms.
_VOLTS_SQUARED_PER_MILLIWATT = 0.05


def conversion(unit: str, si: str) -> Callable[[Array], Array] | None:
    """From a column's unit to SI. Densities may also be amplitudes or in decibels."""
    text = normalise_unit(unit)
    if not text or text.lower() in {"au", "arb"}:
        return lambda values: values * 1.0
    if not si.endswith(("2/Hz", "V2")):
        scale = unit_scale(unit, si)
        return None if scale is None else lambda values: values * scale
    if text.lower() == "dbm/hz" and si[0] != "A":
        return lambda values: 10 ** (values.clip(None, 300) / 10) * _VOLTS_SQUARED_PER_MILLIWATT
    pattern = (
        r"(?i:(db))?(\w*?[AV])?(?i:(2)?(?:rms)?(2)?(?:/hz|hz-1|(/sqrthz|/rthz|/hz1/2|/hz05))?)"
    )
    match = re.fullmatch(pattern, text)
    if not match or not (match[1] or (match[2] and (match[3] or match[4] or match[5]))):
        return None
    base = match[2] or si[0]
    factor = 1.0 if base == "X" else unit_scale(base, base[-1] if si[0] == "X" else si[0])
    if factor is None:
        return None
    if match[1]:
        return lambda values: 10 ** (values.clip(None, 300) / 10) * factor**2
    return lambda values: values * np.abs(values) ** bool(match[5]) * factor**2


def is_density_unit(unit: str) -> bool:
    """Whether a spectrum's values can be in this unit."""
    return conversion(unit, "X2/Hz") is not None
