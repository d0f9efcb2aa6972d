"""Decides, from the linear curves, on the series resistance and on the Coulomb term."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trapcard.common.errors import DataError
from trapcard.common.estimate import Estimate
from trapcard.extraction.dc.regression import ThetaRegression, spans_lengths
from trapcard.extraction.dc.solver import Points, Solution, fit_channel
from trapcard.extraction.statistics import f_test, norm
from trapcard.measurements.types import describe

OWN = ("vt", "n", "beta")
MOBILITY = ("theta10", "theta2")
#: Terms that shape the turn-on and the bend of the linear curve, with their starting values.
#: Each set is tried in turn, and kept only if the curves demand it.
_REFINEMENTS = ({"c": 1.0, "qc": 0.09, "c_hump": 1.0}, {"theta_ldd": 0.5})
#: No term is added to a fit that is this close (relative rms).
_CLOSE_ENOUGH = 0.003

_CONSEQUENCE = (
    "DC is unaffected, as theta10 takes up any error, but Nt and omega rest on it. "
    "Measure more lengths, or give `rsd_w` in the study"
)


@dataclass(frozen=True)
class LinearFit:
    """`joint` is the fit of all lengths with one theta10, if that describes them.

    `core` names what each device is to be fitted for, and `common` what all share.
    """

    rsd_w: Estimate
    method: str
    core: tuple[str, ...]
    values: tuple[Mapping[str, float], ...]
    joint: Solution | None
    warnings: tuple[str, ...]
    common: Mapping[str, Estimate] = field(default_factory=dict)


def _total(fits: Sequence[Solution]) -> tuple[float, int]:
    return sum(fit.chi2 for fit in fits), sum(fit.dof for fit in fits)


def _better(simple: Sequence[Solution], rich: Sequence[Solution], factor: float) -> bool:
    """Whether the richer fits win both beyond chance and by a `factor` in chi-square."""
    (worse, worse_dof), (better, better_dof) = _total(simple), _total(rich)
    clear = worse / worse_dof > factor * better / better_dof
    return clear and f_test(worse, worse_dof, better, better_dof) < 1e-3


def _ohm_um(rsd_w: Estimate) -> str:
    return f"{rsd_w.value * 1e6:.3g} +/- {(rsd_w.stderr or 0) * 1e6:.2g} ohm um"


def _from_regression(line: ThetaRegression | None, limit: float) -> tuple[Estimate, str, str]:
    """Rsd W, the method's name, and a warning or nothing."""
    zero = Estimate(0.0, None, "assumed")
    if line is None:
        text = "Rsd is assumed to be 0: it takes at least two lengths in strong inversion"
        return zero, "none", f"{text}. {_CONSEQUENCE}."
    value, stderr = line.rsd_w.value, line.rsd_w.stderr or 0.0
    found = (
        f"theta1 against beta gives {_ohm_um(line.rsd_w)} (r = {line.r:.2f}, {line.points} points)"
    )
    if not stderr < value < limit:
        return zero, "none", f"Rsd is assumed to be 0: {found}, which is no use. {_CONSEQUENCE}."
    if not line.strong:
        text = f"Rsd is weakly determined and marked as assumed: {found}. {_CONSEQUENCE}."
        return Estimate(value, stderr, "assumed"), "theta1 regression", text
    text = f"Rsd is weakly determined: {found}. {_CONSEQUENCE}."
    return line.rsd_w, "theta1 regression", text if stderr > 0.1 * value else ""


def _separately(
    data: Sequence[Points],
    start: Sequence[Mapping[str, float]],
    names: Sequence[str],
    **set_: float,
) -> list[Solution]:
    return [
        fit_channel([points], [{**values, **set_}], names)
        for points, values in zip(data, start, strict=True)
    ]


def fit_linear(
    data: Sequence[Points],
    start: Sequence[Mapping[str, float]],
    line: ThetaRegression | None,
    given: float | None,
    saturated: bool = False,
) -> LinearFit:
    """Find Rsd with the plainest model, as further terms could stand in for it; then add those.

    Curves that are `saturated` say nothing of Rsd.
    """
    if saturated and given is None:
        values = tuple({**own, "rsd_w": 0.0} for own in start)
        linear = LinearFit(Estimate(0.0, None, "assumed"), "none", OWN + MOBILITY, values, None, ())
    else:
        linear = _fit_resistance(data, start, line, given)
    fits = _separately(data, linear.values, linear.core)
    for terms in _REFINEMENTS:
        if max(fit.rms for fit in fits) <= _CLOSE_ENOUGH:
            break
        new = {name: value for name, value in terms.items() if name not in linear.core}
        core = (*linear.core, *new)
        refined = _separately(data, [fit.values[0] for fit in fits], core, **new)
        if _better(fits, refined, 1.5):
            values = tuple(fit.values[0] for fit in refined)
            linear, fits = replace(linear, core=core, values=values, joint=None), refined
    return _with_one_qc(data, linear) if "qc" in linear.core and len(data) > 1 else linear


def _with_one_qc(data: Sequence[Points], linear: LinearFit) -> LinearFit:
    """Give all devices the same qc, if the typical curve still fits closely.

    A device trades qc against c and vt, so that values of its own spoil the sizes in between.
    """
    own = [values["qc"] for values in linear.values]
    qc = Estimate(float(np.mean(own)), float(np.std(own, ddof=1)) / math.sqrt(len(own)))
    core = tuple(name for name in linear.core if name != "qc")
    fits = _separately(data, linear.values, core, qc=qc.value)
    if np.median([fit.rms for fit in fits]) > _CLOSE_ENOUGH:
        return linear
    values = tuple(fit.values[0] for fit in fits)
    return replace(linear, core=core, values=values, common={"qc": qc})


def _fit_resistance(
    data: Sequence[Points],
    start: Sequence[Mapping[str, float]],
    line: ThetaRegression | None,
    given: float | None,
) -> LinearFit:
    """Rsd is the given value, else that of a joint fit, else the regression's, else zero."""
    tightest = min(data, key=lambda points: points.max_rsd_w)
    if given is not None and given > tightest.max_rsd_w:
        cause = f"rsd_w = {given:g} ohm m exceeds the whole resistance at {describe(tightest.site)}"
        raise DataError(cause, 'Check its unit: write, for example, "200 ohm um".')

    # With no Rsd, theta10 stands for theta10 + beta Rsd, and each device fits as well as it can.
    mobility: tuple[str, ...] = MOBILITY
    separate = _separately(data, start, OWN + mobility)
    if max(fit.rms for fit in separate) > _CLOSE_ENOUGH:
        coulomb = _separately(data, start, (*OWN, *mobility, "c"), c=1.0)
        if _better(separate, coulomb, 1.5):
            mobility, separate = (*mobility, "c"), coulomb
    values = [fit.values[0] for fit in separate]
    gains = [own["beta"] / points.site.w for own, points in zip(values, data, strict=True)]

    def with_rsd(rsd_w: float) -> tuple[dict[str, float], ...]:
        return tuple(
            own | {"rsd_w": rsd_w, "theta10": max(own["theta10"] - gain * rsd_w, 0.01)}
            for own, gain in zip(values, gains, strict=True)
        )

    if given is not None:
        rsd_w = Estimate(given, None, "given")
        return LinearFit(rsd_w, "given", OWN + mobility, with_rsd(given), None, ())

    # More Rsd than this would need a mobility that rises with the gate voltage throughout.
    room = min(
        (own["theta10"] + own["theta2"] * (points.vg.max() - own["vt"])) / gain
        for own, points, gain in zip(values, data, gains, strict=True)
    )
    room = min(room, tightest.max_rsd_w)
    for local in ((), ("theta2",)) if spans_lengths([points.site for points in data]) else ():
        shared = [name for name in (*mobility, "rsd_w") if name not in local]
        joint = fit_channel(data, with_rsd(room / 2), OWN + local, shared)
        found = Estimate(joint.values[0]["rsd_w"], norm(joint.modes[0]["rsd_w"]))
        if not _better([joint], separate, 1.5) and found.value > 2 * (found.stderr or 0):
            weak = f"Rsd is weakly determined: {_ohm_um(found)}. {_CONSEQUENCE}."
            notes = (weak,) if (found.stderr or 0) > 0.1 * found.value else ()
            return LinearFit(found, "joint fit", OWN + mobility, joint.values, joint, notes)
    rsd_w, method, warning = _from_regression(line, room)
    notes = (warning,) if warning else ()
    return LinearFit(rsd_w, method, OWN + mobility, with_rsd(rsd_w.value), None, notes)
