"""The units of columns, and their conversion to SI."""

import re
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.units import normalise_unit, unit_scale

#: An analyser's dBm are into 50 ohms.
_VOLTS_SQUARED_PER_MILLIWATT = 0.05


#: What a column measures, as far as its role depends on that.
Dimension: TypeAlias = Literal["V", "A", "s", "Hz", "density", "other"]

_SIMPLE: tuple[Dimension, ...] = ("V", "A", "s", "Hz")
_ARBITRARY = {"au", "arb", "arbunits", "arbu", "counts"}
#: Those of temperatures, resistances, conductances, capacitances, powers, lengths and angles.
_OTHER = re.compile(
    r"K|°?C|(?i:deg(C|rees?)?|celsius|kelvin|rad|[mkg]?ohms?|a/v2?|cm2/vs)|[nu]S|[fpnu]F|[num]?W"
    r"|[nuc]m|°|%"
)
_PER_WIDTH = re.compile(r"(\w?A)/([numc]?m)")


def _plain(unit: str) -> str:
    """Without the kind of signal that a multimeter adds, as in ``Amp DC``.

    In capitals, ``MA`` is milliamperes: no measurement is in mega-amperes.
    """
    text = re.sub(r"(?i)(?<=[avpts])dc$", "", normalise_unit(unit))
    return text[0].lower() + text[1:] if re.match(r"[MUNP][AVS](?![A-Za-z])", text) else text


def per_width(unit: str) -> float | None:
    """How many A/m a current per gate width, such as ``uA/um``, is; None for any other unit."""
    if not (match := _PER_WIDTH.fullmatch(_plain(unit))):
        return None
    amperes, metres = unit_scale(match[1], "A"), unit_scale(match[2], "m")
    return amperes / metres if amperes and metres else None


def dimension_of(unit: str) -> Dimension | None:
    """None for a text that tells none, such as a bare prefix or ``a.u.``."""
    text = _plain(unit)
    if _OTHER.fullmatch(text):
        return "other"
    if not text or text.lower() in _ARBITRARY or (len(text) == 1 and text not in "VvAasSh"):
        return None
    if per_width(text):
        return "A"
    simple = next((si for si in _SIMPLE if unit_scale(text, si)), None)
    return simple or ("density" if is_density_unit(text) else None)


def is_unit(text: str) -> bool:
    """Whether a text is a unit that is known here, or says that there is none."""
    return bool(dimension_of(text)) or _plain(text).lower() in _ARBITRARY


def conversion(unit: str, si: str) -> Callable[[Array], Array] | None:
    """From a column's unit to SI. Densities may also be amplitudes or in decibels."""
    text = _plain(unit)
    if not text or text.lower() in _ARBITRARY:
        return lambda values: values
    if text == "K":  # and no bare prefix
        return None
    if not si.endswith(("2/Hz", "V2")):
        scale = unit_scale(text, si)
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
