"""Trap density and mobility coupling, from flicker levels against Id/gm0.

In the linear region the law is the straight line ``sqrt(Svg) = sqrt(Svfb) (1 + omega Id/gm0)``.
`physics.noise.gate_noise` has it in full.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from trapcard.common.arrays import Array, Mask, rms
from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate, Origin
from trapcard.extraction.noise.biases import BiasLevel
from trapcard.extraction.noise.exponents import Exponents
from trapcard.extraction.noise.gain import TransistorGain
from trapcard.extraction.noise.level_fit import LevelFit, Observations, Terms, fit_terms
from trapcard.extraction.statistics import f_test, student
from trapcard.physics.noise import Profile
from trapcard.physics.scaling import Site

#: Id/gm0 must span this much (V) to tell omega from the trap density.
_MIN_SPAN = 0.03
#: A negative omega needs this span (V): over less, other causes of a falling Svg are likelier.
_MIN_SPAN_FALLING = 0.1
#: Where omega cannot be measured, Nt's interval reaches down to what this omega (1/V) would give.
_LARGE_OMEGA = 10.0
#: No term is added to a law that is this close (ln rms, 0.2 dB).
_CLOSE_ENOUGH = 0.045
#: `Profile.weak` must reach from below the first of these to above the second to fix `nt_weak`.
_STRONG, _MODERATE = 0.1, 0.3


@dataclass(frozen=True)
class NoiseLine:
    """One method's result. `svfb` is at 1 Hz, for the site with the most points.

    `scatter` is the rms of ln(measured / fitted Svg), and `level_error` the relative error of the
    noise inside the measured band. Where sites have an Nt of their own, `nt` is their geometric
    mean. `shape` holds `pinch_length` and, if the data demand it, `nt_weak`.
    """

    nt: Estimate
    omega: Estimate
    svfb: Estimate
    points: int
    scatter: float
    level_error: float = field(repr=False)
    by_site: Mapping[Site, Estimate] = field(repr=False)
    shape: Mapping[str, Estimate] = field(repr=False)


def observe(
    levels: Sequence[BiasLevel],
    gain: TransistorGain,
    exponents: Exponents,
    svfb_per_nt: Array,
    window: Mask,
    profile: Profile,
) -> Observations:
    """Refer the levels in `window` to the gate, as the Nt that each would imply by itself."""
    rows = np.flatnonzero(window & np.isfinite(gain.ratio))
    if not len(rows):
        cause = "no spectrum lies in the method's range of gate bias"
        raise DataError(cause, "Measure more biases.")
    own = [levels[k] for k in rows.tolist()]
    current = np.array([level.point.spectrum.kind == "sid" for level in own])
    gm = np.where(current, gain.gm[rows], 1.0)
    terms = {k: np.broadcast_to(v, len(levels))[rows] for k, v in vars(profile).items()}
    return Observations(
        levels=own,
        x=gain.ratio[rows],
        y=exponents.log_levels(own) - np.log(gm**2 * svfb_per_nt[rows]),
        svfb_per_nt=svfb_per_nt[rows],
        profile=Profile(**terms),
        x_modes=gain.ratio_modes[:, rows],
        y_modes=-2 * current * np.nan_to_num(gain.gm_modes[:, rows]) / gm,
        gamma_modes=exponents.modes(own),
    )


def _with_omega(data: Observations, terms: Terms) -> LevelFit:
    """Fit omega if it is not given and the biases can determine it; else hold it at 0."""
    groups = data.member if terms.by_site else np.ones((1, len(data.x)), dtype=bool)
    span = max(np.ptp(data.x[rows]) for rows in groups)
    if terms.omega is None and span > _MIN_SPAN:
        fit = fit_terms(data, terms)
        if fit.values["coupling"] >= 0 or span > _MIN_SPAN_FALLING:
            return fit
    return fit_terms(data, replace(terms, omega=terms.omega or 0.0))


def _sites_differ(fit: LevelFit) -> bool:
    errors = np.array([fit.error(gradient) for gradient in fit.offset_gradients])
    chance = chdtrc(len(errors) - 1, np.sum((fit.offsets / errors) ** 2))
    return bool(chance < 0.01 and rms(fit.offsets) > _CLOSE_ENOUGH)


def _simplest(data: Observations, terms: Terms) -> tuple[LevelFit, LevelFit | None]:
    """Add an Nt per site, and then `nt_weak`, each only if the levels demand it.

    Also returns the fit with `nt_weak`, if the levels neither demand it nor rule it out.
    """
    fit = _with_omega(data, terms)
    if len(data.member) > 1 and not terms.by_site and fit.excess and fit.scatter > _CLOSE_ENOUGH:
        apart = _with_omega(data, replace(terms, by_site=True))
        fit = apart if _sites_differ(apart) else fit
    weak = np.asarray(data.profile.weak)
    spans_inversion = weak.min() < _STRONG and weak.max() > _MODERATE
    if not (spans_inversion and fit.excess and fit.scatter > _CLOSE_ENOUGH and fit.dof > 2):
        return fit, None
    richer = fit_terms(data, replace(fit.terms, nt_weak=None))
    demanded = f_test(fit.scatter**2, fit.dof, richer.scatter**2, richer.dof) < 0.05
    return (richer, None) if demanded else (fit, richer)


def _nt(fit: LevelFit, offset: float, gradient: Array | float, least: float) -> Estimate:
    """Nt, `offset` in ln from the common one. `least` is a floor for its relative error."""
    root = fit.values["root"]
    error = max(fit.error(fit.gradient(root=2 / root) + gradient), least)
    # The error of sqrt(Nt) is the normal one, so a small Nt cannot have a small error by itself.
    error = ((1 + 0.98 * error) ** 2 - 1) / 1.96 if not least else error
    value = fit.scale * root**2 * math.exp(offset)
    return Estimate(value, value * error)


def _shape(fit: LevelFit) -> dict[str, Estimate]:
    found = {}
    if "pinch" in fit.values:
        share, error = fit.values["pinch"], fit.error(fit.gradient(pinch=1.0))
        usual = fit.terms.pinch_length
        origin: Origin = "fitted" if fit.determines_pinch else "assumed"
        found["pinch_length"] = Estimate(usual * round(share, 6), usual * error, origin)
    if "ln_weak" in fit.values:
        value = math.exp(fit.values["ln_weak"])
        found["nt_weak"] = Estimate(value, value * fit.error(fit.gradient(ln_weak=1.0)))
    return found


def _line(fit: LevelFit, omega_given: bool) -> NoiseLine:
    data, root, count = fit.data, fit.values["root"], len(fit.offsets)
    between = float(fit.offsets.std(ddof=1)) / math.sqrt(count) * student(count - 1) if count else 0
    nt = _nt(fit, 0.0, 0.0, between)
    by_site = {
        site: _nt(fit, float(offset), gradient, 0.0)
        for site, offset, gradient in zip(
            data.sites, fit.offsets, fit.offset_gradients, strict=False
        )
    }
    if fit.terms.omega is None:
        value = fit.values["coupling"] / root
        omega = Estimate(value, fit.error(fit.gradient(root=-value / root, coupling=1 / root)))
    else:
        omega = Estimate(fit.terms.omega, None, "given" if omega_given else "assumed")
    if omega.origin == "assumed":
        lowest = (1 + _LARGE_OMEGA * float(data.x.mean())) ** -2
        nt = nt.covering(nt.value * lowest)
        by_site = {site: own.covering(own.value * lowest) for site, own in by_site.items()}
    main = int(np.argmax(data.member.sum(axis=1)))
    typical, own = data.svfb_per_nt[data.member[main]][0], by_site.get(data.sites[main], nt)
    return NoiseLine(
        nt=nt,
        omega=omega,
        svfb=Estimate(float(own.value * typical), float((own.stderr or 0.0) * typical)),
        points=len(data.x),
        scatter=fit.scatter,
        level_error=fit.level_error,
        by_site=by_site,
        shape=_shape(fit),
    )


def fit_line(
    data: Observations, omega: float | None, pinch_length: float, by_site: bool
) -> NoiseLine:
    """The simplest form of the law that fits. `pinch_length` (m) is its usual value.

    `omega` is fitted unless it is given, and `by_site` forces an Nt for each site.
    """
    terms = Terms(omega, pinch_length, fit_pinch=pinch_length > 0, by_site=by_site)
    fit, richer = _simplest(data, terms)
    line = _line(fit, omega is not None)
    if richer is None:
        return line
    other = _line(richer, omega is not None)
    coupling = line.omega.covering(other.omega.value) if line.omega.stderr else line.omega
    return replace(line, nt=line.nt.covering(other.nt.value), omega=coupling)


def fit_line_like(data: Observations, omega: float | None, card: NoiseLine) -> NoiseLine:
    """Nt and omega by another method, with all else as the `card`'s own fit found it."""
    shape = {name: estimate.value for name, estimate in card.shape.items()}
    terms = Terms(
        omega,
        pinch_length=shape.get("pinch_length", 0.0),
        nt_weak=shape.get("nt_weak", 1.0),
        by_site=bool(card.by_site) and len(data.member) > 1,
    )
    return _line(_with_omega(data, terms), omega is not None)
