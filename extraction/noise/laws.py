"""Refits a ranked law of flicker noise for the card, as the rendered model computes it.

The ranking saw one site, at its terminals. The refit takes the spectra of all sites, and the bias
of the channel inside its series resistance. What a law is comes from `candidates`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from trapcard.common.arrays import Array, rms
from trapcard.common.estimate import Z_95, Estimate
from trapcard.extraction.bounds import AtBound, bound_reached, with_assumed
from trapcard.extraction.dc.full_range import DcModel
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.candidates import (
    MOBILITY_CANDIDATES,
    TRAP_CANDIDATES,
    ChannelBias,
    LawCandidate,
)
from trapcard.extraction.noise.evidence import Law
from trapcard.extraction.noise.tables import at_bias
from trapcard.extraction.statistics import covariance_modes, excess_scatter, norm
from trapcard.physics.constants import CHARGE
from trapcard.physics.flicker_laws import trap_share

#: The mobility law's constant starts at this quantile of what each level would imply alone. It is
#: below the median, since a trap part can only add to a level. Chosen.
_START_QUANTILE = 0.3
#: How far ln of a parameter may move in the first fit, and then in the weighted one. These chosen
#: bounds keep finite a term that the data do not need.
_FIRST_REACH, _SECOND_REACH = 6.0, 3.0
#: The width of a prior on ln of each parameter. It enters only the errors, which it keeps finite.
#: Chosen.
_LOG_PRIOR_WIDTH = 2.0
#: From this error of its logarithm on, the data do not determine a parameter. Chosen.
_UNDETERMINED = 1.0
#: An error of the logarithm is cut to this, so that its exponential stays in range. Chosen.
_MAX_LOG_ERROR = 5.0


@dataclass(frozen=True)
class FittedLaw:
    """A law other than plain number fluctuations, as the model computes it.

    Attributes
    ----------
    law : as it was ranked
    parameters : by the card's names, and in its units
    scatter : rms of ln(measured / fitted)
    bounds : the parameters that ran into the end of their search
    """

    law: Law
    parameters: Mapping[str, Estimate]
    scatter: float
    bounds: tuple[AtBound, ...] = ()


@dataclass(frozen=True)
class _ChannelNoise:
    """The measured noise of the channel itself, and what a law needs to predict it, per spectrum.

    Attributes
    ----------
    log_sid : ln of Sid at 1 Hz [A^2/Hz], before Rsd attenuates it
    gm0 : transconductance free of Rsd [S]
    svfb_per_nt : flat-band noise of a unit trap density [V^2/Hz per cm^-3 eV^-1]
    bias : what the shapes of the laws depend on
    """

    log_sid: Array
    gm0: Array
    svfb_per_nt: Array
    bias: ChannelBias


def fit_law(
    levels: Sequence[BiasLevel],
    law: Law,
    dc: DcModel,
    gamma: Estimate,
    svfb_per_nt: Array,
    cox: float,
) -> FittedLaw:
    """Fit Nt and the coupling, mobility constant and crossover, as far as `law` has them.

    One set of parameters serves all sites. They are fitted as logarithms, to ln Sid: first
    unweighted, which shows how much the levels scatter, and then with weights. The errors hold that
    scatter and the error of gamma, but not those of the DC parameters.

    Parameters
    ----------
    levels : the flicker level of each spectrum
    law : the ranked law, which also gives the starting values
    dc : the fitted DC model
    gamma : the frequency exponent that carries each level to 1 Hz
    svfb_per_nt : per level, the flat-band noise of a unit trap density [V^2/Hz per cm^-3 eV^-1]
    cox : oxide capacitance [F/m^2]
    """
    channel = _channel_noise(levels, dc, gamma.value, svfb_per_nt, cox)
    start = _starting_values(law, channel)

    def residuals(log_values: Array, sigma: Array | float = 1.0) -> Array:
        values = dict(zip(start, np.exp(log_values), strict=True))
        return (channel.log_sid - np.log(_predict_sid(law, values, channel))) / sigma

    guess = np.log(list(start.values()))
    rough = least_squares(residuals, guess, bounds=(guess - _FIRST_REACH, guess + _FIRST_REACH)).x
    sigma = np.array([level.fit.level_error for level in levels])
    sigma = np.hypot(sigma, excess_scatter(residuals(rough), sigma, len(levels) - len(start)))
    bounds = (rough - _SECOND_REACH, rough + _SECOND_REACH)
    found = least_squares(residuals, rough, bounds=bounds, args=(sigma,))

    gamma_mode = np.log([level.fit.pivot for level in levels]) * (gamma.stderr or 0.0)
    log_errors = _log_errors(np.asarray(found.jac), gamma_mode / sigma)
    parameters = dict(zip(start, map(_estimate, found.x, log_errors), strict=True))
    limited = [
        name
        for name, *variable in zip(start, found.x, log_errors, *bounds, strict=True)
        if bound_reached(*variable) is not None
    ]
    return FittedLaw(
        law=law,
        parameters=with_assumed(parameters, limited),
        scatter=rms(residuals(found.x)),
        bounds=tuple(AtBound(name, parameters[name].value) for name in limited),
    )


def _channel_noise(
    levels: Sequence[BiasLevel], dc: DcModel, gamma: float, svfb_per_nt: Array, cox: float
) -> _ChannelNoise:
    """Refer each level to the channel. Rsd attenuates the current's noise by (gm/gm0)^2."""
    sites = [level.point.site for level in levels]
    states = [at_bias(level.point, dc) for level in levels]
    gm = np.array([state.gm for state in states])
    gm_over_gm0 = np.array([state.gm_over_gm0 for state in states])
    to_sid = np.where([level.point.spectrum.kind == "svg" for level in levels], gm**2, 1.0)
    log_levels = np.array([level.log_level(gamma) for level in levels])
    return _ChannelNoise(
        log_sid=log_levels + np.log(to_sid / gm_over_gm0**2),
        gm0=gm / gm_over_gm0,
        svfb_per_nt=svfb_per_nt,
        bias=ChannelBias(
            id=np.array([state.id for state in states]),
            vd=np.array([state.inner_vd for state in states]),
            temperature=np.array([site.temperature for site in sites]),
            w=np.array([site.w for site in sites]),
            l=np.array([site.l for site in sites]),
            carriers=np.array([state.charge * cox / CHARGE for state in states]),
        ),
    )


def _starting_values(law: Law, channel: _ChannelNoise) -> dict[str, float]:
    """A first value for each parameter that the law has, by the card's names."""
    start = {}
    if law.svfb:
        start["nt"] = law.svfb / float(np.median(channel.svfb_per_nt))
    if law.coupling:
        trap = TRAP_CANDIDATES[law.trap]
        start[trap.parameter] = law.coupling / _size_factor(trap, channel.bias)
    if law.constant:
        mobility = MOBILITY_CANDIDATES[law.mobility]
        log_constants = channel.log_sid - np.log(mobility.shape(channel.bias))
        start[mobility.parameter] = float(np.exp(np.quantile(log_constants, _START_QUANTILE)))
    if law.switched and law.crossover:
        start["vd_crossover"] = law.crossover
    return start


def _size_factor(candidate: LawCandidate, bias: ChannelBias) -> float:
    """A law's shape at the first spectrum's size, over that at the unit size of the ranking."""
    sized = replace(bias, id=np.ones_like(bias.id))  # Any current but 0 will do.
    ratios = candidate.shape(sized) / candidate.shape(replace(sized, w=1.0, l=1.0))
    return float(ratios[0])


def _predict_sid(law: Law, values: Mapping[str, float], channel: _ChannelNoise) -> Array:
    """The channel's Sid at 1 Hz [A^2/Hz], by the equations at the top of `candidates`."""
    trap_part = mobility_part = np.zeros_like(channel.gm0)
    if law.svfb:
        response = channel.gm0
        if law.coupling:
            trap = TRAP_CANDIDATES[law.trap]
            response = response + values[trap.parameter] * trap.shape(channel.bias)
        trap_part = values["nt"] * channel.svfb_per_nt * response**2
    if law.constant:
        mobility = MOBILITY_CANDIDATES[law.mobility]
        mobility_part = values[mobility.parameter] * mobility.shape(channel.bias)
    if "vd_crossover" not in values:
        return trap_part + mobility_part
    share = trap_share(channel.bias.vd, values["vd_crossover"])
    return share * trap_part + (1 - share) * mobility_part


def _log_errors(jacobian: Array, gamma_mode: Array) -> list[float]:
    """The standard error of ln of each parameter.

    lmfit's covariance would hold neither the prior nor the error of gamma, which moves all levels
    together.

    Parameters
    ----------
    jacobian : of the weighted residuals, as [level, parameter]
    gamma_mode : the change of each weighted residual with one standard error of gamma
    """
    prior = np.eye(jacobian.shape[1]) / _LOG_PRIOR_WIDTH
    modes = covariance_modes(np.vstack([jacobian, prior]))
    covariance = modes.T @ modes
    shift_with_gamma = covariance @ jacobian.T @ gamma_mode
    return [norm(column) for column in np.vstack([modes, shift_with_gamma]).T]


def _estimate(log_value: float, log_error: float) -> Estimate:
    """A parameter from its logarithm, with an interval that reaches the log-normal one's top.

    One that the data hardly hold counts as assumed.
    """
    value = math.exp(log_value)
    error = value * math.expm1(Z_95 * min(log_error, _MAX_LOG_ERROR)) / Z_95
    return Estimate(value, error, "fitted" if log_error < _UNDETERMINED else "assumed")
