"""Decides what part of each measured spectrum a model must answer for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from trapcard.extraction.dc.smoothing import id_and_gm_at, smooth_transfers
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.white import MAX_OVER_IDEAL
from trapcard.measurements.types import Device, NoisePoint, same_drain_bias
from trapcard.modelcards.card import Card
from trapcard.physics.noise import thermal_noise
from trapcard.physics.scaling import Site
from trapcard.physics.transistors import Transistors
from trapcard.spice_tests.checks.noise import NoiseCase

NoiseCases: TypeAlias = Mapping[Site, Sequence[NoiseCase]]


def noise_cases(
    levels: Sequence[BiasLevel], devices: Sequence[Device], card: Card, ours: bool = True
) -> NoiseCases:
    """Per site, the spectra to compare with a model of `ours`, or else with a foundry's."""
    cases, by_site = defaultdict(list), {device.site: device for device in devices}
    transistors = card.transistors()
    has_white_noise = ours and "thermal_excess" in card.parameters
    for level in (level for level in levels if not level.fit.drift):
        site, case = level.point.site, _noise_case(level, transistors, has_white_noise)
        if card.noise_law.cold:
            case = replace(case, gm=_measured_gm(level.point, by_site.get(site)))
        cases[site].append(replace(case, spread=_spread_at(site, card)))
    return cases


def with_model_gm(cases: Sequence[NoiseCase], card: Card) -> list[NoiseCase]:
    """A foundry's gm is not ours to judge, so with ours the input-referred noise may count."""
    transistors = card.transistors()

    def model_gm(point: NoisePoint) -> float:
        return float(transistors.at(point.site, *point.spectrum.bias).gm[0])

    return [replace(case, gm=case.gm or model_gm(case.point)) for case in cases]


def _spread_at(site: Site, card: Card) -> float:
    """The sigma of ln noise that a card expects of a device whose size it has not seen."""
    if not card.noise_by_size or "flicker_spread" not in card.parameters:
        return 0.0
    seen = any(size.site == site for size in card.noise_by_size.sizes)
    return 0.0 if seen else card.value("flicker_spread")


def _noise_case(level: BiasLevel, transistors: Transistors, has_white_noise: bool) -> NoiseCase:
    """The whole band if the model claims the white floor; else the bins that rise above it."""
    fit, site, spectrum = level.fit, level.point.site, level.point.spectrum
    state = transistors.at(site, *spectrum.bias)
    gain = state.gm[0] ** 2 if spectrum.kind == "svg" else 1.0
    ideal = float(thermal_noise(state, site.temperature)[0] / gain) if gain > 0 else 0.0
    if has_white_noise and fit.white.value < MAX_OVER_IDEAL * ideal:
        return NoiseCase(level.point, fit.used, 0.0, fit.gain)
    clear = fit.used & (fit.flicker(spectrum.f) + fit.bumps(spectrum.f) > fit.white.value)
    floor = max(fit.white.value - ideal, 0.0)
    return NoiseCase(level.point, clear if clear.any() else fit.used, floor, fit.gain)


def _measured_gm(point: NoisePoint, device: Device | None) -> float | None:
    """The spectrum's own gm [S], else that of a sweep at its drain bias."""
    spectrum = point.spectrum
    if spectrum.gm > 0:
        return spectrum.gm
    curves = device.curves if device else ()
    alike = smooth_transfers([c for c in curves if same_drain_bias(c.held, spectrum.vd)])
    if not (found := id_and_gm_at(alike, spectrum)):
        return None
    _, gm = found
    return gm
