"""The transfer curve that turns a trace's currents into threshold shifts."""

import math
from collections.abc import Sequence

from trapcard.common.errors import InputError
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.sweeps import only_sweep, sweeps_in
from trapcard.measurements.types import Curve, linear_curve

#: A curve counts as measured at the traces' drain bias if it is within this share of it.
_SAME_BIAS = 0.03


def transfer_curve_in(tables: Sequence[RawTable], hints: Hints, vd: float | None) -> Curve:
    """A file's Id-Vg curve at the drain bias `vd` [V], or without one at its lowest."""
    path = tables[0].path
    curves = only_sweep(sweeps_in(tables, hints), path).curves
    if vd is not None and not math.isnan(curves[0].held):
        curves = tuple(c for c in curves if abs(c.held - abs(vd)) < _SAME_BIAS * abs(vd))
        if not curves:
            raise InputError(f"has no curve at Vd = {vd:g} V", "Give the traces' own bias.", path)
    return linear_curve(curves)
