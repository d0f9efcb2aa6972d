"""Decides, from the linear curves, on the series resistance and on the terms of the mobility.

In one device, Rsd cannot be told from mobility attenuation: the current depends on
``theta1 = theta10 + beta Rsd``. Devices of several lengths differ in beta, which separates the two.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.bounds import AtBound, origin_of_mean
from trapcard.extraction.dc.points import DevicePoints
from trapcard.extraction.dc.regression import (
    SIGNIFICANT_RSD_ERRORS,
    ThetaRegression,
    spans_lengths,
)
from trapcard.extraction.dc.solver import ChannelFit, fit_channel, fit_channels_jointly
from trapcard.extraction.statistics import f_test
from trapcard.measurements.types import describe

#: The parameters that are always a device's own.
BASIC_PARAMETERS = ("vt", "n", "beta")
#: The mobility terms that every model has.
MOBILITY_PARAMETERS = ("theta10", "theta2")
_PLAIN_MODEL = BASIC_PARAMETERS + MOBILITY_PARAMETERS

#: Optional terms, with chosen starting values: the Coulomb term, a shoulder in the turn-on, and
#: the bend that a drain extension gives. Each set is kept only if the curves demand it.
_COULOMB_TERM = {"c": 1.0}
_REFINEMENTS = (_COULOMB_TERM | {"qc": 0.09, "c_hump": 1.0}, {"theta_ldd": 0.5})
#: No term is added to a fit that is this close (relative rms). The value was chosen.
_CLOSE_ENOUGH = 0.003
#: A richer model must divide the reduced chi-square by this factor, and pass an F-test at this
#: level. With hundreds of points, the test alone passes gains too small to matter. Both chosen.
_MIN_CHI2_RATIO, _F_TEST_LEVEL = 1.5, 1e-3
#: An Rsd with a larger relative error than this gets a warning. The value was chosen.
_WEAK_RSD_ERROR = 0.1
#: The least start of theta10 [1/V], chosen to lie off its bound at zero.
_MIN_START_THETA10 = 0.01

_NO_RSD = Estimate(0.0, None, "assumed")
_CONSEQUENCE = (
    "DC is unaffected, as theta10 takes up any error, but Nt and omega rest on it. "
    "Measure more lengths, or give `rsd_w` in the study"
)


@dataclass(frozen=True)
class LinearFit:
    """What the linear curves decide.

    Attributes
    ----------
    rsd_w : source plus drain resistance, times width [ohm m]
    method : how it was found
    free : the parameters that each device is to be fitted for
    values : each device's parameters so far [SI]
    joint : each device's part in the fit of all lengths with one theta10, if that describes them
    warnings : why Rsd is assumed or weakly determined
    common : the parameters that all devices are to hold at one value
    bounds : the shared parameters that lie at a bound
    """

    rsd_w: Estimate
    method: str
    free: tuple[str, ...]
    values: Sequence[Mapping[str, float]]
    joint: Sequence[ChannelFit] | None = None
    warnings: tuple[str, ...] = ()
    common: Mapping[str, Estimate] = field(default_factory=dict)
    bounds: tuple[AtBound, ...] = ()


def fit_linear(
    data: Sequence[DevicePoints],
    start: Sequence[Mapping[str, float]],
    regression: ThetaRegression | None,
    given: float | None,
    *,
    saturated: bool = False,
) -> LinearFit:
    """Find Rsd with the plainest model, as further terms could stand in for it; then add those.

    Parameters
    ----------
    data : the linear curve of each device, all at one temperature
    start : each device's starting parameters [SI]
    regression : the Y-function's estimate of Rsd, for when a joint fit fails
    given : Rsd W [ohm m], if it is known
    saturated : whether the curves lie in saturation, where they say nothing of Rsd
    """
    if saturated and given is None:
        values = [{**own, "rsd_w": 0.0} for own in start]
        linear = LinearFit(rsd_w=_NO_RSD, method="none", free=_PLAIN_MODEL, values=values)
    else:
        linear = _fit_resistance(data, start, regression, given)
    linear, fits = _add_refinements(data, linear)
    if "qc" in linear.free and len(data) > 1:
        return _share_qc(data, linear, fits)
    return linear


def _fit_resistance(
    data: Sequence[DevicePoints],
    start: Sequence[Mapping[str, float]],
    regression: ThetaRegression | None,
    given: float | None,
) -> LinearFit:
    """Rsd is the given value, else that of a joint fit, else the regression's, else zero."""
    if given is not None:
        _check_given(data, given)
    free, without_rsd = _fit_without_rsd(data, start)
    if given is not None:
        rsd_w, values = Estimate(given, None, "given"), _with_rsd(data, without_rsd, given)
        return LinearFit(rsd_w=rsd_w, method="given", free=free, values=values)

    limit = _largest_credible_rsd_w(data, without_rsd)
    joint = _fit_jointly(data, without_rsd, free, start_rsd_w=limit / 2)
    if joint:
        return joint
    rsd_w, method, warnings = _from_regression(regression, limit)
    values = _with_rsd(data, without_rsd, rsd_w.value)
    return LinearFit(rsd_w=rsd_w, method=method, free=free, values=values, warnings=warnings)


def _check_given(data: Sequence[DevicePoints], rsd_w: float) -> None:
    tightest = min(data, key=lambda device: device.max_rsd_w)
    if rsd_w > tightest.max_rsd_w:
        cause = f"rsd_w = {rsd_w:g} ohm m exceeds the whole resistance at {describe(tightest.site)}"
        raise DataError(cause, 'Check its unit: write, for example, "200 ohm um".')


def _fit_without_rsd(
    data: Sequence[DevicePoints], start: Sequence[Mapping[str, float]]
) -> tuple[tuple[str, ...], list[ChannelFit]]:
    """The parameters that the curves need, and each device's fit with them.

    With no Rsd, theta10 stands for theta10 + beta Rsd, so each device fits as well as it can.
    """
    plain = _fit_separately(data, start, _PLAIN_MODEL)
    if max(fit.rms for fit in plain) > _CLOSE_ENOUGH:
        free = (*_PLAIN_MODEL, *_COULOMB_TERM)
        with_coulomb = _fit_separately(data, start, free, overrides=_COULOMB_TERM)
        if _clearly_better(with_coulomb, than=plain):
            return free, with_coulomb
    return _PLAIN_MODEL, plain


def _with_rsd(
    data: Sequence[DevicePoints], without_rsd: Sequence[ChannelFit], rsd_w: float
) -> list[dict[str, float]]:
    """Each device's parameters once beta Rsd is taken out of theta10, for Rsd W in ohm m."""
    values = []
    for device, fit in zip(data, without_rsd, strict=True):
        theta10 = fit.values["theta10"] - fit.values["beta"] / device.site.w * rsd_w
        values.append(fit.values | {"rsd_w": rsd_w, "theta10": max(theta10, _MIN_START_THETA10)})
    return values


def _largest_credible_rsd_w(
    data: Sequence[DevicePoints], without_rsd: Sequence[ChannelFit]
) -> float:
    """The Rsd W [ohm m] at which beta Rsd is all of some device's attenuation at its highest Vg.

    More would need a mobility that rises with the gate voltage throughout.
    """
    limits = []
    for device, fit in zip(data, without_rsd, strict=True):
        overdrive = device.points.vg.max() - fit.values["vt"]
        theta_eff = fit.values["theta10"] + fit.values["theta2"] * overdrive
        limits += [theta_eff / (fit.values["beta"] / device.site.w), device.max_rsd_w]
    return float(min(limits))


def _fit_jointly(
    data: Sequence[DevicePoints],
    without_rsd: Sequence[ChannelFit],
    free: tuple[str, ...],
    start_rsd_w: float,
) -> LinearFit | None:
    """Fit all lengths with one Rsd W and one mobility, or else with a theta2 for each.

    None if separate fits are clearly better than both, or if Rsd is not significant.
    """
    if not spans_lengths([device.site for device in data]):
        return None
    start = _with_rsd(data, without_rsd, start_rsd_w)
    for local in (BASIC_PARAMETERS, (*BASIC_PARAMETERS, "theta2")):
        shared = [name for name in (*free, "rsd_w") if name not in local]
        joint = fit_channels_jointly(data, start, local, shared)
        rsd_w = joint[0].estimate("rsd_w")
        significant = rsd_w.value > SIGNIFICANT_RSD_ERRORS * (rsd_w.stderr or 0)
        if significant and not _clearly_better(without_rsd, than=joint):
            return LinearFit(
                rsd_w=rsd_w,
                method="joint fit",
                free=free,
                values=[fit.values for fit in joint],
                joint=joint,
                warnings=_warn_if_weak(rsd_w, evidence=_ohm_um(rsd_w)),
                bounds=_at_bound(joint[:1], "rsd_w") + _at_bound(joint[:1], "theta10"),
            )
    return None


def _at_bound(fits: Sequence[ChannelFit], name: str) -> tuple[AtBound, ...]:
    """The cases, among `fits`, in which a parameter that all devices share lies at a bound."""
    return tuple(fit.bound_of(name) for fit in fits if name in fit.at_bound)


def _from_regression(
    regression: ThetaRegression | None, limit: float
) -> tuple[Estimate, str, tuple[str, ...]]:
    """Rsd W, the method's name and any warning. A slope above `limit` [ohm m] is not believed."""
    if regression is None:
        text = "Rsd is assumed to be 0: it takes at least two lengths in strong inversion"
        return _NO_RSD, "none", (f"{text}. {_CONSEQUENCE}.",)
    slope = regression.rsd_w
    evidence = (
        f"theta1 against beta gives {_ohm_um(slope)} "
        f"(r = {regression.r:.2f}, {regression.points} points)"
    )
    if not (slope.stderr or 0.0) < slope.value < limit:
        text = f"Rsd is assumed to be 0: {evidence}, which is no use"
        return _NO_RSD, "none", (f"{text}. {_CONSEQUENCE}.",)
    if not regression.strong:
        text = f"Rsd is weakly determined and marked as assumed: {evidence}"
        return replace(slope, origin="assumed"), "theta1 regression", (f"{text}. {_CONSEQUENCE}.",)
    return slope, "theta1 regression", _warn_if_weak(slope, evidence)


def _warn_if_weak(rsd_w: Estimate, evidence: str) -> tuple[str, ...]:
    if (rsd_w.stderr or 0) > _WEAK_RSD_ERROR * rsd_w.value:
        return (f"Rsd is weakly determined: {evidence}. {_CONSEQUENCE}.",)
    return ()


def _ohm_um(rsd_w: Estimate) -> str:
    return f"{rsd_w.value * 1e6:.3g} +/- {(rsd_w.stderr or 0) * 1e6:.2g} ohm um"


def _add_refinements(
    data: Sequence[DevicePoints], linear: LinearFit
) -> tuple[LinearFit, list[ChannelFit]]:
    """Try each set of optional terms in turn, with Rsd held, until the curves fit closely.

    Each device's fit with the terms that were kept is returned too.
    """
    fits = _fit_separately(data, linear.values, linear.free)
    for terms in _REFINEMENTS:
        if max(fit.rms for fit in fits) <= _CLOSE_ENOUGH:
            break
        new_terms = {name: value for name, value in terms.items() if name not in linear.free}
        free = (*linear.free, *new_terms)
        refined = _fit_separately(data, [fit.values for fit in fits], free, overrides=new_terms)
        if _clearly_better(refined, than=fits):
            fits = refined
            linear = replace(linear, free=free, values=[fit.values for fit in fits], joint=None)
            # theta10 is now each device's own.
            bounds = tuple(case for case in linear.bounds if case.name != "theta10")
            linear = replace(linear, bounds=bounds)
    return linear, fits


def _share_qc(
    data: Sequence[DevicePoints], linear: LinearFit, separate: Sequence[ChannelFit]
) -> LinearFit:
    """Give all devices the mean qc, if the typical curve still fits closely.

    A device trades qc against c and vt, so that values of its own spoil the sizes in between.
    """
    own = [values["qc"] for values in linear.values]
    error = float(np.std(own, ddof=1)) / math.sqrt(len(own))
    origin = origin_of_mean([fit.estimate("qc") for fit in separate])
    qc = Estimate(float(np.mean(own)), error, origin)
    free = tuple(name for name in linear.free if name != "qc")
    fits = _fit_separately(data, linear.values, free, overrides={"qc": qc.value})
    if np.median([fit.rms for fit in fits]) > _CLOSE_ENOUGH:
        return linear
    bounds = linear.bounds + (_at_bound(separate, "qc") if origin == "assumed" else ())
    values = [fit.values for fit in fits]
    return replace(linear, free=free, values=values, common={"qc": qc}, bounds=bounds)


def _fit_separately(
    data: Sequence[DevicePoints],
    start: Sequence[Mapping[str, float]],
    free: Sequence[str],
    overrides: Mapping[str, float] | None = None,
) -> list[ChannelFit]:
    """Fit each device by itself. `overrides` replace starting values in all of them."""
    return [
        fit_channel(device, {**values, **(overrides or {})}, free)
        for device, values in zip(data, start, strict=True)
    ]


def _clearly_better(rich: Sequence[ChannelFit], than: Sequence[ChannelFit]) -> bool:
    """Whether the fits with more parameters win both by a margin and beyond chance."""
    rich_chi2, rich_dof = _total_chi2(rich)
    simple_chi2, simple_dof = _total_chi2(than)
    by_a_margin = simple_chi2 / simple_dof > _MIN_CHI2_RATIO * rich_chi2 / rich_dof
    return by_a_margin and f_test(simple_chi2, simple_dof, rich_chi2, rich_dof) < _F_TEST_LEVEL


def _total_chi2(fits: Sequence[ChannelFit]) -> tuple[float, int]:
    """Chi-square and its degrees of freedom, over all devices."""
    if fits[0].joint:
        return fits[0].chi2, fits[0].dof
    return sum(fit.chi2 for fit in fits), sum(fit.dof for fit in fits)
