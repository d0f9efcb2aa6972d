"""A population of defects with one law of time, voltage and temperature, and its mean charge."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias, TypeVar

import numpy as np
from scipy.special import exprel

from trapcard.common.arrays import Array, Index
from trapcard.physics.kinetics import Acceleration, Defects, Stress
from trapcard.physics.time_constants import CaptureTimes, LognormalMap, PowerMap, TimeMap

#: Classes lie in this range [log10 s], which reaches past the bounds of the mean time constants.
_FASTEST, _SLOWEST = -14, 18
#: The width of a class [decades]. Occupancy changes over about a decade, so it is smooth on the
#: fine grid. The coarse one is within 0.1% of that, and is for work that is repeated often.
FINE_STEP, COARSE_STEP = 0.3, 0.5

_Key = TypeVar("_Key", bound=Hashable)


def grid(step: float) -> Array:
    """The nodes [log10 s] of classes that are `step` decades wide."""
    return np.arange(_FASTEST, _SLOWEST, step, dtype=float)


class StressTable:
    """Many stresses, split into what they do and how they rest, each of which is computed once.

    Attributes
    ----------
    stresses : the different stresses, without their rests
    vg, time, temperature, duty : those of each of the `stresses`, as arrays
    runs : the indices of the `stresses` that differ only in their length
    rest_time, rest_temperature : of the different rests [s], [K]
    stress_of, rest_of : for each stress that was given, the index of its stress and of its rest
    """

    def __init__(self, stresses: Sequence[Stress]) -> None:
        self.stresses, self.stress_of = _distinct([s.without_rest() for s in stresses])
        rests, self.rest_of = _distinct([(s.relax_time, s.temperature) for s in stresses])
        self.rest_time, self.rest_temperature = np.array(rests, dtype=float).T
        self.vg = np.array([stress.vg for stress in self.stresses], dtype=float)
        self.time = np.array([stress.time for stress in self.stresses], dtype=float)
        self.temperature = np.array([stress.temperature for stress in self.stresses], dtype=float)
        self.duty = np.array([stress.duty for stress in self.stresses], dtype=float)
        runs = defaultdict(list)
        for index, stress in enumerate(self.stresses):
            runs[replace(stress, time=0.0)].append(index)
        self.runs = list(runs.values())


def _distinct(keys: Sequence[_Key]) -> tuple[list[_Key], Index]:
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return list(numbers), np.array([numbers[key] for key in keys])


@dataclass(frozen=True)
class DefectPopulation:
    """Defects that share their laws.

    Attributes
    ----------
    density : per gate area, within reach of the reference stress [1/m^2]. If the capture times
        have no upper end, it counts those below 1 s.
    times : their distribution. With one of capture times alone, the defects never emit.
    acceleration : how voltage and temperature act on them
    """

    density: float
    times: TimeMap | CaptureTimes
    acceleration: Acceleration

    @property
    def capture_times(self) -> CaptureTimes:
        """The distribution of tau_c alone."""
        return self.times.capture if isinstance(self.times, LognormalMap | PowerMap) else self.times

    def classes(self, capture: Array, emission: Array) -> Defects:
        """The defects lumped into classes, on evenly spaced nodes of tau_c and tau_e [log10 s].

        Returns
        -------
        Classes indexed [tau_e, tau_c], weighted by their defects per area [1/m^2] within reach of
        the reference stress. Defects that never emit have a single row.
        """
        unit = _unit_classes(self.times, capture, emission)
        return replace(unit, weight=self.density * unit.weight)

    def charged(self, table: StressTable, step: float = FINE_STEP) -> Array:
        """The mean number of charged defects per area [1/m^2] after each stress and its rest."""
        law, classes = self.acceleration, _unit_classes_on_grid(self.times, step)
        after_stress = self._after_stress(classes, table)
        emission = classes.emission.T ** law.stretch(table.rest_temperature)[:, None]
        rest = law.heating(table.rest_temperature).emission * table.rest_time
        kept = np.exp(-emission * rest[:, None])
        charged = np.einsum("se,se->s", after_stress[table.stress_of], kept[table.rest_of])
        return np.asarray(self.density * law.reach(table.vg)[table.stress_of] * charged)

    def _after_stress(self, classes: Defects, table: StressTable) -> Array:
        """The charged share, as [stress, tau_e]. This is `Acceleration.occupancy`, summed.

        If nothing emits during the stress, the occupancy depends on tau_c alone, which is quick.
        """
        law = self.acceleration
        factors = law.factors_at(table.vg, table.temperature)
        exposure = table.duty * factors.capture * table.time
        captures = classes.capture ** law.stretch(table.temperature)[:, None] * exposure[:, None]
        charged = -np.expm1(-captures) @ classes.weight.T
        if not classes.emission.any():
            return np.asarray(charged)
        for run in table.runs:
            first = run[0]
            if table.duty[first] < 1 or factors.emission[first] > 0:
                rates = law.mean_rates(classes, table.stresses[first])
                time = table.time[run, None, None]
                filled = rates.filling * time * exprel(-rates.total * time)
                charged[run] = np.einsum("sec,ec->se", filled, classes.weight)
        return np.asarray(charged)


#: Gives a population's mean number of charged defects per area [1/m^2], under some stresses.
ChargeOf: TypeAlias = Callable[[DefectPopulation], Array]


def _unit_classes(times: TimeMap | CaptureTimes, capture: Array, emission: Array) -> Defects:
    capture_rates = 10.0 ** -capture[None, :]
    if isinstance(times, LognormalMap | PowerMap):
        return Defects(capture_rates, 10.0 ** -emission[:, None], times.shares(capture, emission))
    return Defects(capture_rates, np.zeros((1, 1)), times.shares(capture)[None, :])


@lru_cache(maxsize=32)  # most derivatives leave the time constants as they are
def _unit_classes_on_grid(times: TimeMap | CaptureTimes, step: float) -> Defects:
    return _unit_classes(times, grid(step), grid(step))
