"""The noise model of a study: Nt and omega by three methods, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.biases import BiasLevel, common_exponent, fit_levels, level_warnings
from trapcard.extraction.noise.correlated import NoiseLine, fit_line
from trapcard.extraction.noise.diagnosis import Diagnosis, Geometry, diagnose_noise, kt_warning
from trapcard.extraction.noise.gain import Gain, measured_gain, model_gain, y_function_gain
from trapcard.extraction.noise.laws import fit_law
from trapcard.extraction.noise.origin import DECISIVE, Law
from trapcard.extraction.noise.tables import flicker_table
from trapcard.extraction.noise.tracks import Track, follow_lorentzians
from trapcard.extraction.noise.transport import transport_steps
from trapcard.extraction.options import FitOptions
from trapcard.measurements.types import NoisePoint, describe
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.noise import flat_band_noise

#: The card takes the last of these.
METHODS = {"classic": measured_gain, "y_function": y_function_gain, "rsd_free": model_gain}


@dataclass(frozen=True)
class NoiseModel:
    """`line` is the card's result, and None if the data hold no usable flicker noise.

    `gains` and `windows` follow the resolved ones of `levels`. If the diagnosis calls for another
    `law` than the classic one, its `parameters` replace those of `line`.
    """

    line: NoiseLine | None
    gamma: Estimate | None
    methods: Mapping[str, NoiseLine]
    levels: tuple[BiasLevel, ...]
    gains: Mapping[str, Gain]
    warnings: tuple[str, ...]
    diagnosis: Diagnosis | None = None
    law: Law | None = None
    parameters: Mapping[str, Estimate] = field(default_factory=dict)
    tracks: tuple[Track, ...] = ()
    windows: Mapping[str, Mask] = field(default_factory=dict)


def fit_noise(
    points: Sequence[NoisePoint],
    dc: DcModel | None,
    eot: float,
    tunnel_length: float = 1e-10,
    omega: float | None = None,
    options: FitOptions | None = None,
    polarity: str = "n",
) -> NoiseModel:
    """Fit each spectrum, then Nt and omega.

    The classic and Y-function methods use the biases above threshold, as their paper does. The
    Rsd-free method holds from weak inversion up, and uses all.
    """
    options = options or FitOptions()
    every, warnings = fit_levels(points, options.frequency)
    warnings += level_warnings(every)
    levels = [level for level in every if level.resolved]
    if not levels:
        return NoiseModel(None, None, {}, tuple(every), {}, tuple(warnings))
    gamma = common_exponent(levels)
    if not 0.7 < gamma.value < 1.3:
        warnings.append(f"gamma is {gamma.value:.2f}: this is not the 1/f noise that Nt describes")
    points = [level.point for level in levels]
    area, kelvin = np.array([(p.site.w * p.site.l, p.site.temperature) for p in points]).T
    unit = np.asarray(flat_band_noise(1.0, area, oxide_capacitance(eot), kelvin, tunnel_length))
    main = max((p.site for p in points), key=[p.site for p in points].count)
    table = flicker_table([level for level in levels if level.point.site == main], gamma.value, dc)
    geometry = Geometry(main.w, main.l, oxide_capacitance(eot), polarity)
    steps = (
        transport_steps(dc.nearest(main).curves, main.temperature, geometry.cox, polarity)
        if dc
        else []
    )
    diagnosis = diagnose_noise(table, geometry, steps) if table else None
    warnings += diagnosis.warnings if diagnosis else ()
    if dc is None:
        line = _without_dc(levels, gamma, unit, warnings)
        return NoiseModel(line, gamma, {}, tuple(every), {}, tuple(warnings), diagnosis)

    overdrive = np.array([p.spectrum.vg - dc.nearest(p.site).classic.vt for p in points])
    methods, gains, windows = {}, {}, {}
    for name, method in METHODS.items():
        low, high = options.noise_overdrive or (-np.inf if name == "rsd_free" else 0.0, np.inf)
        try:
            gains[name] = method(points, dc)
            windows[name] = (overdrive >= low) & (overdrive <= high)
            methods[name] = fit_line(levels, gains[name], gamma, unit, windows[name], omega)
        except DataError as error:
            warnings.append(f"no {name} noise result: {error}")
    line, law = methods.get("rsd_free"), _other_law(diagnosis) if omega is None else None
    if line and not law:
        warnings += _doubts(line, points, dc) + kt_warning(float(kelvin.min()))
    if diagnosis and diagnosis.verdict.advice and (law or _rivals_matter(diagnosis)):
        warnings.append(f"the origin of the flicker noise is undecided. {diagnosis.verdict.advice}")
    parameters = fit_law(levels, law, dc, gamma, unit, oxide_capacitance(eot)) if law else {}
    by_current = (law.crossover or np.inf) if law and law.mobility != "none" else 0.0
    sites = dict.fromkeys(level.point.site for level in every)
    tracks = [
        t
        for site in sites
        for t in follow_lorentzians([x for x in every if x.point.site == site], dc, by_current)
    ]
    notes = tuple(dict.fromkeys(warnings))
    return NoiseModel(
        line,
        gamma,
        methods,
        tuple(every),
        gains,
        notes,
        diagnosis,
        law,
        parameters,
        tuple(tracks),
        windows,
    )


def _rivals_matter(diagnosis: Diagnosis) -> bool:
    shares = diagnosis.verdict.probabilities
    return shares["mobility"] + shares["mixed"] > 0.2


def _other_law(diagnosis: Diagnosis | None) -> Law | None:
    """The law to use, unless the classic one is still a contender."""
    if diagnosis is None:
        return None
    verdict = diagnosis.verdict
    classic = sum(
        law.probability for law in verdict.laws if (law.trap, law.mobility) == ("classic", "none")
    )
    return (
        verdict.best
        if classic < 1 - DECISIVE
        and (verdict.best.trap, verdict.best.mobility) != ("classic", "none")
        else None
    )


def _without_dc(
    levels: Sequence[BiasLevel], gamma: Estimate, unit: Array, warnings: list[str]
) -> NoiseLine | None:
    """With no Id/gm, the lowest Svg bounds Svfb from above."""
    svg = np.array([level.point.spectrum.kind == "svg" for level in levels])
    if not svg.any():
        warnings.append("Nt and omega need gm: add a [[dc]] section")
        return None
    warnings.append("omega needs Id/gm, so it is assumed to be 0 and Nt is an upper bound")
    height = np.array([level.log_level(gamma.value) for level in levels]) - np.log(unit)
    lowest = np.arange(len(levels)) == np.argmin(np.where(svg, height, np.inf))
    none = np.zeros((1, len(levels)))
    return fit_line(levels, Gain(none[0] + 1, none[0], none, none), gamma, unit, lowest)


def _doubts(line: NoiseLine, points: Sequence[NoisePoint], dc: DcModel) -> list[str]:
    doubts = []
    if line.omega.origin == "assumed":
        doubts.append(
            "omega is assumed to be 0, so Nt is an upper bound and the noise holds only near the "
            "measured bias. Measure from threshold to strong inversion, or give `omega`."
        )
    elif (line.nt.stderr or 0) > 0.3 * line.nt.value:
        doubts.append(
            f"Nt is weakly determined (+/- {(line.nt.stderr or 0) / line.nt.value:.0%}), and omega "
            "with it. Spectra near and below threshold fix them best."
        )
    if line.scatter > 0.25:
        doubts.append(
            f"the noise levels scatter by {4.343 * line.scatter:.1f} dB rms about the fitted law, "
            "so one Nt and omega describe them only roughly"
        )
    for site in dict.fromkeys(point.site for point in points):
        device = dc.nearest(site)
        gates = [point.spectrum.vg for point in points if point.site == site]
        smooth = device.classic.smooth
        if device.site != site:
            doubts.append(f"{describe(site)} has spectra but no sweep: its gm is interpolated")
        elif min(gates) < smooth.low - 0.1 or max(gates) > smooth.high + 0.1:
            doubts.append(
                f"{describe(site)} has spectra beyond its sweep: gm is extrapolated there"
            )
    return doubts
