"""The noise model of a study, and the order in which it is fitted.

1. `screening` takes each spectrum apart, and leaves out those that cannot be right.
2. `exponents` fits gamma, which carries every flicker level to 1 Hz.
3. `diagnosis` names the origin of the flicker noise.
4. `methods` fits number fluctuations in three ways.
5. `choice` keeps those for the card, or takes another law, which `laws` refits.
6. `tracks` follows the Lorentzians across the biases, and `white` explains the floor.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from trapcard.common.arrays import Mask
from trapcard.common.caveat import Caveat
from trapcard.common.estimate import Estimate
from trapcard.extraction.bounds import AtBound, bound_caveats, with_assumed
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise import cautions, choice
from trapcard.extraction.noise.biases import BiasLevel, level_warnings
from trapcard.extraction.noise.correlated import NoiseLine
from trapcard.extraction.noise.diagnosis import Diagnosis, Geometry, diagnose_noise, kt_warning
from trapcard.extraction.noise.evidence import Law
from trapcard.extraction.noise.exponents import Exponents, common_exponent, fit_exponents
from trapcard.extraction.noise.gain import TransistorGain
from trapcard.extraction.noise.laws import FittedLaw, fit_law
from trapcard.extraction.noise.methods import (
    CARD_METHOD,
    FlickerInputs,
    fit_methods,
    fit_upper_bound,
    in_overdrive,
)
from trapcard.extraction.noise.origin import Verdict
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
from trapcard.physics.scaling import Site, base_temperature


@dataclass(frozen=True)
class NoiseModel:
    """All that was found about the noise. What the measurements could not give is empty or None.

    Attributes
    ----------
    levels : the spectra that were kept
    left_out : the others, each with its likely cause
    warnings : what to bear in mind with these results
    parameters : the card-wide ones, by the card's names and in its units
    by_site : those that differ between the sites
    pivot : the middle of the band in which the spectra fix the flicker noise [Hz]
    trap, mobility : the card's laws for the two parts of flicker noise
    exponents : gamma, for all sizes and for each
    methods : Nt and omega by each method
    gains : each method's gm and Id/gm0, at the `resolved` levels
    windows : which of the `resolved` levels lie in each method's range of gate bias
    diagnosis : the origin of the flicker noise
    white : the white floor, and whose it is
    tracks : the Lorentzians, each followed across the biases
    caveats : a poor fit, and the parameters at a bound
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
    caveats: tuple[Caveat, ...] = ()

    @property
    def resolved(self) -> list[BiasLevel]:
        """The levels whose flicker noise stands clear."""
        return [level for level in self.levels if level.resolved]

    def warned(self, warnings: Sequence[str]) -> "NoiseModel":
        """The model with more warnings, each of them once."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *warnings])))

    def with_bounds(self, bounds: Sequence[AtBound]) -> "NoiseModel":
        """The model with caveats for parameters at a bound."""
        return replace(self, caveats=(*self.caveats, *bound_caveats("noise", bounds)))

    def with_scatter(self, scatter: float) -> "NoiseModel":
        """The model with a caveat and a warning, if the card's law is off by much [ln rms]."""
        poor = cautions.poor_fit(scatter)
        return replace(self, caveats=(*poor, *self.caveats)).warned([each.text for each in poor])


def fit_noise(
    points: Sequence[NoisePoint],
    dc: DcModel | None,
    eot: float,
    tunnel_length: float = 1e-10,
    omega: float | None = None,
    options: FitOptions | None = None,
    polarity: str = "n",
) -> NoiseModel:
    """Screen the spectra, fit the flicker noise by the simplest law that holds, then the rest.

    Parameters
    ----------
    points : the spectra, by site and bias
    dc : the fitted DC model. Without it, Nt is only an upper bound.
    eot : equivalent oxide thickness [m]
    tunnel_length : the attenuation length of tunnelling into the oxide [m]
    omega : the correlated mobility factor [1/V]; None to fit it
    options : the ranges of frequency and of gate bias to fit
    polarity : ``"n"`` or ``"p"``
    """
    options = options or FitOptions()
    screened = _screened(points, dc, eot, options.frequency)
    return fit_screened(screened, dc, eot, tunnel_length, omega, options, polarity)


def fit_screened(
    model: NoiseModel,
    dc: DcModel | None,
    eot: float,
    tunnel_length: float,
    omega: float | None,
    options: FitOptions,
    polarity: str,
) -> NoiseModel:
    """The steps of `fit_noise` that follow the screening, for a `model` that holds only levels."""
    if not model.resolved:
        return model
    inputs = FlickerInputs(
        levels=model.resolved,
        exponents=_fit_gamma(model.resolved, dc, options.noise_overdrive),
        eot=eot,
        tunnel_length=tunnel_length,
        omega=omega,
        overdrive=options.noise_overdrive,
    )
    model = _with_gamma(model, inputs.exponents)
    model = _with_diagnosis(model, inputs, dc, polarity)
    if dc is None:
        return _with_upper_bound(model, inputs)
    model = _with_methods(model, inputs, dc)
    if CARD_METHOD in model.methods:
        model = _with_card_law(model, inputs, dc)
    return _with_white(model, model.exponents or inputs.exponents, dc)


def _screened(
    points: Sequence[NoisePoint], dc: DcModel | None, eot: float, band: Window | None
) -> NoiseModel:
    """A model that holds only the fit of each spectrum."""
    transistors = dc.transistors if dc else None
    screened = screen_spectra(points, transistors, oxide_capacitance(eot), band)
    model = NoiseModel(screened.levels, screened.left_out, warnings=screened.exclusions)
    return model.warned(level_warnings(model.levels))


def _fit_gamma(
    levels: Sequence[BiasLevel], dc: DcModel | None, overdrive: Window | None
) -> Exponents:
    """Gamma from the same range of gate bias as Nt, or from all levels if none lies there."""
    inside = list(compress(levels, in_overdrive(levels, dc, overdrive))) if dc else []
    return fit_exponents(inside or levels)


def _with_gamma(model: NoiseModel, exponents: Exponents) -> NoiseModel:
    pivot = math.exp(np.median([math.log(level.fit.pivot) for level in model.resolved]))
    model = replace(model, parameters={"gamma": exponents.common}, exponents=exponents, pivot=pivot)
    return model.warned(cautions.gamma_warnings(exponents.common.value))


def _with_diagnosis(
    model: NoiseModel, inputs: FlickerInputs, dc: DcModel | None, polarity: str
) -> NoiseModel:
    """Add the origin of the noise, from the site with the most spectra, if Id and gm are known."""
    site = inputs.main_site
    levels = [level for level in inputs.levels if level.point.site == site]
    table = flicker_table(levels, inputs.exponents.of(site).value, dc)
    if table is None:
        return model
    curves = dc.nearest(site).curves if dc else ()
    steps = transport_steps(curves, site.temperature, inputs.cox, polarity)
    geometry = Geometry(site.w, site.l, inputs.cox, polarity, inputs.tunnel_length)
    diagnosis = diagnose_noise(table, geometry, steps)
    return replace(model, diagnosis=diagnosis).warned(diagnosis.warnings)


def _with_upper_bound(model: NoiseModel, inputs: FlickerInputs) -> NoiseModel:
    """Add what can be said of Nt without a DC model. All sizes then share one gamma."""
    exponents = common_exponent(inputs.levels)
    line = fit_upper_bound(replace(inputs, exponents=exponents))
    if line is None:
        return model.warned(["Nt and omega need gm: add a [[dc]] section"])
    parameters = {"nt": line.nt.covering(0.0), "omega": line.omega, "gamma": exponents.common}
    model = replace(model, parameters=parameters, exponents=exponents)
    return model.warned(["omega needs Id/gm, so it is assumed to be 0 and Nt is an upper bound"])


def _with_methods(model: NoiseModel, inputs: FlickerInputs, dc: DcModel) -> NoiseModel:
    fits = fit_methods(inputs, dc)
    model = replace(model, methods=fits.lines, gains=fits.gains, windows=fits.windows)
    return model.warned(fits.warnings)


def _with_card_law(model: NoiseModel, inputs: FlickerInputs, dc: DcModel) -> NoiseModel:
    """Choose the card's law, bring the verdict into line with it, and follow the Lorentzians."""
    line, diagnosis = model.methods[CARD_METHOD], model.diagnosis
    other = verdict = None
    if diagnosis:
        other = _other_law(diagnosis, line, inputs, dc)
        verdict = choice.reconciled(diagnosis.verdict, line, other)

    if other and verdict:
        model = _with_other_law(model, other, verdict)
    else:
        model = _with_number_law(model, inputs, choice.widened_line(line, verdict, inputs.levels))
    model = model.warned(_card_warnings(model, inputs.points, dc))

    if diagnosis and verdict:
        diagnosis = _with_nt(diagnosis, model.parameters["nt"].value, inputs)
        model = replace(model, diagnosis=replace(diagnosis, verdict=verdict))
        model = model.warned(cautions.verdict_warnings(verdict, card_has_other_law=bool(other)))
    return _with_tracks(model, dc, other)


def _with_nt(diagnosis: Diagnosis, nt: float, inputs: FlickerInputs) -> Diagnosis:
    """The diagnosis with the card's Nt [cm^-3 eV^-1], and the Svfb that this gives at its site."""
    sites = [point.site for point in inputs.points]
    svfb = nt * float(inputs.svfb_per_nt[sites.index(inputs.main_site)])
    return replace(diagnosis, nt=nt or None, svfb=svfb or None)


def _other_law(
    diagnosis: Diagnosis, line: NoiseLine, inputs: FlickerInputs, dc: DcModel
) -> FittedLaw | None:
    """The law that replaces number fluctuations, if any. None does if the study gives omega."""
    if inputs.omega is not None or diagnosis.table is None:
        return None

    def refit(law: Law) -> FittedLaw:
        gamma = common_exponent(inputs.levels).common
        return fit_law(
            inputs.levels, law, dc, gamma=gamma, svfb_per_nt=inputs.svfb_per_nt, cox=inputs.cox
        )

    return choice.other_law(diagnosis.verdict, diagnosis.table, line, refit)


def _with_other_law(model: NoiseModel, fitted: FittedLaw, verdict: Verdict) -> NoiseModel:
    """Put a refitted law on the card. It has one set of parameters, gamma too, for all sizes."""
    exponents = common_exponent(model.resolved)
    return replace(
        model.with_bounds(fitted.bounds).with_scatter(fitted.scatter),
        parameters=choice.widened_parameters(fitted, verdict) | {"gamma": exponents.common},
        exponents=exponents,
        trap=fitted.law.trap,
        mobility=fitted.law.mobility,
    )


def _with_number_law(model: NoiseModel, inputs: FlickerInputs, line: NoiseLine) -> NoiseModel:
    """Put number fluctuations on the card, integrated along the channel."""
    by_site = {site: {"nt": nt} for site, nt in line.by_site.items()}
    if inputs.exponents.by_size:
        for site, own in by_site.items():
            own["gamma"] = inputs.exponents.of(site)
    parameters = {
        **model.parameters,
        "nt": line.nt,
        "omega": line.omega,
        **line.shape,
        "flicker_spread": _flicker_spread(model, line, inputs.exponents),
    }
    if any(case.name == "nt" for case in line.bounds):
        # Omega is the line's slope over its intercept, so the bound of Nt sets that too.
        parameters = with_assumed(parameters, ["nt", "omega"])
        by_site = {site: with_assumed(own, ["nt"]) for site, own in by_site.items()}
    methods = {**model.methods, CARD_METHOD: line}
    model = replace(
        model, parameters=parameters, by_site=by_site, trap="integrated", methods=methods
    )
    coldest = min(point.site.temperature for point in inputs.points)
    model = model.warned([*cautions.line_warnings(line), *kt_warning(coldest)])
    return model.with_bounds(line.bounds).with_scatter(line.scatter)


def _flicker_spread(model: NoiseModel, line: NoiseLine, exponents: Exponents) -> Estimate:
    """The sigma of ln noise that a further device should show, which sets the corners.

    With one device per size, it is the scatter between the sizes of one temperature, taken at the
    pivot and widened for the error of their mean. Else it is only the error of the mean level; with
    several dies, the corners take the spread from those.
    """
    temperature = base_temperature(level.point.site for level in model.resolved)
    log_levels = [
        math.log(nt.value / model.pivot ** exponents.of(site).value)
        for site, nt in line.by_site.items()
        if site.temperature == temperature
    ]
    count = len(log_levels)
    if count < 2 or any(len(level.dies) > 1 for level in model.levels):
        return Estimate(line.level_error)
    sigma = float(np.std(log_levels, ddof=1))
    return Estimate(sigma * math.sqrt(1 + 1 / count), sigma / math.sqrt(2 * (count - 1)))


def _card_warnings(model: NoiseModel, points: Sequence[NoisePoint], dc: DcModel) -> list[str]:
    """Where gm was not measured, and where another method's Nt differs from the card's."""
    warnings = cautions.coverage_warnings(points, dc)
    nt = model.parameters["nt"]
    if nt.value:
        rsd_share = max(1 - at_bias(point, dc).inner_vd / point.spectrum.vd for point in points)
        warnings += cautions.disagreements(nt, model.methods, rsd_share)
    return warnings


def _with_tracks(model: NoiseModel, dc: DcModel, other: FittedLaw | None) -> NoiseModel:
    """Follow each site's Lorentzians. `other` is the card's law, unless that is the usual one."""
    # Up to this drain bias mobility fluctuations rule, whose noise is a current that ignores gm.
    mobility_rules_to = 0.0
    if other and other.law.mobility != "none":
        mobility_rules_to = other.law.crossover or math.inf
    tracks: list[Track] = []
    for site in dict.fromkeys(level.point.site for level in model.levels):
        levels = [level for level in model.levels if level.point.site == site]
        tracks += follow_lorentzians(levels, dc, mobility_rules_to)
    return replace(model, tracks=tuple(tracks))


def _with_white(model: NoiseModel, exponents: Exponents, dc: DcModel) -> NoiseModel:
    white = fit_white(model.levels, exponents, dc.transistors)
    by_site = {site: dict(own) for site, own in model.by_site.items()}
    for site, excess in white.by_site.items():
        by_site.setdefault(site, {})["thermal_excess"] = excess
    parameters = {**model.parameters, **white.parameters}
    model = replace(model, white=white, parameters=parameters, by_site=by_site)
    return model.with_bounds(white.bounds).warned([white.note] if white.impossible else [])
