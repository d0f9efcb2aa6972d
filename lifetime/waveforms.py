"""Compares the waveforms of a bench that has no measure, fresh and aged."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from trapcard.common.arrays import Array
from trapcard.lifetime.circuits.plots import SavedWaveform

Saved = Mapping[tuple[str, str], SavedWaveform]

#: No more than these are reported.
_MOST = 12
#: A negligible floor on a waveform's size, which keeps a division finite.
_TINY = 1e-300


@dataclass(frozen=True)
class WaveformChange:
    """One saved quantity, in the fresh and in the mean aged circuit.

    Attributes
    ----------
    fresh_range : its lowest and highest value when fresh
    change : the largest difference, aged less fresh
    at : where that is, in the unit of the analysis's own axis; None for an operating point
    curves : the fresh and the aged waveform
    """

    analysis: str
    name: str
    unit: str
    fresh_range: tuple[float, float]
    change: float
    at: float | None
    curves: tuple[SavedWaveform, SavedWaveform] = field(repr=False, compare=False)


def difference(fresh: SavedWaveform, aged: SavedWaveform) -> Array:
    """Aged less fresh, at the points of the fresh one. Only a transient's points differ."""
    if np.array_equal(fresh.x.values, aged.x.values):
        return aged.y.values - fresh.y.values
    values = np.interp(fresh.x.values, aged.x.values, aged.y.values, np.nan, np.nan)
    return np.asarray(values - fresh.y.values)


def compare_waveforms(fresh: Saved, aged: Saved) -> tuple[WaveformChange, ...]:
    """The voltages that change most, then the other quantities by their relative change.

    Those that stay as they are, such as the inputs, are left out unless all do.
    """
    changes = []
    for key, before in fresh.items():
        if key not in aged or not np.isfinite(before.y.values).all():
            continue
        moved = np.nan_to_num(difference(before, aged[key]), posinf=0, neginf=0)
        most, values = int(np.abs(moved).argmax()), before.y.values
        changes.append(
            WaveformChange(
                analysis=before.analysis,
                name=before.y.name,
                unit=before.y.unit,
                fresh_range=(float(values.min()), float(values.max())),
                change=float(moved[most]),
                at=float(before.x.values[most]) if len(values) > 1 else None,
                curves=(before, aged[key]),
            )
        )
    changed = [own for own in changes if own.change] or changes
    return tuple(sorted(changed, key=_order)[:_MOST])


def _order(waveform: WaveformChange) -> tuple[bool, float]:
    is_voltage = waveform.unit == "V"
    size = 1.0 if is_voltage else max(*map(abs, waveform.fresh_range), _TINY)
    return not is_voltage, -abs(waveform.change) / size


def rms_voltages(saved: Saved) -> dict[tuple[str, str], float]:
    """That of each saved voltage [V]. It tells another state, and ignores an oscillator's phase."""
    return {
        key: float(np.sqrt(np.average(own.y.values**2, weights=_steps(own.x.values))))
        for key, own in saved.items()
        if own.y.unit == "V"
    }


def _steps(x: Array) -> Array | None:
    return np.abs(np.gradient(x)) if np.ptp(x) else None
