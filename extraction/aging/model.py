"""The aging model of a campaign: the law that fits best, and which parameters it determines."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from trapcard.common.arrays import Array
from trapcard.common.estimate import Estimate, Origin
from trapcard.extraction.aging.evidence import UNKNOWN_VOLTAGE
from trapcard.extraction.aging.goodness import AgingGoodness, assess_fit
from trapcard.extraction.aging.likelihood import AgingLikelihood, DefectLawFit, fit_defect_law
from trapcard.extraction.aging.problem import build_likelihood
from trapcard.extraction.statistics import norm
from trapcard.measurements.campaign import Group
from trapcard.physics.occupancy import DefectLaw
from trapcard.physics.parameters import AGING

# These differences of chi-square were chosen. They are those of 2, 3 and 4 standard errors in one
# parameter.
#: Defects emit under stress only if that fits better by this much.
_CHI2_TO_PREFER_EMISSION = 4
#: That choice counts as fitted if the two fits differ by this much.
_CHI2_TO_DETERMINE_EMISSION = 9
#: The fresh transfer curve is set aside if the fit is better by this much without it.
_CHI2_TO_REJECT_FRESH_CURVE = 16
#: Resting voltages that differ by more than this [V] get a warning. The value was chosen.
_MAX_RELAX_VG_RANGE = 0.05

_FRESH_CURVE_REJECTED = (
    "the traces' currents do not match the fresh transfer curve, so only their changes "
    "are used. The part that outlasts the traces is extrapolated."
)
_NO_FRESH_CURVE = (
    "without a fresh transfer curve only changes of the current can be used. The permanent "
    "part is assumed to be 0, and the part that outlasts the traces is extrapolated."
)
_NO_STEPS = (
    "no single defects are resolved, so only the mean shift is fitted. eta is assumed to "
    "be q/(Cox W L), and the spread between devices rests on that."
)
_RESTS_DIFFER = (
    "the traces rest at different gate voltages; emission is taken to be the same at all"
)


@dataclass(frozen=True)
class AgingModel:
    """The defects behind BTI, as a campaign shows them.

    Attributes
    ----------
    law : the fitted law, with the conditions to which it refers
    parameters : its parameters with their errors and origins, in the units of `AGING`
    goodness : how well it describes the campaign
    warnings : what had to be assumed, and whether the fit is poor
    modes : one-sigma changes of the free parameters together, for the errors of forecasts
    """

    law: DefectLaw
    parameters: Mapping[str, Estimate]
    goodness: AgingGoodness
    warnings: tuple[str, ...]
    modes: Mapping[str, Array] = field(repr=False)


class _EmissionChoice(NamedTuple):
    """The fit with the chosen `stress_emission`, and whether the data clearly decide on it."""

    fit: DefectLawFit
    determined: bool


def reference_group(groups: Sequence[Group]) -> Group:
    """A group of the size, stress voltage and temperature that most traces share."""
    counts: Counter[object] = Counter()
    for group in groups:
        counts[group.condition.site, group.condition.stress_vg] += len(group.traces)
    return max(groups, key=lambda group: counts[group.condition.site, group.condition.stress_vg])


def fit_aging(groups: Sequence[Group], eot: float) -> AgingModel:
    """Fit the occupancy model to step-resolved recoveries, to smooth curves, or to both.

    Each device has a Poisson number of independent two-state defects, with jointly lognormal
    capture and emission times. All are taken to be empty when a stress begins.
    docs/methods-aging.md gives the equations.

    Parameters
    ----------
    groups : the traces, by their conditions
    eot : equivalent oxide thickness [m], which gives eta if no steps are resolved

    Raises
    ------
    DataError : if the traces show no change of threshold
    """
    likelihood = build_likelihood(groups, reference_group(groups).condition, eot)
    choice = _choose_stress_emission(likelihood)
    absolute, warnings = likelihood.absolute, []
    if not absolute:
        warnings.append(_NO_FRESH_CURVE)
    elif _contradicts_fresh_curve(likelihood, choice.fit):
        choice, absolute = _choose_stress_emission(_with_free_zeros(likelihood)), False
        warnings.append(_FRESH_CURVE_REJECTED)

    goodness = assess_fit(groups, choice.fit, likelihood.amplitudes, absolute=absolute)
    return AgingModel(
        law=choice.fit.law,
        parameters=_estimates(choice, steps_resolved=likelihood.amplitudes is not None),
        goodness=goodness,
        warnings=(*warnings, *_campaign_warnings(groups, goodness)),
        modes=choice.fit.modes,
    )


def _fit_at_stress_emission(likelihood: AgingLikelihood, stress_emission: float) -> DefectLawFit:
    start = replace(likelihood.start, stress_emission=stress_emission)
    return fit_defect_law(replace(likelihood, start=start))


def _choose_stress_emission(likelihood: AgingLikelihood) -> _EmissionChoice:
    """Try defects that keep their charge under stress, and defects that emit as they do at rest."""
    keeping = _fit_at_stress_emission(likelihood, 0.0)
    emitting = _fit_at_stress_emission(likelihood, 1.0)
    gain = keeping.chi2 - emitting.chi2
    return _EmissionChoice(
        fit=emitting if gain > _CHI2_TO_PREFER_EMISSION else keeping,
        determined=abs(gain) > _CHI2_TO_DETERMINE_EMISSION,
    )


def _with_free_zeros(likelihood: AgingLikelihood) -> AgingLikelihood:
    """The same evidence, but with the fresh currents unknown."""
    return replace(likelihood, zero_errors=np.full_like(likelihood.zero_errors, UNKNOWN_VOLTAGE))


def _contradicts_fresh_curve(likelihood: AgingLikelihood, fit: DefectLawFit) -> bool:
    """Whether the traces fit far better when the fresh currents are free."""
    without = _fit_at_stress_emission(_with_free_zeros(likelihood), fit.law.stress_emission)
    return fit.chi2 - without.chi2 > _CHI2_TO_REJECT_FRESH_CURVE


def _estimates(choice: _EmissionChoice, *, steps_resolved: bool) -> dict[str, Estimate]:
    """Every parameter of the law, with its error and origin."""
    fit = choice.fit
    fitted = set(fit.modes) - fit.undetermined
    if choice.determined:
        fitted.add("stress_emission")
    if steps_resolved:
        fitted.add("eta_sigma")  # even its 0, for the exponential law, comes from the steps
    else:
        fitted.discard("defect_density")  # only its product with the assumed eta is measured
    estimates = {}
    for name in AGING:
        stderr = norm(fit.modes[name]) if name in fit.modes else None
        origin: Origin = "fitted" if name in fitted else "assumed"
        estimates[name] = Estimate(getattr(fit.law, name), stderr, origin)
    return estimates


def _campaign_warnings(groups: Sequence[Group], goodness: AgingGoodness) -> list[str]:
    warnings = []
    if not goodness.steps:
        warnings.append(_NO_STEPS)
    if goodness.poor:
        worst = min(goodness.p_value, goodness.eta_p_value or 1.0)
        warnings.append(
            f"the aging fit is poor (p = {worst:.1g}): its laws do not describe the campaign, "
            "so distrust its forecasts"
        )
    if np.ptp([group.condition.relax_vg for group in groups]) > _MAX_RELAX_VG_RANGE:
        warnings.append(_RESTS_DIFFER)
    return warnings
