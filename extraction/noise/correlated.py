"""Trap density and mobility coupling, from flicker levels against Id/gm0.

In the linear region the law is the straight line ``sqrt(Svg) = sqrt(Svfb) (1 + omega Id/gm0)``:
equation 15 of Tataridou, Ghibaudo and Theodorou, IEEE Trans. Electron Devices 67(11), 2020.
`physics.noise.gate_noise` has it in full. This file decides which of its terms the levels demand,
and `level_fit` fits them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array, Mask, rms
from trapcard.common.errors import DataError
from trapcard.common.estimate import Z_95, Estimate, Origin
from trapcard.extraction.bounds import AtBound
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.exponents import Exponents
from trapcard.extraction.noise.gain import TransistorGain
from trapcard.extraction.noise.level_fit import LevelFit, Observations, Terms, fit_terms
from trapcard.extraction.statistics import f_test, student_t_factor
from trapcard.physics.noise import Profile
from trapcard.physics.scaling import Site

#: Id/gm0 must span this much [V] to tell omega from the trap density. Chosen; it is about its
#: value in weak inversion at room temperature.
_MIN_SPAN = 0.03
#: A negative omega needs this span [V]: over less, other causes of a falling Svg are likelier.
#: Chosen.
_MIN_SPAN_FALLING = 0.1
#: Where omega cannot be measured, Nt's interval reaches down to what this omega [1/V] would give.
#: Chosen; the paper's FinFETs have 5.3.
_LARGE_OMEGA = 10.0
#: No term is added to a law that is this close [ln rms], which is 0.2 dB. Chosen.
_CLOSE_ENOUGH = 0.045
#: `Profile.weak` must reach from below the first of these to above the second to fix `nt_weak`.
#: Chosen.
_STRONG_INVERSION, _MODERATE_INVERSION = 0.1, 0.3
#: `nt_weak` is tried only with this many degrees of freedom, which leaves two to test it by.
_MIN_DOF_FOR_NT_WEAK = 3
#: The significance levels for an Nt per site and for `nt_weak`. Both are conventional values.
_SITES_SIGNIFICANCE, _NT_WEAK_SIGNIFICANCE = 0.01, 0.05
#: `pinch_length` over its usual value is rounded to this many decimals, so that one at its bound
#: is exactly 0.
_PINCH_DECIMALS = 6


@dataclass(frozen=True)
class NoiseLine:
    """One method's fit of number fluctuations.

    Attributes
    ----------
    nt : trap density [cm^-3 eV^-1]. Where sites have their own, it is their geometric mean.
    omega : the correlated mobility factor [1/V]
    svfb : flat-band voltage noise at 1 Hz [V^2/Hz], for the site with the most points
    points : the number of levels that were fitted
    scatter : rms of ln(measured / fitted Svg)
    level_error : the relative error of the noise inside the measured band
    by_site : each site's Nt, if they differ
    shape : ``pinch_length`` [m] and ``nt_weak``, as far as they were fitted
    bounds : the parameters that lie at a bound
    nt_without_weak : if `shape` has ``nt_weak``, the Nt of the fit without it
    """

    nt: Estimate
    omega: Estimate
    svfb: Estimate
    points: int
    scatter: float
    level_error: float = field(repr=False)
    by_site: Mapping[Site, Estimate] = field(repr=False)
    shape: Mapping[str, Estimate] = field(repr=False)
    bounds: tuple[AtBound, ...] = field(default=(), repr=False)
    nt_without_weak: float | None = field(default=None, repr=False)

    def covering_nt(self, factors: Sequence[float]) -> "NoiseLine":
        """The line, with intervals of Nt and Svfb that also hold these multiples of them."""

        def widened(estimate: Estimate) -> Estimate:
            return estimate.covering(*(estimate.value * factor for factor in factors))

        by_site = {site: widened(nt) for site, nt in self.by_site.items()}
        return replace(self, nt=widened(self.nt), svfb=widened(self.svfb), by_site=by_site)


def observe(
    levels: Sequence[BiasLevel],
    gain: TransistorGain,
    *,
    exponents: Exponents,
    svfb_per_nt: Array,
    window: Mask,
    profile: Profile,
) -> Observations:
    """Refer levels to the gate, as the Nt that each would imply by itself.

    Parameters
    ----------
    levels : the level of each spectrum. The arrays of the other arguments follow these.
    gain : gm and Id/gm0 by one method. Levels at which it does not apply are left out.
    exponents : gamma, which carries each level to 1 Hz
    svfb_per_nt : flat-band noise of a unit trap density [V^2/Hz per cm^-3 eV^-1]
    window : the levels to use
    profile : how unevenly traps act along the channel
    """
    applies = np.isfinite(gain.id_over_gm0)
    if not applies.any():
        raise DataError("gm is not positive at any spectrum's bias", "Check the biases.")
    used = window & applies
    if not used.any():
        cause = "the spectra that it could use lie outside its range of gate bias"
        remedy = "That is the study's `noise_overdrive`, or else all above threshold."
        raise DataError(cause, remedy)
    kept = [level for level, use in zip(levels, used, strict=True) if use]
    is_sid = np.array([level.point.spectrum.kind == "sid" for level in kept])
    # Svg is Sid / gm^2. A spectrum that is already Svg owes nothing to gm or to its errors.
    gm = np.where(is_sid, gain.gm[used], 1.0)
    gm_modes = np.where(is_sid, np.nan_to_num(gain.gm_modes[:, used]), 0.0)
    profile_terms = {
        name: np.broadcast_to(term, len(levels))[used] for name, term in vars(profile).items()
    }
    return Observations(
        levels=kept,
        id_over_gm0=gain.id_over_gm0[used],
        log_nt=exponents.log_levels(kept) - np.log(gm**2 * svfb_per_nt[used]),
        svfb_per_nt=svfb_per_nt[used],
        profile=Profile(**profile_terms),
        id_over_gm0_modes=gain.id_over_gm0_modes[:, used],
        log_nt_modes=-2 * gm_modes / gm,
        gamma_modes=exponents.modes(kept),
    )


def fit_line(
    data: Observations, *, omega: float | None, pinch_length: float, by_site: bool
) -> NoiseLine:
    """Fit the simplest form of the law that the levels allow.

    An Nt per site is added, and then `nt_weak`, each only if the levels demand it. If `nt_weak` is
    tried, the intervals of Nt and omega also hold the values of the fit that is not kept.

    Parameters
    ----------
    data : the levels
    omega : the correlated mobility factor [1/V] if it is given; None to fit it
    pinch_length : its usual value [m]; 0 leaves the pinched-off region out
    by_site : forces an Nt for each site
    """
    omega_given = omega is not None
    terms = Terms(
        omega=omega, pinch_length=pinch_length, fit_pinch=pinch_length > 0, by_site=by_site
    )
    fit = _fit_by_site_if_needed(data, terms)
    if not _can_test_nt_weak(fit):
        return _summarise(fit, omega_given)
    richer = fit_terms(data, replace(fit.terms, nt_weak=None))
    without, with_weak = _summarise(fit, omega_given), _summarise(richer, omega_given)
    if f_test(fit.scatter**2, fit.dof, richer.scatter**2, richer.dof) < _NT_WEAK_SIGNIFICANCE:
        return _allowing_for(with_weak, without)
    return _covering(without, with_weak)


def fit_line_like(data: Observations, omega: float | None, card: NoiseLine) -> NoiseLine:
    """Nt and omega by another method, with all else as the `card`'s own fit found it."""
    shape = {name: estimate.value for name, estimate in card.shape.items()}
    terms = Terms(
        omega=omega,
        pinch_length=shape.get("pinch_length", 0.0),
        nt_weak=shape.get("nt_weak", 1.0),
        by_site=bool(card.by_site) and len(data.sites) > 1,
    )
    return _summarise(_fit_omega_if_possible(data, terms), omega_given=omega is not None)


def _fit_omega_if_possible(data: Observations, terms: Terms) -> LevelFit:
    """Fit omega unless it is given. Where the biases cannot determine it, hold it at 0."""
    if terms.omega is not None:
        return fit_terms(data, terms)
    if terms.by_site:
        span = max(np.ptp(data.id_over_gm0[rows]) for rows in data.in_site)
    else:
        span = np.ptp(data.id_over_gm0)
    if span > _MIN_SPAN:
        fit = fit_terms(data, terms)
        if fit.values["slope"] >= 0 or span > _MIN_SPAN_FALLING:
            return fit
    return fit_terms(data, replace(terms, omega=0.0))


def _leaves_scatter(fit: LevelFit) -> bool:
    """Whether the residuals are both beyond the spectra's errors and large enough to matter."""
    return fit.excess > 0 and fit.scatter > _CLOSE_ENOUGH


def _fit_by_site_if_needed(data: Observations, terms: Terms) -> LevelFit:
    fit = _fit_omega_if_possible(data, terms)
    if terms.by_site or len(data.sites) < 2 or not _leaves_scatter(fit):
        return fit
    apart = _fit_omega_if_possible(data, replace(terms, by_site=True))
    return apart if _sites_differ(apart) else fit


def _sites_differ(fit: LevelFit) -> bool:
    """Whether the sites' Nt differ by a chi-square test, and by enough to matter."""
    errors = np.array([fit.error(gradient) for gradient in fit.offset_gradients])
    p_value = chdtrc(len(errors) - 1, np.sum((fit.offsets / errors) ** 2))
    return bool(p_value < _SITES_SIGNIFICANCE and rms(fit.offsets) > _CLOSE_ENOUGH)


def _can_test_nt_weak(fit: LevelFit) -> bool:
    weak = np.asarray(fit.data.profile.weak)
    spans_inversion = bool(weak.min() < _STRONG_INVERSION and weak.max() > _MODERATE_INVERSION)
    return spans_inversion and _leaves_scatter(fit) and fit.dof >= _MIN_DOF_FOR_NT_WEAK


def _covering(line: NoiseLine, other: NoiseLine) -> NoiseLine:
    """The line, with intervals that hold the other's Nt and, if it was fitted, omega."""
    omega = line.omega.covering(other.omega.value) if line.omega.stderr else line.omega
    return replace(line.covering_nt([other.nt.value / line.nt.value]), omega=omega)


def _allowing_for(with_weak: NoiseLine, without: NoiseLine) -> NoiseLine:
    """The fit with `nt_weak`, whose errors allow that the fit without it is the right one.

    That term follows any bend of the levels, whatever its cause, so a better fit does not show that
    it is real. The two fits count as equally likely, and an error is the rms distance from both.
    """

    def error(kept: Estimate, other: Estimate) -> float:
        own = kept.stderr or 0.0
        if_other = math.hypot(other.value - kept.value, other.stderr or 0.0)
        return max(own, math.hypot(own, if_other) / math.sqrt(2))

    omega = with_weak.omega
    if omega.stderr:
        omega = replace(omega, stderr=error(omega, without.omega))
    top = 1 + Z_95 * error(with_weak.nt, without.nt) / with_weak.nt.value
    return replace(with_weak.covering_nt([top]), omega=omega, nt_without_weak=without.nt.value)


def _summarise(fit: LevelFit, omega_given: bool) -> NoiseLine:
    """Turn the fit's variables into the card's parameters."""
    data = fit.data
    nt, by_site, omega = _common_nt(fit), _nt_by_site(fit), _omega(fit, omega_given)
    if omega.origin == "assumed":
        lowest = (1 + _LARGE_OMEGA * float(data.id_over_gm0.mean())) ** -2
        nt = nt.covering(nt.value * lowest)
        by_site = {site: own.covering(own.value * lowest) for site, own in by_site.items()}

    shape = _shape(fit)
    bounds = [AtBound("nt", nt.value)] if fit.nt_at_bound else []
    if fit.pinch_at_bound:
        stderr = None if fit.pinch_held_by_prior else shape["pinch_length"].stderr
        bounds.append(AtBound("pinch_length", 0.0, stderr))

    main_site = int(np.argmax(data.in_site.sum(axis=1)))
    main_nt = by_site.get(data.sites[main_site], nt)
    svfb_per_nt = float(data.svfb_per_nt[data.in_site[main_site]][0])
    return NoiseLine(
        nt=nt,
        omega=omega,
        svfb=Estimate(main_nt.value * svfb_per_nt, (main_nt.stderr or 0.0) * svfb_per_nt),
        points=len(data.levels),
        scatter=fit.scatter,
        level_error=fit.level_error,
        by_site=by_site,
        shape=shape,
        bounds=tuple(bounds),
    )


def _log_nt_gradient(fit: LevelFit) -> Array:
    """The derivatives of ln of the common Nt by the variables."""
    return fit.gradient(intercept=2 / fit.values["intercept"])


def _error_of_square(linear_error: float) -> float:
    """The relative error of Nt whose interval reaches the square of the top of sqrt(Nt)'s.

    It is sqrt(Nt) that has a normal error, so a small Nt cannot have a small error by itself.
    """
    return ((1 + Z_95 * linear_error / 2) ** 2 - 1) / Z_95


def _nt(fit: LevelFit, relative_error: float, offset: float = 0.0) -> Estimate:
    """The Nt whose logarithm lies `offset` above the common one's."""
    value = fit.nt_scale * fit.values["intercept"] ** 2 * math.exp(offset)
    return Estimate(value, value * relative_error)


def _common_nt(fit: LevelFit) -> Estimate:
    """Nt. Where sites have their own, its error is at least the standard error of their mean."""
    error = fit.error(_log_nt_gradient(fit))
    if not fit.offsets.any():
        return _nt(fit, _error_of_square(error))
    count = len(fit.offsets)
    error_of_mean = float(fit.offsets.std(ddof=1)) / math.sqrt(count) * student_t_factor(count - 1)
    return _nt(fit, max(error, error_of_mean))


def _nt_by_site(fit: LevelFit) -> dict[Site, Estimate]:
    """Each site's Nt; none if they share one."""
    by_site = {}
    for site, offset, gradient in zip(
        fit.data.sites, fit.offsets, fit.offset_gradients, strict=False
    ):
        error = fit.error(_log_nt_gradient(fit) + gradient)
        by_site[site] = _nt(fit, _error_of_square(error), float(offset))
    return by_site


def _omega(fit: LevelFit, given: bool) -> Estimate:
    if fit.terms.omega is not None:
        return Estimate(fit.terms.omega, None, "given" if given else "assumed")
    intercept = fit.values["intercept"]
    omega = fit.values["slope"] / intercept
    gradient = fit.gradient(intercept=-omega / intercept, slope=1 / intercept)
    return Estimate(omega, fit.error(gradient))


def _shape(fit: LevelFit) -> dict[str, Estimate]:
    """`pinch_length` and `nt_weak`, as far as they were fitted."""
    shape = {}
    if "pinch" in fit.values:
        usual = fit.terms.pinch_length
        value = usual * round(fit.values["pinch"], _PINCH_DECIMALS)
        origin: Origin = "fitted" if fit.determines_pinch else "assumed"
        shape["pinch_length"] = Estimate(value, usual * fit.error(fit.gradient(pinch=1.0)), origin)
    if "log_nt_weak" in fit.values:
        value = math.exp(fit.values["log_nt_weak"])
        shape["nt_weak"] = Estimate(value, value * fit.error(fit.gradient(log_nt_weak=1.0)))
    return shape
