"""A card's noise at one bias, as a trnoise source and as the parameters of simple models."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trapcard.common.errors import DataError
from trapcard.measurements.types import Spectrum
from trapcard.modelcards.card import Card
from trapcard.modelcards.storage import as_card
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice


@dataclass(frozen=True)
class BiasNoise:
    """The drain-current noise at one bias, ``white + flicker / f^gamma`` (A^2/Hz), in other forms.

    `trnoise` is the value of a current source from drain to source, for transients. Each entry of
    `simple_models` gives the same flicker noise at this bias and size only.
    """

    id: float
    gm: float
    white: float
    flicker: float
    gamma: float
    trnoise: str
    simple_models: dict[str, dict[str, float]]
    warnings: tuple[str, ...]


def noise_at(
    card: Card | Path | str,
    vg: float,
    vd: float,
    *,
    w: float | None = None,
    l: float | None = None,
    temperature: float | None = None,
    step: float = 1e-6,
) -> BiasNoise:
    """The noise at a bias (magnitudes), from ngspice. `step` is the time step of trnoise."""
    card = as_card(card)
    size = card.default_size()
    site = Site(w or size["w"], l or size["l"], temperature or card.base_temperature)
    vg, vd, gamma, f = abs(vg), abs(vd), card.noise_values(site)["gamma"], np.array([1e-3, 1e7])
    point = card.transistors().at(site, vg, vd)
    current, gm = float(point.id[0]), float(point.gm[0])
    if min(current, gm) <= 0:
        raise DataError("the device carries no current at this bias", "Choose another.")
    bench = Bench(Model.spice(card), find_ngspice(), "lorentzians=0" if card.lorentzians else "")
    (sid,) = bench.spectra(site, [Spectrum("sid", f, f, vg, vd)])
    white, flicker = np.linalg.solve(np.column_stack([np.ones(2), f**-gamma]), sid).clip(0).tolist()
    cox, area = oxide_capacitance(card.value("eot")), site.w * site.l
    # trnoise draws a value every step, and filters another such sequence to 1/f^gamma.
    amplitudes = (
        math.sqrt(white / (2 * step)),
        math.sqrt(flicker * (2 * math.pi * step) ** gamma / (2 * step)),
    )
    simple = {
        "MOS1 to MOS3, ngspice up to 42": {"kf": flicker * area * cox**2 / current**2, "af": 2.0},
        "MOS1 to MOS3, ngspice from 43, nlev=2": {"kf": flicker * area * cox / gm**2, "af": gamma},
        "BSIM3 noimod=1, BSIM4 fnoimod=0": {
            "kf": flicker * cox * site.l**2 / current**2,
            "af": 2.0,
            "ef": gamma,
        },
    }
    spans = {"noise_vg": vg, "noise_vd": vd, "w": site.w, "l": site.l}
    beyond = [
        k
        for k, v in spans.items()
        if k in card.validity and not 0.99 * card.validity[k][0] <= v <= 1.01 * card.validity[k][1]
    ]
    warnings = [f"outside the measured range of {', '.join(beyond)}"] * bool(beyond)
    warnings += ["the card's Lorentzians are not in these values"] * bool(card.lorentzians)
    trnoise = f"dc 0 trnoise({amplitudes[0]:.5g} {step:g} {gamma:.4g} {amplitudes[1]:.5g})"
    return BiasNoise(current, gm, white, flicker, gamma, trnoise, simple, tuple(warnings))
