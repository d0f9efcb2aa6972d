"""The transfer curve that turns a trace's currents into threshold shifts."""

import math
from pathlib import Path

from trapcard.common.errors import InputError
from trapcard.extraction.traces.conversion import Transfer
from trapcard.measurements.columns import Hints
from trapcard.measurements.sweeps import read_sweep
from trapcard.measurements.types import linear_curve


def read_transfer(
    path: Path | str, hints: Hints | None = None, vd: float | None = None
) -> Transfer:
    """A file's transfer curve at the drain bias `vd`, or else at its lowest."""
    curves = read_sweep(path, hints).curves
    if vd is not None and not math.isnan(curves[0].held):
        curves = tuple(c for c in curves if abs(c.held - abs(vd)) < 0.03 * abs(vd))
        if not curves:
            raise InputError(f"has no curve at Vd = {vd:g} V", "Give the traces' own bias.", path)
    return Transfer.from_curve(linear_curve(curves))
