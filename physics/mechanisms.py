"""BTI and hot carriers together: their shifts add, and so do their losses of gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Z_95, Estimate
from trapcard.physics.carrier_ensemble import CarrierEnsemble
from trapcard.physics.ensemble import Ensemble
from trapcard.physics.hot_carriers import MAX_LOSS, BiasHistory, HotCarrierLaw
from trapcard.physics.kinetics import Stress
from trapcard.physics.populations import StressTable

#: The names of the mechanisms, in the order of every array here.
MECHANISMS = ("bti", "hot_carriers")
#: A negligible floor on a shift [V], which keeps logarithms and divisions finite.
_TINY = 1e-300


class Bounded(NamedTuple):
    """Some means, and the ends of their 95% intervals as [end, ...]."""

    mean: Array
    ends: Array

    @classmethod
    def none(cls, count: int) -> "Bounded":
        """Zeros, which are certain."""
        return cls(np.zeros(count), np.zeros((2, count)))

    @classmethod
    def sum_of(cls, parts: Sequence["Bounded"]) -> "Bounded":
        """Of independent parts, whose errors to each side add in quadrature."""
        mean = np.sum([part.mean for part in parts], axis=0)
        low, high = np.linalg.norm([part.ends - part.mean for part in parts], axis=0)
        return cls(mean, np.array([mean - low, mean + high]))

    @property
    def factors(self) -> Array:
        """The ends over the means, which are 1 where a mean is 0."""
        return np.asarray(self.ends.clip(_TINY) / self.mean.clip(_TINY))

    def times(self, factor: float | Array, ln_error: float | Array = 0.0) -> "Bounded":
        """Multiplied by a factor whose logarithm has this standard error."""
        low, high = np.hypot(np.log(self.factors), Z_95 * ln_error)
        mean = factor * self.mean
        return Bounded(mean, mean * np.exp([-low, high]))

    def at_most(self, limit: float) -> "Bounded":
        """With nothing above a limit."""
        return Bounded(self.mean.clip(max=limit), self.ends.clip(max=limit))

    def first(self) -> tuple[float, tuple[float, float]]:
        """The first mean, and its interval."""
        return float(self.mean[0]), (float(self.ends[0, 0]), float(self.ends[1, 0]))


class Wear(NamedTuple):
    """Threshold shifts [V], and relative losses of gain."""

    shift: Bounded
    loss: Bounded

    @classmethod
    def of_bti(cls, shift: Bounded, loss_per_volt: Estimate) -> "Wear":
        """The loss follows the shift."""
        per_volt = loss_per_volt.value
        error = (loss_per_volt.stderr or 0.0) / per_volt if per_volt else 0.0
        return cls(shift, shift.times(per_volt, error).at_most(MAX_LOSS))

    @classmethod
    def sum_of(cls, parts: Sequence["Wear"]) -> "Wear":
        """Of independent mechanisms."""
        loss = Bounded.sum_of([part.loss for part in parts]).at_most(MAX_LOSS)
        return cls(Bounded.sum_of([part.shift for part in parts]), loss)


class WearByMechanism(NamedTuple):
    """In the order of `MECHANISMS`."""

    bti: Wear
    hot_carriers: Wear


@dataclass(frozen=True)
class Mechanisms:
    """The laws of a device of length `l` [m]. It may lack `bti`, whose loss is `loss_per_volt`."""

    bti: Ensemble | None
    carriers: CarrierEnsemble
    l: float
    loss_per_volt: Estimate

    def at_gate(self, stress: Stress, law: HotCarrierLaw | None = None) -> Stress:
        """The stress with no drain bias that gives the same BTI."""
        vg = float((law or self.carriers.law).gate_stress(stress.vg, stress.vd))
        return replace(stress, vg=vg, vd=0.0, vsb=0.0)

    def ages(self, stresses: Sequence[Stress]) -> Array:
        """The hot-carrier age [s] after each stress."""
        return self.carriers.law.ages(BiasHistory.of_stresses(stresses, self.l))

    def mean_shifts(self, stresses: Sequence[Stress]) -> Array:
        """By both mechanisms [V]."""
        return self._bti_shifts(stresses) + self.carriers.law.shift(self.ages(stresses))

    def mean_losses(self, stresses: Sequence[Stress]) -> Array:
        """Of gain, by both mechanisms."""
        of_bti = self.loss_per_volt.value * self._bti_shifts(stresses)
        return np.minimum(of_bti + self.carriers.law.loss(self.ages(stresses)), MAX_LOSS)

    def factors(self, stresses: Sequence[Stress]) -> Array:
        """The ends of their 95% intervals over them, as [end, stress]."""
        return Wear.sum_of(self.wear(stresses)).shift.factors

    def wear(self, stresses: Sequence[Stress]) -> WearByMechanism:
        """That of each of the `MECHANISMS`."""
        law, ages = self.carriers.law, self.ages(stresses)
        ends = self.carriers.intervals_after(BiasHistory.of_stresses(stresses, self.l))
        of_carriers = Wear(Bounded(law.shift(ages), ends.shift), Bounded(law.loss(ages), ends.loss))
        of_bti = Wear.of_bti(self._bounded_bti(stresses), self.loss_per_volt)
        return WearByMechanism(of_bti, of_carriers)

    def _bti_shifts(self, stresses: Sequence[Stress], law: HotCarrierLaw | None = None) -> Array:
        if not self.bti:
            return np.zeros(len(stresses))
        return self.bti.law.mean_shifts(StressTable([self.at_gate(s, law) for s in stresses]))

    def _bounded_bti(self, stresses: Sequence[Stress]) -> Bounded:
        """Its interval holds the error of how far the drain bias lowers the field, too."""
        if not self.bti:
            return Bounded.none(len(stresses))
        law, mean = self.carriers.law, self._bti_shifts(stresses)
        error = float(np.linalg.norm(self.carriers.families[0].modes.get("hc_field_drop", 0.0)))
        higher = self._bti_shifts(stresses, replace(law, hc_field_drop=law.hc_field_drop - error))
        ln_error = np.log(higher.clip(_TINY) / mean.clip(_TINY)) * (mean > 0)
        at_gate = [self.at_gate(stress) for stress in stresses]
        widened = Bounded(mean, mean * self.bti.factors(at_gate)).times(1.0, ln_error)
        return Bounded(mean, mean * self.bti.bounded(at_gate, widened.factors, mean))
