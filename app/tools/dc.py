"""The classic DC methods on single files, with no study and no geometry."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from trapcard.common.errors import DataError, TrapcardError
from trapcard.common.notebook import Summarised
from trapcard.common.records import plain
from trapcard.common.units import ROOM_TEMPERATURE
from trapcard.extraction.dc.classic import CurveAnalysis, analyse_curve
from trapcard.extraction.dc.offset import offset_warning, without_drain_offset
from trapcard.extraction.options import FitOptions
from trapcard.extraction.records import classic_methods
from trapcard.measurements.hints import Hints
from trapcard.measurements.readers import read_tables, with_named_size
from trapcard.measurements.readers.table import RawTable
from trapcard.measurements.sweeps import sweeps_in
from trapcard.measurements.types import Sweep, linear_curve


@dataclass(frozen=True)
class TransferResult(Summarised):
    """The analysis of one file's linear curve, and in `directions` of each way of a dual sweep."""

    sweep: Sweep
    temperature: float
    analysis: CurveAnalysis
    warnings: tuple[str, ...]
    directions: Mapping[str, CurveAnalysis] = field(default_factory=dict)

    @property
    def hysteresis(self) -> float | None:
        """The threshold on the way down, less that on the way up [V]."""
        if len(self.directions) < 2:
            return None
        return self.directions["down"].vt - self.directions["up"].vt

    def as_json(self) -> dict[str, Any]:
        """One entry of ``trapcard dc --json``."""
        return {
            "file": str(self.sweep.path),
            "part": self.sweep.part,
            "polarity": self.sweep.polarity,
            "w": self.sweep.stated.get("w"),
            "l": self.sweep.stated.get("l"),
            "temperature": self.temperature,
            "vd": plain(self.analysis.vd),
            "vb": self.analysis.vb,
            "methods": classic_methods(self.analysis),
            "directions": {way: classic_methods(own) for way, own in self.directions.items()},
            "hysteresis": self.hysteresis,
            "warnings": list(self.warnings),
        }


def analyse_dc(
    path: Path | str,
    temperature: float | None = None,
    hints: Hints | None = None,
    options: FitOptions | None = None,
) -> list[TransferResult]:
    """Threshold, swing and Y-function of each device in a file, at its lowest drain bias.

    Parameters
    ----------
    path : Id-Vg sweeps, in any format that `inspect_file` reads
    temperature : [K], for the slope factor n; by default the file's own, or else 300 K
    hints : what the file leaves unsaid, such as the drain bias
    options : fit windows, where the automatic ones will not do

    Returns
    -------
    A result for each device. One that cannot be analysed is left out with a warning.

    Examples
    --------
    >>> data = trapcard.write_synthetic_study("lab", devices=0).parent / "synthetic"
    >>> (result,) = trapcard.analyse_dc(data / "dc_L90.csv", 300, trapcard.Hints(vd=0.03))
    >>> round(result.as_json()["methods"]["swing"]["swing"], 3)  # V per decade
    0.067
    """
    results, failures = [], []
    tables, hints = list(map(with_named_size, read_tables(Path(path)))), hints or Hints()
    for sweep in sweeps_in(tables, hints):
        warnings = list(sweep.notes)
        kelvin = temperature or sweep.stated.get("temperature")
        if not kelvin:
            kelvin = ROOM_TEMPERATURE
            warnings.append(f"n assumes {kelvin:g} K, as no temperature is given")
        if len(sweep.curves) > 1 and math.isnan(sweep.curves[0].held):
            warnings.append(
                "the curves do not state their drain biases, so the first is analysed; "
                f"{hints.spelled('family')} lists them"
            )
        elif math.isnan(sweep.curves[0].held):
            warnings.append(
                f"the file does not state its drain bias; {hints.spelled('vd')} gives it"
            )
        curves, offset = without_drain_offset(sweep.curves)
        if offset:
            warnings.append(offset_warning([offset]))
        try:
            analysis = analyse_curve(linear_curve(curves), kelvin, options)
        except DataError as error:
            failures.append((sweep.part, error))
            continue
        is_dual = linear_curve(curves).is_mean
        ways = dict(_each_way(tables, hints, sweep.part, kelvin, options)) if is_dual else {}
        results.append(
            TransferResult(sweep, kelvin, analysis, (*warnings, *analysis.warnings), ways)
        )
    if not results:
        raise DataError(failures[0][1].cause, failures[0][1].remedy, path)
    notes = tuple(f"{part} left out: {error.cause}" for part, error in failures)
    return [replace(results[0], warnings=results[0].warnings + notes), *results[1:]]


def _each_way(
    tables: Sequence[RawTable], hints: Hints, part: str, kelvin: float, options: FitOptions | None
) -> Iterator[tuple[str, CurveAnalysis]]:
    """Those ways of one device's dual sweep that can be analysed."""
    for way in ("up", "down"):
        with suppress(TrapcardError):
            for sweep in sweeps_in(tables, replace(hints, direction=way)):
                if sweep.part == part:
                    curve = linear_curve(without_drain_offset(sweep.curves)[0])
                    yield way, analyse_curve(curve, kelvin, options)
