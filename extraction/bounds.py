"""Parameters that a fit left at a bound: how to tell, and what to say of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from trapcard.common.caveat import Caveat, Topic
from trapcard.common.estimate import Z_95, Estimate, Origin
from trapcard.measurements.types import describe
from trapcard.physics.parameters import CARD, CHANNEL
from trapcard.physics.scaling import Site

#: An optimiser stops just short of a bound. A variable is at one if it is nearer than this share of
#: its standard error, or than the second distance. Both were chosen to be negligible.
_SHARE_OF_ERROR, _ROUNDING = 0.01, 1e-4
_SPECS = CHANNEL | CARD


@dataclass(frozen=True)
class AtBound:
    """A parameter at a bound.

    Attributes
    ----------
    name : as on the card
    bound : in the parameter's unit. At 0 its effect is absent; any other bound held the fit back.
    stderr : the error that the parameter would have if it could move both ways; None if that is
        unknown, or is mostly the width of its prior
    site : the device, unless the parameter is card-wide
    """

    name: str
    bound: float
    stderr: float | None = None
    site: Site | None = None


def bound_reached(value: float, error: float, lower: float, upper: float) -> float | None:
    """The bound at which a variable lies, if any. Its scale must make 1 a large change."""
    nearest = min(lower, upper, key=lambda bound: abs(value - bound))
    reach = max(_SHARE_OF_ERROR * min(error, 1.0), _ROUNDING)
    return nearest if abs(value - nearest) < reach else None


def with_assumed(parameters: Mapping[str, Estimate], names: Iterable[str]) -> dict[str, Estimate]:
    """The parameters, with those of `names` no longer marked as fitted."""
    fitted = [name for name in names if parameters[name].origin == "fitted"]
    return {**parameters, **{name: replace(parameters[name], origin="assumed") for name in fitted}}


def origin_of_mean(estimates: Sequence[Estimate]) -> Origin:
    """A mean is fitted only if most of its members are."""
    fitted = sum(estimate.origin == "fitted" for estimate in estimates)
    return "fitted" if 2 * fitted > len(estimates) else "assumed"


def bound_caveats(topic: Topic, found: Iterable[AtBound]) -> list[Caveat]:
    """One caveat for each parameter and bound, however many devices share it."""
    alike = defaultdict(list)
    for case in found:
        alike[case.name, case.bound].append(case)
    return [Caveat("at a bound", topic, _sentence(cases)) for cases in alike.values()]


def _sentence(cases: Sequence[AtBound]) -> str:
    spec, bound = _SPECS[cases[0].name], cases[0].bound
    unit = "" if spec.unit == "1" else f" {spec.unit}"
    subject, where = f"{spec.name} ({spec.description})", _where(cases)
    if bound:
        return (
            f"the fit of {subject} ran into its limit of {bound:.3g}{unit}{where}: that value is "
            "no measurement, and those fitted with it may be biased"
        )
    errors = [case.stderr for case in cases if case.stderr]
    if len(errors) < len(cases):
        size = "but the data hardly limit its size"
    else:
        size = f"and its size is below {Z_95 * max(errors):.2g}{unit} with 95% confidence"
    return f"the fit found no {subject}{where}: it is at its natural bound of 0, {size}"


def _where(cases: Sequence[AtBound]) -> str:
    sites = list(dict.fromkeys(case.site for case in cases if case.site))
    if len(sites) > 1:
        return f" in {len(sites)} devices, such as {describe(sites[0])}"
    return f" at {describe(sites[0])}" if sites else ""
