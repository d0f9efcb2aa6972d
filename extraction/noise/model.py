"""The noise model of a study: the card's law, with three methods for Nt and omega beside it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from trapcard.common.arrays import Array, Mask
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise import cautions, choice
from trapcard.extraction.noise.biases import BiasLevel, level_warnings
from trapcard.extraction.noise.correlated import NoiseLine, fit_line, fit_line_like, observe
from trapcard.extraction.noise.diagnosis import Diagnosis, Geometry, diagnose_noise, kt_warning
from trapcard.extraction.noise.exponents import Exponents, common_exponent, fit_exponents
from trapcard.extraction.noise.gain import (
    TransistorGain,
    measured_gain,
    model_gain,
    model_profile,
    y_function_gain,
)
from trapcard.extraction.noise.laws import fit_law
from trapcard.extraction.noise.outliers import LeftOut
from trapcard.extraction.noise.screening import screen_spectra
from trapcard.extraction.noise.tables import at_bias, flicker_table
from trapcard.extraction.noise.tracks import Track, follow_lorentzians
from trapcard.extraction.noise.transport import transport_steps
from trapcard.extraction.noise.white import WhiteFloor, fit_white
from trapcard.extraction.options import FitOptions, Window
from trapcard.measurements.types import NoisePoint
from trapcard.physics.constants import oxide_capacitance
from trapcard.physics.flicker_laws import MobilityLaw, TrapLaw
from trapcard.physics.noise import PINCH_OFF, Profile, flat_band_noise
from trapcard.physics.scaling import Site, base_temperature

#: The card takes the first of these.
METHODS = {"rsd_free": model_gain, "classic": measured_gain, "y_function": y_function_gain}


@dataclass(frozen=True)
class NoiseModel:
    """`parameters` are the card-wide ones, and `by_site` those that differ between the sites.

    `levels` are the spectra that were kept. `gains` and `windows` follow the resolved ones of them.
    `pivot` (Hz) is the middle of the band in which they fix the flicker noise.
    """

    levels: tuple[BiasLevel, ...]
    left_out: tuple[LeftOut, ...]
    warnings: tuple[str, ...]
    parameters: Mapping[str, Estimate] = field(default_factory=dict)
    by_site: Mapping[Site, Mapping[str, Estimate]] = field(default_factory=dict)
    pivot: float = 1.0
    trap: TrapLaw = "classic"
    mobility: MobilityLaw = "none"
    exponents: Exponents | None = None
    methods: Mapping[str, NoiseLine] = field(default_factory=dict)
    gains: Mapping[str, TransistorGain] = field(default_factory=dict)
    windows: Mapping[str, Mask] = field(default_factory=dict)
    diagnosis: Diagnosis | None = None
    white: WhiteFloor | None = None
    tracks: tuple[Track, ...] = ()

    @property
    def resolved(self) -> list[BiasLevel]:
        """The levels whose flicker noise stands clear."""
        return [level for level in self.levels if level.resolved]

    def warned(self, warnings: Sequence[str]) -> "NoiseModel":
        """The model with more warnings."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *warnings])))


@dataclass(frozen=True)
class _Given:
    """What the study says. `svfb_per_nt` follows the resolved levels."""

    eot: float
    omega: float | None
    polarity: str
    options: FitOptions
    svfb_per_nt: Array

    @property
    def cox(self) -> float:
        return oxide_capacitance(self.eot)


def fit_noise(
    points: Sequence[NoisePoint],
    dc: DcModel | None,
    eot: float,
    tunnel_length: float = 1e-10,
    omega: float | None = None,
    options: FitOptions | None = None,
    polarity: str = "n",
) -> NoiseModel:
    """Screen the spectra, fit the flicker noise by the simplest law that holds, then the rest."""
    options, cox = options or FitOptions(), oxide_capacitance(eot)
    screened = screen_spectra(points, dc.transistors if dc else None, cox, options.frequency)
    model = NoiseModel(screened.levels, screened.left_out, screened.exclusions)
    model = model.warned(level_warnings(model.levels))
    if not (levels := model.resolved):
        return model
    area, kelvin = np.array([(s.w * s.l, s.temperature) for s in (x.point.site for x in levels)]).T
    unit = np.asarray(flat_band_noise(1.0, area, cox, kelvin, tunnel_length))
    given = _Given(eot, omega, polarity, options, unit)
    inside = _window(levels, dc, options.noise_overdrive) if dc else [True] * len(levels)
    exponents = fit_exponents(list(compress(levels, inside)) or levels)
    model = replace(
        model,
        parameters={"gamma": exponents.common},
        exponents=exponents,
        pivot=math.exp(np.median([math.log(level.fit.pivot) for level in levels])),
        diagnosis=_diagnose(levels, exponents, dc, given),
    )
    if not 0.7 < (gamma := exponents.common.value) < 1.3:
        model = model.warned([f"gamma is {gamma:.2f}: this is not the 1/f noise that Nt describes"])
    model = model.warned(model.diagnosis.warnings if model.diagnosis else ())
    if dc is None:
        return _without_dc(model, exponents, given)
    model = _with_methods(model, exponents, dc, given)
    if "rsd_free" in model.methods:
        model = _with_law(model, exponents, dc, given)
    return _with_white(model, model.exponents or exponents, dc)


def _window(levels: Sequence[BiasLevel], dc: DcModel, overdrive: Window | None) -> Mask:
    """Whether each level's Vg - Vt lies in a range; all do if there is none."""
    low, high = overdrive or (-np.inf, np.inf)
    own = np.array([x.point.spectrum.vg - dc.nearest(x.point.site).classic.vt for x in levels])
    return (own >= low) & (own <= high)


def _diagnose(
    levels: Sequence[BiasLevel], exponents: Exponents, dc: DcModel | None, given: _Given
) -> Diagnosis | None:
    """The origin of the noise, from the site with the most spectra."""
    sites = [level.point.site for level in levels]
    main = max(sites, key=sites.count)
    own = [level for level in levels if level.point.site == main]
    if not (table := flicker_table(own, exponents.of(main).value, dc)):
        return None
    curves = dc.nearest(main).curves if dc else ()
    steps = transport_steps(curves, main.temperature, given.cox, given.polarity)
    return diagnose_noise(table, Geometry(main.w, main.l, given.cox, given.polarity), steps)


def _without_dc(model: NoiseModel, exponents: Exponents, given: _Given) -> NoiseModel:
    """With no Id/gm, the lowest Svg bounds Svfb from above."""
    levels = model.resolved
    svg = np.array([level.point.spectrum.kind == "svg" for level in levels])
    if not svg.any():
        return model.warned(["Nt and omega need gm: add a [[dc]] section"])
    exponents = common_exponent(levels)
    height = np.where(svg, exponents.log_levels(levels) - np.log(given.svfb_per_nt), np.inf)
    none = np.zeros((1, len(levels)))
    gain, lowest = TransistorGain(none[0] + 1, none[0], none, none), height == height.min()
    line = fit_line(
        observe(
            levels,
            gain,
            exponents=exponents,
            svfb_per_nt=given.svfb_per_nt,
            window=lowest,
            profile=Profile(),
        ),
        omega=None,
        pinch_length=0,
        by_site=False,
    )
    parameters = {"nt": line.nt.covering(0.0), "omega": line.omega, "gamma": exponents.common}
    model = replace(model, parameters=parameters, exponents=exponents)
    return model.warned(["omega needs Id/gm, so it is assumed to be 0 and Nt is an upper bound"])


def _with_methods(
    model: NoiseModel, exponents: Exponents, dc: DcModel, given: _Given
) -> NoiseModel:
    """Nt and omega by each method.

    The classic and Y-function methods use the biases above threshold in the linear region, as their
    paper does. The Rsd-free method holds at any bias, and uses all.
    """
    levels = model.resolved
    points = [level.point for level in levels]
    profile = model_profile(points, dc, given.cox)
    lines: dict[str, NoiseLine] = {}
    gains, windows, absent = {}, {}, {}
    for name, method in METHODS.items():
        usual = None if name == "rsd_free" else (0.0, np.inf)
        try:
            gains[name] = method(points, dc)
            windows[name] = _window(levels, dc, given.options.noise_overdrive or usual)
            data = observe(
                levels,
                gains[name],
                exponents=exponents,
                svfb_per_nt=given.svfb_per_nt,
                window=windows[name],
                profile=profile,
            )
        except DataError as error:
            absent[name] = str(error)
            continue
        if "rsd_free" in lines:
            lines[name] = fit_line_like(data, given.omega, lines["rsd_free"])
        else:
            by_site = bool(exponents.by_size)
            lines[name] = fit_line(
                data, omega=given.omega, pinch_length=PINCH_OFF.per_eot * given.eot, by_site=by_site
            )
    ordered = dict(sorted(lines.items(), key=lambda item: item[0] == "rsd_free"))
    warnings = [
        f"no {' or '.join(name for name in absent if absent[name] == why)} noise result: {why}"
        for why in dict.fromkeys(absent.values())
    ]
    return replace(model, methods=ordered, gains=gains, windows=windows).warned(warnings)


def _with_law(model: NoiseModel, exponents: Exponents, dc: DcModel, given: _Given) -> NoiseModel:
    """Choose the card's law, settle the verdict, and follow the Lorentzians."""
    levels, line, diagnosis = model.resolved, model.methods["rsd_free"], model.diagnosis
    points, common, chosen = [x.point for x in levels], common_exponent(levels), None
    if diagnosis:
        if given.omega is None and diagnosis.table:
            chosen = choice.other_law(
                diagnosis.verdict,
                diagnosis.table,
                line,
                lambda law: fit_law(levels, law, dc, common.common, given.svfb_per_nt, given.cox),
            )
        diagnosis = replace(diagnosis, verdict=choice.reconciled(diagnosis.verdict, line, chosen))
    if diagnosis and chosen:
        parameters = choice.widened_parameters(chosen, diagnosis.verdict) | {"gamma": common.common}
        model = replace(model, parameters=parameters, exponents=common)
        model = replace(model, trap=chosen.law.trap, mobility=chosen.law.mobility)
    else:
        line = choice.widened_line(line, diagnosis.verdict if diagnosis else None, levels)
        model = _with_number_law(model, line, exponents).warned(cautions.line_warnings(line))
        model = model.warned(kt_warning(min(point.site.temperature for point in points)))
    warnings = cautions.coverage_warnings(points, dc)
    if (nt := model.parameters["nt"]).value:
        drop = max(1 - at_bias(p, dc).inner_vd / p.spectrum.vd for p in points)
        warnings += cautions.disagreements(nt, model.methods, drop)
    if diagnosis:
        diagnosis, verdict = replace(diagnosis, nt=nt.value or None), diagnosis.verdict
        rivals = verdict.probabilities["mobility"] + verdict.probabilities["mixed"]
        if verdict.advice and (chosen or rivals > 0.2):
            warnings.append(f"the origin of the flicker noise is undecided. {verdict.advice}")
    # Where mobility fluctuations rule, the noise is a current that does not follow gm.
    by_current = (chosen.law.crossover or np.inf) if chosen and model.mobility != "none" else 0.0
    tracks = tuple(
        track
        for site in dict.fromkeys(level.point.site for level in model.levels)
        for track in follow_lorentzians(
            [x for x in model.levels if x.point.site == site], dc, by_current
        )
    )
    return replace(model, diagnosis=diagnosis, tracks=tracks).warned(warnings)


def _spread(model: NoiseModel, line: NoiseLine, exponents: Exponents) -> Estimate:
    """Sigma of ln noise between the sizes of one temperature, else the error of the mean level.

    Where there are several dies, the corners take the spread from those.
    """
    kelvin = base_temperature(level.point.site for level in model.resolved)
    in_band = [
        math.log(nt.value / model.pivot ** exponents.of(site).value)
        for site, nt in line.by_site.items()
        if site.temperature == kelvin
    ]
    if (count := len(in_band)) < 2 or any(len(level.dies) > 1 for level in model.levels):
        return Estimate(line.level_error)
    sigma = float(np.std(in_band, ddof=1))
    return Estimate(sigma * math.sqrt(1 + 1 / count), sigma / math.sqrt(2 * (count - 1)))


def _with_number_law(model: NoiseModel, line: NoiseLine, exponents: Exponents) -> NoiseModel:
    by_site = {
        site: {"nt": nt} | ({"gamma": exponents.of(site)} if exponents.by_size else {})
        for site, nt in line.by_site.items()
    }
    spread = _spread(model, line, exponents)
    parameters = {**model.parameters, "nt": line.nt, "omega": line.omega, **line.shape}
    return replace(
        model,
        parameters=parameters | {"flicker_spread": spread},
        by_site=by_site,
        trap="integrated",
        methods={**model.methods, "rsd_free": line},
    )


def _with_white(model: NoiseModel, exponents: Exponents, dc: DcModel) -> NoiseModel:
    white = fit_white(model.levels, exponents, dc.transistors)
    by_site = {site: dict(own) for site, own in model.by_site.items()}
    for site, excess in white.by_site.items():
        by_site.setdefault(site, {})["thermal_excess"] = excess
    parameters = {**model.parameters, **white.parameters}
    model = replace(model, white=white, parameters=parameters, by_site=by_site)
    return model.warned([white.note] if white.impossible else [])
