"""The whole fit of a native card."""

from collections.abc import Sequence

import numpy as np

from trapcard.measurements.types import Device
from trapcard.modelcards.bins import bins
from trapcard.modelcards.card import Card
from trapcard.modelcards.caveats import native_checksum
from trapcard.modelcards.native_section import Native, NativeExample, NativeNoise
from trapcard.physics.constants import LINEAR_VD
from trapcard.physics.scaling import Site
from trapcard.spice_tests.checks.noise import NoiseCase
from trapcard.spice_tests.native.currents import CurrentFit, fit_currents
from trapcard.spice_tests.native.noise import fit_noise
from trapcard.spice_tests.native.process import as_text
from trapcard.spice_tests.native.targets import Reach, reach_of
from trapcard.spice_tests.native.trials import Trials, trial_model
from trapcard.spice_tests.native_shape import Fall, find_falls
from trapcard.spice_tests.simulators.interface import Simulator

#: A drain bias counts as saturation from this share of the highest gate voltage on, if it is beyond
#: the linear region. Half of the on-state is then saturated, more or less.
_SATURATED_SHARE = 0.3


def fit_native(
    card: Card,
    devices: Sequence[Device],
    spectra: Sequence[Sequence[NoiseCase]],
    simulator: Simulator,
    min_current: float | None = None,
) -> Native | None:
    """A BSIM4 card for the sweeps and spectra; None unless they cover both regions of the drain.

    Parameters
    ----------
    card : our own parameters, from which the fit starts
    spectra : those of each site
    min_current : replaces the automatic lower end of the fitted currents [A]
    """
    sites = {own.site for own in card.devices}
    devices = [device for device in devices if device.site in sites]
    reach = reach_of(devices, min_current)
    if not (reach and reach.lowest_vd <= LINEAR_VD < reach.vd >= _SATURATED_SHARE * reach.vg):
        return None

    def falls_of(currents: CurrentFit) -> list[Fall]:
        native = _section(card, currents, fit_noise(card, currents, [], simulator))
        cards = [as_text({**own.limits, **own.values}) for own in bins(card, native)]
        return find_falls(trial_model(card.sign, cards), card, native)

    currents = fit_currents(card, devices, reach, simulator, falls_of, min_current)
    native = _section(card, currents, fit_noise(card, currents, spectra, simulator))
    return native.model_copy(update={"example": _example(card, currents, reach, simulator)})


def _section(card: Card, currents: CurrentFit, noise: list[NativeNoise]) -> Native:
    return Native(
        process=dict(currents.process.values),
        widths=currents.knots.widths.tolist(),
        lengths=currents.knots.lengths.tolist(),
        parameters=currents.tables(),
        regions=list(currents.regions),
        noise=noise,
        nt=card.value("nt"),
        gamma=card.value("gamma"),
        checksum=native_checksum(card),
    )


def _example(card: Card, currents: CurrentFit, reach: Reach, simulator: Simulator) -> NativeExample:
    """The default device, fully on."""
    site = Site(**card.default_size(), temperature=card.base_temperature)
    vg, vd = round(reach.vg, 2), round(reach.vd, 2)
    biases = np.array([[vg, vg], [vd, vd], [0.0, 0.0]])  # a sweep takes two points
    current = Trials(currents.process, simulator).currents(site, biases, [currents.values_at(site)])
    return NativeExample(w=site.w, l=site.l, vg=vg, vd=vd, id=float(current[0, -1]))
