"""From measured spectra to the levels that are fitted and checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from trapcard.extraction.noise.biases import BiasLevel, fit_levels, with_files
from trapcard.extraction.noise.outliers import LeftOut, find_outliers
from trapcard.extraction.options import Window
from trapcard.measurements.types import NoisePoint
from trapcard.physics.transistors import Transistors

#: No flicker noise can be measured on less current (A).
_LEAST_CURRENT = 1e-15


@dataclass(frozen=True)
class Screened:
    """The spectra that are kept, each with its parts, and the outliers.

    `exclusions` has a warning for each spectrum that was not kept, for whatever reason.
    """

    levels: tuple[BiasLevel, ...]
    left_out: tuple[LeftOut, ...]
    exclusions: tuple[str, ...]


def _with_gate_voltages(
    points: Sequence[NoisePoint], transistors: Transistors
) -> tuple[list[NoisePoint], list[str]]:
    """Give each spectrum that was biased by its current the gate voltage that the model needs.

    A spectrum at a bias that the device cannot have, or at which it is off, is left out.
    """
    kept, warnings = [], []
    for point in points:
        s = point.spectrum
        if s.by_current:
            s = replace(s, vg=transistors.gate_voltage(point.site, s.id, s.vd, s.vb))
        if math.isnan(s.vg):
            cause = "no gate voltage gives the device this current. Check `id` and its unit"
        elif not transistors.at(point.site, *s.bias).id[0] > _LEAST_CURRENT:
            cause = "the device carries no current at this bias. Check `vg`, `vd` and their signs"
        else:
            kept.append(replace(point, spectrum=s))
            continue
        warnings.append(f"left out {with_files(point)}: {cause}")
    return kept, warnings


def screen_spectra(
    points: Sequence[NoisePoint], transistors: Transistors | None, cox: float, band: Window | None
) -> Screened:
    """Find each spectrum's bias, take it apart, and compare it with its neighbours."""
    points, unbiased = _with_gate_voltages(points, transistors) if transistors else (points, [])
    levels, unfitted = fit_levels(points, band)
    left_out = find_outliers(levels, transistors, cox)
    kept = [level for level in levels if not any(level is other.level for other in left_out)]
    warnings = [*(other.warning for other in left_out), *unbiased, *unfitted]
    return Screened(tuple(kept), tuple(left_out), tuple(warnings))
