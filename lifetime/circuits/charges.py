"""The occupancy of a population's defects in some transistors, by onset voltage and by class."""

from collections.abc import Sequence

import numpy as np

from trapcard.common.arrays import Array, Index, equal_columns
from trapcard.lifetime.circuits.loads import Family, Load
from trapcard.physics.class_width import flat_classes
from trapcard.physics.kinetics import Defects
from trapcard.physics.mission import Exposure, Schedule, advance
from trapcard.physics.onsets import Layers
from trapcard.physics.populations import DefectPopulation

#: Transistors at a time, so that a copy of their occupancies takes little memory.
_BLOCK = 256


class Charges:
    """One population of defects, in a `block` of a family's members that share their temperatures.

    Attributes
    ----------
    layers : of onset voltage, for the devices of the block
    occupancy : the probability of being charged, as [layer, class]. It is the bulk of a forecast's
        memory, and so is kept in single precision.
    exposures : each layer's rates in each phase
    voltages : the mean gate voltage at which each layer captures [V], as [phase, layer]
    """

    def __init__(
        self, population: DefectPopulation, classes: Defects, family: Family, block: Index
    ) -> None:
        self.acceleration, self._classes = population.acceleration, classes
        self._block, self._members = block, family.members[block]
        self.layers = Layers.none()
        self.occupancy: Array = np.zeros((0, len(classes.weight)), np.float32)
        self.exposures: list[Exposure] = []
        self.voltages, self._windows = np.zeros((2, 0, 0))

    @property
    def devices(self) -> Index:
        """The place of each layer's transistor among all."""
        return self._members[self.layers.device]

    def expose(self, loads: Sequence[Load]) -> None:
        """Take on a load for each phase, with as many more layers as those need."""
        rates = [load.rates[self.acceleration] for load in loads]
        levels = [own.levels.of(self._block) for own in rates]
        for own in levels:
            self.layers, parents = self.layers.refined(own)
            if len(parents) > len(self.occupancy):
                with_an_empty_last_row = np.pad(self.occupancy, ((0, 1), (0, 0)))
                self.occupancy = with_an_empty_last_row[parents]

        device = self.layers.device
        captures, voltages = zip(*map(self.layers.capture, levels), strict=True)
        stretches = self.acceleration.stretch(
            np.array([load.temperature[self._block[0]] for load in loads])
        ).tolist()
        self.exposures = [
            Exposure(capture, own.emission[self._block][device], stretch)
            for capture, own, stretch in zip(captures, rates, stretches, strict=True)
        ]
        self.voltages = np.array(voltages)
        self._windows = np.array([load.window[self._block][device] for load in loads])

    def later(self, schedule: Schedule, start: float, end: float) -> Array:
        """The occupancy at the age `end` [s], if the present one is that at `start`."""
        return advance(self.occupancy, self._classes, self.exposures, schedule, start, end)

    def charged(self, occupancy: Array) -> Array:
        """The mean number of charged defects per area in each layer [1/m^2]."""
        return np.asarray(self.layers.width * np.einsum("lc,c->l", occupancy, self._classes.weight))

    def rippling(self) -> Array:
        """As `charged`, of the defects that emit within one pass of a waveform."""
        fast = np.zeros(self.occupancy.shape, bool)
        for window, exposure in zip(self._windows, self.exposures, strict=True):
            longest_tau = window * exposure.emission
            fast |= np.outer(longest_tau, self._classes.emission**exposure.stretch) > 1
        return self.charged(self.occupancy * fast)


def charges_of(family: Family, loads: Sequence[Load]) -> list[Charges]:
    """Those of all members of a family, when fresh, with a load for each phase."""
    law, temperatures = family.law, np.array([load.temperature for load in loads])
    count, charges = len(family.members), []
    blocks = [
        alike[start : start + _BLOCK]
        for alike in equal_columns(temperatures)
        for start in range(0, len(alike), _BLOCK)
    ]
    extremes = [float(temperatures.min()), float(temperatures.max())]
    for population in law.populations:
        classes = flat_classes(population, law.area * law.eta_mean, extremes, count)
        for block in blocks:
            charges.append(Charges(population, classes, family, block))
            charges[-1].expose(loads)
    return charges
