"""A card's noise at one bias, as a trnoise source and as the parameters of simple models."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trapcard.common.caveat import Caveat
from trapcard.common.errors import DataError
from trapcard.measurements.types import Spectrum
from trapcard.modelcards.card import Card
from trapcard.modelcards.caveats import caveats_on
from trapcard.modelcards.forecast import sign_warning
from trapcard.modelcards.storage import as_card
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.scaling import Site
from trapcard.spice_tests.benches import Bench, Model
from trapcard.spice_tests.simulators.ngspice import find_ngspice

#: A temperature within this share of a measured one counts as measured. Noise that follows kT
#: changes by 0.4 dB over it, which is less than its checks allow.
_NEAR_TEMPERATURE = 0.1


@dataclass(frozen=True)
class BiasNoise:
    """The drain-current noise at one bias, ``white + flicker / f^gamma`` (A^2/Hz), in other forms.

    `trnoise` is the value of a current source from drain to source, for transients. Each entry of
    `simple_models` gives the same flicker noise at this bias and size only. `caveats` are those of
    the card that concern its noise or its current, and `warnings` repeats them in words.
    """

    id: float
    gm: float
    white: float
    flicker: float
    gamma: float
    trnoise: str
    simple_models: dict[str, dict[str, float]]
    warnings: tuple[str, ...]
    caveats: tuple[Caveat, ...] = ()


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
    """The drain-current noise at one bias, from ngspice, as a trnoise source and as KF and AF.

    Parameters
    ----------
    card : a card, or its file
    vg, vd : gate and drain voltage from the source [V]. Their magnitudes count, with a warning if
        the gate of an nMOS is negative.
    w, l : the gate's width and length [m]; by default the card's reference size
    temperature : [K]; by default the one at which most devices were measured
    step : the time between the values that trnoise draws [s]

    Examples
    --------
    >>> noise = trapcard.noise_at("out/demo/card.json", vg=0.8, vd=0.05)
    >>> noise.trnoise.startswith("dc 0 trnoise("), noise.flicker > noise.white
    (True, True)
    """
    card = as_card(card)
    size = card.default_size()
    site = Site(w or size["w"], l or size["l"], temperature or card.base_temperature)
    wrong_sign = sign_warning(card, vg)
    vg, vd, gamma = abs(vg), abs(vd), card.noise_values(site)["gamma"]
    point = card.transistors().at(site, vg, vd)
    current, gm = float(point.id[0]), float(point.gm[0])
    if min(current, gm) <= 0:
        raise DataError("the device carries no current at this bias", "Choose another.")
    white, flicker = _white_and_flicker(card, site, vg, vd, gamma)
    caveats = caveats_on(card, ["noise", "dc"])
    warnings = [wrong_sign] if wrong_sign else []
    warnings += [*(caveat.text for caveat in caveats), *_unmeasured(card, site, vg, vd)]
    if card.lorentzians:
        warnings.append("the card's Lorentzians are not in these values")
    return BiasNoise(
        id=current,
        gm=gm,
        white=white,
        flicker=flicker,
        gamma=gamma,
        trnoise=_trnoise(white, flicker, gamma, step),
        simple_models=_simple_models(card, site, current, gm, flicker, gamma),
        warnings=tuple(warnings),
        caveats=tuple(caveats),
    )


def _white_and_flicker(
    card: Card, site: Site, vg: float, vd: float, gamma: float
) -> tuple[float, float]:
    """The two terms of Sid [A^2/Hz], solved from ngspice's noise at two distant frequencies."""
    f = np.array([1e-3, 1e7])
    bench = Bench(Model.spice(card), find_ngspice(), "lorentzians=0" if card.lorentzians else "")
    (sid,) = bench.spectra(site, [Spectrum("sid", f, f, vg, vd)])
    white, flicker = np.linalg.solve(np.column_stack([np.ones(2), f**-gamma]), sid).clip(0)
    return float(white), float(flicker)


def _trnoise(white: float, flicker: float, gamma: float, step: float) -> str:
    """trnoise draws a value every `step`, and filters another such sequence to 1/f^gamma."""
    white_rms = math.sqrt(white / (2 * step))
    flicker_rms = math.sqrt(flicker * (2 * math.pi * step) ** gamma / (2 * step))
    return f"dc 0 trnoise({white_rms:.5g} {step:g} {gamma:.4g} {flicker_rms:.5g})"


def _simple_models(
    card: Card, site: Site, current: float, gm: float, flicker: float, gamma: float
) -> dict[str, dict[str, float]]:
    """KF, AF and EF, which each of these models defines in its own way."""
    cox, area = oxide_capacitance(card.value("eot")), site.w * site.l
    return {
        "MOS1 to MOS3, ngspice up to 42": {"kf": flicker * area * cox**2 / current**2, "af": 2.0},
        "MOS1 to MOS3, ngspice from 43, nlev=2": {"kf": flicker * area * cox / gm**2, "af": gamma},
        "BSIM3 noimod=1, BSIM4 fnoimod=0": {
            "kf": flicker * cox * site.l**2 / current**2,
            "af": 2.0,
            "ef": gamma,
        },
    }


def _unmeasured(card: Card, site: Site, vg: float, vd: float) -> Iterator[str]:
    """The conditions at which no noise was measured. Voltages are magnitudes [V]."""
    if not card.spectra:
        flicker = "rests on the card's values alone" if card.has_flicker_noise else "is missing"
        yield f"no noise was measured: flicker noise {flicker}, and the white floor is not tested"
    elif kelvins := _of_spectra(card, "temperature"):
        nearest = min(kelvins, key=lambda kelvin: abs(kelvin - site.temperature))
        if abs(site.temperature - nearest) > _NEAR_TEMPERATURE * nearest:
            yield (
                f"noise was not measured near a temperature of {site.temperature:.4g} K: the "
                f"nearest is {nearest:.4g} K, and the change from there is assumed"
            )
    sizes = {name: (min(seen), max(seen)) for name in "wl" if (seen := _of_spectra(card, name))}
    ranges, beyond = card.validity | sizes, []
    for name, value in {"noise_vg": vg, "noise_vd": vd, "w": site.w, "l": site.l}.items():
        low, high = ranges.get(name, (value, value))
        if not 0.99 * low <= value <= 1.01 * high:  # the ends were rounded when typed
            beyond.append(name)
    if beyond:
        yield f"outside the measured range of {', '.join(beyond)}"


def _of_spectra(card: Card, key: str) -> list[float]:
    return [value for row in card.spectra if isinstance(value := row.get(key), int | float)]
