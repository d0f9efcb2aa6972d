"""The 95% intervals of the transistors' mean shifts, from the laws that their card allows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from trapcard.common.arrays import Array, Index
from trapcard.lifetime.circuits.carriers import CarrierGroup
from trapcard.lifetime.circuits.damage import CircuitDamage
from trapcard.lifetime.circuits.drift import State
from trapcard.physics.carrier_ensemble import CarrierEnsemble
from trapcard.physics.ensemble import Ensemble
from trapcard.physics.hot_carriers import BiasHistory
from trapcard.physics.kinetics import Stress
from trapcard.physics.life import Life
from trapcard.physics.mechanisms import Bounded
from trapcard.physics.mission import Schedule

#: A card's errors are computed for this many devices at most, which takes about a second.
_MOST_DEVICES = 32
#: Differences between devices that change an interval about alike, and by little: in the logarithms
#: of the voltage, the duty's odds and the shift, and in a phase's share. They were chosen.
_LN_VOLTAGE, _LN_ODDS, _LN_SHIFT, _SHARE = 0.002, 0.1, 0.01, 0.01
#: Likewise for the mean voltages at which hot carriers act [V], and for temperatures [K].
_VOLTS, _KELVINS = 0.005, 1.0
#: Duties nearer than this to 0 or to 1 are not told apart, nor are voltages below this [V].
_LEAST_DUTY, _LEAST_VOLTAGE = 1e-9, 1e-3
#: In choosing those devices, a shift counts as at least this share of the largest.
_LEAST_WEIGHT = 0.01
#: Each pattern of errors costs two simulations. So there are this many at most, and none that is
#: below this share of the first. These values were chosen.
_MOST_PATTERNS, _MOST_CARRIER_PATTERNS, _MINOR = 4, 2, 0.02
#: A negligible floor on a relative error, which keeps a division finite.
_TINY_ERROR = 1e-12


@dataclass(frozen=True)
class ShiftErrors:
    """The errors of the mean shifts of the `devices` that share one card.

    Attributes
    ----------
    factors : the ends of the 95% intervals over the mean shifts, as [end, device]
    patterns : independent ways in which the errors go together, as [pattern, device]. Each value is
        the correlation of a device's error with a pattern, so its squares add up to 1. A measure
        that is a difference between two transistors may see nothing of the first.
    """

    devices: Index
    factors: Array
    patterns: Array

    def corners(self, damage: CircuitDamage) -> Iterator[CircuitDamage]:
        """All damage with this moved to one end of each pattern, and then to the other."""
        for pattern in self.patterns:
            for side in (-pattern, pattern):
                yield self._moved(damage, side)

    def _moved(self, damage: CircuitDamage, side: Array) -> CircuitDamage:
        return damage._replace(bti=self._scaled(damage.bti, self.factors, side))

    def _scaled(self, values: Array, factors: Array, side: Array) -> Array:
        (low, high), moved = factors, values.copy()
        moved[self.devices] *= 1 + np.abs(side) * (np.where(side > 0, high, low) - 1)
        return moved


@dataclass(frozen=True)
class CarrierErrors(ShiftErrors):
    """The same for hot carriers, whose losses of gain have the `loss_factors`.

    `history` is that of the few devices for which the errors were computed.
    """

    loss_factors: Array
    history: BiasHistory

    def _moved(self, damage: CircuitDamage, side: Array) -> CircuitDamage:
        return damage._replace(
            carriers=self._scaled(damage.carriers, self.factors, side),
            carrier_losses=self._scaled(damage.carrier_losses, self.loss_factors, side),
        )


def carrier_errors_of(
    ensemble: CarrierEnsemble, group: CarrierGroup, state: State, schedule: Schedule
) -> CarrierErrors | None:
    """As `shift_errors`, for those members of a group that have any damage; None if none has."""
    sizes = state.damage.carrier_sizes
    group, stress = group.of(np.flatnonzero(sizes[group.members] > 0)), state.carrier_stress
    if not (len(devices := group.members) and state.carrier_loads):
        return None
    voltages = np.array([stress.vg, stress.vd, stress.vsb])[:, devices] / _VOLTS
    logs = np.log([sizes[devices], stress.temperature[devices].clip(1), group.lengths]) / _LN_SHIFT
    chosen, nearest = _representatives(np.vstack([voltages, logs]), sizes[devices])
    history = state.carrier_loads.history(group.of(np.array(chosen)), schedule, state.age)
    ages, errors = ensemble.law.ages(history), ensemble.errors(history)
    ends = ensemble.intervals(ages, (errors.shift.factors, errors.loss.factors))
    shifts, losses = (
        Bounded(ensemble.law.shift(ages), ends.shift),
        Bounded(ensemble.law.loss(ages), ends.loss),
    )
    covariance = (errors.shift if ensemble.law.hc_dvt else errors.loss).covariance
    patterns = _patterns(_modes(covariance)[nearest], sizes[devices], _MOST_CARRIER_PATTERNS)
    return CarrierErrors(
        devices, shifts.factors[:, nearest], patterns, losses.factors[:, nearest], history
    )


def _modes(covariance: Array) -> Array:
    """Independent one-sigma changes, as [device, mode]."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(variances.clip(0)))


def shift_errors(ensemble: Ensemble, state: State, devices: Index, life: Life) -> ShiftErrors:
    """Each family and each mode of its errors is carried through the devices' own `life`.

    Of many devices, that is done for a few, and each of the others takes the errors of its nearest.
    """
    shifts, factors = state.shifts[devices], np.ones((2, len(devices)))
    captures = state.stresses.captures[:, devices].any(axis=0)
    if (stopped := (shifts > 0) & ~captures).any():
        # Aging has ended their stress, so `life` does not hold it. The reference stands in for it.
        reference = Stress(ensemble.law.stress_vg, state.age, ensemble.law.temperature)
        factors[:, stopped] = ensemble.factors([reference])
    aged = np.flatnonzero((shifts > 0) & captures)
    if not len(aged):
        return ShiftErrors(devices, factors, patterns=np.ones((1, len(devices))))
    chosen, nearest = _representatives(_features(state, devices[aged]), shifts[aged])
    few = life.of(aged[chosen])
    mixture = ensemble.mixture(
        [few.charges(family.law) for family in ensemble.families],
        _departures(ensemble, state, devices[aged[chosen]], life.schedule),
    )
    highest = state.stresses.voltage[:, devices[aged[chosen]]].max(axis=0).tolist()
    hottest = few.temperatures.max(axis=0).tolist()
    harshest = [Stress(vg, state.age, kelvin) for vg, kelvin in zip(highest, hottest, strict=True)]
    bounded = ensemble.bounded(harshest, mixture.factors, shifts[aged[chosen]])
    factors[:, aged] = bounded[:, nearest]
    modes = np.zeros((len(devices), len(chosen)))
    modes[aged] = _modes(mixture.covariance)[nearest]
    return ShiftErrors(devices, factors, _patterns(modes, shifts, _MOST_PATTERNS))


def _departures(ensemble: Ensemble, state: State, devices: Index, schedule: Schedule) -> Array:
    """The departure from all families, as [end, mode, device]. Each phase has its share."""
    by_phase = [
        share[devices] * ensemble.departures(state.stresses.pulses(k, devices, schedule, state.age))
        for k, share in enumerate(state.stresses.share)
    ]
    return np.asarray(np.sum(by_phase, axis=0))


def _patterns(modes: Array, shifts: Array, most: int) -> Array:
    """The leading principal components of the devices' errors. The first takes what they leave.

    Parameters
    ----------
    modes : independent one-sigma changes of ln(shift), as [device, mode]
    shifts : [V]
    most : the number of patterns at most
    """
    _, sizes, rotation = np.linalg.svd(shifts[:, None] * modes, full_matrices=False)
    errors = np.linalg.norm(modes, axis=1).clip(_TINY_ERROR)
    first, *others = (rotation @ modes.T / errors)[:most]
    kept = [own for own, size in zip(others, sizes[1:], strict=False) if size > _MINOR * sizes[0]]
    rest = np.maximum(1 - sum(own**2 for own in kept), 0.0)
    return np.array([np.copysign(np.sqrt(rest), first), *kept])


def _features(state: State, devices: Index) -> Array:
    """Numbers that tell stresses apart, as [feature, device]. A difference of 1 is a small one."""
    own = state.stresses
    share = own.share[:, devices]
    ln_vg = np.log(own.voltage[:, devices].clip(_LEAST_VOLTAGE))
    odds = logit(own.duty[:, devices].clip(_LEAST_DUTY, 1 - _LEAST_DUTY))
    return np.vstack(
        [
            np.sum(share * ln_vg, axis=0) / _LN_VOLTAGE,
            np.sum(share * odds, axis=0) / _LN_ODDS,
            np.log(state.shifts[devices]) / _LN_SHIFT,
            share / _SHARE,
            np.sum(share * own.temperature[:, devices], axis=0) / _KELVINS,
        ]
    )


def _representatives(points: Array, shifts: Array) -> tuple[list[int], Index]:
    """A few devices that lie near all, and for each device the place of its nearest among them.

    The first has the largest shift. Each further one is the farthest from those before it, where
    the distance counts for more at a larger shift.
    """
    weights = np.sqrt(np.maximum(shifts / shifts.max(), _LEAST_WEIGHT))
    chosen, distances = list[int](), np.full(len(shifts), np.inf)
    nearest, farthest = np.zeros(len(shifts), np.intp), int(shifts.argmax())
    while len(chosen) < _MOST_DEVICES and distances.max() > 1:
        own = np.linalg.norm(points - points[:, [farthest]], axis=0)
        nearest[own < distances] = len(chosen)
        chosen.append(farthest)
        distances = np.minimum(distances, own)
        farthest = int(np.argmax(weights * distances * (distances > 1)))
    return chosen, nearest
