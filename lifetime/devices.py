"""Each transistor at an age: its stress in a few numbers, and its damage with the intervals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from trapcard.common.arrays import Array, Index
from trapcard.lifetime.aging_setup import AgingSetup
from trapcard.lifetime.circuits.damage import CircuitDamage
from trapcard.lifetime.circuits.drift import State
from trapcard.lifetime.intervals import CarrierErrors, ShiftErrors
from trapcard.lifetime.results import AgedDevice, MechanismDamage
from trapcard.modelcards.card import Card
from trapcard.physics.mechanisms import Bounded, Wear


def describe_devices(setup: AgingSetup, state: State) -> dict[str, AgedDevice]:
    """A device's stress is that of the phase in which most of its charged defects captured.

    That of a device with hot carriers alone is the mean at which they act, and has no duty.
    """
    stresses, instances, damage = state.stresses, setup.circuit.instances, state.damage
    main, hot = (stresses.main, np.arange(len(instances))), state.carrier_stress
    has_bti = np.array([instance.model in setup.families for instance in instances])
    voltage = np.where(has_bti, stresses.voltage[main], hot.vg)
    kelvin = np.where(has_bti | (hot.rate == 0), stresses.temperature[main], hot.temperature)
    shifts, losses, sigmas, duty = (
        damage.shifts,
        damage.losses,
        setup.sigmas(state),
        stresses.duty[main],
    )
    return {
        instance.name: AgedDevice(
            model=instance.model,
            w=instance.w,
            l=instance.l,
            mean_dvt=float(shifts[k]),
            sigma_dvt=float(sigmas[k]),
            stress_vg=float(voltage[k]) + 0.0,
            duty=float(duty[k]),
            temperature=float(kelvin[k]),
            mean_dbeta=float(losses[k]),
            stress_vd=float(hot.vd[k]),
            mechanisms=_mechanisms(setup.cards[instance.model], damage, k),
        )
        for k, instance in enumerate(instances)
    }


def _mechanisms(card: Card, damage: CircuitDamage, device: int) -> dict[str, MechanismDamage]:
    bti, carriers, carrier_loss, loss_per_volt = (float(own[device]) for own in damage)
    parts = {"bti": (bti, loss_per_volt * bti)} if card.aging else {}
    parts |= {"hot_carriers": (carriers, carrier_loss)} if card.hot_carriers else {}
    shift, loss = (sum(own) for own in zip(*parts.values(), strict=True))
    return {
        name: MechanismDamage(dvt, dbeta, dvt / shift if shift else dbeta / loss if loss else 0.0)
        for name, (dvt, dbeta) in parts.items()
    }


def with_intervals(
    setup: AgingSetup, state: State, devices: dict[str, AgedDevice], errors: Sequence[ShiftErrors]
) -> dict[str, AgedDevice]:
    """The devices, each with its intervals if its card gives errors."""
    damage, count = state.damage, len(devices)
    (bti, shift, loss), has_errors = np.ones((3, 2, count)), np.zeros(count, bool)
    for own in errors:
        has_errors[own.devices] = True
        if isinstance(own, CarrierErrors):
            shift[:, own.devices], loss[:, own.devices] = own.factors, own.loss_factors
        else:
            bti[:, own.devices] = own.factors
    names, found = list(devices), dict(devices)
    for model, members in setup.members.items():
        bounded = partial(_bounded, members)
        of_bti = Wear.of_bti(bounded(damage.bti, bti), setup.cards[model].loss_per_volt())
        of_carriers = Wear(bounded(damage.carriers, shift), bounded(damage.carrier_losses, loss))
        shifts, losses = (own.ends.T.tolist() for own in Wear.sum_of([of_bti, of_carriers]))
        for k, dvt, dbeta in zip(members.tolist(), shifts, losses, strict=True):
            if has_errors[k]:
                found[names[k]] = replace(
                    devices[names[k]],
                    mean_dvt_interval=tuple(dvt),
                    mean_dbeta_interval=tuple(dbeta),
                )
    return found


def _bounded(devices: Index, means: Array, factors: Array) -> Bounded:
    return Bounded(means[devices], means[devices] * factors[:, devices])
