"""Spoils the parameters of a card one at a time, and asks the round trip whether it notices."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import brentq

from trapcard.batch.executors import LocalExecutor
from trapcard.batch.journal import Batch
from trapcard.extraction.noise.screening import screen_spectra
from trapcard.measurements.scatter import curve_scatter
from trapcard.modelcards.card import Card
from trapcard.modelcards.models import render_models
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.parameters import AGING, CARD, CHANNEL, RTN
from trapcard.pipeline.campaign import analyse_campaign
from trapcard.pipeline.roundtrip import ReferenceData, round_trip
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice
from trapcard.study.loading import load_measurements

NOISE = {"nt", "omega", "gamma", "pinch_length", "nt_weak", "flicker_spread", "thermal_excess"}
#: The demo's truth is at their bound. The last two choose between laws, and are not continuous.
AT_ZERO = {"permanent": None, "eta_sigma": 0.6, "stress_emission": 1.0}


@dataclass
class Remembering:
    """ngspice, which runs no deck twice."""

    results: dict = field(default_factory=dict)
    name = "ngspice"

    def run(self, deck):
        if (key := repr(deck)) not in self.results:
            self.results[key] = find_ngspice().run(deck)
        return self.results[key]


def reference_data(study, card):
    """What `check` compares a card with. It is kept, as analysing the traces takes longest."""
    measurements, transistors = load_measurements(study), card.transistors()
    campaign = analyse_campaign(measurements, transistors, Batch(LocalExecutor(1)))
    cox = oxide_capacitance(study.eot)
    levels = screen_spectra(measurements.noise, transistors, cox, study.fit.frequency).levels
    return ReferenceData(measurements, levels, campaign.groups)


def failures(card, reference, simulator):
    checks = round_trip(render_models(card), reference, simulator).checks
    return [check for check in checks if check.status == "failed"]


@dataclass(frozen=True)
class Knob:
    """A card-wide parameter, or that of the device at this index."""

    name: str
    device: int | None = None

    def __str__(self):
        return self.name if self.device is None else f"{self.name} of device {self.device + 1}"

    @property
    def spec(self):
        return CARD[self.name] if self.device is None else CHANNEL.get(self.name, CARD["theta10"])

    def read(self, card):
        if self.device is None:
            return card.parameters[self.name]
        device = card.devices[self.device]
        return (device.channel | {"theta1": device.theta1})[self.name]

    def set(self, card, value):
        data = card.model_dump()
        home = data["parameters"] if self.device is None else data["devices"][self.device]
        home.get("second_order", {}).get(self.name, home.get(self.name))["value"] = float(value)
        return Card.model_validate(data)


def fitted_knobs(card):
    """Those that the data set, including the ones that they pushed to a bound."""
    knobs = [Knob(name) for name in card.parameters]
    for k, device in enumerate(card.devices):
        knobs += [Knob(name, k) for name in (*device.channel, "theta1")]
    return [knob for knob in knobs if knob.read(card).origin == "fitted" or knob.name in AT_ZERO]


def measured_quantities(card, knob, reference):
    """What the card predicts for the kind of measurement that a parameter belongs to."""
    if knob.name in RTN:
        law = card.rtn_law()
        taus = 10 ** np.array([law.rtn_log_tau_c, law.rtn_log_tau_e])
        return np.array([law.rtn_density, law.rtn_eta_mean, law.rtn_sigma_tau, *taus])
    if knob.name in AGING:
        law = card.defect_law()
        stresses = [g.condition.at(t) for g in reference.groups for t in g.curves()[0][[0, -1]]]
        shifts = [law.mean_shift(stress) for stress in stresses]
        return np.array([*shifts, float(law.spread(1.0, law.area))])
    if knob.name in NOISE:
        bench = Bench(Model.spice(card), find_ngspice())
        points = reference.measurements.noise
        return np.concatenate(bench.spectra(points[0].site, [point.spectrum for point in points]))
    currents = []
    for device in reference.measurements.devices:
        for curve in device.curves:
            state = card.transistors().at(device.site, curve.vg, curve.vd, curve.vb)
            currents.append(state.id[curve_scatter(curve).judged])
    return np.concatenate(currents)


def mutated_value(card, knob, direction, reference):
    """Five standard errors away, or far enough to change a measured quantity by 10% if that is
    more. None if the parameter's range ends before that."""
    parameter, spec = knob.read(card), knob.spec
    if AT_ZERO.get(knob.name):
        return AT_ZERO[knob.name] if direction > 0 else None
    before = measured_quantities(card, knob, reference)
    room = spec.upper - parameter.value if direction > 0 else parameter.value - spec.lower

    def change(step):
        moved = knob.set(card, parameter.value + direction * step)
        return np.abs(measured_quantities(moved, knob, reference) / before - 1).max() - 0.1

    step = 5 * parameter.stderr if parameter.stderr else 0.01 * (abs(parameter.value) or 1)
    if step > room:
        step = 0.999 * room  # as far as a card can go
        return parameter.value + direction * step if step and change(step) >= 0 else None
    if change(step) < 0:
        while change(further := min(4 * step, 0.999 * room)) < 0:
            if further < 4 * step:
                return None
            step = further
        step = brentq(change, step, further, rtol=0.005)
    return parameter.value + direction * step


def caught_by(card, knob, value, reference, simulator):
    """The groups of checks that fail. Traces are left out where they could not tell."""
    if knob.name not in AGING | RTN:
        reference = replace(reference, groups=())
    spoiled = knob.set(card, value)
    return sorted({check.group for check in failures(spoiled, reference, simulator)})
