"""The charge of a few devices after their whole mission, under a law and under laws near it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from trapcard.common.arrays import Array, Index, equal_columns
from trapcard.physics.kinetics import Acceleration, Defects
from trapcard.physics.mission import Exposure, Schedule, advance
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.onsets import Layers
from trapcard.physics.populations import COARSE_STEP, ChargeOf, DefectPopulation, grid
from trapcard.physics.waveforms import GateLevels


@dataclass(frozen=True)
class Life:
    """Waveforms that stay as they are, from the fresh device up to an `age` [s].

    Attributes
    ----------
    gates : for each phase of the `schedule`
    temperatures : [K], as [phase, device]
    """

    gates: Sequence[GateLevels]
    temperatures: Array
    schedule: Schedule
    age: float

    def of(self, devices: Index) -> "Life":
        """That of some devices."""
        gates = [gate.of(devices) for gate in self.gates]
        return Life(gates, self.temperatures[:, devices], self.schedule, self.age)

    def charges(self, law: DefectLaw) -> ChargeOf:
        """A way to find each device's charged defects per area, for a population near the law's.

        All such populations get the same classes and the same onset voltages between their layers,
        so the result is smooth in the parameters and can be differentiated.
        """
        groups = equal_columns(self.temperatures)
        parts = [self.of(group)._charges_if_alike(law) for group in groups]
        order = np.argsort(np.concatenate(groups))
        return lambda population: np.concatenate([part(population) for part in parts])[order]

    def _charges_if_alike(self, law: DefectLaw) -> ChargeOf:
        """As `charges`, for devices that share their temperatures."""
        nodes, layers = grid(COARSE_STEP), cache(self._layers)

        @cache  # most parameters change only how many defects each class has
        def filled(acceleration: Acceleration, emits: bool) -> Array:
            like = law.recoverable if emits else law.lasting
            before, after = self._reach(like.acceleration), self._reach(acceleration)
            moved = layers(like.acceleration).moved(before, after)
            classes = like.classes(nodes, nodes)
            in_one_row = classes.select(np.full(classes.weight.shape, True))
            return self._filled(acceleration, in_one_row, moved)

        def charged(population: DefectPopulation) -> Array:
            classes = population.classes(nodes, nodes)
            emits = bool(classes.emission.any())
            return np.asarray(filled(population.acceleration, emits) @ classes.weight.ravel())

        return charged

    def _reach(self, law: Acceleration) -> Array:
        """That of the levels of all phases, as [device, level]."""
        return law.reach(np.hstack([gate.voltage for gate in self.gates]))

    def _layers(self, law: Acceleration) -> Layers:
        layers = Layers.none()
        for gate, kelvin in zip(self.gates, self.temperatures[:, 0], strict=True):
            layers, _ = layers.refined(gate.rates(law, kelvin).levels)
        return layers

    def _filled(self, law: Acceleration, classes: Defects, layers: Layers) -> Array:
        """The charged share of the defects within reach of the reference, as [device, class]."""
        exposures = []
        for gate, kelvin in zip(self.gates, self.temperatures[:, 0], strict=True):
            levels, emission = gate.rates(law, kelvin)
            capture, _ = layers.capture(levels)
            exposures.append(Exposure(capture, emission[layers.device], float(law.stretch(kelvin))))
        empty = np.zeros((len(layers.device), len(classes.weight)))
        occupancy = advance(empty, classes, exposures, self.schedule, 0.0, self.age)
        belongs = layers.device == np.arange(len(self.gates[0].voltage))[:, None]
        return np.asarray((belongs * layers.width) @ occupancy)
